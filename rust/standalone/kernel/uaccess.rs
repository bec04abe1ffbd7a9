// SPDX-License-Identifier: GPL-2.0

//! The calling program's memory. Process context.

use crate::error::{code::EFAULT, Result};
use crate::shim;

/// A range of addresses that a program gave. Nothing is checked until it is copied.
pub struct UserSlice {
    address: usize,
    left: usize,
}

/// Reads a range from its start, each byte at most once.
pub struct Reader(UserSlice);

/// Writes a range from its start.
pub struct Writer(UserSlice);

impl UserSlice {
    /// The `size` bytes at `address`.
    pub fn new(address: usize, size: usize) -> Self {
        Self {
            address,
            left: size,
        }
    }

    /// Starts to read it.
    pub fn reader(self) -> Reader {
        Reader(self)
    }

    /// Starts to write it.
    pub fn writer(self) -> Writer {
        Writer(self)
    }

    /// Moves past `size` bytes, if there are that many and `copy` succeeds at their address.
    fn advance(&mut self, size: usize, copy: impl FnOnce(usize) -> bool) -> Result {
        if size > self.left || !copy(self.address) {
            return Err(EFAULT);
        }
        self.address = self.address.wrapping_add(size);
        self.left -= size;
        Ok(())
    }
}

impl Reader {
    /// Whether all has been read.
    pub fn is_empty(&self) -> bool {
        self.0.left == 0
    }

    /// Fills `bytes`.
    pub fn read_slice(&mut self, bytes: &mut [u8]) -> Result {
        let (to, size) = (bytes.as_mut_ptr().cast(), bytes.len());
        // SAFETY: `to` has room for `size` bytes, and the kernel checks the program's address.
        let copy = |from| unsafe { shim::mrsv_copy_from_user(to, from as _, size as _) };
        self.0.advance(size, copy)
    }

    /// Reads one byte, which is the only type that the module asks for.
    pub fn read<T: From<u8> + Into<u8>>(&mut self) -> Result<T> {
        let mut byte = [0];
        self.read_slice(&mut byte)?;
        Ok(byte[0].into())
    }
}

impl Writer {
    /// Whether all has been written.
    pub fn is_empty(&self) -> bool {
        self.0.left == 0
    }

    /// Writes all of `bytes`.
    pub fn write_slice(&mut self, bytes: &[u8]) -> Result {
        let (from, size) = (bytes.as_ptr().cast(), bytes.len());
        // SAFETY: `from` has `size` bytes, and the kernel checks the program's address.
        let copy = |to| unsafe { shim::mrsv_copy_to_user(to as _, from, size as _) };
        self.0.advance(size, copy)
    }

    /// Writes one byte.
    pub fn write(&mut self, byte: &u8) -> Result {
        self.write_slice(&[*byte])
    }
}
