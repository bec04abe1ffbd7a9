// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Users and groups, from the names in a plan to the numbers that the kernel knows.

use std::ffi::{CString, c_char, c_int};
use std::mem::MaybeUninit;

use anyhow::anyhow;

/// `getpwnam_r` or `getgrnam_r`.
type Lookup<T> =
    unsafe extern "C" fn(*const c_char, *mut T, *mut c_char, usize, *mut *mut T) -> c_int;

pub fn user_id(name: &str) -> anyhow::Result<u32> {
    find(name, libc::getpwnam_r, |user| user.pw_uid)
        .ok_or_else(|| anyhow!("this machine has no user {name:?}; add one, or give a number"))
}

pub fn group_id(name: &str) -> anyhow::Result<u32> {
    find(name, libc::getgrnam_r, |group| group.gr_gid)
        .ok_or_else(|| anyhow!("this machine has no group {name:?}; add one, or give a number"))
}

fn find<T>(name: &str, lookup: Lookup<T>, id: fn(&T) -> u32) -> Option<u32> {
    if let Ok(number) = name.parse() {
        return Some(number);
    }
    let name = CString::new(name).ok()?;
    let mut strings = vec![0; 1024];
    loop {
        let (mut entry, mut found) = (MaybeUninit::uninit(), std::ptr::null_mut());
        let (room, size) = (strings.as_mut_ptr(), strings.len());
        // SAFETY: Every pointer is valid, and `room` for `size` bytes.
        match unsafe { lookup(name.as_ptr(), entry.as_mut_ptr(), room, size, &mut found) } {
            // A large group's list of members is among the strings.
            libc::ERANGE => strings.resize(size * 2, 0),
            // SAFETY: `found` is null, or points to `entry`, which the call filled.
            _ => return unsafe { found.as_ref() }.map(id),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_numbers_resolve() {
        assert_eq!(user_id("root").unwrap(), 0);
        assert_eq!(group_id("root").unwrap(), 0);
        assert_eq!(user_id("4321").unwrap(), 4321);
        assert!(user_id("no such user").is_err());
        assert!(group_id("a\0b").is_err());
    }
}
