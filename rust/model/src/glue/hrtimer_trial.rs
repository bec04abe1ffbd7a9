// SPDX-License-Identifier: GPL-2.0

//! `glue/hrtimer_trial.c`.

use super::c;
use super::hrtimer::describe;
use crate::linux::cpu::{current, this_cpu};
use crate::linux::hrtimer::{Callback, Clock, Timer};
use crate::linux::task::TaskRef;
use crate::linux::{add, kernel};
use std::cell::Cell;
use std::ffi::c_void;

#[derive(Default)]
pub struct Trial {
    task: Cell<Option<TaskRef>>,
    subject: Cell<Option<&'static Timer>>,
    record: Cell<c::mrsv_trial>,
    restarts: Cell<u32>,
    runs: Cell<u32>,
}

impl Trial {
    pub fn owns(&self, timer: &Timer) -> bool {
        self.subject
            .get()
            .is_some_and(|subject| std::ptr::eq(subject, timer))
    }

    /// The probe's part. Returns whether the start is the trial's, and not one for the module to see.
    pub fn notes(&self, timer: &Timer) -> bool {
        let is_watched = self.task.get() == Some(current());
        if is_watched {
            self.record.set(c::mrsv_trial {
                seen: describe(timer),
                seen_locked: this_cpu().raw_locks.get() > 0,
                ..Default::default()
            });
        }
        is_watched
    }

    pub fn on_expiry(&self, timer: &Timer) {
        if let Some(subject) = self.subject.get().filter(|_| self.owns(timer)) {
            add(&self.runs, 1);
            if let Some(left) = self.restarts.get().checked_sub(1) {
                self.restarts.set(left);
                subject.start();
            }
        }
    }

    fn reset(&self) {
        self.subject.take().inspect(|timer| timer.cancel());
        self.record.take();
        self.runs.take();
    }
}

fn trial() -> &'static Trial {
    &kernel().timers.trial
}

glue! {
    super::c;

    fn mrsv_take_timers() -> bool {
        true
    }

    fn mrsv_fail_timer_check() -> u32 {
        0
    }

    fn mrsv_trial_watch(on: bool) {
        trial().task.set(on.then(current));
    }

    fn mrsv_trial_reset() {
        trial().reset();
    }

    fn mrsv_trial_start(clock: u32, sleeper: *mut c_void, delay: i64, slack: i64, repeats: u32) {
        trial().reset();
        let clock = if clock == 0 { Clock::Monotonic } else { Clock::Wall };
        let callback = if sleeper.is_null() { Callback::Timerfd } else { Callback::Sleeper };
        let timer = Timer::new(callback, clock);
        timer.task.set((!sleeper.is_null()).then(current));
        timer.expiry.set(clock.now() + (delay + slack) as u64);
        timer.slack.set(slack as u64);
        trial().subject.set(Some(timer));
        trial().restarts.set(repeats);
        timer.start();
    }

    fn mrsv_trial_view(view: *mut c::mrsv_trial) {
        let record = trial().record.get();
        *view = trial().subject.get().map_or(record, |timer| c::mrsv_trial {
            sound_runs: trial().runs.get(),
            queue: timer.is_soft.get().into(),
            softened_queue: u32::from(timer.is_soft.get()) + 1,
            is_subject: record.seen.timer == timer.raw(),
            active: timer.is_queued.get(),
            sleep_ended: timer.has_ended(),
            queue_in_use: timer.is_queued.get(),
            ..record
        });
    }
}
