// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The two demonstrations: reserves at planned frequencies, and key jobs.

use std::path::Path;

use anyhow::{Context, Result};
use multirsv_analysis::Work;
use multirsv_formats::video::firm_guarantee;
use multirsv_guest::tool;

use crate::scheme::{Clock, Scheduler, Scheme, has_clamps, plan_file};
use crate::stage::{MARGIN_PPM, Stage, VIDEO};
use crate::table::{self, Column};
use crate::trial::{self, Load, Results};
use crate::{picture, race};

/// Enough to leave a demoted player next to nothing.
const OVERLOAD: Load = Load::Hostile { hogs: 16 };

/// The video is overloaded too: its window has this much of what the clip needs on average.
const GRANTED_PERCENT: u64 = 90;

fn count(count: Option<u64>) -> String {
    count.map_or("-".into(), |count| count.to_string())
}

const FIGURES: [Column<Results>; 11] = [
    ("", |r| r.name.clone()),
    ("mean frequency", |r| format!("{:.0} MHz", r.cpu.mean_mhz)),
    ("changes a second", |r| {
        format!("{:.1}", r.cpu.changes_per_second)
    }),
    ("missed I-frames", |r| r.video.missed_i.to_string()),
    ("missed B/P-frames", |r| r.video.missed_bp.to_string()),
    ("(m,k) failures", |r| r.video.dynamic_failures.to_string()),
    ("other tasks' misses", |r| {
        format!("{} of {}", r.other_misses, r.other_jobs)
    }),
    ("demotions", |r| count(r.demotions)),
    ("  of the video", |r| count(r.video_demotions)),
    ("background work", |r| {
        format!("{:.1}%", 100.0 * r.background)
    }),
    ("modelled energy", |r| format!("{:.2} J", r.cpu.joules)),
];

/// Returns whether the reserves kept every promise.
pub fn side_by_side(stage: &mut Stage, json: bool, svg: Option<&Path>) -> Result<bool> {
    if !json {
        let (m, k) = firm_guarantee(&stage.plan.tasks[0]);
        println!(
            "\n{}That has a margin of {}%, and guarantees the first {m} frames of each {k}.\n",
            stage.describe(),
            MARGIN_PPM / 10_000
        );
        let plan = tool::multirsv(&["plan", plan_file(stage, Scheme::ADAPTIVE)?])?.expect(0)?;
        println!("{}", plan.stdout);
    }
    let mut schemes = vec![
        Scheme::MULTIRSV,
        Scheme::STATIC_MULTIRSV,
        Scheme::ADAPTIVE,
        race::pinned_deadline(stage)?,
    ];
    schemes.extend(has_clamps().then_some(Scheme::CLAMPED_DEADLINE));
    let mut under = |load, schemes: &[Scheme]| -> Result<Vec<_>> {
        schemes
            .iter()
            .map(|&scheme| trial::run(stage, scheme, load))
            .collect()
    };
    let calm = under(Load::Calm, &schemes)?;
    let hostile = under(
        Load::Hostile { hogs: 1 },
        &[&schemes[1..], &[Scheme::FIFO]].concat(),
    )?;
    if json {
        println!(
            "{:#}",
            serde_json::json!({ "calm": calm, "hostile": hostile })
        );
    } else {
        println!("\nCalm: every scheme does the same work, so energy compares.");
        let notes = "DEADLINE has the video's peak budget. It is pinned at the lowest frequency that its\n\
                     test allows. Under a clamped schedutil it uses less energy; --uclamp adds that.";
        print(&FIGURES, &calm, notes, false)?;
        println!(
            "\nHostile: \"runaway\" and an ordinary task spin throughout, so the CPU is never idle."
        );
        let notes = "FIFO is the control: the same tasks and priorities, without reserves.\n\
                     Background work is a share of a full-speed CPU. The CPU is emulated.";
        print(&FIGURES, &hostile, notes, false)?;
    }
    if let Some(path) = svg {
        let written = std::fs::write(path, picture::draw(stage, &calm));
        written.with_context(|| format!("cannot write {}", path.display()))?;
        eprintln!("the picture is {}", path.display());
    }
    Ok(verdict(
        calm[..3]
            .iter()
            .chain(&hostile[..2])
            .all(Results::promises_kept),
    ))
}

/// Returns whether key jobs kept every I-frame, and every other task, on time.
pub fn key_jobs(stage: &mut Stage, json: bool) -> Result<bool> {
    let mut keyed = stage.stream.reserve_with_key_jobs(VIDEO, MARGIN_PPM);
    for level in &mut keyed.levels {
        let asked = stage.stream.mean_of(level.periods).as_nanos();
        let held = keyed.budget.as_nanos() * u64::from(level.key_jobs);
        level.budget = Work::from_nanos(held.max(asked * GRANTED_PERCENT / 100));
    }
    let mut plain = keyed.clone();
    plain.levels.iter_mut().for_each(|level| level.key_jobs = 0);
    let held = format!("key_jobs = {}", stage.stream.gop().most_i_frames);
    stage.plan.tasks[0] = keyed.clone();
    let clock = Clock::Fixed(stage.planned_frequency()?);
    let scheme = Scheme {
        clock,
        scheduler: Scheduler::Reserves { idles: false },
    };
    let mut results = Vec::new();
    for (name, task) in [("plain reserve".into(), plain), (held, keyed)] {
        stage.plan.tasks[0] = task;
        results.push(Results {
            name,
            ..trial::run(stage, scheme, OVERLOAD)?
        });
    }
    // An (m,k) guarantee needs windows that start at I-frames.
    let figures: Vec<_> = FIGURES
        .into_iter()
        .filter(|(name, _)| !name.starts_with("(m,k)"))
        .collect();
    print(&figures, &results, stage.describe().trim_end(), json)?;
    Ok(verdict(
        results[1].video.missed_i + results[1].other_misses == 0,
    ))
}

fn print(figures: &[Column<Results>], results: &[Results], notes: &str, json: bool) -> Result<()> {
    match json {
        true => println!("{}", serde_json::to_string_pretty(results)?),
        false => println!("\n{}\n{notes}", table::by_columns(figures, results)),
    }
    Ok(())
}

pub fn verdict(held: bool) -> bool {
    eprintln!(
        "{}",
        if held {
            "every guarantee held"
        } else {
            "error: a guarantee was broken"
        }
    );
    held
}
