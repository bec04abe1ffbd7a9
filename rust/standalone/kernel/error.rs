// SPDX-License-Identifier: GPL-2.0

//! The kernel's error numbers.

use crate::alloc::AllocError;
use core::ffi::c_int;
use core::num::{NonZeroI32, TryFromIntError};

/// # Invariants
///
/// It holds a negated errno, from -4095 to -1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error(NonZeroI32);

/// The outcome of a call that fails with an errno.
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

impl Error {
    /// Takes a negated errno. Any other number becomes `EINVAL`.
    pub const fn from_errno(negated: c_int) -> Self {
        match NonZeroI32::new(negated) {
            Some(errno) if matches!(negated, -4095..0) => Self(errno),
            _ => Self::from_errno(-22),
        }
    }

    /// The negated errno.
    pub fn to_errno(self) -> c_int {
        self.0.get()
    }
}

impl From<AllocError> for Error {
    fn from(_: AllocError) -> Self {
        code::ENOMEM
    }
}

impl From<TryFromIntError> for Error {
    fn from(_: TryFromIntError) -> Self {
        code::EINVAL
    }
}

/// Reads what a C function returned: a negative number is an error.
pub fn to_result(status: c_int) -> Result {
    match status {
        0.. => Ok(()),
        _ => Err(Error::from_errno(status)),
    }
}

/// The errors by name. x86_64 and arm64 number them alike.
#[allow(missing_docs)]
pub mod code {
    use super::Error;

    pub const EPERM: Error = Error::from_errno(-1);
    pub const ENOENT: Error = Error::from_errno(-2);
    pub const ESRCH: Error = Error::from_errno(-3);
    pub const ENOMEM: Error = Error::from_errno(-12);
    pub const EFAULT: Error = Error::from_errno(-14);
    pub const EBUSY: Error = Error::from_errno(-16);
    pub const ENODEV: Error = Error::from_errno(-19);
    pub const EINVAL: Error = Error::from_errno(-22);
    pub const ENOTTY: Error = Error::from_errno(-25);
    pub const ENOSPC: Error = Error::from_errno(-28);
    pub const ERESTARTSYS: Error = Error::from_errno(-512);
}
