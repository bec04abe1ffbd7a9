// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The one integer unit that a test counts in.

use crate::limits::MAX_PERIOD;
use crate::{Arrival, Speed, Task, Time, Work};

/// The finest tick that keeps the longest window within 64 bits.
const MOST_PER_NANO: u32 = 1 << 16;

/// Converts work and time to ticks at one speed.
#[derive(Clone, Copy, Debug)]
pub struct Ticks {
    per_nano: u64,
    speed: Speed,
    /// Whether a program's clock may run fast, and its reserve with it.
    drifts: bool,
}

impl Ticks {
    /// Nanoseconds, with each budget rounded up as the module rounds it.
    pub fn enforced(speed: Speed) -> Self {
        Self {
            per_nano: 1,
            speed,
            drifts: true,
        }
    }

    /// A tick in which work and time are both whole, so that a set that fits exactly passes.
    pub fn exact(speed: Speed) -> Self {
        let per_nano = match speed.num() {
            num @ ..=MOST_PER_NANO => num.into(),
            _ => 1,
        };
        Self {
            per_nano,
            speed,
            drifts: false,
        }
    }

    pub fn of_time(self, time: Time) -> u64 {
        time.as_nanos() * self.per_nano
    }

    /// The shortest that a period of `task` can be without the reserve paying for it.
    #[inline]
    pub fn of_period(self, task: &Task) -> u64 {
        let period = task.period.as_nanos();
        let drift = match task.arrival {
            Arrival::Periodic if self.drifts => multirsv_budget::drift_allowance(period),
            _ => 0,
        };
        (period - drift) * self.per_nano
    }

    /// When a job of `task` must end, from its period's start: by its deadline, and before its
    /// budget lapses, which a fast clock brings forward.
    #[inline]
    pub fn of_deadline(self, task: &Task) -> u64 {
        let periods = match task.longest_job() {
            longest if longest <= task.period => 1,
            longest => longest.as_nanos().div_ceil(task.period.as_nanos()),
        };
        self.of_time(task.deadline())
            .min(periods * self.of_period(task))
    }

    #[inline]
    pub fn of_work(self, work: Work) -> u64 {
        match self.per_nano {
            1 => self.speed.time_for(work).as_nanos(),
            _ => work.as_nanos().saturating_mul(self.speed.den().into()),
        }
    }

    /// Rounded up.
    pub fn to_time(self, ticks: u64) -> Time {
        Time::from_nanos(ticks.div_ceil(self.per_nano))
    }

    /// A job that is not done by this long after its release counts as never ending.
    pub fn horizon(self) -> u64 {
        8 * self.of_time(MAX_PERIOD)
    }
}
