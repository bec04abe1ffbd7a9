// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The module's reasons for refusing a call, in words.

use std::{fmt, io, time::Duration};

use crate::{Name, sys::*};

/// Why the module refused a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A field is below its limit.
    TooSmall,
    /// A field is above its limit.
    TooLarge,
    /// A field has bits or bytes that the module does not know.
    Reserved,
    /// A name is empty, too long or has control characters.
    BadName,
    /// Two entries of a plan have one name or CPU.
    Duplicate,
    /// An array is outside the caller's memory.
    BadAddress,
    /// The kernel is out of memory.
    NoMemory,
    /// The call needs `CAP_SYS_NICE`.
    NeedsCapSysNice,
    /// The reserve is not granted to the caller.
    NotGranted,
    /// The thread belongs to another user.
    NotYourTask,
    /// The live plan changed after this one was computed.
    StaleGeneration,
    /// The live plan has no reserve of that name.
    NoSuchReserve,
    /// There is no such thread.
    NoSuchTask,
    /// The thread is in no reserve.
    NotAMember,
    /// The reserve has as many members as it may.
    ReserveFull,
    /// The thread is the kernel's, or runs under `SCHED_DEADLINE`.
    UnsuitableTask,
    /// A CPU is offline.
    CpuOffline,
    /// A reserve's CPU is not among the plan's.
    CpuNotInPlan,
    /// A CPU has no cpufreq policy.
    NoCpufreq,
    /// CPUs that share a clock were given different frequencies.
    SharedClock,
    /// A cause that is newer than this library.
    Unknown,
    /// A cgroup or a pattern is malformed.
    BadText,
    /// A clock cannot adapt, as its driver chooses frequencies by itself.
    NoGovernor,
}

/// A refused call: the cause, the field and the limit.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Refusal {
    /// What the module wrote.
    pub detail: multirsv_refusal,
    /// What the ioctl returned.
    pub errno: i32,
    /// The reserve that it is about, if any.
    pub reserve: Option<Name>,
}

impl Refusal {
    /// Why.
    pub fn cause(&self) -> Cause {
        match self.detail.cause {
            MULTIRSV_CAUSE_TOO_SMALL => Cause::TooSmall,
            MULTIRSV_CAUSE_TOO_LARGE => Cause::TooLarge,
            MULTIRSV_CAUSE_RESERVED => Cause::Reserved,
            MULTIRSV_CAUSE_BAD_NAME => Cause::BadName,
            MULTIRSV_CAUSE_DUPLICATE => Cause::Duplicate,
            MULTIRSV_CAUSE_BAD_ADDRESS => Cause::BadAddress,
            MULTIRSV_CAUSE_NO_MEMORY => Cause::NoMemory,
            MULTIRSV_CAUSE_NEEDS_CAP_SYS_NICE => Cause::NeedsCapSysNice,
            MULTIRSV_CAUSE_NOT_GRANTED => Cause::NotGranted,
            MULTIRSV_CAUSE_NOT_YOUR_TASK => Cause::NotYourTask,
            MULTIRSV_CAUSE_STALE_GENERATION => Cause::StaleGeneration,
            MULTIRSV_CAUSE_NO_SUCH_RESERVE => Cause::NoSuchReserve,
            MULTIRSV_CAUSE_NO_SUCH_TASK => Cause::NoSuchTask,
            MULTIRSV_CAUSE_NOT_A_MEMBER => Cause::NotAMember,
            MULTIRSV_CAUSE_RESERVE_FULL => Cause::ReserveFull,
            MULTIRSV_CAUSE_UNSUITABLE_TASK => Cause::UnsuitableTask,
            MULTIRSV_CAUSE_CPU_OFFLINE => Cause::CpuOffline,
            MULTIRSV_CAUSE_CPU_NOT_IN_PLAN => Cause::CpuNotInPlan,
            MULTIRSV_CAUSE_NO_CPUFREQ => Cause::NoCpufreq,
            MULTIRSV_CAUSE_SHARED_CLOCK => Cause::SharedClock,
            MULTIRSV_CAUSE_BAD_TEXT => Cause::BadText,
            MULTIRSV_CAUSE_NO_GOVERNOR => Cause::NoGovernor,
            _ => Cause::Unknown,
        }
    }

    /// The position in the plan of the reserve that it is about.
    pub(crate) fn reserve_index(&self) -> Option<usize> {
        (self.detail.field >= MULTIRSV_FIELD_NAME).then_some(self.detail.index as usize)
    }

    fn write_place(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let multirsv_refusal {
            field,
            index,
            level,
            ..
        } = self.detail;
        match self.reserve {
            Some(name) => write!(f, "reserve {name:?}: ")?,
            None if (MULTIRSV_FIELD_CPU..MULTIRSV_FIELD_NAME).contains(&field) => {
                write!(f, "entry {index} of the plan's CPUs: ")?;
            }
            None => {}
        }
        if field >= MULTIRSV_FIELD_BUDGET {
            write!(f, "level {level}: ")?;
        }
        Ok(())
    }

    fn write_cause(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let multirsv_refusal { value, limit, .. } = self.detail;
        let (field, unit) = describe(self.detail.field);
        let (given, bound) = (Quantity(value, unit), Quantity(limit, unit));
        match self.cause() {
            Cause::TooSmall => write!(f, "{field} is {given}; it must be at least {bound}"),
            Cause::TooLarge => write!(f, "{field} is {given}; it must be at most {bound}"),
            Cause::Reserved => write!(
                f,
                "{field} has bits that the loaded module does not know ({value:#x}); \
                 is the module older than this program?"
            ),
            Cause::BadName => write!(
                f,
                "a name has 1 to {} bytes and no control characters",
                Name::MAX_LEN
            ),
            Cause::Duplicate => write!(f, "{field} is the same as that of entry {limit}"),
            Cause::BadAddress => write!(f, "{field} points outside the program's memory"),
            Cause::NoMemory => write!(f, "the kernel is out of memory; nothing was changed"),
            Cause::NeedsCapSysNice => write!(f, "this needs CAP_SYS_NICE; run it as root"),
            Cause::NotGranted => write!(
                f,
                "not granted to user {value} or their groups; grant it in the plan, or run as root"
            ),
            Cause::NotYourTask => write!(f, "moving another user's thread needs CAP_SYS_NICE"),
            Cause::StaleGeneration => write!(
                f,
                "the live plan changed meanwhile (from generation {value} to {limit}); try again"
            ),
            Cause::NoSuchReserve => {
                write!(f, "not in the live plan; `multirsv status` lists what is")
            }
            Cause::NoSuchTask => write!(f, "there is no such thread"),
            Cause::NotAMember => write!(f, "the thread is in no reserve"),
            Cause::ReserveFull => write!(
                f,
                "it is full, with {limit} members; raise its max_members in the plan"
            ),
            Cause::UnsuitableTask => write!(
                f,
                "SCHED_DEADLINE threads and most kernel threads cannot join a reserve; \
                 an interrupt's thread can, by its name"
            ),
            Cause::CpuOffline => write!(f, "CPU {value} is offline"),
            Cause::CpuNotInPlan => write!(f, "CPU {value} is not among the plan's CPUs"),
            Cause::NoCpufreq => write!(
                f,
                "CPU {value} has no cpufreq driver, so its frequency cannot be set"
            ),
            Cause::SharedClock => write!(
                f,
                "CPUs {value} and {limit} share a clock, so they need the same frequency and scaling"
            ),
            Cause::BadText => write!(f, "{field} is malformed at byte {value}"),
            Cause::NoGovernor => write!(
                f,
                "the cpufreq driver of CPU {value} chooses frequencies by itself, so its clock \
                 cannot adapt; put the driver in passive mode, or use fixed scaling"
            ),
            Cause::Unknown => write!(
                f,
                "{} (cause {} for {field}: value {given}, limit {bound})",
                io::Error::from_raw_os_error(self.errno),
                self.detail.cause
            ),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_place(f)?;
        self.write_cause(f)
    }
}

impl std::error::Error for Refusal {}

#[derive(Clone, Copy)]
enum Unit {
    Count,
    Nanoseconds,
    Kilohertz,
}

struct Quantity(u64, Unit);

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self(count, Unit::Count) => write!(f, "{count}"),
            Self(ns, Unit::Nanoseconds) => write!(f, "{:?}", Duration::from_nanos(ns)),
            Self(khz, Unit::Kilohertz) => write!(f, "{}MHz", khz as f64 / 1e3),
        }
    }
}

fn describe(field: multirsv_field) -> (&'static str, Unit) {
    use Unit::{Count, Kilohertz, Nanoseconds};
    match field {
        MULTIRSV_FIELD_SIZE => ("the size of a structure", Count),
        MULTIRSV_FIELD_FLAGS | MULTIRSV_FIELD_CPU_FLAGS | MULTIRSV_FIELD_RESERVE_FLAGS => {
            ("the flags field", Count)
        }
        MULTIRSV_FIELD_GENERATION => ("the generation", Count),
        MULTIRSV_FIELD_CPUS => ("the number of CPUs", Count),
        MULTIRSV_FIELD_RESERVES => ("the number of reserves", Count),
        MULTIRSV_FIELD_NOTES => ("the size of the notes", Count),
        MULTIRSV_FIELD_TID => ("the thread id", Count),
        MULTIRSV_FIELD_START => ("the start", Nanoseconds),
        MULTIRSV_FIELD_BUFFER => ("the buffer", Count),
        MULTIRSV_FIELD_CGROUP => ("the cgroup", Count),
        MULTIRSV_FIELD_THREADS => ("the list of thread patterns", Count),
        MULTIRSV_FIELD_SELECTIONS => ("the number of selections for processes", Count),
        MULTIRSV_FIELD_CPU | MULTIRSV_FIELD_RESERVE_CPU => ("the CPU", Count),
        MULTIRSV_FIELD_FREQUENCY => ("the frequency", Kilohertz),
        MULTIRSV_FIELD_SPEED => ("the speed", Count),
        MULTIRSV_FIELD_RESERVES_PER_CPU => ("the number of reserves", Count),
        MULTIRSV_FIELD_RELEASES_PER_SEC => ("the number of periods a second", Count),
        MULTIRSV_FIELD_CRUISE => ("the cruise frequency", Kilohertz),
        MULTIRSV_FIELD_CHANGE => ("the time of a change", Nanoseconds),
        MULTIRSV_FIELD_HORIZON => ("the horizon", Nanoseconds),
        MULTIRSV_FIELD_NAME => ("the name", Count),
        MULTIRSV_FIELD_PRIORITY => ("the priority", Count),
        MULTIRSV_FIELD_PERIOD => ("the period", Nanoseconds),
        MULTIRSV_FIELD_DEADLINE => ("the deadline", Nanoseconds),
        MULTIRSV_FIELD_JITTER => ("the jitter", Nanoseconds),
        MULTIRSV_FIELD_BLOCKING => ("the blocking time", Nanoseconds),
        MULTIRSV_FIELD_MAX_MEMBERS => ("max_members", Count),
        MULTIRSV_FIELD_GRANT => ("the grant", Count),
        MULTIRSV_FIELD_LEVELS => ("the number of levels", Count),
        MULTIRSV_FIELD_BUDGET => ("the budget", Nanoseconds),
        MULTIRSV_FIELD_PERIODS => ("the number of periods", Count),
        MULTIRSV_FIELD_WINDOW => ("the window", Nanoseconds),
        MULTIRSV_FIELD_KEY_JOBS => ("the number of key jobs", Count),
        _ => ("the request", Count),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(cause: multirsv_cause, field: multirsv_field) -> Refusal {
        Refusal {
            detail: multirsv_refusal {
                cause,
                field,
                index: 3,
                level: 1,
                value: 500,
                limit: 1_500_000,
            },
            errno: libc::EINVAL,
            reserve: Name::new("video").ok(),
        }
    }

    /// The values of the generated constants that start with `prefix`, other than zero.
    fn constants(prefix: &str) -> Vec<u32> {
        let lines = include_str!("sys.rs").lines();
        let values = lines.filter(|line| line.contains(prefix)).map(|line| {
            let (_, value) = line.split_once(" = ").unwrap();
            value.trim_end_matches(';').parse().unwrap()
        });
        let values: Vec<u32> = values.filter(|&value| value != 0).collect();
        assert!(!values.is_empty());
        values
    }

    #[test]
    fn message_names_reserve_level_field_and_limit() {
        assert_eq!(
            refusal(MULTIRSV_CAUSE_TOO_SMALL, MULTIRSV_FIELD_BUDGET).to_string(),
            "reserve \"video\": level 1: the budget is 500ns; it must be at least 1.5ms"
        );
    }

    #[test]
    fn every_cause_and_field_of_the_abi_has_words() {
        for cause in constants("MULTIRSV_CAUSE_") {
            assert_ne!(refusal(cause, 0).cause(), Cause::Unknown, "cause {cause}");
        }
        for field in constants("MULTIRSV_FIELD_") {
            assert_ne!(describe(field).0, describe(0).0, "field {field}");
        }
    }
}
