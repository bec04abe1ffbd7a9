// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How much load fits beside a video whose every I-frame is guaranteed.
//!
//! `SCHED_DEADLINE` gives that guarantee only with the peak budget. Its answer comes from the
//! running kernel, and ours from the planner, with its default overheads.

use std::io;

use anyhow::Result;
use multirsv_analysis::{Options, Plan, Planner, Task, Work};
use multirsv_experiment::{sets, streams};
use multirsv_guest::clock::{ms, secs, sleep, us};
use multirsv_guest::process::Process;
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::work;
use serde::Serialize;

use crate::scheme::Sizing;
use crate::stage::Stage;
use crate::table::Column;

const RANDOM_SETS: u64 = 101;

/// Shrinking to this frees a task's bandwidth at once. Linux 6.12 never frees that of a task that
/// leaves the policy in its sleep.
const NEXT_TO_NOTHING: Policy = Policy::Deadline {
    runtime: us(2),
    period: secs(1),
};

/// Sleeping processes, on which to try `SCHED_DEADLINE`'s admission test.
#[derive(Default)]
pub struct Kernel(Vec<Process>);

impl Kernel {
    pub fn admits(&mut self, tasks: &[Task], sizing: Sizing) -> Result<bool> {
        if self.0.is_empty() {
            // The last trial's tasks keep their bandwidth for up to a period.
            sleep(secs(2));
        }
        while self.0.len() < tasks.len() {
            self.0.push(work::sleeper()?);
            // Let it fall asleep while it may still run freely.
            sleep(ms(10));
        }
        for sleeper in &self.0 {
            sched::set_policy(sleeper.pid(), NEXT_TO_NOTHING)?;
        }
        for (sleeper, task) in self.0.iter().zip(tasks) {
            if let Err(error) = sched::set_policy(sleeper.pid(), sizing.policy(task)) {
                let busy = |error: &io::Error| error.kind() == io::ErrorKind::ResourceBusy;
                return if error.downcast_ref().is_some_and(busy) {
                    Ok(false)
                } else {
                    Err(error)
                };
            }
        }
        Ok(true)
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        for sleeper in self.0.drain(..) {
            let _ = sched::set_policy(sleeper.pid(), NEXT_TO_NOTHING);
            // Exiting on a small budget takes long enough to stall RCU.
            let _ = sched::set_policy(sleeper.pid(), Policy::ORDINARY);
        }
    }
}

#[derive(Serialize)]
pub struct Row {
    video: String,
    others: &'static str,
    peak_over_mean: f64,
    /// Medians over the sets, of all tasks' long-run share of the CPU.
    reserves: f64,
    deadline: f64,
    ratio: f64,
}

pub const FIGURES: [Column<Row>; 6] = [
    ("Video", |r| r.video.clone()),
    ("Peak/mean", |r| format!("{:.1}", r.peak_over_mean)),
    ("Other tasks", |r| r.others.into()),
    ("Reserves", |r| format!("{:.3}", r.reserves)),
    ("DEADLINE peak", |r| format!("{:.3}", r.deadline)),
    ("Ratio", |r| format!("{:.2}", r.ratio)),
];

fn load(tasks: &[Task]) -> f64 {
    tasks.iter().map(Task::utilisation).sum()
}

/// The most load that `admits` accepts, with the budgets of `others` scaled together.
fn most_load(
    videos: &[Task],
    others: &[Task],
    mut admits: impl FnMut(Vec<Task>) -> Result<bool>,
) -> Result<f64> {
    let with_share = |share: f64| {
        let scaled = |task: &Task| {
            let nanos = task.budget.as_nanos() as f64 * share / load(others);
            // SCHED_DEADLINE takes nothing under 1024 ns.
            Task {
                budget: Work::from_nanos((nanos as u64).max(us(2))),
                ..task.clone()
            }
        };
        videos
            .iter()
            .cloned()
            .chain(others.iter().map(scaled))
            .collect()
    };
    let (mut fits, mut fails) = (0.0, 1.0);
    while fails - fits > 0.001 {
        let middle = (fits + fails) / 2.0;
        *(if admits(with_share(middle))? {
            &mut fits
        } else {
            &mut fails
        }) = middle;
    }
    Ok(load(videos) + fits)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn rows(stage: &Stage) -> Result<Vec<Row>> {
    eprintln!("searching for the most load that each admits");
    let (clip, fixed) = stage
        .plan
        .tasks
        .split_first()
        .expect("the plan has the video");
    let copy = |number| Task {
        name: format!("video {number}"),
        ..clip.clone()
    };
    let mut videos = vec![
        ("the clip".to_owned(), vec![clip.clone()]),
        ("the clip, 4 times".into(), (0..4).map(copy).collect()),
    ];
    let paper = streams::read(None)?.into_iter();
    videos.extend(paper.map(|video| (video.label, vec![video.stream.reserve("video", 0)])));
    let random = (0..RANDOM_SETS).map(|seed| sets::SCENARIOS[0].draw(seed).real_time);
    let families = [
        ("the demo's", vec![fixed.to_vec()]),
        ("random", random.collect()),
    ];

    let planner_admits = |tasks| {
        let plan = Plan {
            tasks,
            settings: stage.plan.settings.clone(),
        };
        Ok(Planner::new(&plan, &stage.machine, Options::default())?
            .solve()?
            .schedulable)
    };
    let (mut kernel, mut rows) = (Kernel::default(), Vec::new());
    for (name, videos) in &videos {
        for (family, sets) in &families {
            let (mut ours, mut theirs) = (Vec::new(), Vec::new());
            for others in sets {
                ours.push(most_load(videos, others, planner_admits)?);
                theirs.push(most_load(videos, others, |tasks| {
                    kernel.admits(&tasks, Sizing::Peak)
                })?);
            }
            let peak = videos[0].budget.as_nanos() as f64 / videos[0].period.as_nanos() as f64;
            let (reserves, deadline) = (median(ours), median(theirs));
            rows.push(Row {
                video: name.clone(),
                others: family,
                peak_over_mean: peak / videos[0].utilisation(),
                reserves,
                deadline,
                ratio: reserves / deadline,
            });
        }
    }
    Ok(rows)
}
