// SPDX-License-Identifier: GPL-2.0

//! Checks at load that this kernel's timers work as [`super::hrtimer`] assumes.
//!
//! It uses only timers of the module's own. Each step that writes to the kernel's queues comes after
//! steps that have confirmed, by reading alone, what that write relies on. The timer that is taken
//! out by hand is never the first of its queue, so nothing that the kernel caches can refer to it.

use super::glue;
use super::hrtimer::{Callback, Deliverable, Seen, Sleeper};
use super::task::{self, raw, Task};
use core::ffi::c_void;
use core::ptr::null_mut;

/// What does not hold.
type Checked<T = ()> = Result<T, &'static str>;

/// No timer that is this far off expires during the check.
const FAR_NS: u64 = glue::MRSV_BLOCKER_SECONDS as u64 * 1_000_000_000;
/// A jump of the wall clock, which is likely at boot, can spoil an attempt.
const ATTEMPTS: u32 = 3;
/// How many milliseconds the kernel gets to run a timer that is due.
const PATIENCE: u32 = 1000;

/// Process context.
///
/// # Safety
///
/// The probe on timers is registered, and nothing else calls this meanwhile.
pub(super) unsafe fn check() -> Checked {
    let attempt = || task::with_current(|loader| Trial::begin(loader).run());
    (1..ATTEMPTS).fold(attempt(), |result, _| result.or_else(|_| attempt()))
}

/// # Invariants
///
/// It is the only user of the glue's trial, and `loader` is the current task.
struct Trial<'a> {
    loader: &'a Task,
    /// How many checks have been made.
    count: u32,
}

impl<'a> Trial<'a> {
    fn begin(loader: &'a Task) -> Self {
        // SAFETY: It has no preconditions.
        unsafe { glue::mrsv_trial_watch(true) };
        Self { loader, count: 0 }
    }

    fn run(&mut self) -> Checked {
        let sleeper = self.recognise_a_sleep()?;
        self.watch_the_kernel(sleeper)?;
        for clock in 0..glue::MRSV_CLOCKS {
            let soft_queue = self.deliver(clock)?;
            self.take(clock, sleeper, soft_queue)?;
        }
        Ok(())
    }

    /// Returns the callback that ends a sleep.
    fn recognise_a_sleep(&mut self) -> Checked<*mut c_void> {
        task::sleep_micros(100);
        let view = self.view();
        self.expect(
            view.seen_locked,
            "hrtimer_start does not fire under the queue's lock",
        )?;
        self.expect(
            view.seen.sleeper == raw(self.loader),
            "a sleep is not recognised",
        )?;
        let is_named = Callback::of(&Seen(view.seen)).is_one_of(&[b"hrtimer_wakeup"]);
        self.expect(
            is_named,
            "callbacks cannot be named, which takes CONFIG_KALLSYMS",
        )?;
        Ok(view.seen.function)
    }

    /// Sees the kernel itself do what the module will do in its place.
    fn watch_the_kernel(&mut self, sleeper: *mut c_void) -> Checked {
        self.start(0, sleeper, 0, 0, 0);
        let has_ended = self.comes_true(|view| view.sleep_ended);
        self.expect(has_ended, "the kernel ends a sleep in another way")?;
        self.start(0, null_mut(), 0, 0, 0);
        let has_run = self.comes_true(|view| view.sound_runs == 1);
        self.expect(has_run, "the kernel runs a soft timer in another way")
    }

    /// Runs a soft timer that restarts itself once. Returns the index of its queue.
    fn deliver(&mut self, clock: u32) -> Checked<u32> {
        let started = self.start_and_find(clock, null_mut(), 0)?;
        for (runs, goes_on) in [(1, true), (2, false)] {
            let timer = Deliverable(Seen(self.view().seen));
            timer.deliver();
            let view = self.view();
            let has_run = view.sound_runs == runs && view.active == goes_on;
            self.expect(
                has_run && timer.is_pending() == goes_on,
                "a soft timer cannot be dequeued and run",
            )?;
        }
        Ok(started.queue)
    }

    /// Takes a hard sleeper and puts it back, first as it was and then as a soft one; then ends it.
    fn take(&mut self, clock: u32, sleeper: *mut c_void, soft_queue: u32) -> Checked {
        let started = self.start_and_find(clock, sleeper, FAR_NS)?;
        self.expect(
            started.softened_queue == soft_queue,
            "a hard queue has no soft twin where expected",
        )?;
        for queue in [started.queue, soft_queue] {
            let mut taken = self.take_sleeper()?;
            if queue == soft_queue {
                taken.soften();
            }
            drop(taken);
            let view = self.view();
            let is_back =
                is_found(&view) && view.queue == queue && view.seen.key == started.seen.key;
            self.expect(is_back, "a sleep's timer cannot be put back")?;
        }
        self.take_sleeper()?.expire();
        self.expect(self.view().sleep_ended, "a sleep cannot be ended")
    }

    fn take_sleeper(&mut self) -> Checked<Sleeper> {
        // SAFETY: That the task does not run only keeps its timer alive, and this one is static.
        let taken = unsafe { Sleeper::take(&Seen(self.view().seen), self.loader) };
        let cause = "a sleep's timer cannot be taken";
        self.expect(taken.is_some() && !self.view().active, cause)?;
        taken.ok_or(cause)
    }

    /// Starts a timer that the kernel will not reach, and that is due after `delay`.
    fn start_and_find(
        &mut self,
        clock: u32,
        sleeper: *mut c_void,
        delay: u64,
    ) -> Checked<glue::mrsv_trial> {
        let earliest = super::cpu::now().saturating_add(delay);
        self.start(clock, sleeper, delay, FAR_NS.saturating_mul(2), 1);
        let (latest, view) = (super::cpu::now().saturating_add(delay), self.view());
        self.expect(is_found(&view), "a started timer is not found in its queue")?;
        let is_on_time = (earliest..=latest).contains(&Seen(view.seen).expiry());
        self.expect(is_on_time, "a timer's expiry is misread")?;
        Ok(view)
    }

    /// With no `sleeper` it is a soft timer, whose callback restarts it `repeats` times.
    fn start(&mut self, clock: u32, sleeper: *mut c_void, delay: u64, slack: u64, repeats: u32) {
        // SAFETY: `clock` is below `MRSV_CLOCKS`, and `sleeper` is null or the callback of a sleep.
        unsafe { glue::mrsv_trial_start(clock, sleeper, delay as i64, slack as i64, repeats) };
    }

    fn view(&self) -> glue::mrsv_trial {
        let mut view = glue::mrsv_trial::default();
        // SAFETY: `view` is there to be written.
        unsafe { glue::mrsv_trial_view(&mut view) };
        view
    }

    fn comes_true(&self, holds: impl Fn(&glue::mrsv_trial) -> bool) -> bool {
        (0..PATIENCE).any(|_| {
            task::sleep_micros(1000);
            holds(&self.view())
        })
    }

    fn expect(&mut self, holds: bool, cause: &'static str) -> Checked {
        self.count = self.count.saturating_add(1);
        // SAFETY: It has no preconditions.
        let is_spoilt = self.count == unsafe { glue::mrsv_fail_timer_check() };
        (holds && !is_spoilt).then_some(()).ok_or(cause)
    }
}

/// Whether the probe saw the trial's timer, and both the kernel and the module find it queued.
fn is_found(view: &glue::mrsv_trial) -> bool {
    view.is_subject && view.queue_in_use && view.active && Deliverable(Seen(view.seen)).is_pending()
}

impl Drop for Trial<'_> {
    fn drop(&mut self) {
        // SAFETY: Nothing else uses the trial, by the invariant.
        unsafe {
            glue::mrsv_trial_watch(false);
            glue::mrsv_trial_reset();
        }
    }
}
