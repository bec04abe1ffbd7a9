// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What enforcement costs: the one table that the module, the planner and the profiler read.

/// Something that takes the CPU's time on a reserve's behalf.
///
/// The figures are a little above what the test VM takes. The module charges the first four, which
/// no probe can time. The profiler foresees with the next four what the module will time itself.
/// The planner's bounds allow for the last two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cost {
    /// The interrupt and the switch with which something outside the module wakes a reserve.
    WakeUp,
    /// The same for a member's own timer: the way out of the module's interrupt, the switch, and
    /// taking the next timer over.
    TimerWakeUp,
    /// The switch to a member that the module has released from `WAIT`, or has promoted.
    Release,
    /// Demoting one more member when a budget ends.
    Demotion,
    /// Following a member onto the CPU and off it, and holding the timer of its sleep.
    Switch,
    /// One promotion or demotion, with the trip through the enforcer.
    Change,
    /// Running a `timerfd` or a POSIX timer in the reserve's timer thread.
    Callback,
    /// A tick that falls into a job.
    Tick,
    /// All that is free in one period: the first wake-up and promotion, the budget's timer and
    /// overrun, and the demotion that follows.
    Period,
    /// The longest that the kernel keeps a woken real-time task off the CPU.
    Latency,
}

impl Cost {
    /// In nanoseconds of work at full speed.
    pub const fn nominal(self) -> u64 {
        match self {
            Self::WakeUp => 12_000,
            Self::TimerWakeUp => 18_000,
            Self::Release => 6_000,
            Self::Demotion => 9_000,
            Self::Switch => 13_000,
            Self::Change => 20_000,
            Self::Callback => 15_000,
            Self::Tick => 15_000,
            Self::Period => 90_000,
            Self::Latency => 20_000,
        }
    }

    /// On a board where [`Self::WakeUp`] takes `wake_up`, as the `wakeup_cost_ns` parameter says.
    pub const fn scaled(self, wake_up: u64) -> u64 {
        const NOMINAL: u64 = Cost::WakeUp.nominal();
        self.nominal().saturating_mul(wake_up) / NOMINAL
    }
}
