// SPDX-License-Identifier: GPL-2.0

use rand::Rng;

use crate::for_each_seed;
use crate::sched::cpu::run_time::RunTime;
use crate::sched::units::Instant;

#[test]
fn a_mark_counts_what_ran_at_or_above_its_priority() {
    for_each_seed(|random| {
        let (mut accounts, mut running) = (RunTime::new(), None);
        let (mut nanos, mut marks) = (0, Vec::new());
        for _ in 0..200 {
            let (now, priority) = (Instant::from_nanos(nanos), random.random_range(1..=98));
            if random.random_bool(0.2) {
                marks.push((accounts.mark(now, priority), priority, 0));
            } else {
                running = random.random_bool(0.8).then_some(priority);
                accounts.switch(now, running);
            }
            let time = random.random_range(0..1000);
            nanos += time;
            for (mark, priority, suffered) in &mut marks {
                *suffered += if running >= Some(*priority) { time } else { 0 };
                let counted = accounts.since(Instant::from_nanos(nanos), *mark);
                assert_eq!(counted.nanos(), *suffered);
            }
        }
    });
}
