// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One running instance of a thread: where it is in its script, and where its jobs start.

use super::history::{History, Nanos};
use super::script::{Event, Pace, Script};

/// A place in a script.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Place {
    turn: u64,
    phase: usize,
    pass: u64,
    event: usize,
}

/// The last wake-up that came through a condition, a semaphore or a barrier.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct WakeUp {
    pub at: Nanos,
    pub thread: usize,
    /// When the timer or sleep ended that set off the chain of wake-ups.
    pub origin: Nanos,
}

pub(super) struct Actor<'a> {
    /// The index of its thread in the workload.
    pub thread: usize,
    pub script: &'a Script,
    pub place: Place,
    /// When its next event happens. `None` while it waits for another thread, and once it ends.
    pub due: Option<Nanos>,
    pub history: History,
    origin: Nanos,
    has_job_in_pass: bool,
    has_slept_in_job: bool,
}

impl<'a> Actor<'a> {
    pub(super) fn new(thread: usize, script: &'a Script) -> Self {
        Self {
            thread,
            script,
            place: Place::default(),
            due: None,
            history: History::default(),
            origin: 0,
            has_job_in_pass: false,
            has_slept_in_job: false,
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.script.phases.is_empty() || Some(self.place.turn) == self.script.turns
    }

    pub(super) fn event(&self) -> Event {
        self.script.phases[self.place.phase].events[self.place.event]
    }

    fn pace(&self) -> Pace {
        self.script.phases[self.place.phase].pace
    }

    pub(super) fn wake_up(&self, at: Nanos) -> WakeUp {
        WakeUp {
            at,
            thread: self.thread,
            origin: self.origin,
        }
    }

    pub(super) fn advance(&mut self) {
        let (phase, place) = (&self.script.phases[self.place.phase], &mut self.place);
        place.event = (place.event + 1) % phase.events.len();
        if place.event > 0 {
            return;
        }
        self.has_job_in_pass = false;
        // What never ends is not counted, so that its places repeat.
        let Some(passes) = phase.passes else { return };
        place.pass = (place.pass + 1) % passes;
        if place.pass == 0 {
            place.phase = (place.phase + 1) % self.script.phases.len();
            place.turn += u64::from(place.phase == 0 && self.script.turns.is_some());
        }
    }

    pub(super) fn sleep_until(&mut self, end: Nanos) {
        self.history.wake(end);
        self.has_slept_in_job = true;
        if self.pace() == Pace::Sleep(self.place.event) {
            self.origin = end;
            self.history.start_job(end);
        }
    }

    pub(super) fn pass_timer(&mut self, at: Nanos, gap: Option<Nanos>) {
        self.origin = at;
        self.history.start_timed_job(at, gap);
    }

    /// Gets past a wait. A reply within an exchange between threads starts no new job, and nor
    /// does a wake-up that is not fresh: one that came while the thread was still at work.
    pub(super) fn pass_wait(&mut self, now: Nanos, by: WakeUp, is_fresh: bool) {
        let starts_job = match is_fresh {
            true => !self.has_job_in_pass || by.origin > self.origin,
            false => !self.has_job_in_pass && self.has_slept_in_job,
        };
        if is_fresh {
            self.history.wake(now);
        }
        self.origin = self.origin.max(by.origin);
        if starts_job && self.pace() == Pace::OtherThreads {
            (self.has_job_in_pass, self.has_slept_in_job) = (true, false);
            self.history.start_job(now);
            self.history.wakers.insert(by.thread);
        }
    }
}
