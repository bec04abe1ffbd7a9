// SPDX-License-Identifier: GPL-2.0

//! Copies ABI structures to and from the caller, who may know a shorter or longer version.

use crate::refusal::{Refusal, Result};
use crate::uapi::*;
use core::mem::size_of;
use kernel::uaccess::UserSlice;

/// A structure of the ABI.
///
/// # Safety
///
/// It has no padding, so no kernel memory leaks through it, and any bytes are a valid value.
pub(crate) unsafe trait Plain: Copy + Default {
    /// The size of its first version.
    const FIRST_SIZE: usize;
}

macro_rules! plain {
    ($($type:ty = $size:literal,)*) => {$(
        // SAFETY: The header's structures hold only integers, and `-Wpadded` checks them when
        // their bindings are made.
        unsafe impl Plain for $type {
            const FIRST_SIZE: usize = $size;
        }
        kernel::static_assert!(size_of::<$type>() >= $size);
    )*};
}

plain! {
    u8 = 1,
    multirsv_refusal = 32,
    multirsv_info = 56,
    multirsv_cpu = 32,
    multirsv_reserve = 272,
    multirsv_plan = 96,
    multirsv_clear = 40,
    multirsv_join = 104,
    multirsv_leave = 40,
    multirsv_wait = 64,
    multirsv_state = 472,
    multirsv_member = 24,
    multirsv_members = 112,
    multirsv_cpu_state = 64,
    multirsv_event = 96,
    multirsv_events = 72,
    multirsv_watch = 120,
}

/// The caller's memory for one structure.
#[derive(Clone, Copy)]
pub(crate) struct Buffer {
    pub(crate) address: u64,
    pub(crate) size: u32,
}

impl Buffer {
    /// Entry number `index` of `array`.
    pub(crate) fn entry(array: &multirsv_array, index: u32) -> Self {
        let offset = u64::from(index).saturating_mul(array.stride.into());
        Self {
            address: array.address.saturating_add(offset),
            size: array.stride,
        }
    }

    /// Refuses a size that no version of `T` could have.
    pub(crate) fn check_size<T: Plain>(size: u32) -> Result {
        let sizes = T::FIRST_SIZE as u64..=MULTIRSV_MAX_STRUCT_SIZE.into();
        Refusal::unless_within(MULTIRSV_FIELD_SIZE, size.into(), sizes)
    }

    fn slice(self) -> UserSlice {
        let address = self.address as usize;
        #[cfg(linux_6_17)]
        let address = kernel::uaccess::UserPtr::from_addr(address);
        UserSlice::new(address, self.size as usize)
    }

    fn fault(self) -> Refusal {
        Refusal::new(MULTIRSV_CAUSE_BAD_ADDRESS, MULTIRSV_FIELD_BUFFER).value(self.address)
    }

    /// Process context. Fields that the caller lacks are zero; those that we lack must be.
    pub(crate) fn read<T: Plain>(self) -> Result<T> {
        Self::check_size::<T>(self.size)?;
        let mut value = T::default();
        let known = size_of::<T>().min(self.size as usize);
        let start = core::ptr::from_mut(&mut value).cast::<u8>();
        // SAFETY: The bytes lie within `value`, and any are valid there as `T` is `Plain`.
        let bytes = unsafe { core::slice::from_raw_parts_mut(start, known) };
        let mut reader = self.slice().reader();
        reader.read_slice(bytes).map_err(|_| self.fault())?;
        while !reader.is_empty() {
            if reader.read::<u8>().map_err(|_| self.fault())? != 0 {
                return Err(Refusal::new(MULTIRSV_CAUSE_RESERVED, MULTIRSV_FIELD_SIZE)
                    .value(self.size.into())
                    .limit(known as u64));
            }
        }
        Ok(value)
    }

    /// Process context. Fields that we lack become zero.
    pub(crate) fn write<T: Plain>(self, value: &T) -> Result {
        let known = size_of::<T>().min(self.size as usize);
        let start = core::ptr::from_ref(value).cast::<u8>();
        // SAFETY: The bytes lie within `value`, and all are initialised as `T` is `Plain`.
        let bytes = unsafe { core::slice::from_raw_parts(start, known) };
        let mut writer = self.slice().writer();
        writer.write_slice(bytes).map_err(|_| self.fault())?;
        while !writer.is_empty() {
            writer.write(&0u8).map_err(|_| self.fault())?;
        }
        Ok(())
    }
}
