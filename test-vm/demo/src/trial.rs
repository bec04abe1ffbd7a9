// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plays the clip once, beside the other tasks. Each thread judges its own jobs by the clock.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, ScopedJoinHandle};

use anyhow::{Result, anyhow};
use multirsv_analysis::Task;
use multirsv_client::{Device, EventKind, EventReader, Membership};
use multirsv_formats::video::firm_guarantee;
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{cpufreq, reserves, work};
use multirsv_simulator::measures::{Firmness, FrameMeasures, FrameMeter};
use multirsv_video::{ByClock, Clip, Fate, Frame, InReserve, play};
use serde::Serialize;

use crate::meter::{Consumption, Reading};
use crate::scheme::Scheme;
use crate::stage::{RUNAWAY, Stage, job_work};

/// The ordinary work of a calm trial, and its period.
pub const CALM_BACKGROUND: (u64, u64) = (ms(10), ms(100));

/// How many frames the picture shows.
pub const DRAWN_FRAMES: usize = 48;

#[derive(Clone, Copy, PartialEq)]
pub enum Load {
    /// Every task keeps to its budget, and ordinary work asks for a tenth of the CPU.
    Calm,
    /// One real-time task overruns all the time, and so many ordinary ones spin.
    Hostile { hogs: usize },
}

#[derive(Clone, Serialize)]
pub struct Results {
    pub name: String,
    pub video: FrameMeasures,
    /// Of the well-behaved periodic tasks.
    pub other_jobs: u64,
    pub other_misses: u64,
    /// By the module's count; none under a peer.
    pub demotions: Option<u64>,
    pub video_demotions: Option<u64>,
    /// The work of ordinary tasks, as a share of a full-speed CPU.
    pub background: f64,
    #[serde(flatten)]
    pub cpu: Consumption,
    /// For each frame, from its period's start to its end; zero if it was skipped.
    #[serde(skip)]
    pub responses_ns: Vec<u64>,
    /// For an adaptive clock, over the frames that are drawn: times from the start, each with the kHz from then on.
    #[serde(skip)]
    pub speeds: Vec<(u64, u32)>,
}

impl Results {
    /// Whether all that a reserve promises came true.
    pub fn promises_kept(&self) -> bool {
        self.video.missed_i + self.video.dynamic_failures + self.other_misses == 0
    }
}

struct Trial {
    scheme: Scheme,
    load: Load,
    start_ns: u64,
    span_ns: u64,
    over: AtomicBool,
}

pub fn run(stage: &mut Stage, scheme: Scheme, load: Load) -> Result<Results> {
    eprintln!("playing under {}", scheme.name());
    let (solution, steps) = (stage.solve()?, stage.steps()?);
    let _prepared = scheme.prepare(stage)?;
    let tasks = &stage.plan.tasks;
    let window_ns = |task: &Task| {
        task.period.as_nanos()
            * task
                .levels
                .last()
                .map_or(1, |level| u64::from(level.periods))
    };
    // Joining opens a reserve's windows. They must end, and the player lead in, before the start.
    let set_up_ns = 2 * tasks.iter().map(window_ns).max().unwrap_or(0) + ms(200);
    let trial = &Trial {
        scheme,
        load,
        start_ns: clock::now() + set_up_ns,
        span_ns: stage.span_ns(),
        over: AtomicBool::new(false),
    };
    // This thread must get to end the trial, even if nothing holds the runaway back.
    sched::set_own_policy_only(Policy::Fifo(99))?;
    let priorities: Vec<_> = solution.tasks.iter().map(|task| task.priority).collect();
    let (clip, frames) = (&mut stage.clip, &stage.video.frames);
    let ((fates, responses_ns), others, background_ns, (before, speeds, after)) =
        thread::scope(|scope| {
            let player = scope.spawn(|| trial.player(&tasks[0], priorities[0], clip, frames));
            let others = tasks.iter().zip(&priorities).skip(1);
            let others =
                others.map(|(task, &priority)| scope.spawn(move || trial.periodic(task, priority)));
            let others: Vec<_> = others.collect();
            let hogs = if let Load::Hostile { hogs } = load {
                hogs
            } else {
                1
            };
            let ordinary: Vec<_> = (0..hogs)
                .map(|_| scope.spawn(|| trial.ordinary()))
                .collect();

            clock::sleep_until(trial.start_ns - ms(2));
            let before = Reading::take(&steps);
            let speeds = trial.follow_clock(tasks[0].period.as_nanos());
            clock::sleep_until(trial.start_ns + trial.span_ns);
            let readings = (before, speeds, Reading::take(&steps));
            trial.over.store(true, Relaxed);
            let others = others.into_iter().map(join).collect::<Result<Vec<_>>>()?;
            let background_ns = ordinary.into_iter().map(join).sum::<Result<u64>>()?;
            anyhow::Ok((join(player)?, others, background_ns, readings))
        })?;
    sched::set_policy(0, Policy::ORDINARY)?;
    stage.clip.rewind();

    let (m, k) = firm_guarantee(&tasks[0]);
    let mut meter = FrameMeter::new(Firmness { m, k });
    for (frame, fate) in frames.iter().zip(fates) {
        meter.record(frame.is_key(), fate == Fate::OnTime);
    }
    let demotions = |tasks: &[Task]| {
        let counts = tasks
            .iter()
            .map(|task| Ok(reserves::state(&task.name)?.demotions));
        scheme
            .uses_reserves()
            .then(|| counts.sum::<Result<u64>>())
            .transpose()
    };
    Ok(Results {
        name: scheme.name(),
        video: meter.measures(),
        other_jobs: others.iter().map(|outcome| outcome.jobs).sum(),
        other_misses: others.iter().map(|outcome| outcome.misses).sum(),
        demotions: demotions(tasks)?,
        video_demotions: demotions(&tasks[..1])?,
        background: background_ns as f64 / trial.span_ns as f64,
        cpu: after?.since(&before?, &steps),
        responses_ns,
        speeds: speeds?,
    })
}

fn join<T>(thread: ScopedJoinHandle<Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a thread panicked"))?
}

impl Trial {
    fn in_reserves(&self) -> bool {
        self.scheme.uses_reserves()
    }

    fn follow_clock(&self, period_ns: u64) -> Result<Vec<(u64, u32)>> {
        if self.scheme != Scheme::ADAPTIVE {
            return Ok(Vec::new());
        }
        let mut speeds = vec![(0, cpufreq::current(0)?)];
        let (device, mut events) = (Device::open()?, Vec::new());
        device.set_tracing(true)?;
        let mut reader = EventReader::new(&device, 0)?;
        let end = self.span_ns.min(DRAWN_FRAMES as u64 * period_ns);
        // This thread is above every reserve, so it reads little at a time.
        for time in (0..=end).step_by(period_ns as usize) {
            clock::sleep_until(self.start_ns + time - ms(1));
            reader.read(&mut events)?;
        }
        speeds.extend(events.iter().filter_map(|event| match event.kind {
            EventKind::Speed { khz } => Some((event.time_ns.saturating_sub(self.start_ns), khz)),
            _ => None,
        }));
        Ok(speeds)
    }

    fn player(
        &self,
        task: &Task,
        priority: u32,
        clip: &mut Clip,
        frames: &[Frame],
    ) -> Result<(Vec<Fate>, Vec<u64>)> {
        let (period_ns, mut responses_ns) = (task.period.as_nanos(), vec![0; frames.len()]);
        let decode = |index| {
            clip.decode(index);
            responses_ns[index] = clock::now() - self.start_ns - index as u64 * period_ns;
        };
        if !self.in_reserves() {
            self.scheme.enter(task, priority)?;
            let fates = play(frames, &mut ByClock::new(self.start_ns, period_ns), decode)?;
            return Ok((fates, responses_ns));
        }
        // The frames were measured at full speed, and budgets are counted at the plan's.
        let speed = Device::open()?.plan()?.cpus[0].clock.speed();
        let slowed = |frame: &Frame| Frame {
            decode_ns: (frame.decode_ns as f64 / speed).ceil() as u64,
            ..*frame
        };
        let frames: Vec<_> = frames.iter().map(slowed).collect();
        let mut pacer = InReserve::new(Membership::join(&task.name)?, self.start_ns)?;
        Ok((play(&frames, &mut pacer, decode)?, responses_ns))
    }

    /// The runaway's outcome is empty: it was promised nothing.
    fn periodic(&self, task: &Task, priority: u32) -> Result<Outcome> {
        self.scheme.enter(task, priority)?;
        if task.name == RUNAWAY && self.load != Load::Calm {
            let member = self
                .in_reserves()
                .then(|| Membership::join(&task.name))
                .transpose()?;
            member
                .as_ref()
                .map(|member| reserves::align(member, self.start_ns))
                .transpose()?;
            self.spin();
            return Ok(Outcome::default());
        }
        let jobs = Periodic::new(self.start_ns, task.period.as_nanos(), self.span_ns);
        let work = |_| job_work(task).as_nanos();
        if self.in_reserves() {
            jobs.run_in(&task.name, work)
        } else {
            jobs.run(work)
        }
    }

    /// Returns the work that it did in the trial's span.
    fn ordinary(&self) -> Result<u64> {
        if self.load != Load::Calm {
            return Ok(self.spin());
        }
        let ((work, period), mut done) = (CALM_BACKGROUND, 0);
        Periodic::new(self.start_ns, period, self.span_ns).run(|_| {
            let work = if self.over.load(Relaxed) { 0 } else { work };
            done += work;
            work
        })?;
        Ok(done)
    }

    fn spin(&self) -> u64 {
        const LAP: u64 = us(500);
        clock::sleep_until(self.start_ns);
        let mut done = 0;
        while !self.over.load(Relaxed) {
            work::burn(LAP);
            done += LAP;
        }
        done
    }
}
