// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The kernel's part, inside the test VM. Each task is a process, and judges itself by the clock.
//!
//! Times are nanoseconds.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use multirsv_client::Membership;
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::cpufreq::{self, Driver, FASTEST_KHZ};
use multirsv_guest::periodic::Periodic;
use multirsv_guest::process::{Process, Shared, lock_memory};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{reserves, tool, work};
use multirsv_simulator::engine::Usage;
use multirsv_simulator::measures::{Firmness, FrameMeasures, FrameMeter};
use serde::{Deserialize, Serialize};

use crate::read_json;
use crate::results::Run;

/// Starts each line of output that holds a [`Measured`].
pub const RESULT_PREFIX: &str = "measured ";
const PLAN_FILE: &str = "/dev/shm/multirsv-experiment.toml";
/// Time for every process to start, and for the window that its joining opens to end.
const SET_UP: u64 = ms(1500);
/// The player looks at the clock after so much work, to abandon a late frame.
const SLICE: u64 = us(100);
/// How long the driver sleeps in a change of frequency.
const CHANGE: u64 = ms(2);

#[derive(Clone, Serialize, Deserialize)]
pub struct Trial {
    pub khz: u32,
    /// A plan file for the tool to apply, in place of the frequency and the priorities here.
    pub plan: Option<String>,
    /// The trial lasts as long as its jobs.
    pub video: TrialTask,
    pub firmness: Firmness,
    pub real_time: Vec<TrialTask>,
    /// Each one's work and period.
    pub ordinary: Vec<(u64, u64)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct TrialTask {
    pub name: String,
    pub priority: u32,
    pub period: u64,
    pub budget: u64,
    /// The budget and periods of each further level.
    pub longer: Vec<(u64, u32)>,
    /// Each one's work and whether it is an I-frame. They repeat.
    pub jobs: Vec<(u64, bool)>,
}

#[derive(Serialize, Deserialize)]
pub struct Measured {
    pub run: Run,
    pub span_ns: u64,
    pub steps: Vec<Stay>,
    pub changes: u64,
}

/// The time at one step.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Stay {
    pub khz: u32,
    busy_ns: u64,
    all_ns: u64,
}

impl Measured {
    pub fn busy_ns(&self) -> u64 {
        self.steps.iter().map(|stay| stay.busy_ns).sum()
    }
}

impl Stay {
    pub fn usage(&self) -> Usage {
        Usage {
            busy_ns: self.busy_ns,
            idle_ns: self.all_ns.saturating_sub(self.busy_ns),
        }
    }
}

pub fn run(file: &Path) -> Result<()> {
    let trials: Vec<Trial> = read_json(file)?;
    lock_memory()?;
    work::calibrate();
    let _driver = Driver::changing_in(CHANGE)?;
    for (number, trial) in (1..).zip(&trials) {
        eprintln!("in the kernel: run {number} of {}", trials.len());
        println!("{RESULT_PREFIX}{}", serde_json::to_string(&trial.run()?)?);
    }
    Ok(())
}

impl Trial {
    pub fn at_full_speed(&self) -> Self {
        Self {
            khz: FASTEST_KHZ,
            ..self.clone()
        }
    }

    fn run(&self) -> Result<Measured> {
        let tasks = [&self.video].into_iter().chain(&self.real_time);
        let plan =
            tasks.map(|t| reserves::reserve(&t.name, t.priority, t.budget, t.period, &t.longer));
        // Clearing first keeps one trial's spent budgets from the next.
        multirsv_client::Device::open()?.clear()?;
        match &self.plan {
            None => reserves::apply_at(self.khz, &plan.collect::<Vec<_>>())?,
            Some(text) => {
                std::fs::write(PLAN_FILE, text)?;
                tool::multirsv(&["apply", PLAN_FILE])?.expect(0)?;
            }
        }
        let start = clock::now() + SET_UP;
        let span_ns = self.video.period * self.video.jobs.len() as u64;

        let player = spawn(|| self.play(start))?;
        let real_time = self.real_time.iter().map(|task| {
            let periodic = Periodic::new(start, task.period, span_ns + task.period - 1);
            let work = |job| task.jobs[job as usize % task.jobs.len()].0;
            spawn(|| periodic.run_in(&task.name, work))
        });
        let real_time = real_time.collect::<Result<Vec<_>>>()?;
        let done = Shared::<AtomicU64>::default();
        let ordinary = self.ordinary.iter().map(|&(work, period)| {
            spawn(|| {
                for release in (start..).step_by(period as usize) {
                    clock::sleep_until(release);
                    for slice in slices(work, ms(1)) {
                        work::burn(slice);
                        done.fetch_add(slice, Relaxed);
                    }
                }
                Ok(())
            })
        });
        let ordinary = ordinary.collect::<Result<Vec<_>>>()?;

        sched::set_policy(0, Policy::Fifo(98))?;
        clock::sleep_until(start - ms(10));
        let khz = cpufreq::current(0)?;
        ensure!(
            khz == self.khz || self.plan.is_some(),
            "the frequency was not set"
        );
        let (busy, all, changes) = (
            cpufreq::busy_times(0)?,
            cpufreq::times(0)?,
            cpufreq::transitions(0)?,
        );
        clock::sleep_until(start + span_ns);
        let (done, changes) = (done.load(Relaxed), cpufreq::transitions(0)? - changes);
        let (busy_after, all_after) = (cpufreq::busy_times(0)?, cpufreq::times(0)?);
        let stay = |&khz| Stay {
            khz,
            busy_ns: busy_after[&khz] - busy[&khz],
            all_ns: all_after[&khz] - all[&khz],
        };
        let steps = busy.keys().map(stay).collect();
        let lost = multirsv_client::Device::open()?.cpu_state(0)?.lost;
        ensure!(!lost.any(), "the guarantee was lost: {lost}");
        sched::set_policy(0, Policy::ORDINARY)?;
        drop(ordinary);

        let asked = |&(work, period): &(u64, u64)| work * span_ns.div_ceil(period);
        let mut run = Run {
            speed: f64::from(khz) / f64::from(FASTEST_KHZ),
            frames: player.join()?,
            jobs: 0,
            missed_jobs: 0,
            background_done: done as f64 / self.ordinary.iter().map(asked).sum::<u64>() as f64,
        };
        for (process, task) in real_time.into_iter().zip(&self.real_time) {
            let outcome = process.join()?;
            let demotions = reserves::state(&task.name)?.demotions;
            if outcome.misses + demotions > 0 {
                eprintln!(
                    "warning: {} had {demotions} demotions: {outcome:?}",
                    task.name
                );
            }
            run.jobs += outcome.jobs;
            run.missed_jobs += outcome.misses;
        }
        Ok(Measured {
            run,
            span_ns,
            steps,
            changes,
        })
    }

    /// Decodes a frame in each period from `start`, and abandons it at the period's end.
    fn play(&self, start: u64) -> Result<FrameMeasures> {
        let member = Membership::join(self.video.name.as_str())?;
        reserves::align(&member, start)?;
        let (mut meter, mut began) = (FrameMeter::new(self.firmness), start);
        let releases = (start..).step_by(self.video.period as usize);
        for (release, &(work, i_frame)) in releases.zip(&self.video.jobs) {
            let due = release + self.video.period;
            // A demoted player may be kept off the CPU for whole periods.
            if began >= due {
                meter.record(i_frame, false);
                continue;
            }
            let on_time = slices(work, SLICE).all(|slice| {
                work::burn(slice);
                clock::now() <= due
            });
            meter.record(i_frame, on_time);
            began = member.wait()?.start_ns;
        }
        Ok(meter.measures())
    }
}

fn spawn<T: Copy>(body: impl FnOnce() -> Result<T>) -> Result<Process<T>> {
    Process::spawn(|| lock_memory().and_then(|()| body()))
}

/// `work` in parts of at most `slice`.
fn slices(work: u64, slice: u64) -> impl Iterator<Item = u64> {
    (0..work)
        .step_by(slice as usize)
        .map(move |done| slice.min(work - done))
}
