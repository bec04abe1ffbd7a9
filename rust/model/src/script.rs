// SPDX-License-Identifier: GPL-2.0

//! A scenario, as it is drawn, shrunk, printed and stored. Times are microseconds.
//!
//! Any values will do: a number that names a CPU or a reserve wraps round, and budgets are cut
//! until the planner admits them.

use crate::linux::cpufreq::{Driver, Fault};
use crate::linux::task::Policy;
use serde::{Deserialize, Serialize};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Defines a structure whose fields are left out of a script while they are zero or empty.
macro_rules! sparse {
    (pub struct $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$doc])* #[serde(skip_serializing_if = "is_default")] pub $field: $type,)*
        }
    };
}

sparse! {
    pub struct Script {
        reserves: Vec<Reserve>,
        outsiders: Vec<Program>,
        /// What the administrator does, each after a pause.
        changes: Vec<(u64, Change)>,
        length: u64,
        cpus: usize,
        /// Of the kernel's costs; see [`crate::linux::Cost`].
        cost_percent: u64,
        patched: bool,
        shared_clock: bool,
        adaptive: bool,
        driver: Driver,
        /// The planner has only two priorities, so reserves share them.
        few_priorities: bool,
        /// For the kernel's choices, and the sizes of jobs.
        seed: u64,
    }
}

sparse! {
    pub struct Reserve {
        users: Users,
        period: u64,
        budget_percent: u64,
        levels: Vec<Level>,
        cpu: usize,
        /// Of the period, which is also what 0 stands for.
        deadline_percent: u64,
        jitter_percent: u64,
        any_arrival: bool,
        overrun_idle: bool,
        max_members: u32,
    }
}

sparse! {
    pub struct Level {
        /// Its window is this many of the next shorter.
        windows: u32,
        /// Of what that level allows in them.
        percent: u64,
        key_jobs: u32,
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Users {
    #[default]
    Nobody,
    /// One thread whose jobs must meet their bound.
    Victim(Pacing),
    /// Threads that join, and may then do anything.
    Hostile(Vec<Program>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Pacing {
    Wait,
    Sleep,
    Timerfd,
    /// It always has work, and must get its whole budget.
    Spin,
}

/// A thread repeats it until the scenario ends.
pub type Program = Vec<Call>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Call {
    Work(u64),
    Sleep(u64),
    /// Until the next multiple of this, as other threads may too.
    SleepToBeat(u64),
    SleepByWallClock(u64),
    Wait,
    WaitForKeyJob,
    Align(u64),
    /// Takes a futex, and keeps it.
    Lock(usize),
    LockWithin(usize, u64),
    Unlock,
    /// Starts one of its many timerfds.
    SetTimer(u64),
    ReadTimer,
    CancelTimer,
    Yield,
    /// The child goes on with the rest of the program, once.
    Fork,
    Exit,
    Join,
    Leave,
    /// Acts on itself, or on the thread that many after it among the hostile ones.
    SetPolicy(usize, Policy),
    SetAffinity(usize, u64),
    Signal(usize),
    /// Has its process's threads of one name kept in its reserve.
    Select,
    Rename(bool),
    LimitRealTime(u64),
    Look,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    Reapply,
    /// Takes a reserve out of the plan, or puts it back.
    Toggle(usize),
    Resize(usize, u64),
    Move(usize, usize),
    SetDeadline(usize, u64),
    ToggleScaling,
    /// Takes a CPU offline for a time.
    Unplug(usize, u64),
    StepWallClock(i64),
    /// cpufreq has a fault for a time, and the script goes on once the module has recovered.
    Fail(Fault, u64),
}

impl Script {
    pub fn parse(text: &str) -> Result<Self, String> {
        ron::from_str(text).map_err(|error| error.to_string())
    }
}

impl std::fmt::Display for Script {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let style = ron::ser::PrettyConfig::new().depth_limit(2);
        f.write_str(&ron::ser::to_string_pretty(self, style).map_err(|_| std::fmt::Error)?)
    }
}
