// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Changes of plan, on machines that the tests describe.

use std::collections::BTreeSet;
use std::fs;

use multirsv_analysis::{Frequency, Machine, Options, Plan, Policy, PriorityBand, Task};
use multirsv_client::{self as kernel, Clock, Name};
use multirsv_plan::reserve::parse;

use super::*;

fn ideal() -> Options {
    Options {
        ideal: true,
        ..Options::default()
    }
}

/// Each is named by its reserve.
fn tasks(texts: &[&str]) -> Vec<Task> {
    texts
        .iter()
        .map(|text| parse(text, text).unwrap())
        .collect()
}

fn admit(standing: &[&str], one_offs: &[&str], priorities: PriorityBand) -> Admission {
    let mut standing = Plan::new(tasks(standing));
    standing.settings.priorities = priorities;
    let request = Request {
        standing: &standing,
        one_offs: &tasks(one_offs),
        wishes: &Wishes::default(),
        machine: &Machine::single([1000, 2000].map(Frequency::from_mhz).into()),
        options: ideal(),
    };
    request.admit().unwrap()
}

fn live(standing: &[&str], one_offs: &[&str]) -> kernel::Plan {
    admit(standing, one_offs, PriorityBand::default()).plan
}

/// Replaces `live`, on `cpus` without cpufreq.
fn replace(
    live: &kernel::Plan,
    new: Vec<Task>,
    cpus: &[u32],
    occupied: &[&str],
    force: bool,
) -> Result<(Admission, Vec<String>)> {
    let policies = cpus
        .iter()
        .map(|&cpu| Policy::new(vec![cpu], Vec::new()))
        .collect();
    let occupied: BTreeSet<_> = occupied
        .iter()
        .map(|name| Name::new(name).unwrap())
        .collect();
    let replacement = Replacement {
        plan: &Plan::new(new),
        wishes: &Wishes::default(),
        machine: &Machine { policies },
        options: Options::default(),
        force,
    };
    replacement.replace(live, &occupied)
}

/// Adds a one-off reserve to `live`, on one CPU without cpufreq.
fn add(live: &kernel::Plan, reserve: &str) -> Result<Admission> {
    let sysfs = tempfile::tempdir().unwrap();
    let cpus = sysfs.path().join("devices/system/cpu");
    fs::create_dir_all(cpus.join("cpu0")).unwrap();
    fs::write(cpus.join("online"), "0\n").unwrap();
    admit_one_off(
        live,
        &Default::default(),
        &tasks(&[reserve])[0],
        sysfs.path(),
    )
}

#[test]
fn a_one_off_raises_the_clock_only_while_it_lasts() {
    let plan = admit(&["8ms/20ms"], &["4ms/10ms"], PriorityBand::default()).plan;
    assert_eq!(plan.cpus[0].clock.frequency_khz, 2_000_000);
    assert_eq!(plan.cpus[0].resting.unwrap().frequency_khz, 1_000_000);
    let [standing, one_off] = &plan.reserves[..] else {
        panic!("{plan:?}");
    };
    assert!(one_off.transient && !standing.transient);
    assert_eq!(standing.bound_ns, Some(16_000_000));
    assert_eq!(standing.resting_bound_ns, Some(16_000_000));
}

#[test]
fn a_cpu_of_one_offs_alone_is_released() {
    let plan = admit(&[], &["4ms/10ms"], PriorityBand::default()).plan;
    assert_eq!(plan.cpus[0].resting, Some(Clock::UNMANAGED));
}

#[test]
fn an_overload_says_whose_it_is() {
    let admission = admit(&["8ms/20ms"], &["9ms/10ms"], PriorityBand::default());
    assert!(admission.refusal.is_some() && admission.plan.forced);
    assert!(admission.standing_fits);
}

#[test]
fn the_clock_stays_if_a_one_off_made_priorities_share() {
    let narrow = PriorityBand {
        lowest: 90,
        highest: 91,
    };
    let plan = admit(&["4ms/40ms", "4ms/50ms"], &["0.6ms/1ms"], narrow).plan;
    assert_eq!(plan.reserves[0].priority, plan.reserves[1].priority);
    assert_eq!(plan.cpus[0].resting, None);
}

#[test]
fn a_replacement_keeps_the_one_offs_or_names_them() {
    let live = live(&["1ms/20ms"], &["5ms/10ms"]);
    let (kept, warnings) = replace(&live, tasks(&["2ms/20ms"]), &[0], &[], false).unwrap();
    let reserves: Vec<_> = kept
        .plan
        .reserves
        .iter()
        .map(|r| (r.name.to_string(), r.transient))
        .collect();
    assert_eq!(
        reserves,
        [("2ms/20ms".into(), false), ("5ms/10ms".into(), true)]
    );
    assert!(warnings.is_empty(), "{warnings:?}");

    let error = |new| replace(&live, tasks(&[new]), &[0], &[], false).unwrap_err();
    assert!(
        error("12ms/20ms")
            .to_string()
            .contains("not beside the one-off \"5ms/10ms\"")
    );
    assert!(matches!(error("20ms/20ms"), Error::DoesNotFit(_)));
    assert!(matches!(error("5ms/10ms"), Error::NameOfOneOff(_)));
}

#[test]
fn a_forced_replacement_is_marked_and_warned_of() {
    let (forced, warnings) =
        replace(&live(&[], &[]), tasks(&["20ms/20ms"]), &[0], &[], true).unwrap();
    assert!(forced.plan.forced);
    assert!(warnings[0].starts_with("forced"), "{warnings:?}");
}

#[test]
fn a_one_off_moves_off_a_cpu_that_the_plan_drops() {
    let (moved, warnings) =
        replace(&live(&[], &["1ms/10ms"]), Vec::new(), &[1], &[], false).unwrap();
    assert_eq!(moved.plan.reserves[0].cpu, 1);
    assert!(warnings[0].contains("moves"), "{warnings:?}");
}

#[test]
fn a_reserve_with_members_stays_on_its_cpu_if_it_can() {
    const VIDEO: &str = "10ms/20ms";
    let mut live = live(&[VIDEO], &[]);
    live.reserves[0].cpu = 1;
    let place = |new, occupied| {
        let (admission, warnings) = replace(&live, new, &[0, 1], occupied, false).unwrap();
        (admission.plan.reserves[0].cpu, warnings.len())
    };
    assert_eq!(place(tasks(&[VIDEO]), &[]), (0, 0));
    assert_eq!(place(tasks(&[VIDEO]), &[VIDEO]), (1, 0));
    let mut crowded = tasks(&[VIDEO, "7ms/10ms"]);
    crowded[1].cpu = Some(1);
    assert_eq!(place(crowded, &[VIDEO]), (0, 1));
}

#[test]
fn an_unknown_account_is_bad_input() {
    let mut new = tasks(&["1ms/10ms"]);
    new[0].group = Some("no such group".into());
    let error = replace(&live(&[], &[]), new, &[0], &[], false).unwrap_err();
    assert!(!error.is_refusal());
    assert!(error.to_string().contains("has no group \"no such group\""));
}

#[test]
fn a_one_off_is_analysed_as_the_live_plan_was() {
    // Only the ideal machine can be filled.
    let mut half = live(&["5ms/10ms"], &[]);
    let full = add(&half, "10ms/20ms").unwrap().plan;
    assert_eq!(full.reserves[1].bound_ns, Some(20_000_000));
    half.notes = Notes::default().to_bytes();
    assert!(matches!(add(&half, "10ms/20ms"), Err(Error::DoesNotFit(_))));
}

#[test]
fn a_one_off_is_refused_with_the_cause() {
    let mut plan = live(&["6ms/10ms", "12ms/20ms"], &[]);
    assert!(matches!(add(&plan, "6ms/10ms"), Err(Error::NameInUse(_))));
    assert!(matches!(add(&plan, "1ms/1s"), Err(Error::Overloaded(_))));
    plan.notes.clear();
    assert!(matches!(add(&plan, "1ms/1s"), Err(Error::ForeignPlan)));
}
