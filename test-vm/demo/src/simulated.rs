// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The calm trial in the simulator, for policies that change the frequency at run time.

use anyhow::{Context, Result};
use multirsv_analysis::{Time, Work};
use multirsv_formats::video::FrameKind;
use multirsv_simulator::{Background, Jobs, Load, Policy, Scenario};
use serde::Serialize;

use crate::stage::{Stage, job_work};
use crate::table::Column;
use crate::trial::CALM_BACKGROUND;

#[derive(Serialize)]
pub struct Row {
    policy: &'static str,
    missed_i: u64,
    missed_bp: u64,
    background: f64,
    mean_speed: f64,
    joules: f64,
    /// The least that any schedule could use for the same work.
    least_joules: f64,
}

pub const FIGURES: [Column<Row>; 7] = [
    ("Policy", |r| r.policy.into()),
    ("Missed I", |r| r.missed_i.to_string()),
    ("Missed B/P", |r| r.missed_bp.to_string()),
    ("Background", |r| format!("{:.1}%", 100.0 * r.background)),
    ("Mean speed", |r| format!("{:.2}", r.mean_speed)),
    ("Energy (J)", |r| format!("{:.2}", r.joules)),
    ("Bound (J)", |r| format!("{:.2}", r.least_joules)),
];

fn scenario(stage: &Stage) -> Scenario {
    let span = Time::from_nanos(stage.span_ns());
    let mut scenario = Scenario::new(stage.plan.clone(), stage.machine.clone(), span);
    let (video, others) = stage
        .plan
        .tasks
        .split_first()
        .expect("the plan has the video");
    // The simulator's windows start with its first frame, so that must start a whole GOP.
    let (stream, gop) = (stage.stream.frames(), stage.stream.gop());
    let whole_gops = stream[gop.start..]
        .chunks_exact(gop.length as usize)
        .flatten();
    let frames = whole_gops.map(|frame| (frame.work, frame.kind == FrameKind::I));
    scenario.loads = vec![Load::frames(video, frames)];
    scenario.loads.extend(
        others
            .iter()
            .map(|task| Load::new(Jobs::Constant(job_work(task)))),
    );
    scenario.background = vec![Background {
        name: "background".into(),
        work: Work::from_nanos(CALM_BACKGROUND.0),
        period: Time::from_nanos(CALM_BACKGROUND.1),
    }];
    scenario
}

pub fn rows(stage: &Stage) -> Result<Vec<Row>> {
    let scenario = scenario(stage);
    let row = |policy: Policy| {
        let report = scenario.run(policy)?;
        let frames = report.tasks[0]
            .outcome
            .frames
            .context("the video has no measures")?;
        Ok(Row {
            policy: policy.name(),
            missed_i: frames.missed_i,
            missed_bp: frames.missed_bp,
            background: report.background_done.as_nanos() as f64 / stage.span_ns() as f64,
            mean_speed: report.cpus[0].mean_speed,
            joules: report.energy.used,
            least_joules: report.energy.least,
        })
    };
    use Policy::*;
    [
        Multirsv,
        StaticMultirsv,
        StaticRm,
        CcRm,
        CcMultirsv,
        Adaptive,
    ]
    .into_iter()
    .map(row)
    .collect()
}
