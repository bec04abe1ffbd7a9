// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Runs the CPUs of one clock side by side, and records a span of that.

use multirsv_analysis::Time;

use super::adaptive::Driver;
use super::recorder::Recorded;
use super::runner::Runner;
use super::scheduler::Scheduler;
use super::{Cpu, Outcome};

pub(super) struct Lockstep<'a> {
    cpus: Vec<&'a Cpu<'a>>,
    schedulers: Vec<Scheduler<'a>>,
    /// With an adaptive clock. Without one there is a single CPU.
    driver: Option<Driver>,
    now: u64,
}

impl<'a> Lockstep<'a> {
    pub(super) fn new(cpus: Vec<(&'a Cpu<'a>, Scheduler<'a>)>, driver: Option<Driver>) -> Self {
        let (cpus, schedulers) = cpus.into_iter().unzip();
        Self {
            cpus,
            schedulers,
            driver,
            now: 0,
        }
    }

    pub(super) fn simulate(mut self) -> Vec<Outcome> {
        let Some(&first) = self.cpus.first() else {
            return Vec::new();
        };
        let end = first.duration.as_nanos();
        let mut recorded = vec![Recorded::default(); self.cpus.len()];
        if let Some(span) = &first.record {
            self.run_until(span.start.as_nanos().min(end));
            recorded = self.record_until(span.end.as_nanos().min(end));
        }
        self.run_until(end);

        let changes = self.driver.map_or(0, |driver| driver.changes);
        let outcome = |(mut scheduler, (tracks, steps, until)): (Scheduler, Recorded)| {
            let (background_asked, background_done) = scheduler.background_work();
            // Deadlines that fall on the last instant count.
            scheduler.fire_timers();
            Outcome {
                tasks: scheduler.runners.into_iter().map(Runner::finish).collect(),
                usage: scheduler.usage,
                background_asked,
                background_done,
                tracks,
                steps,
                changes,
                recorded_until: Time::from_nanos(until),
            }
        };
        self.schedulers
            .into_iter()
            .zip(recorded)
            .map(outcome)
            .collect()
    }

    /// Leaves the timers that are due at `end` unfired.
    fn run_until(&mut self, end: u64) {
        if let (None, [alone]) = (&self.driver, &mut self.schedulers[..]) {
            alone.run_until(end);
            self.now = alone.now;
        }
        while self.now < end {
            let next = self.decide();
            self.advance(next.min(end));
        }
    }

    /// Runs until `end` or a full recording.
    fn record_until(&mut self, end: u64) -> Vec<Recorded> {
        let mut recorders: Vec<_> = self
            .schedulers
            .iter_mut()
            .map(Scheduler::start_recording)
            .collect();
        loop {
            let (next, mut has_room) = (self.decide(), true);
            for (scheduler, recorder) in self.schedulers.iter_mut().zip(&mut recorders) {
                has_room &= scheduler.record(recorder);
            }
            if self.now >= end || !has_room {
                break;
            }
            self.advance(next.min(end));
        }
        let all = self.schedulers.iter_mut().zip(recorders).zip(&self.cpus);
        all.map(|((scheduler, recorder), cpu)| scheduler.end_recording(recorder, cpu))
            .collect()
    }

    /// Does all that is due now, and returns when something next is.
    fn decide(&mut self) -> u64 {
        for scheduler in &mut self.schedulers {
            scheduler.fire_timers();
            scheduler.dispatch();
        }
        let driver = self.driver.as_mut();
        let next = driver.map_or(u64::MAX, |driver| {
            driver.drive(self.now, &mut self.schedulers)
        });
        self.schedulers
            .iter()
            .map(Scheduler::next_event)
            .fold(next, u64::min)
    }

    fn advance(&mut self, to: u64) {
        self.schedulers
            .iter_mut()
            .for_each(|scheduler| scheduler.advance(to));
        self.now = to;
    }
}
