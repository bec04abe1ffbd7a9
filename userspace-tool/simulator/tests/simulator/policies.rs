// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Policies and energy, against published examples and sums done by hand.

use multirsv_analysis::{Frequency, PowerPoint, PowerTable, Task};
use multirsv_simulator::{Energy, Error, Jobs, Load, Policy, Report};

use crate::common::*;

fn mhz(report: &Report) -> u32 {
    report.cpus[0].frequency.unwrap().as_khz() / 1000
}

fn power(points: &[(u32, f64, f64)]) -> Option<PowerTable> {
    let point = |&(mhz, idle_watts, busy_watts): &(u32, f64, f64)| PowerPoint {
        frequency: Frequency::from_mhz(mhz),
        idle_watts,
        busy_watts,
    };
    Some(PowerTable::new(points.iter().map(point).collect()).unwrap())
}

#[test]
fn the_papers_example_holds_at_085_and_misses_at_08() {
    let mut scenario = papers_example(12 * MS);
    let report = scenario.run(Policy::StaticMultirsv).unwrap();
    assert_eq!((mhz(&report), report.admitted), (1700, true));
    assert!(report.tasks.iter().all(|task| task.outcome.missed == 0));
    let worst = report.tasks[2].outcome.worst_response;
    assert_eq!(worst.rounded_down(), time(5_882_000));
    assert!(Some(worst) <= report.tasks[2].bound);
    assert_eq!(mhz(&scenario.run(Policy::Multirsv).unwrap()), 2000);

    scenario.frequency = Some(Frequency::from_mhz(1600));
    let report = scenario.run(Policy::StaticMultirsv).unwrap();
    assert!(!report.admitted);
    assert_eq!(report.tasks[2].outcome.missed_covered, 1);
}

#[test]
fn one_level_costs_either_speed_or_frames() {
    let video = task("video", 16 * MS, 40 * MS, &[(38 * MS, 12)]);
    let tasks = vec![video.clone(), task("other", 200 * MS, 480 * MS, &[])];
    let mut scenario = scenario(tasks, (800..=2000).step_by(100), 4800 * MS);
    let frames = (0..12).map(|frame| (work(if frame == 0 { 16 } else { 2 } * MS), frame == 0));
    scenario.loads[0] = Load::frames(&video, frames);
    let run = |policy| {
        let report = scenario.run(policy).unwrap();
        assert!(report.admitted);
        (
            mhz(&report),
            report.tasks[0].outcome.frames.unwrap().missed_i,
        )
    };
    // 276, 392 and 238ms of work in 480ms.
    assert_eq!(run(Policy::StaticMultirsv), (1200, 0));
    assert_eq!(run(Policy::Peak), (1700, 0));
    assert_eq!(run(Policy::Average), (1000, 10));
}

#[test]
fn the_static_rm_test_is_coarser_than_response_times() {
    // The second task ends at 4, but 7 are released within its period of 6.
    let tasks = vec![task("a", 3 * MS, 5 * MS, &[]), task("b", MS, 6 * MS, &[])];
    let scenario = scenario(tasks, [1600, 1800, 2000], 30 * MS);
    let [peak, rm] = [Policy::Peak, Policy::StaticRm].map(|p| scenario.run(p).unwrap());
    assert_eq!((mhz(&peak), peak.admitted), (1600, true));
    assert_eq!((mhz(&rm), rm.admitted), (2000, false));
}

/// Tables 2 to 4 of Pillai and Shin: energy is cycles times the square of 3, 4 or 5 volts.
#[test]
fn pillai_and_shins_example_uses_their_energy() {
    let tasks = [("t1", 3, 8), ("t2", 3, 10), ("t3", 1, 14)];
    let tasks = tasks.map(|(name, budget, period)| task(name, budget * MS, period * MS, &[]));
    let mut scenario = scenario(tasks.into(), [500, 750, 1000], 16 * MS);
    scenario.plan.settings.power = power(&[(500, 0.0, 4.5), (750, 0.0, 12.0), (1000, 0.0, 25.0)]);
    scenario.loads = vec![listed([2 * MS, MS].map(job)), constant(MS), constant(MS)];
    let share = |policy| {
        let [report, full] = [policy, Policy::Multirsv].map(|p| scenario.run(p).unwrap());
        assert!(report.tasks.iter().all(|task| task.outcome.missed == 0));
        format!("{:.2}", report.energy.used / full.energy.used)
    };
    assert_eq!(
        [share(Policy::StaticRm), share(Policy::CcRm)],
        ["1.00", "0.71"]
    );
}

#[test]
fn energy_and_its_bound_are_as_summed_by_hand() {
    let mut scenario = scenario(
        vec![task("t", 6 * MS, 10 * MS, &[])],
        [500, 1000],
        1000 * MS,
    );
    scenario.plan.settings.power = power(&[(500, 0.5, 2.0), (1000, 1.0, 10.0)]);
    let energy = scenario.run(Policy::StaticMultirsv).unwrap().energy;
    assert!((energy.used - (0.6 * 10.0 + 0.4 * 1.0)).abs() < 1e-9);
    // A fifth of the time at full speed and the rest at half does the same work.
    assert!((energy.least - (0.2 * 10.0 + 0.8 * 2.0)).abs() < 1e-9);
}

#[test]
fn cpus_that_share_a_clock_share_their_idle_power() {
    let pinned = |name, budget, cpu| Task {
        cpu: Some(cpu),
        ..task(name, budget * MS, 10 * MS, &[])
    };
    let tasks = vec![pinned("b", 1, 1), pinned("a", 6, 0)];
    let mut scenario = scenario(tasks, [500, 1000], 1000 * MS);
    scenario.machine.policies[0].cpus = vec![0, 1];
    scenario.plan.settings.power = power(&[(500, 0.5, 2.0), (1000, 1.0, 10.0)]);
    let report = scenario.run(Policy::StaticMultirsv).unwrap();
    assert_eq!((report.tasks[0].cpu, report.cpus[1].busy), (1, 0.1));
    assert!((report.energy.used - (1.0 + 0.7 * 9.0)).abs() < 1e-9);
    assert!((report.energy.least - (0.5 + 0.7 * 3.0)).abs() < 1e-9);
    assert!(matches!(
        scenario.run(Policy::CcRm),
        Err(Error::OutsideAssumptions(_))
    ));
}

#[test]
fn conserving_cycles_saves_more_but_never_beats_the_bound() {
    let mut scenario = papers_example(600 * MS);
    scenario.machine.policies[0]
        .frequencies
        .push(Frequency::from_mhz(800));
    scenario.loads = vec![Load::new(Jobs::Uniform(work(1), work(MS / 2))); 3];
    let energy = |policy| scenario.run(policy).unwrap().energy;
    assert!(energy(Policy::CcMultirsv).used < energy(Policy::StaticMultirsv).used);
    assert!(energy(Policy::CcRm).used < energy(Policy::StaticRm).used);
    for &policy in Policy::ALL {
        let Energy { least, used, .. } = energy(policy);
        assert!(0.0 < least && least <= used + 1e-9, "{policy}");
    }
}

#[test]
fn the_seed_decides_the_work() {
    let mut scenario = papers_example(600 * MS);
    scenario.loads = vec![Load::new(Jobs::Exponential(work(MS / 2))); 3];
    let first = scenario.run(Policy::Multirsv).unwrap();
    assert_eq!(first, scenario.run(Policy::Multirsv).unwrap());
    scenario.seed = 1;
    assert_ne!(first, scenario.run(Policy::Multirsv).unwrap());
}

#[test]
fn pillai_and_shins_policies_refuse_what_they_do_not_cover() {
    let mut scenario = papers_example(MS);
    scenario.plan.tasks[1].jitter = time(1);
    for policy in [Policy::StaticRm, Policy::CcRm, Policy::CcMultirsv] {
        let error = scenario.run(policy).unwrap_err().to_string();
        assert!(error.contains("\"t2\" has jitter"), "{error}");
    }
}
