// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Small schedules, worked by hand.

use std::ops::Range;

use multirsv_analysis::{Arrival, Speed, Task};
use multirsv_simulator::engine::{Allotment, Clock, Cpu, Outcome, Usage};
use multirsv_simulator::recording::State;
use multirsv_simulator::{Background, Job, Jobs, Late, Load, Pause};

use crate::common::*;

/// When task `index` was in `state`.
fn times(outcome: &Outcome, index: usize, state: State) -> Vec<(u64, u64)> {
    let states = outcome.tracks[index].states(&(0..u64::MAX)).into_iter();
    let end = outcome.recorded_until.as_nanos();
    let ends = |(_, time): (_, Range<u64>)| (time.start, time.end.min(end));
    let times = states.filter(|(found, _)| *found == state).map(ends);
    times.filter(|(start, end)| start < end).collect()
}

fn hog() -> [Background; 1] {
    [Background {
        name: "hog".into(),
        period: time(1000),
        work: work(1000),
    }]
}

fn pausing(ns: u64, after: u64, length: u64) -> Load {
    let (after, length) = (work(after), time(length));
    listed([Job {
        pause: Some(Pause { after, length }),
        ..job(ns)
    }])
}

#[test]
fn a_higher_priority_preempts() {
    let tasks = [
        (task("high", 2, 5, &[]), constant(2)),
        (task("low", 5, 20, &[]), constant(5)),
    ];
    let outcome = simulate(&tasks, &[], 20);
    assert_eq!(times(&outcome, 1, State::Promoted), [(2, 5), (7, 9)]);
    assert_eq!(times(&outcome, 1, State::Ready), [(0, 2), (5, 7)]);
    assert_eq!(outcome.tasks[1].worst_response, time(9));
    assert_eq!(
        (outcome.tasks[0].jobs, outcome.tasks[0].all_demotions()),
        (4, 0)
    );
    let (busy_ns, idle_ns) = (13, 7);
    assert_eq!(outcome.usage, [Usage { busy_ns, idle_ns }]);
}

#[test]
fn equal_priorities_run_in_order_of_waking() {
    let mut early = constant(4);
    let mut late = constant(2);
    (early.phase, late.phase) = (time(0), time(1));
    let tasks = [
        (task("late", 2, 10, &[]), late),
        (task("early", 4, 10, &[]), early),
    ];
    let mut members = members(&tasks);
    members[0].priority = members[1].priority;
    let outcome = cpu(&members, Speed::FULL, 10).simulate().unwrap();
    let responses = outcome.tasks.iter().map(|task| task.worst_response);
    assert_eq!(responses.collect::<Vec<_>>(), [time(5), time(4)]);
}

#[test]
fn a_spinner_gets_each_level_and_no_more() {
    let tasks = [(task("spinner", 4, 10, &[(9, 4)]), Load::endless())];
    let outcome = simulate(&tasks, &[], 50);
    let promoted = [(0, 4), (10, 14), (20, 21), (40, 44)];
    assert_eq!(times(&outcome, 0, State::Promoted), promoted);
    assert_eq!(outcome.tasks[0].demotions[..2], [3, 1]);
    assert_eq!(outcome.tracks[0].demotions(&(15..45))[1], (1, 21..40));
    assert_eq!((outcome.tasks[0].missed, outcome.tasks[0].covered), (5, 0));
}

#[test]
fn a_demoted_task_shares_with_the_background() {
    let tasks = [(task("overrun", 10, 100, &[]), constant(30))];
    assert_eq!(simulate(&tasks, &[], 100).tasks[0].worst_response, time(30));
    let outcome = simulate(&tasks, &hog(), 100);
    assert_eq!(outcome.tasks[0].worst_response, time(50));
    assert_eq!(times(&outcome, 0, State::Ordinary), [(10, 50)]);
    assert_eq!(outcome.background_asked, work(1000));
    assert_eq!(outcome.background_done, work(70));
}

#[test]
fn a_late_job_runs_on_or_is_abandoned() {
    let run = |late| {
        let mut load = listed([25, 2, 2, 2].map(job));
        load.late = late;
        let found = simulate(&[(task("t", 10, 10, &[]), load)], &[], 40).tasks[0];
        (
            found.jobs,
            found.missed,
            found.dropped,
            found.worst_response,
        )
    };
    // The second job is passed over, and the third starts at 25.
    assert_eq!(run(Late::Finish), (4, 2, 1, time(25)));
    assert_eq!(run(Late::Abandon), (4, 1, 1, time(2)));
}

#[test]
fn a_job_may_end_at_its_deadline_but_no_later() {
    for (deadline, missed) in [(4, 0), (3, 1)] {
        let due = Task {
            deadline: Some(time(deadline)),
            ..task("t", 4, 10, &[])
        };
        let outcome = simulate(&[(due, constant(4))], &[], 10);
        assert_eq!(outcome.tasks[0].missed_covered, missed);
        let misses: Vec<_> = outcome.tracks[0].misses(&(0..10)).collect();
        assert_eq!(misses, vec![deadline; missed as usize]);
    }
}

#[test]
fn a_short_sleep_is_charged_and_a_long_one_ends_the_budget() {
    let promoted = |length| {
        let tasks = [(task("t", 6, 20, &[]), pausing(6, 1, length))];
        times(&simulate(&tasks, &[], 20), 0, State::Promoted)
    };
    assert_eq!(promoted(2), [(0, 1), (3, 6)]);
    assert_eq!(promoted(5), [(0, 1)]);
}

#[test]
fn sleep_is_free_while_a_higher_reserve_runs() {
    let mut high = constant(4);
    high.phase = time(1);
    let tasks = [
        (task("high", 4, 20, &[]), high),
        (task("low", 6, 20, &[]), pausing(6, 1, 5)),
    ];
    let outcome = simulate(&tasks, &[], 20);
    assert_eq!(times(&outcome, 1, State::Promoted), [(0, 1), (6, 10)]);
}

#[test]
fn a_delay_is_free_within_the_jitter_or_for_any_arrival() {
    let promoted = |jitter, arrival| {
        let task = Task {
            jitter: time(jitter),
            arrival,
            ..task("t", 4, 20, &[])
        };
        let load = listed([Job {
            delay: time(7),
            ..job(4)
        }]);
        times(&simulate(&[(task, load)], &[], 20), 0, State::Promoted)
    };
    assert_eq!(promoted(7, Arrival::Periodic), [(7, 11)]);
    assert_eq!(promoted(5, Arrival::Periodic), [(7, 9)]);
    assert_eq!(promoted(0, Arrival::Periodic), []);
    assert_eq!(promoted(0, Arrival::Any), [(7, 11)]);
}

#[test]
fn a_key_job_finds_the_budget_held_for_it() {
    let missed_i = |key_jobs| {
        let mut video = task("video", 6, 10, &[(12, 4)]);
        video.levels[0].key_jobs = key_jobs;
        let frames = [false, false, false, true].map(|key| (work(6), key));
        let load = Load::frames(&video, frames);
        let outcome = simulate(&[(video, load)], &hog(), 40);
        outcome.tasks[0].frames.unwrap().missed_i
    };
    assert_eq!((missed_i(0), missed_i(1)), (1, 0));
}

#[test]
fn the_worst_load_bursts_across_a_windows_edge() {
    let (high, low) = (task("H", 4, 10, &[(8, 4)]), task("L", 20, 30, &[]));
    let tasks = [high, low].map(|task| (task.clone(), Load::worst(&task)));
    let outcome = simulate(&tasks, &[], 90);
    let bursts = [(0, 4), (10, 14), (20, 24), (30, 34), (80, 84)];
    assert_eq!(times(&outcome, 0, State::Promoted), bursts);
    assert_eq!(outcome.tasks[0].covered, outcome.tasks[0].jobs);
    assert_eq!(outcome.tasks[1].worst_covered_response, time(36));
}

#[test]
fn jobs_that_fill_a_window_fill_it_at_any_speed() {
    let tasks = [(task("t", 1000, 3000, &[(4000, 4)]), constant(1000))];
    let members = members(&tasks);
    let outcome = cpu(&members, Speed::new(17, 20).unwrap(), 12_000).simulate();
    let found = outcome.unwrap().tasks[0];
    assert_eq!((found.covered, found.all_demotions()), (4, 0));
    assert_eq!(found.worst_response, time(1176));
}

/// The low task fits beside the 8ms that two of the high one's windows hold, but not beside 16ms.
#[test]
fn ccrms_own_allotment_is_unsafe_below_longer_windows() {
    let tasks = [
        (task("high", 4 * MS, 10 * MS, &[(4 * MS, 4)]), constant(1)),
        (task("low", 32 * MS, 40 * MS, &[]), constant(32 * MS)),
    ];
    let (members, speeds) = (members(&tasks), [Speed::new(7, 10).unwrap(), Speed::FULL]);
    let missed = |allotment| {
        let cpu = Cpu {
            clock: Clock::Governed(&speeds, allotment),
            ..cpu(&members, Speed::FULL, 40 * MS)
        };
        cpu.simulate().unwrap().tasks[1].missed_covered
    };
    assert_eq!(
        [Allotment::AtRelease, Allotment::AllBudgets].map(missed),
        [1, 0]
    );
}

#[test]
fn distributions_have_their_means() {
    let (mean, deviation) = (work(1000), work(100));
    for jobs in [
        Jobs::Uniform(work(500), work(1500)),
        Jobs::Normal { mean, deviation },
        Jobs::Exponential(mean),
    ] {
        let tasks = [(task("t", MS, MS, &[]), Load::new(jobs))];
        let outcome = cpu(&members(&tasks), Speed::FULL, 20_000 * MS).simulate();
        let found = outcome.unwrap().tasks[0];
        assert!(found.mean_response().unwrap().as_nanos().abs_diff(1000) < 25);
        assert!(found.worst_response > time(1300));
    }
}

#[test]
fn recording_changes_nothing() {
    let varied = Load::new(Jobs::Uniform(work(1), work(9)));
    let tasks = [
        (task("a", 4, 11, &[(9, 4)]), varied),
        (task("b", 6, 23, &[(20, 5)]), pausing(6, 2, 3)),
    ];
    let (members, background) = (members(&tasks), hog());
    let run = |record| {
        let cpu = Cpu {
            record,
            background: &background,
            ..cpu(&members, Speed::FULL, 5000)
        };
        cpu.simulate().unwrap().tasks
    };
    assert_eq!(run(None), run(Some(time(1111)..time(3333))));
}

#[test]
fn bad_input_is_an_error() {
    let good = [(task("t", 1, 10, &[]), constant(1))];
    let bad = [(task("t", 1, 0, &[]), constant(1))];
    for (tasks, duration, problem) in [
        (&good, 0, "duration"),
        (&good, u64::MAX, "30 days"),
        (&bad, 10, "period"),
    ] {
        let error = cpu(&members(tasks), Speed::FULL, duration).simulate();
        assert!(error.unwrap_err().to_string().contains(problem));
    }
}
