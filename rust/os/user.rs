// SPDX-License-Identifier: GPL-2.0

//! Copies bytes to and from the caller's memory. Process context.

use kernel::error::Result;
use kernel::uaccess::UserSlice;

fn slice(address: u64, size: usize) -> UserSlice {
    let address = address as usize;
    #[cfg(linux_6_17)]
    let address = kernel::uaccess::UserPtr::from_addr(address);
    UserSlice::new(address, size)
}

/// Fills `head` from the `size` bytes at `address`, and returns whether the rest are zero.
pub(crate) fn read(address: u64, size: usize, head: &mut [u8]) -> Result<bool> {
    let mut reader = slice(address, size).reader();
    reader.read_slice(head)?;
    while !reader.is_empty() {
        if reader.read::<u8>()? != 0 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Fills the `size` bytes at `address` with `head`, and then with zeros.
pub(crate) fn write(address: u64, size: usize, head: &[u8]) -> Result {
    let mut writer = slice(address, size).writer();
    writer.write_slice(head)?;
    while !writer.is_empty() {
        writer.write(&0u8)?;
    }
    Ok(())
}
