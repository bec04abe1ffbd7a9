// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What every experiment shares: the measured clip, and the plan around it.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use multirsv_analysis::{
    ClockStep, Frequency, Machine, Options, Plan, Planner, Solution, Task, Time, Work,
};
use multirsv_formats::video::{Frame, FrameKind, Stream};
use multirsv_guest::work;
use multirsv_video::{Clip, Kind, Measurement};

/// Added to the video's budgets for the interrupts and timers that fall in its jobs.
pub const MARGIN_PPM: u32 = 50_000;

pub const VIDEO: &str = "video";

/// The task that never ends its job, in a trial where one overruns.
pub const RUNAWAY: &str = "runaway";

/// Name, budget in microseconds and period in milliseconds: the paper's light load of 0.40.
const OTHER_TASKS: [(&str, u64, u64); 5] = [
    ("audio", 500, 5),
    ("control", 1_000, 10),
    (RUNAWAY, 1_200, 20),
    ("fusion", 8_000, 100),
    ("logger", 30_000, 500),
];

/// What a well-behaved job does. The rest of its budget goes to system calls and interrupts.
pub fn job_work(task: &Task) -> Work {
    Work::from_nanos(task.budget.as_nanos() * 4 / 5)
}

pub struct Stage {
    pub clip: Clip,
    pub video: Measurement,
    pub stream: Stream,
    /// The video, with the reserve of equation 3, and then the other tasks.
    pub plan: Plan,
    pub machine: Machine,
}

impl Stage {
    /// Measures up to `limit` frames of `path`, at full speed.
    pub fn set(path: &Path, limit: usize, power: Option<&Path>) -> Result<Self> {
        crate::scheme::reset()?;
        work::calibrate();
        eprintln!("measuring {}", path.display());
        let loaded = Clip::load(path, limit);
        let (clip, video) = loaded.with_context(|| format!("cannot use {}", path.display()))?;
        multirsv_video::lock_memory().context("cannot lock memory")?;

        let frame = |frame: &multirsv_video::Frame| Frame {
            kind: match frame.kind {
                Kind::I => FrameKind::I,
                Kind::P => FrameKind::P,
                Kind::B => FrameKind::B,
            },
            work: Work::from_nanos(frame.decode_ns + video.upkeep_ns),
        };
        let period = Time::from_nanos(video.period_ns);
        let stream = Stream::new(period, video.frames.iter().map(frame).collect())?;
        let other = |(name, budget, period)| {
            Task::new(name, Time::from_millis(period), Work::from_micros(budget))
        };
        let mut plan = Plan::new(vec![stream.reserve(VIDEO, MARGIN_PPM)]);
        plan.tasks.extend(OTHER_TASKS.map(other));
        plan.settings.power = power.map(multirsv_formats::power::read).transpose()?;
        let machine = Machine::for_plan(&plan, Path::new("/sys"))?;
        let one_cpu = matches!(&machine.policies[..], [policy] if policy.cpus == [0]);
        ensure!(one_cpu, "the guest must have one CPU");
        Ok(Self {
            clip,
            video,
            stream,
            plan,
            machine,
        })
    }

    /// How long the clip plays.
    pub fn span_ns(&self) -> u64 {
        self.video.period_ns * self.video.frames.len() as u64
    }

    /// The planner's answer, which must be that the plan fits.
    pub fn solve(&self) -> Result<Solution> {
        let planner = self.planner()?;
        let solution = planner.solve()?;
        match planner.refusal(&solution) {
            Some(refusal) => Err(refusal.into()),
            None => Ok(solution),
        }
    }

    pub fn planned_frequency(&self) -> Result<Frequency> {
        self.solve()?.cpus[0]
            .frequency
            .context("the guest has no cpufreq")
    }

    /// The CPU's frequencies with their speed and power, slowest first.
    pub fn steps(&self) -> Result<Vec<ClockStep>> {
        Ok(self.planner()?.steps(0).to_vec())
    }

    fn planner(&self) -> Result<Planner<'_>> {
        Ok(Planner::new(&self.plan, &self.machine, Options::default())?)
    }

    /// The clip and its reserve, in a few lines.
    pub fn describe(&self) -> String {
        let (
            Measurement {
                codec,
                width,
                height,
                frames,
                ..
            },
            task,
        ) = (&self.video, &self.plan.tasks[0]);
        let window = task.levels.iter().map(|level| {
            format!(
                " and {} in {} periods",
                level.budget.rounded_up(),
                level.periods
            )
        });
        format!(
            "The video is {} frames of {width}x{height} {codec}; {} are I-frames.\n\
             A frame takes {} on average and {} at most, with the player's own calls.\n\
             Its reserve is {} in {}{}.\n",
            frames.len(),
            frames.iter().filter(|frame| frame.is_key()).count(),
            self.stream.mean_of(1).rounded_up(),
            self.stream.peak().rounded_up(),
            task.budget.rounded_up(),
            task.period,
            window.collect::<String>(),
        )
    }
}
