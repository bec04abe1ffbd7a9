// SPDX-License-Identifier: GPL-2.0

//! Copies ABI structures to and from the caller, who may know a shorter or longer version.

#![allow(unsafe_code)]

use super::refusal::{Refusal, Result};
use super::uapi::*;
use crate::os::user;
use core::mem::size_of;
use kernel::alloc::{flags::GFP_KERNEL, KVVec};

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
    multirsv_select = 616,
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
        if !user::read(self.address, self.size as usize, bytes).map_err(|_| self.fault())? {
            return Err(Refusal::new(MULTIRSV_CAUSE_RESERVED, MULTIRSV_FIELD_SIZE)
                .value(self.size.into())
                .limit(known as u64));
        }
        Ok(value)
    }

    /// Process context. Fields that we lack become zero.
    pub(crate) fn write<T: Plain>(self, value: &T) -> Result {
        let known = size_of::<T>().min(self.size as usize);
        let start = core::ptr::from_ref(value).cast::<u8>();
        // SAFETY: The bytes lie within `value`, and all are initialised as `T` is `Plain`.
        let bytes = unsafe { core::slice::from_raw_parts(start, known) };
        user::write(self.address, self.size as usize, bytes).map_err(|_| self.fault())
    }
}

/// Reads an array of at most `most` entries.
pub(crate) fn read_array<T: Plain>(
    array: &multirsv_array,
    field: multirsv_field,
    most: u32,
) -> Result<KVVec<T>> {
    Refusal::unless_within(field, array.count.into(), 0..=most.into())?;
    let values = KVVec::with_capacity(array.count as usize, GFP_KERNEL);
    let mut values = values.map_err(|_| Refusal::NO_MEMORY)?;
    for index in 0..array.count {
        let value = Buffer::entry(array, index).read();
        let pushed = values.push(value.map_err(|refusal| refusal.index(index))?, GFP_KERNEL);
        pushed.map_err(|_| Refusal::NO_MEMORY)?;
    }
    Ok(values)
}

/// Writes as many values as there is room for, and counts them all.
pub(crate) fn write_array<T: Plain>(
    array: &mut multirsv_array,
    values: impl Iterator<Item = T>,
) -> Result {
    let room = core::mem::take(&mut array.count);
    if room > 0 {
        Buffer::check_size::<T>(array.stride)?;
    }
    for value in values {
        if array.count < room {
            Buffer::entry(array, array.count).write(&value)?;
        }
        array.count = array.count.saturating_add(1);
    }
    Ok(())
}
