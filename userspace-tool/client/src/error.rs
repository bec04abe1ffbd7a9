// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What can go wrong.

use std::io;

use crate::{Cause, DEVICE_PATH, Name, Refusal, sys};

/// The result of a call to the module.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. Each message names the cause and, where there is one, the way out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no device, or no module behind it.
    #[error(
        "the multirsv module is not loaded ({DEVICE_PATH} is missing)\n  \
         load it with `sudo modprobe multirsv`, or `sudo insmod multirsv.ko` where you built it"
    )]
    NotLoaded,
    /// The device would not open.
    #[error("cannot open {DEVICE_PATH}: {0}\n  `multirsv doctor` shows how to fix its permissions")]
    Open(io::Error),
    /// The module speaks another version of the ABI.
    #[error(
        "the loaded module has ABI version {0}, and this program needs {needed}\n  \
         install both from one release",
        needed = sys::MULTIRSV_ABI_VERSION
    )]
    AbiVersion(u32),
    /// No reserve can have this name.
    #[error(
        "{0:?} cannot name a reserve: a name has 1 to {max} bytes and no control characters",
        max = Name::MAX_LEN
    )]
    BadName(String),
    /// The module refused, and said why.
    #[error(transparent)]
    Refused(Refusal),
    /// A signal arrived first. The same call may be made again.
    #[error("interrupted by a signal")]
    Interrupted,
    /// A system call failed without a word from the module.
    #[error("{DEVICE_PATH}: {0}")]
    Os(io::Error),
    /// The module is loaded, but this process's `/dev` lacks its device.
    #[error(
        "the multirsv module is loaded, but {DEVICE_PATH} is hidden from this process, \
         as by PrivateDevices=yes or a container\n  \
         give the task a `cgroup` in the plan, which needs no device; or pass the device in, \
         with BindPaths={DEVICE_PATH} and DeviceAllow={DEVICE_PATH} in a unit"
    )]
    Hidden,
    /// The loaded module is older than selectors.
    #[error(
        "the loaded module cannot select threads by name, policy or cgroup\n  \
         load the module of this program's release"
    )]
    CannotSelect,
    /// A selector does not fit the ABI.
    #[error("{0}")]
    BadSelector(String),
    /// The loaded module is older than [`Tuning`](crate::Tuning).
    #[error(
        "the loaded module cannot scale a clock, limit idle states or demote to SCHED_IDLE\n  \
         load the module of this program's release"
    )]
    CannotScale,
}

impl Error {
    /// Why the module refused, if it did.
    pub fn cause(&self) -> Option<Cause> {
        match self {
            Self::Refused(refusal) => Some(refusal.cause()),
            _ => None,
        }
    }

    /// The nearest `errno` value.
    pub fn errno(&self) -> i32 {
        match self {
            Self::NotLoaded | Self::Hidden => libc::ENODEV,
            Self::CannotSelect | Self::CannotScale => libc::EOPNOTSUPP,
            Self::AbiVersion(_) => libc::EPROTO,
            Self::BadName(_) | Self::BadSelector(_) => libc::EINVAL,
            Self::Refused(refusal) => refusal.errno,
            Self::Interrupted => libc::EINTR,
            Self::Open(error) | Self::Os(error) => error.raw_os_error().unwrap_or(libc::EIO),
        }
    }

    pub(crate) fn from_os(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::Interrupted => Self::Interrupted,
            _ => Self::Os(error),
        }
    }

    /// Says which reserve a refusal is about, where `find` knows.
    pub(crate) fn about(mut self, find: impl FnOnce(&Refusal) -> Option<Name>) -> Self {
        if let Self::Refused(refusal) = &mut self {
            refusal.reserve = find(refusal).filter(|name| *name != Name::EMPTY);
        }
        self
    }
}
