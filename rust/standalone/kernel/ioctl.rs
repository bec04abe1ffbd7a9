// SPDX-License-Identifier: GPL-2.0

//! Ioctl numbers, as x86_64 and arm64 lay them out: direction, size, type and number.

#![allow(non_snake_case)]

use crate::uapi::_IOC_SIZESHIFT;

const READ_AND_WRITE: u32 = 3 << 30;
const SIZE_MASK: u32 = (1 << 14) - 1;

/// The number of an ioctl that reads and writes a `T`.
pub const fn _IOWR<T>(kind: u32, number: u32) -> u32 {
    const { assert!(size_of::<T>() <= SIZE_MASK as usize) };
    let size = (size_of::<T>() as u32) << _IOC_SIZESHIFT;
    READ_AND_WRITE | size | ((kind & 0xff) << 8) | _IOC_NR(number)
}

/// Which of its driver's ioctls `command` is.
pub const fn _IOC_NR(command: u32) -> u32 {
    command & 0xff
}

/// The size of `command`'s argument.
pub const fn _IOC_SIZE(command: u32) -> usize {
    ((command >> _IOC_SIZESHIFT) & SIZE_MASK) as usize
}
