// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A reserve's name, held without allocating.

use std::fmt::{self, Write};

use crate::{Error, Result, sys};

const SIZE: usize = sys::MULTIRSV_NAME_SIZE as usize;

/// A reserve's name: 1 to 63 bytes, without control characters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub(crate) [u8; SIZE]);

impl Name {
    /// The most bytes in a name.
    pub const MAX_LEN: usize = SIZE - 1;

    /// To the kernel, the caller's own reserve or none.
    pub(crate) const EMPTY: Self = Self([0; SIZE]);

    /// Checks `name`.
    pub fn new(name: &str) -> Result<Self> {
        if name.is_empty() || name.len() > Self::MAX_LEN || name.contains(char::is_control) {
            return Err(Error::BadName(name.to_owned()));
        }
        let mut padded = Self::EMPTY;
        padded.0[..name.len()].copy_from_slice(name.as_bytes());
        Ok(padded)
    }

    /// Its bytes, without padding. Other tools may have applied names that are not UTF-8.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.split(|&byte| byte == 0).next().unwrap_or_default()
    }
}

/// Safe to print on a terminal, whatever the bytes.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.as_bytes().utf8_chunks() {
            let invalid = chunk.invalid().iter().map(|_| '\0');
            for c in chunk.valid().chars().chain(invalid) {
                let printable = !c.is_control();
                f.write_char(if printable { c } else { '\u{fffd}' })?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

impl PartialEq<&str> for Name {
    fn eq(&self, other: &&str) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_fit_the_abi() {
        assert_eq!(Name::new("vidéo").unwrap(), "vidéo");
        assert!(Name::new(&"x".repeat(63)).is_ok());
        for bad in ["", "a\0b", "a\x1b[2J", &"x".repeat(64)] {
            assert!(matches!(Name::new(bad), Err(Error::BadName(_))), "{bad:?}");
        }
    }

    #[test]
    fn foreign_bytes_cannot_drive_a_terminal() {
        let mut name = Name::EMPTY;
        name.0[..5].copy_from_slice(b"a\x9b\xc2\x9bb");
        assert_eq!(name.to_string(), "a\u{fffd}\u{fffd}b");
    }
}
