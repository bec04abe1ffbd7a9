// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv selftest`: shows on this very machine that the promises hold.

mod load;
mod power;
mod report;
mod sprints;
mod stage;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use multirsv_analysis::{Machine, Policy, Time};
use multirsv_formats::quantity;

use crate::exit::{Outcome, refused};
use crate::live::machine::SYSFS;
use crate::{doctor, terminal};
use load::Burner;
use power::Sensors;
use report::{Report, Run};
use stage::Stage;

const SHORTEST: Time = Time::from_millis(500);
const LONGEST: Time = Time::from_millis(3_600_000);

/// Test budgets, bounds and the clock on this machine; exits 1 if a check fails; needs CAP_SYS_NICE
///
/// It runs a victim, alone and then beside a runaway, at the top frequency and at a low one, and then
/// a bursty task on an adaptive clock. It needs no plan to be live, and leaves none.
#[derive(clap::Args)]
pub struct Args {
    /// The CPU to test [default: the first of the fastest]
    #[arg(long)]
    cpu: Option<u32>,
    /// How long each of the five measurements runs
    #[arg(long, default_value = "12s", value_parser = quantity::time, value_name = "TIME")]
    duration: Time,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    ensure!(
        (SHORTEST..=LONGEST).contains(&args.duration),
        "--duration is {}; it must be {SHORTEST} to {LONGEST}",
        args.duration
    );
    let (cpu, policy) = choose_cpu(args.cpu)?;
    let top = policy.frequencies.iter().max().copied();
    let at_top = Policy {
        frequencies: top.into_iter().collect(),
        ..policy.clone()
    };
    let stage = Stage::set(cpu, at_top)?;
    let doubts = doctor::doubts(stage.device());
    let burner = load::calibrate().map_err(refused)?;
    let mut runs = vec![measure(stage, burner, args.duration)?];
    let (stage, mut sprints) = (Stage::set(cpu, policy.clone())?, None);
    if stage.frequency() < top {
        runs.push(measure(stage, burner, args.duration)?);
        sprints = Some(sprints::measure(cpu, policy, burner, args.duration).map_err(refused)?);
    }

    let report = Report::new(cpu, runs, sprints, doubts);
    if args.json {
        terminal::print_json(&report)?;
    } else {
        terminal::print(&report)?;
    }
    Ok(ExitCode::from(u8::from(!report.passed)))
}

/// The CPU, and its clock.
fn choose_cpu(wanted: Option<u32>) -> anyhow::Result<(u32, Policy)> {
    let policies = Machine::read(Path::new(SYSFS))?.policies;
    let fastest = policies.iter().map(|policy| policy.capacity).max();
    let chosen = policies.into_iter().find_map(|policy| match wanted {
        Some(cpu) => policy.cpus.contains(&cpu).then_some((cpu, policy)),
        None if Some(policy.capacity) == fastest => Some((*policy.cpus.first()?, policy)),
        None => None,
    });
    chosen.ok_or_else(|| refused(anyhow!("CPU {} is offline or missing", wanted.unwrap_or(0))))
}

fn measure(stage: Stage, burner: Burner, duration: Time) -> anyhow::Result<Run> {
    let duration_ns = duration.as_nanos();
    let measured = (|| {
        // With the victim alone, both speeds do the same work, so their power can be compared.
        let (alone, power) =
            Sensors::find(Path::new(SYSFS)).during(|| load::victim(burner, duration_ns));
        let (beside, runaway) = load::victim_and_runaway(burner, duration_ns);
        // A plan that replaced ours explains any error of the loads.
        stage.check_undisturbed()?;
        let (alone, beside, runaway) = (alone?, beside?, runaway?);
        let responses = || alone.iter().chain(&beside).map(|job| job.response_ns);
        let mut times: Vec<_> = alone.iter().map(|job| job.running_ns).collect();
        times.sort_unstable();
        let bound_ns = stage.victims_bound_ns();
        anyhow::Ok(Run {
            frequency_khz: stage.frequency().map(|planned| planned.as_khz()),
            reported_khz: stage.reported_khz()?,
            speed: stage.speed(),
            runaway_budget_ns: (runaway.budget_ns as f64 / stage.speed()) as u64,
            runaway_ran_ns: runaway.ran_ns,
            bound_ns,
            jobs: responses().count(),
            late_jobs: responses().filter(|&response| response > bound_ns).count(),
            worst_response_ns: responses().max().unwrap_or(0),
            work_ns: times[times.len() / 2],
            power,
        })
    })();
    measured.map_err(refused)
}
