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
            Self::NotLoaded => libc::ENODEV,
            Self::AbiVersion(_) => libc::EPROTO,
            Self::BadName(_) => libc::EINVAL,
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
