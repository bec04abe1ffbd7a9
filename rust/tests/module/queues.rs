// SPDX-License-Identifier: GPL-2.0

use rand::seq::IndexedRandom;
use rand::Rng;

use crate::for_each_seed;
use crate::sched::entity::queues::Queues;
use crate::sched::entity::standing::{Placement, Run, Standing};
use crate::sched::ids::MemberIndex;

fn any_standing(random: &mut impl Rng) -> Standing {
    let placements = [Placement::Unpinned, Placement::Strayed];
    Standing {
        priority: random.random_bool(0.3).then(|| random.random_range(50..52)),
        run: *[Run::Runnable, Run::Blocked, Run::Asleep]
            .choose(random)
            .unwrap(),
        placement: match random.random_bool(0.9) {
            true => Placement::Pinned,
            false => *placements.choose(random).unwrap(),
        },
        tampered: random.random_bool(0.05),
        leaving: random.random_bool(0.05),
    }
}

/// What a member waits for. It keeps its turn for as long as this stays the same.
fn need(standing: &Standing) -> (bool, bool, Option<Run>) {
    let promoted = standing.priority.is_some();
    let run = (!promoted).then_some(standing.run);
    (promoted, standing.is_fit(), run)
}

/// `model` has the members in the order that their needs last changed.
fn compare(queues: &Queues, model: &[(MemberIndex, Standing)]) {
    let first = |test: &dyn Fn(&Standing) -> bool| {
        let found = model.iter().find(|(_, standing)| test(standing));
        found.map(|&(index, _)| index)
    };
    let holds = |run| first(&|s| s.priority.is_some() && s.run == run).is_some();
    let waits = |run| first(&|s| s.priority.is_none() && s.is_fit() && s.run == run);
    let promoted = |s: &Standing| s.priority.is_some() && s.is_fit();

    assert_eq!(queues.len() as usize, model.len());
    assert_eq!(queues.is_full(), model.len() == queues.capacity().into());
    assert!(model.iter().all(|&(i, s)| queues.standing(i) == Some(s)));
    assert_eq!(queues.is_lending(), holds(Run::Blocked));
    assert_eq!(
        queues.wants_cpu(),
        [Run::Runnable, Run::Blocked]
            .into_iter()
            .any(|run| holds(run) || waits(run).is_some())
    );
    assert_eq!(
        queues.has_runnable(),
        holds(Run::Runnable) || waits(Run::Runnable).is_some()
    );
    assert_eq!(queues.first_promoted(), first(&promoted));
    assert_eq!(
        queues.promoted() as usize,
        model.iter().filter(|(_, s)| promoted(s)).count()
    );
    assert_eq!(
        queues.first_unfit(),
        first(&|s| s.priority.is_some() && !s.is_fit())
    );
    assert_eq!(
        queues.first_misranked(50),
        first(&|s| promoted(s) && s.priority != Some(50))
    );
    let in_need = match (holds(Run::Runnable), holds(Run::Blocked)) {
        (true, _) => None,
        (false, true) => waits(Run::Runnable),
        (false, false) => waits(Run::Runnable).or(waits(Run::Blocked)),
    };
    assert_eq!(queues.first_ready(), waits(Run::Runnable));
    assert_eq!(queues.first_in_need(), in_need);
}

#[test]
fn each_queue_holds_who_needs_it_longest_first() {
    for_each_seed(|random| {
        let mut queues = Queues::new(random.random_range(1..=8)).unwrap();
        let mut model = Vec::<(MemberIndex, Standing)>::new();
        for _ in 0..400 {
            let standing = any_standing(random);
            let place = random.random_range(0..=model.len());
            if place == model.len() {
                let was_full = queues.is_full();
                let index = queues.add(standing);
                assert_eq!(index.is_none(), was_full);
                model.extend(index.map(|index| (index, standing)));
            } else if random.random_bool(0.2) && model[place].0 != MemberIndex::TIMER_THREAD {
                let (index, _) = model.remove(place);
                queues.remove(index);
                assert_eq!(queues.standing(index), None);
            } else {
                let (index, before) = model.remove(place);
                queues.edit(index, |old| *old = standing);
                let keeps_turn = need(&before) == need(&standing);
                let place = if keeps_turn { place } else { model.len() };
                model.insert(place, (index, standing));
            }
            compare(&queues, &model);
        }
    });
}

#[test]
fn the_timer_threads_place_goes_to_no_one_else() {
    let (mut queues, standing) = (Queues::new(2).unwrap(), Standing::new(Placement::Pinned));
    assert_eq!(queues.add(standing), Some(MemberIndex::TIMER_THREAD));
    queues.remove(MemberIndex::TIMER_THREAD);
    assert!(queues
        .add(standing)
        .is_some_and(|index| index != MemberIndex::TIMER_THREAD));
    assert_eq!(queues.add(standing), None);
}
