// SPDX-License-Identifier: GPL-2.0

//! Changes the frequency of a clock that the module's governor has, in a CPU's clock thread.
//!
//! Nothing here decides that a raise is late: the timer of the CPU that asked does, whatever the
//! driver is doing. After that the clock stays fast for a while. Then, at a moment when no job
//! needs it fast, it slows down and is raised at once. If that *trial* is in time, the guarantee
//! is back. So it is if jobs keep the clock fast when the wait ends.

use super::driver_threads::DriverThreads;
use crate::os::cpu::CpuId;
use crate::os::cpufreq::Policy;
use crate::os::governor;
use crate::os::lock::RawLock;
use crate::os::task;
use crate::os::threads::Worker;
use crate::sched::cpu::speed::CpuSpeed;
use crate::sched::cpu::state::CpuState;
use crate::sched::cpu::{now, Cpu};
use crate::sched::units::{Duration, Instant};
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

/// The wait before a refused raise is tried again, which doubles. cpufreq logs each refusal.
const FIRST_RETRY: Duration = Duration::from_micros(2_000);
const LONGEST_RETRY: Duration = Duration::from_micros(50_000);
/// The wait before a trial. It doubles too, as a trial that fails can cost a deadline.
const FIRST_TRIAL: Duration = Duration::from_micros(500_000);
const LONGEST_TRIAL: Duration = Duration::from_micros(32_000_000);
/// The pause between an exercise's trials.
pub(super) const EXERCISE_PAUSE: Duration = Duration::from_micros(500);

/// A sleep would take more of the CPU than a shorter lag does.
const SHORTEST_LAG_US: u32 = 20;

/// The frequencies that a clock moves between, in kHz.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Steps {
    /// 0 while the governor does not have it.
    pub(super) fast: u32,
    pub(super) slow: Option<u32>,
    /// How long after a raise began the CPUs may still be slow, though the driver has returned.
    pub(super) lag: Duration,
    /// It makes one trial after another.
    pub(super) is_exercise: bool,
}

/// What the driver has done under this plan.
#[derive(Default)]
struct History {
    /// The last wait for a retry; zero once a raise has been made.
    retry: Duration,
    /// The last wait for a trial, and its end.
    trial: Duration,
    next_trial: Instant,
    /// The next fall is a trial's.
    owes_trial: bool,
}

impl History {
    fn put_off_trial(&mut self) {
        self.trial = match now() > self.next_trial.plus(LONGEST_TRIAL) {
            true => FIRST_TRIAL,
            false => self.trial.times(2).max(FIRST_TRIAL).min(LONGEST_TRIAL),
        };
        (self.next_trial, self.owes_trial) = (now().plus(self.trial), true);
    }
}

pub(super) struct Clock {
    steps: RawLock<Steps>,
    /// Held for the length of a change. So nothing that reports may wait for it.
    history: Pin<KBox<Mutex<History>>>,
    longest_change: AtomicU64,
}

impl Clock {
    fn new() -> Result<Self> {
        Ok(Self {
            steps: RawLock::new(Steps::default())?,
            history: KBox::pin_init(new_mutex!(History::default()), GFP_KERNEL)?,
            longest_change: AtomicU64::new(0),
        })
    }

    /// Returns whether they are new.
    pub(super) fn set_steps(&self, steps: Steps) -> bool {
        core::mem::replace(&mut *self.steps.lock(), steps) != steps
    }

    pub(super) fn is_exercised(&self) -> bool {
        self.steps.lock().is_exercise
    }

    /// Keeps it fast, and forgets what the driver has done.
    pub(super) fn reset(&self) {
        let fast = self.steps.lock().fast;
        self.set_steps(Steps {
            fast,
            ..Steps::default()
        });
        *self.history.lock() = History::default();
        self.longest_change.store(0, Ordering::Relaxed);
    }

    pub(super) fn wait_for_change(&self) {
        drop(self.history.lock());
    }

    /// The longest that a change has taken under this plan, in nanoseconds.
    pub(super) fn longest_change(&self) -> u64 {
        self.longest_change.load(Ordering::Relaxed)
    }
}

/// Every clock, in the place of its policy's first CPU.
pub(crate) struct Transitions {
    /// For each CPU, the number of that first one, and the clock that it has if it is one itself.
    places: KVVec<(AtomicU32, Clock)>,
    pub(super) driver_threads: DriverThreads,
}

impl Transitions {
    pub(super) fn new() -> Result<Self> {
        let mut places = KVVec::new();
        for cpu in CpuId::all() {
            places.push((AtomicU32::new(cpu.number()), Clock::new()?), GFP_KERNEL)?;
        }
        Ok(Self {
            places,
            driver_threads: DriverThreads::new()?,
        })
    }

    /// Finds out which CPUs share a clock. One that has no policy now stays where it was.
    pub(super) fn regroup(&self) {
        for (cpu, (first, _)) in CpuId::all().zip(self.places.iter()) {
            if let Some(policy) = Policy::of(cpu) {
                first.store(policy.first_cpu(), Ordering::Relaxed);
            }
        }
    }

    pub(super) fn clocks(&self) -> impl Iterator<Item = &Clock> {
        let places = (0..).zip(self.places.iter());
        let own = places.filter(|(number, (first, _))| first.load(Ordering::Relaxed) == *number);
        own.map(|(_, (_, clock))| clock)
    }

    pub(super) fn clock(&self, cpu: CpuId) -> Option<&Clock> {
        let (first, _) = self.places.get(cpu.number() as usize)?;
        Some(&self.places.get(first.load(Ordering::Relaxed) as usize)?.1)
    }

    /// Those of `cpus` that are on `clock`, even if they are offline or outside the plan.
    pub(super) fn cpus_on<'a>(
        &'a self,
        cpus: &'a [Cpu],
        clock: &'a Clock,
    ) -> impl Iterator<Item = &'a Cpu> + Clone {
        let is_it = move |own: &Clock| core::ptr::eq(own, clock);
        (cpus.iter()).filter(move |cpu| self.clock(cpu.id()).is_some_and(is_it))
    }

    /// Brings the clock of `cpu` to the frequency that is wanted now. Its clock thread calls this.
    pub(crate) fn run_turn(&self, cpus: &[Cpu], cpu: &Cpu) {
        let Some(clock) = self.clock(cpu.id()) else {
            return;
        };
        let mut history = clock.history.lock();
        let steps = *clock.steps.lock();
        if let Some(policy) = Policy::of(cpu.id()).filter(|_| steps.fast != 0) {
            let turn = Turn {
                transitions: self,
                all: cpus,
                cpu,
                clock,
                policy,
                steps,
            };
            turn.run(&mut history);
        }
    }
}

/// One turn of a clock thread.
struct Turn<'a> {
    transitions: &'a Transitions,
    all: &'a [Cpu],
    cpu: &'a Cpu,
    clock: &'a Clock,
    policy: Policy,
    steps: Steps,
}

impl Turn<'_> {
    fn run(&self, history: &mut History) {
        let Steps { fast, slow, .. } = self.steps;
        let is_trial = self.steps.is_exercise || history.owes_trial || self.any(CpuSpeed::was_late);
        let may_slow = history.retry == Duration::ZERO && now() >= history.next_trial;
        if let Some(slow) = slow.filter(|_| may_slow && !self.is_needed_fast()) {
            self.each(|speed, now| speed.begin_cruise(now, slow));
            // If the driver refuses, the clock is only faster than it need be.
            self.change(slow);
            if !is_trial {
                return;
            }
            history.owes_trial = false;
            self.each(CpuSpeed::expect_sprint);
        } else if may_slow && history.owes_trial && !self.any(CpuSpeed::is_cruising) {
            // Jobs may keep it fast for ever, and all that time the guarantee holds.
            self.each(CpuSpeed::expect_sprint);
        }
        // A cap is reported by itself, and may be lifted during the change.
        let (start, cap, found) = (now(), self.policy.limit(), self.change(fast));
        if found >= fast.min(cap).min(self.policy.limit()) {
            return self.after_raise(history, start);
        }
        self.each(|speed, now| {
            speed.begin_cruise(now, slow.unwrap_or(found));
            speed.expect_sprint(now);
        });
        history.retry = history.retry.times(2).max(FIRST_RETRY).min(LONGEST_RETRY);
        // A governor that has only been stopped will call when it starts.
        if found != 0 {
            self.each(|speed, _| speed.judge_sprint(true));
            call_at(self.cpu, now().plus(history.retry));
        }
    }

    fn after_raise(&self, history: &mut History, start: Instant) {
        let has_risen = self.any(CpuSpeed::is_cruising);
        self.each(CpuSpeed::note_raise);
        let lag_us = start.plus(self.steps.lag).since(now()).nanos() / 1000;
        if has_risen && lag_us > SHORTEST_LAG_US.into() {
            // It sleeps for up to twice as long as it is told to.
            task::sleep_micros(lag_us as u32 / 2);
        }
        self.each(|speed, now| speed.begin_sprint(now, self.steps.fast));
        history.retry = Duration::ZERO;
        if has_risen && self.any(CpuSpeed::was_late) {
            history.put_off_trial();
            self.transitions.driver_threads.start_over();
        }
        if self.steps.slow.is_none() {
            // It may be what the worker was waiting for.
            Worker::wake();
        } else if self.steps.is_exercise {
            // Each CPU in turn, as each has its own thread for soft timers.
            let is_later = |cpu: &&Cpu| cpu.id().number() > self.cpu.id().number();
            let next = self.online().find(is_later).or(self.online().next());
            history.next_trial = now().plus(EXERCISE_PAUSE);
            call_at(next.unwrap_or(self.cpu), history.next_trial);
        } else if now() < history.next_trial || !self.any(CpuSpeed::wants_sprint) {
            // No CPU's wish may change, to say that the clock can slow down.
            call_at(self.cpu, history.next_trial);
        }
    }

    /// Returns the frequency that the driver then reports, or 0.
    fn change(&self, khz: u32) -> u32 {
        let (start, before) = (now(), self.policy.frequency());
        if before == khz {
            return governor::set(&self.policy, khz);
        }
        let mut found = 0;
        (self.transitions.driver_threads).lend_during(self.all, self.cpu.id(), || {
            found = governor::set(&self.policy, khz);
            found != 0 && found != before
        });
        let time = now().since(start).nanos();
        self.clock.longest_change.fetch_max(time, Ordering::Relaxed);
        found
    }

    fn is_needed_fast(&self) -> bool {
        let objects = |cpu: &Cpu| cpu.with(|state| state.edit_speed(CpuSpeed::objects));
        self.any(CpuSpeed::wants_sprint)
            || (self.any(|speed| !speed.is_cruising()) && self.online().any(objects))
    }

    fn any(&self, look: impl Fn(&CpuSpeed) -> bool) -> bool {
        (self.online()).any(|cpu| cpu.peek(|state| look(state.speed())))
    }

    fn each(&self, edit: impl Fn(&mut CpuSpeed, Instant)) {
        for cpu in self.transitions.cpus_on(self.all, self.clock) {
            cpu.with(|state| state.edit_speed(&edit));
        }
    }

    /// The CPUs that have a say.
    fn online(&self) -> impl Iterator<Item = &Cpu> {
        let has_a_say = |state: &CpuState| state.is_online() && state.speed().adapts();
        (self.transitions.cpus_on(self.all, self.clock)).filter(move |cpu| cpu.peek(has_a_say))
    }
}

fn call_at(cpu: &Cpu, at: Instant) {
    cpu.with(|state| state.edit_speed(|speed, now| speed.call_clock_thread_at(at.max(now))));
}
