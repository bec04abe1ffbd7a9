// SPDX-License-Identifier: GPL-2.0

//! Keeps the rest of the module from noticing that a task has another policy for a moment.
//!
//! During such a *swap*, [`read`] gives the policy that the task will come back to, and [`write`]
//! changes that one too. Neither waits, as the swap may be in the code that they interrupted.
//! Here a task is its address, and a policy any number but 0.

use core::sync::atomic::{fence, AtomicU64, AtomicUsize, Ordering::SeqCst};

/// How often a step is tried. It must be repeated only if another CPU acts on its lane meanwhile.
const TRIES: u32 = 16;

/// The tasks that share one lane take their swaps one at a time.
struct Lane {
    /// The task that is on a swap, or 0.
    task: AtomicUsize,
    /// Above, a count of swaps begun and ended. Below, the policy to come back to, or 0.
    state: AtomicU64,
}

const STEP: u64 = 1 << 32;

const LANE_COUNT: usize = 61;
static LANES: [Lane; LANE_COUNT] = [const {
    Lane {
        task: AtomicUsize::new(0),
        state: AtomicU64::new(0),
    }
}; LANE_COUNT];

fn count(state: u64) -> u64 {
    state & !(STEP - 1)
}

impl Lane {
    fn of(task: usize) -> Option<&'static Self> {
        LANES.get(task % LANE_COUNT)
    }

    fn replace(&self, old: u64, new: u64) -> bool {
        let result = self.state.compare_exchange(old, new, SeqCst, SeqCst);
        result.is_ok()
    }

    /// Does `work`, and says how swaps bore on it.
    fn watch<R>(&self, task: usize, work: impl Fn() -> R) -> (R, Watched) {
        let before = self.state.load(SeqCst);
        let result = work();
        fence(SeqCst);
        let (subject, after) = (self.task.load(SeqCst), self.state.load(SeqCst));
        let watched = if count(before) != count(after) {
            Watched::Disturbed
        } else if subject == task && after & STEP != 0 {
            Watched::Swapped(after)
        } else {
            Watched::Undisturbed
        };
        (result, watched)
    }
}

enum Watched {
    Undisturbed,
    /// A swap began or ended meanwhile.
    Disturbed,
    /// The task was on one all the time, which has this state now.
    Swapped(u64),
}

/// Calls `leave` with the policy that `get` finds, and then has `set` bring the task back. Does
/// nothing if the lane is taken.
pub(super) fn take(task: usize, get: impl Fn() -> u32, leave: impl Fn(u32), set: impl Fn(u32)) {
    let is_won = |lane: &&Lane| lane.task.compare_exchange(0, task, SeqCst, SeqCst).is_ok();
    let Some(lane) = Lane::of(task).filter(is_won) else {
        return;
    };
    let begun = lane.state.fetch_add(STEP, SeqCst).wrapping_add(STEP);
    let (own, ended) = (get(), begun.wrapping_add(STEP));
    // If it has just been given a new policy, that is the one to keep.
    if lane.replace(begun, begun | u64::from(own)) {
        leave(own);
        for _ in 0..TRIES {
            let state = lane.state.load(SeqCst);
            set(state as u32);
            if lane.replace(state, ended) {
                break;
            }
        }
    }
    lane.state.store(ended, SeqCst);
    lane.task.store(0, SeqCst);
}

/// The policy that `get` finds, or would but for a swap.
pub(super) fn read(task: usize, get: impl Fn() -> u32) -> u32 {
    for lane in (0..TRIES).filter_map(|_| Lane::of(task)) {
        match lane.watch(task, &get) {
            (_, Watched::Disturbed) => {}
            (_, Watched::Swapped(state)) if state as u32 != 0 => return state as u32,
            (policy, _) => return policy,
        }
    }
    get()
}

/// Has `set` give the task `policy`, so that no swap undoes it.
pub(super) fn write<E>(task: usize, policy: u32, set: impl Fn() -> Result<(), E>) -> Result<(), E> {
    for lane in (0..TRIES).filter_map(|_| Lane::of(task)) {
        let (result, watched) = lane.watch(task, &set);
        result?;
        let is_lasting = match watched {
            Watched::Undisturbed => true,
            Watched::Disturbed => false,
            Watched::Swapped(state) => lane.replace(state, count(state) | u64::from(policy)),
        };
        if is_lasting {
            break;
        }
    }
    Ok(())
}
