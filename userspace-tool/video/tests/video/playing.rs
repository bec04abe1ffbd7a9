// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The worst overload: a demoted player gets no CPU at all until its reserve refills.

use std::cell::RefCell;
use std::convert::Infallible;

use multirsv_budget::{Activity, Arrival, Budget, Level, Speed};
use multirsv_video::{Allowance, Fate, Frame, Kind, Pacer, Window, lead_in, play};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

const MS: u64 = 1_000_000;
const PERIOD: u64 = 40 * MS;
const GOP: usize = 12;
const WAKE_UP: u64 = 20_000;

struct Cpu {
    budget: Budget,
    now: u64,
    starvations: u32,
}

impl Cpu {
    fn run(&mut self, mut work: u64) {
        while work > 0 {
            let verdict = self.budget.update(self.now, Activity::Running);
            let until = verdict.timer.expect("a running reserve has a timer");
            if verdict.promoted {
                let step = work.min(until - self.now);
                (self.now, work) = (self.now + step, work - step);
            } else {
                let _ = self.budget.update(self.now, Activity::Ready);
                self.now = until;
                self.starvations += 1;
            }
        }
        let _ = self.budget.update(self.now, Activity::Running);
    }
}

struct Starved<'a> {
    cpu: &'a RefCell<Cpu>,
    window: Level,
    watches_budget: bool,
    lead_in: u64,
    last_period: u64,
}

impl Pacer for Starved<'_> {
    type Error = Infallible;

    fn period_ns(&self) -> u64 {
        PERIOD
    }

    fn deadline_ns(&self) -> u64 {
        (1 + self.cpu.borrow().budget.backlog()) * PERIOD
    }

    fn now_ns(&self) -> u64 {
        self.cpu.borrow().now
    }

    fn start(&mut self, frames: &[Frame]) -> Result<u64, Infallible> {
        self.lead_in = lead_in(frames, GOP) as u64;
        self.last_period = self.lead_in;
        let cpu = &mut *self.cpu.borrow_mut();
        let _ = cpu.budget.update(0, Activity::Waiting);
        cpu.now = self.lead_in * PERIOD;
        let _ = cpu.budget.update(cpu.now, Activity::Running);
        cpu.budget.mark_key();
        Ok(cpu.now)
    }

    fn wait(&mut self, key: bool) -> Result<usize, Infallible> {
        let cpu = &mut *self.cpu.borrow_mut();
        if cpu.budget.period_number() == self.last_period {
            let _ = cpu.budget.update(cpu.now, Activity::Waiting);
            cpu.now = cpu.budget.period_end();
            let _ = cpu.budget.update(cpu.now, Activity::Ready);
        }
        if key {
            cpu.budget.mark_key();
        }
        let oldest = cpu
            .budget
            .period_number()
            .saturating_sub(cpu.budget.backlog());
        self.last_period = oldest.max(self.last_period + 1);
        cpu.run(WAKE_UP);
        Ok((self.last_period - self.lead_in) as usize)
    }

    fn allowance(&self) -> Result<Option<Allowance>, Infallible> {
        let budget = &self.cpu.borrow().budget;
        let levels: Vec<_> = budget.levels().collect();
        Ok(self.watches_budget.then(|| Allowance {
            available_ns: budget.available(),
            period_budget_ns: levels[0].budget,
            windows: vec![Window {
                budget_ns: levels[1].budget,
                left_ns: levels[1].left,
                periods: GOP,
                periods_after: ((levels[1].window_end - budget.period_end()) / PERIOD) as usize,
                key_jobs: self.window.key_jobs as usize,
            }],
        }))
    }
}

fn frame(kind: Kind, decode_ns: u64, leading: bool) -> Frame {
    Frame {
        kind,
        bytes: 0,
        decode_ns,
        reference: kind != Kind::B,
        leading,
    }
}

/// An open-GOP stream in coding order, whose B-frames are dear in some GOPs and cheap in others.
fn stream(random: &mut Pcg64, mut gop_length: impl FnMut(&mut Pcg64) -> usize) -> Vec<Frame> {
    let mut frames = Vec::new();
    for gop in 0..40 {
        let dearest_b = random.random_range(2 * MS..6 * MS);
        for place in 0..gop_length(random) {
            match place {
                0 => frames.push(frame(Kind::I, random.random_range(4 * MS..8 * MS), false)),
                1 | 2 if gop == 0 => {}
                _ if place % 3 == 0 => {
                    frames.push(frame(Kind::P, random.random_range(MS..2 * MS), false));
                }
                _ => frames.push(frame(
                    Kind::B,
                    random.random_range(MS..dearest_b),
                    place < 3,
                )),
            }
        }
    }
    frames
}

#[derive(Default)]
struct Totals {
    missed_i: usize,
    missed_p: usize,
    missed_b: usize,
    missed_of_first_three: usize,
    starvations: u32,
}

/// Plays 50 streams in 8.4 ms a period and 32 ms in 12, which promises 3 frames of each window.
fn totals(regular: bool, key_jobs: u32, watches_budget: bool) -> Totals {
    let mut totals = Totals::default();
    let own = Level {
        work: 8_400_000,
        periods: 1,
        key_jobs: 0,
    };
    let window = Level {
        work: 32 * MS,
        periods: GOP as u32,
        key_jobs,
    };
    for seed in 0..50 {
        let length = |random: &mut Pcg64| {
            if regular {
                GOP
            } else {
                3 * random.random_range(3..9)
            }
        };
        let frames = stream(&mut Pcg64::seed_from_u64(seed), length);
        let arrival = Arrival::Periodic { jitter: 0 };
        let budget = Budget::new(PERIOD, arrival, &[own, window], Speed::FULL).unwrap();
        let cpu = RefCell::new(Cpu {
            budget,
            now: 0,
            starvations: 0,
        });
        let mut pacer = Starved {
            cpu: &cpu,
            window,
            watches_budget,
            lead_in: 0,
            last_period: 0,
        };
        let decode = |index: usize| cpu.borrow_mut().run(frames[index].decode_ns);
        let Ok(fates) = play(&frames, &mut pacer, decode);
        for (index, _) in fates
            .iter()
            .enumerate()
            .filter(|(_, fate)| **fate != Fate::OnTime)
        {
            *match frames[index].kind {
                Kind::I => &mut totals.missed_i,
                Kind::P => &mut totals.missed_p,
                Kind::B => &mut totals.missed_b,
            } += 1;
            totals.missed_of_first_three += usize::from((index + 2) % GOP < 3);
        }
        totals.starvations += cpu.borrow().starvations;
    }
    totals
}

#[test]
fn watching_the_budget_keeps_the_promised_frames_and_the_references() {
    let totals = totals(true, 0, true);
    assert_eq!(
        (
            totals.missed_i,
            totals.missed_p,
            totals.missed_of_first_three
        ),
        (0, 0, 0)
    );
    assert!(
        (100..4000).contains(&totals.missed_b),
        "{} of 15,900",
        totals.missed_b
    );
    assert!(totals.starvations > 0, "no harmless spill was tried");
}

#[test]
fn a_player_that_does_not_watch_spills_into_i_frames() {
    assert!(totals(true, 0, false).missed_i > 0);
}

#[test]
fn key_jobs_keep_the_i_frames_of_irregular_gops() {
    assert!(totals(false, 0, true).missed_i > 0);
    assert_eq!(totals(false, 2, true).missed_i, 0);
}

#[test]
fn a_short_first_gop_gets_a_lead_in() {
    let open = stream(&mut Pcg64::seed_from_u64(0), |_| GOP);
    assert_eq!(lead_in(&open, GOP), 2);
    assert_eq!(lead_in(&open[10..], GOP), 0);
    assert_eq!(lead_in(&[], GOP), 0);
}

/// At a seventh of the speed an I-frame takes up to 56 ms, and the frames behind it queue.
#[test]
fn a_later_deadline_lets_a_frame_outlast_its_period() {
    let missed_references = |deadline| {
        let level = |work, periods| Level {
            work,
            periods,
            key_jobs: 0,
        };
        let (own, window) = (level(59 * MS, 1), level(224 * MS, GOP as u32));
        let mut frames = stream(&mut Pcg64::seed_from_u64(1), |_| GOP);
        frames.iter_mut().for_each(|frame| frame.decode_ns *= 7);
        let arrival = Arrival::Periodic { jitter: 0 };
        let mut budget = Budget::new(PERIOD, arrival, &[own, window], Speed::FULL).unwrap();
        budget.allow_backlog(deadline);
        let cpu = RefCell::new(Cpu {
            budget,
            now: 0,
            starvations: 0,
        });
        let mut pacer = Starved {
            cpu: &cpu,
            window,
            watches_budget: true,
            lead_in: 0,
            last_period: 0,
        };
        let decode = |index: usize| cpu.borrow_mut().run(frames[index].decode_ns);
        let Ok(fates) = play(&frames, &mut pacer, decode);
        let references = frames
            .iter()
            .zip(fates)
            .filter(|(frame, _)| frame.reference);
        references.filter(|(_, fate)| *fate != Fate::OnTime).count()
    };
    assert!(missed_references(PERIOD) > 10);
    assert_eq!(missed_references(3 * PERIOD), 0);
}
