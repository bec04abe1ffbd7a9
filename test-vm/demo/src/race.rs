// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The same video and load under reserves, and under what users would pick instead.

use anyhow::{Context, Result, ensure};
use multirsv_analysis::Frequency;
use serde::Serialize;

use crate::admission::{self, Kernel};
use crate::scheme::{self, Clock, Scheduler, Scheme, Sizing};
use crate::stage::Stage;
use crate::table::{self, Column};
use crate::trial::{self, Load, Results};
use crate::{demo, simulated};

/// The share of the CPU that `SCHED_DEADLINE` tasks may take beside the fair server.
const DEADLINE_SHARE: f64 = 0.95;

#[derive(Serialize)]
struct Entry {
    name: String,
    /// `SCHED_FIFO` has no test to pass.
    admitted: Option<bool>,
    calm: Option<Results>,
    hostile: Option<Results>,
}

const FIGURES: [Column<Results>; 9] = [
    ("Scheme", |r| r.name.clone()),
    ("Missed I", |r| r.video.missed_i.to_string()),
    ("Missed B/P", |r| r.video.missed_bp.to_string()),
    ("Victims' misses", |r| r.other_misses.to_string()),
    ("Background", |r| format!("{:.1}%", 100.0 * r.background)),
    ("Mean MHz", |r| format!("{:.0}", r.cpu.mean_mhz)),
    ("Changes/s", |r| format!("{:.0}", r.cpu.changes_per_second)),
    ("Busy", |r| format!("{:.0}%", 100.0 * r.cpu.busy)),
    ("Energy (J)", |r| format!("{:.2}", r.cpu.joules)),
];

/// Peak budgets, which alone guarantee every I-frame, at the frequency that they need.
pub fn pinned_deadline(stage: &Stage) -> Result<Scheme> {
    Ok(Scheme {
        scheduler: Scheduler::Deadline {
            sizing: Sizing::Peak,
            reclaims: false,
        },
        clock: Clock::Fixed(lowest_for_deadline(stage)?),
    })
}

/// The lowest frequency that a user who knew EDF's test would set by hand.
fn lowest_for_deadline(stage: &Stage) -> Result<Frequency> {
    let share = |task: &multirsv_analysis::Task| {
        task.budget.as_nanos() as f64 / task.period.as_nanos() as f64
    };
    let peak: f64 = stage.plan.tasks.iter().map(share).sum();
    let steps = stage.steps()?;
    let enough = steps
        .iter()
        .find(|step| peak <= DEADLINE_SHARE * step.speed.as_f64());
    enough
        .or(steps.last())
        .and_then(|step| step.frequency)
        .context("the guest has no cpufreq")
}

fn schemes(stage: &Stage) -> Result<Vec<Scheme>> {
    let deadline = |sizing, reclaims, clock| Scheme {
        scheduler: Scheduler::Deadline { sizing, reclaims },
        clock,
    };
    let fifo = |clock| Scheme {
        clock,
        ..Scheme::FIFO
    };
    let clamped = Scheme::CLAMPED_DEADLINE.clock;
    Ok(vec![
        Scheme::ADAPTIVE,
        Scheme::STATIC_MULTIRSV,
        Scheme::MULTIRSV,
        Scheme {
            scheduler: Scheduler::Reserves { idles: false },
            ..Scheme::MULTIRSV
        },
        deadline(Sizing::Peak, false, Clock::Performance),
        pinned_deadline(stage)?,
        deadline(Sizing::Peak, false, Clock::Schedutil),
        Scheme::CLAMPED_DEADLINE,
        deadline(Sizing::Peak, false, Clock::Clamped { slowly: true }),
        deadline(Sizing::Peak, true, clamped),
        deadline(Sizing::Average, false, clamped),
        deadline(Sizing::Average, true, clamped),
        deadline(Sizing::Window, false, clamped),
        fifo(Clock::Performance),
        fifo(Clock::Fixed(stage.planned_frequency()?)),
    ])
}

fn enter(stage: &mut Stage, scheme: Scheme) -> Result<Entry> {
    let admitted = match scheme.scheduler {
        // `multirsv apply` fails the trial otherwise.
        Scheduler::Reserves { .. } => Some(true),
        Scheduler::Fifo => None,
        Scheduler::Deadline { sizing, .. } => {
            Some(Kernel::default().admits(&stage.plan.tasks, sizing)?)
        }
    };
    let mut under = |load| {
        (admitted != Some(false))
            .then(|| trial::run(stage, scheme, load))
            .transpose()
    };
    Ok(Entry {
        name: scheme.name(),
        admitted,
        calm: under(Load::Calm)?,
        hostile: under(Load::Hostile { hogs: 1 })?,
    })
}

/// Returns whether the reserves kept every promise. A peer that wins is no failure.
pub fn run(stage: &mut Stage, json: bool) -> Result<bool> {
    ensure!(
        scheme::has_clamps(),
        "this kernel has no utilization clamps, which is unfair to schedutil; boot it with --uclamp"
    );
    let schemes = schemes(stage)?;
    let entries = schemes.iter().map(|&scheme| enter(stage, scheme));
    let entries = entries.collect::<Result<Vec<_>>>()?;
    let (simulated, loads) = (simulated::rows(stage)?, admission::rows(stage)?);
    if json {
        let all = serde_json::json!({ "schemes": entries, "simulated": simulated, "admitted_load": loads });
        println!("{all:#}");
    } else {
        println!("\n{}", stage.describe());
        print_trials(&entries);
        println!(
            "Simulated, calm, with no overheads:\n\n{}",
            table::by_rows(&simulated::FIGURES, &simulated)
        );
        println!(
            "Mean load admitted at full speed:\n\n{}",
            table::by_rows(&admission::FIGURES, &loads)
        );
    }
    let ours = entries
        .iter()
        .zip(schemes)
        .filter(|(_, scheme)| scheme.uses_reserves());
    let mut ours = ours.flat_map(|(entry, _)| entry.calm.iter().chain(&entry.hostile));
    Ok(demo::verdict(ours.all(Results::promises_kept)))
}

fn print_trials(entries: &[Entry]) {
    let calm: Vec<_> = entries
        .iter()
        .filter_map(|entry| entry.calm.clone())
        .collect();
    let hostile: Vec<_> = entries
        .iter()
        .filter_map(|entry| entry.hostile.clone())
        .collect();
    for (verdict, heading) in [(Some(false), "Not admitted"), (None, "No admission test")] {
        let names = entries.iter().filter(|entry| entry.admitted == verdict);
        let names: Vec<_> = names.map(|entry| entry.name.as_str()).collect();
        println!(
            "{heading}: {}.",
            if names.is_empty() {
                "none".into()
            } else {
                names.join("; ")
            }
        );
    }
    let safe = |results: &Results| results.video.missed_i + results.other_misses == 0;
    let sound: Vec<_> = calm
        .iter()
        .zip(&hostile)
        .filter(|(calm, hostile)| safe(calm) && safe(hostile))
        .collect();
    let (sound_calm, sound_hostile): (Vec<_>, Vec<_>) = sound.into_iter().unzip();
    for (title, all, sound) in [
        (
            "Calm: no task overruns, and ordinary work asks for 10%",
            &calm,
            sound_calm,
        ),
        (
            "Hostile: one real-time task and one ordinary task spin",
            &hostile,
            sound_hostile,
        ),
    ] {
        println!("\n{title}.\n\n{}", table::by_rows(&FIGURES, all));
        let least = sound
            .iter()
            .map(|results| results.cpu.joules)
            .fold(f64::INFINITY, f64::min);
        let winners = sound
            .iter()
            .filter(|results| results.cpu.joules <= 1.01 * least);
        let winners: Vec<_> = winners.map(|results| results.name.as_str()).collect();
        println!(
            "Of those that miss no I-frame and no victim's job in either table, these are within\n\
             1% of the least energy: {}.",
            winners.join("; ")
        );
    }
    println!();
}
