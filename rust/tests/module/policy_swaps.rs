// SPDX-License-Identifier: GPL-2.0

//! Reads and changes of a task's policy, at each point of a swap.

use crate::policy_swap::{read, take, write};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

const OWN: u32 = 1;
const PASSING: u32 = 2;
const NEW: u32 = 3;

/// Before and after each of the swap's three steps.
const POINTS: u32 = 6;

/// Tests run side by side, so each has an address in a lane of its own.
struct Task {
    address: usize,
    policy: AtomicU32,
}

impl Task {
    fn at(address: usize) -> Self {
        let policy = AtomicU32::new(OWN);
        Self { address, policy }
    }

    fn get(&self) -> u32 {
        self.policy.load(SeqCst)
    }

    fn set(&self, policy: u32) {
        self.policy.store(policy, SeqCst);
    }

    fn write(&self, policy: u32) {
        let set = || {
            self.set(policy);
            Ok::<(), ()>(())
        };
        write(self.address, policy, set).unwrap();
    }

    /// Takes a swap, and calls `interrupt` at one `point` of it.
    fn policy_swap(&self, point: u32, interrupt: impl Fn()) {
        let passed = AtomicU32::new(0);
        let pass = || (passed.fetch_add(1, SeqCst) == point).then(&interrupt);
        let set = |policy| {
            pass();
            self.set(policy);
            pass();
        };
        let get = || (pass(), self.get(), pass()).1;
        take(self.address, get, |_| set(PASSING), set);
        assert!(passed.into_inner() > point);
    }
}

#[test]
fn a_read_during_a_policy_swap_finds_the_tasks_own_policy() {
    for point in 0..POINTS {
        let task = Task::at(1);
        task.policy_swap(point, || assert_eq!(read(1, || task.get()), OWN));
        assert_eq!(task.get(), OWN);
    }
}

#[test]
fn a_change_during_a_policy_swap_lasts() {
    for point in 0..POINTS {
        let task = Task::at(2);
        task.policy_swap(point, || {
            task.write(NEW);
            assert_eq!(read(2, || task.get()), NEW, "at point {point}");
        });
        assert_eq!(task.get(), NEW, "at point {point}");
    }
}

#[test]
fn a_whole_policy_swap_during_a_read_is_not_seen() {
    let (task, is_first, seen) = (Task::at(3), AtomicBool::new(true), AtomicU32::new(0));
    let look = || seen.store(task.get(), SeqCst);
    let get = || {
        match is_first.swap(false, SeqCst) {
            true => task.policy_swap(3, look),
            false => look(),
        }
        seen.load(SeqCst)
    };
    assert_eq!(read(3, get), OWN);
}

#[test]
fn a_whole_policy_swap_during_a_change_does_not_undo_it() {
    let (task, is_first) = (Task::at(4), AtomicBool::new(true));
    let set = || {
        match is_first.swap(false, SeqCst) {
            true => task.policy_swap(3, || task.set(NEW)),
            false => task.set(NEW),
        }
        Ok::<(), ()>(())
    };
    write(4, NEW, set).unwrap();
    assert_eq!(task.get(), NEW);
}

#[test]
fn tasks_in_one_lane_keep_their_own_policies() {
    let (task, other) = (Task::at(5), Task::at(5 + 61));
    task.policy_swap(3, || {
        other.write(NEW);
        assert_eq!(read(other.address, || other.get()), NEW);
        take(other.address, || NEW, |_| panic!("the lane is taken"), drop);
    });
    assert_eq!((task.get(), other.get()), (OWN, NEW));
}
