// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What gives a player its periods: a reserve, or the plain clock.

use std::convert::Infallible;

use multirsv_client::{Device, Error, Job, Level, Membership, now_ns, sleep_until};

use crate::{Allowance, Frame, Window};

/// A source of periods, which it numbers from the first frame's.
pub trait Pacer {
    /// How it fails.
    type Error;

    /// The length of a period.
    fn period_ns(&self) -> u64;

    /// How long after its period starts a frame is due. It is no less than the period.
    fn deadline_ns(&self) -> u64 {
        self.period_ns()
    }

    /// The present instant.
    fn now_ns(&self) -> u64 {
        now_ns()
    }

    /// Sleeps until the period of the first of `frames`, and returns when that started.
    fn start(&mut self, frames: &[Frame]) -> Result<u64, Self::Error>;

    /// Sleeps until a later period than the last, if need be, and returns its number.
    fn wait(&mut self, key: bool) -> Result<usize, Self::Error>;

    /// What may still be spent, if there is a budget to look at.
    fn allowance(&self) -> Result<Option<Allowance>, Self::Error> {
        Ok(None)
    }
}

/// Periods from the monotonic clock, under whatever policy the thread has.
#[derive(Debug)]
pub struct ByClock {
    start_ns: u64,
    period_ns: u64,
    next: u64,
}

impl ByClock {
    /// Periods of `period_ns`, which is above zero, from the instant `start_ns`.
    pub fn new(start_ns: u64, period_ns: u64) -> Self {
        Self {
            start_ns,
            period_ns,
            next: 0,
        }
    }
}

impl Pacer for ByClock {
    type Error = Infallible;

    fn period_ns(&self) -> u64 {
        self.period_ns
    }

    fn start(&mut self, _: &[Frame]) -> Result<u64, Infallible> {
        sleep_until(self.start_ns);
        self.next = 1;
        Ok(self.start_ns)
    }

    fn wait(&mut self, _: bool) -> Result<usize, Infallible> {
        sleep_until(self.start_ns + self.next * self.period_ns);
        let period = (now_ns() - self.start_ns) / self.period_ns;
        self.next = period + 1;
        Ok(period as usize)
    }
}

/// Periods from the calling thread's reserve, whose windows it lines up with the I-frames.
#[derive(Debug)]
pub struct InReserve {
    membership: Membership,
    period_ns: u64,
    deadline_ns: u64,
    levels: Vec<Level>,
    not_before_ns: u64,
    first_period: u64,
    watches_budget: bool,
}

impl InReserve {
    /// The first frame's period starts at `not_before_ns`, or as soon after as the windows allow.
    pub fn new(membership: Membership, not_before_ns: u64) -> Result<Self, Error> {
        let state = membership.budgets()?;
        let plan = Device::open()?.plan()?;
        let reserve = plan
            .reserves
            .into_iter()
            .find(|reserve| reserve.name == state.name);
        Ok(Self {
            membership,
            period_ns: state.period_ns,
            deadline_ns: reserve
                .as_ref()
                .map_or(0, |r| r.deadline_ns)
                .max(state.period_ns),
            levels: reserve.map(|reserve| reserve.levels).unwrap_or_default(),
            not_before_ns,
            first_period: 0,
            watches_budget: true,
        })
    }

    /// Starts every frame that is not yet late, paid for or not. I-frames are then not guaranteed.
    #[must_use]
    pub fn best_effort(self) -> Self {
        Self {
            watches_budget: false,
            ..self
        }
    }
}

impl Pacer for InReserve {
    type Error = Error;

    fn period_ns(&self) -> u64 {
        self.period_ns
    }

    fn deadline_ns(&self) -> u64 {
        self.deadline_ns
    }

    fn start(&mut self, frames: &[Frame]) -> Result<u64, Error> {
        let window = self.levels.last().map_or(1, |level| level.periods as usize);
        let lead_in = lead_in(frames, window);
        let from = self
            .not_before_ns
            .saturating_sub(lead_in as u64 * self.period_ns);
        let key = |period| period == lead_in && frames.first().is_some_and(Frame::is_key);
        let mut period = self
            .membership
            .wait_for(Job::new().aligned_from(from).key(key(0)))?;
        self.first_period = period.number + lead_in as u64;
        let start_ns = period.start_ns + lead_in as u64 * self.period_ns;
        while period.number < self.first_period {
            let next = lead_in + 1 - (self.first_period - period.number) as usize;
            period = self.membership.wait_for(Job::new().key(key(next)))?;
        }
        Ok(start_ns)
    }

    fn wait(&mut self, key: bool) -> Result<usize, Error> {
        let period = self.membership.wait_for(Job::new().key(key))?;
        Ok(period.number.saturating_sub(self.first_period) as usize)
    }

    fn allowance(&self) -> Result<Option<Allowance>, Error> {
        if !self.watches_budget {
            return Ok(None);
        }
        let state = self.membership.budgets()?;
        let levels = state.levels().iter().zip(&self.levels).skip(1);
        let windows = levels.map(|(now, planned)| {
            let span = now.window_end_ns.saturating_sub(state.period_start_ns);
            Window {
                budget_ns: now.budget_ns,
                left_ns: now.left_ns,
                periods: planned.periods as usize,
                periods_after: (span / self.period_ns).saturating_sub(1) as usize,
                key_jobs: planned.key_jobs as usize,
            }
        });
        Ok(Some(Allowance {
            available_ns: state.available_ns,
            period_budget_ns: state.levels()[0].budget_ns,
            windows: windows.collect(),
        }))
    }
}

/// Empty periods before the first frame, so that the most I-frames start a window.
///
/// An open-GOP stream needs some: in coding order its I-frames come at 0, 10, 22 and so on.
pub fn lead_in(frames: &[Frame], window: usize) -> usize {
    let mut keys_at_start = vec![0; window];
    for (index, _) in frames
        .iter()
        .enumerate()
        .filter(|(_, frame)| frame.is_key())
    {
        keys_at_start[(window - index % window) % window] += 1;
    }
    // Of equals, the last is chosen, so count down.
    (0..window)
        .rev()
        .max_by_key(|&lead| keys_at_start[lead])
        .unwrap_or(0)
}
