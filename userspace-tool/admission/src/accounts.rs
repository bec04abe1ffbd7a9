// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Users and groups, from the names in a plan to the numbers that the kernel knows.

use nix::unistd::{Group, User};

pub fn user_id(name: &str) -> Option<u32> {
    let look_up = || Some(User::from_name(name).ok()??.uid.as_raw());
    name.parse().ok().or_else(look_up)
}

pub fn group_id(name: &str) -> Option<u32> {
    let look_up = || Some(Group::from_name(name).ok()??.gid.as_raw());
    name.parse().ok().or_else(look_up)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_numbers_resolve() {
        assert_eq!(user_id("root").unwrap(), 0);
        assert_eq!(group_id("root").unwrap(), 0);
        assert_eq!(user_id("4321").unwrap(), 4321);
        assert!(user_id("no such user").is_none());
        assert!(group_id("a\0b").is_none());
    }
}
