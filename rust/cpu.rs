// SPDX-License-Identifier: GPL-2.0

//! Enforcement on one CPU: carries out what its [`State`] decides.
//!
//! A probe runs inside the scheduler and can neither wake a task nor change a policy, so it sets
//! the CPU's timer. The timer's interrupt wakes waiters, and wakes the enforcer thread to change
//! policies; on a patched kernel it changes them itself.

use crate::agenda::SLOTS;
use crate::directory::{Directory, MemberId};
use crate::list::Index;
use crate::member::{Placement, Run, Standing};
use crate::os::cpu::{now, CpuId, Timer};
use crate::os::lock::RawLock;
use crate::os::task::{self, Policy, Scheduled, Task, TaskRef};
use crate::os::threads::{Keeper, Role};
use crate::reserve::{bump, Change, Release};
use crate::state::State;
use crate::uapi::{MULTIRSV_EVENT_RUN, MULTIRSV_EVENT_STOP};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use kernel::prelude::*;
use kernel::sync::Arc;

const NEVER: u64 = u64::MAX;

/// The most that one interrupt or one turn of a thread does. What is left starts another.
const MOST_CHORES: usize = 4 * SLOTS;

/// A change of policy that is under way.
struct Claim {
    slot: Index,
    change: Change,
    task: TaskRef,
    policy: Policy,
    since: u64,
}

/// What an interrupt does between taking the lock and taking it again.
enum Chore {
    Wake(TaskRef),
    Change(Claim),
    Call(Role),
    Keep,
}

struct Locked {
    state: State,
    /// Present while the module is loaded.
    timer: Option<Timer>,
    armed_for: u64,
    /// An interrupt is at work, and will set the timer when it is done.
    interrupted: bool,
    /// The enforcer has been woken, and will go on until no change is left.
    enforcer_called: bool,
    wakeups: u64,
}

pub(crate) struct Cpu {
    pub(crate) id: CpuId,
    state: RawLock<Locked>,
    directory: Arc<Directory>,
    enforcer_called: AtomicBool,
    guard_called: AtomicBool,
    /// The address of a waiter that the interrupt is waking, which the state knows already.
    waking: AtomicUsize,
}

impl Cpu {
    pub(crate) fn new(id: CpuId) -> Result<Self> {
        let directory = Arc::new(Directory::new()?, GFP_KERNEL)?;
        let state = RawLock::new(Locked {
            state: State::new(id, directory.clone())?,
            timer: None,
            armed_for: NEVER,
            interrupted: false,
            enforcer_called: false,
            wakeups: 0,
        })?;
        Ok(Self {
            id,
            state,
            directory,
            enforcer_called: AtomicBool::new(false),
            guard_called: AtomicBool::new(false),
            waking: AtomicUsize::new(0),
        })
    }

    pub(crate) fn set_timer(&self, timer: Option<Timer>) {
        self.state.lock().timer = timer;
    }

    /// False for most tasks that are not members here. Takes no lock.
    #[inline]
    pub(crate) fn may_host(&self, task: &Task) -> bool {
        self.directory.head(task).is_some()
    }

    pub(crate) fn is_waking(&self, task: &Task) -> bool {
        self.waking.load(Ordering::Relaxed) == core::ptr::from_ref(task) as usize
    }

    pub(crate) fn wakeups(&self) -> u64 {
        self.state.lock().wakeups
    }

    /// Calls `work` under the lock, and sees to what it leaves undone. Any context.
    #[inline]
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut State) -> R) -> R {
        let mut locked = self.state.lock();
        locked.state.now = now();
        let result = work(&mut locked.state);
        locked.arm(self.id);
        result
    }

    /// Looks at the state without reading the clock. Any context.
    pub(crate) fn peek<R>(&self, look: impl FnOnce(&State) -> R) -> R {
        look(&self.state.lock().state)
    }

    /// Each member that holds its seat until its turn. The lock is taken once a seat, so the caller
    /// may sleep between them.
    pub(crate) fn members(
        &self,
        slot: Index,
    ) -> impl Iterator<Item = (MemberId, TaskRef, Standing)> + '_ {
        let seats = self.peek(|state| state.reserve(slot).map(|r| r.roster.capacity()));
        (0..seats.unwrap_or(0)).filter_map(move |index| {
            let id = MemberId { slot, index };
            self.peek(|state| Some((id, state.member(id)?.task.clone(), state.standing(id)?)))
        })
    }

    /// Waits until the threads have made the changes that `done` looks for. Process context.
    ///
    /// The caller could not make them itself: a member that it was demoting might preempt it.
    pub(crate) fn settle(&self, mut done: impl FnMut(&mut State) -> bool) {
        let mut role = Role::Enforcer;
        // The guard outranks every task, so this ends.
        while !self.with(&mut done) {
            self.call(role);
            if self.with(&mut done) {
                return;
            }
            task::pause(100);
            role = Role::Guard;
        }
    }

    /// The timer, or a call from another CPU. Hard interrupt context.
    pub(crate) fn on_interrupt(&self, timer: bool) {
        let mut locked = self.state.lock();
        let mut start = now();
        locked.state.now = start;
        locked.interrupted = true;
        if timer {
            start = start.min(core::mem::replace(&mut locked.armed_for, NEVER));
        }
        bump(&mut locked.wakeups);
        locked.state.check_running();
        locked.state.refresh_due();
        if locked.state.take_nudge() {
            task::preempt_current();
        }
        let mut in_place = task::has_in_place() && self.id.is_current();
        for _ in 0..MOST_CHORES {
            let Some(chore) = locked.next_chore(in_place) else {
                break;
            };
            drop(locked);
            let changed = self.do_chore(chore);
            locked = self.state.lock();
            if let Some((claim, made)) = changed {
                locked.state.now = now();
                finish(&mut locked.state, &claim, made);
                in_place = made;
            }
        }
        if locked.state.is_charging() {
            let end = now();
            locked.state.now = end;
            if let Some(slot) = locked.state.excuse_running(end.saturating_sub(start)) {
                locked.state.refresh(slot);
            }
        }
        locked.interrupted = false;
        locked.arm(self.id);
    }

    pub(crate) fn is_called(&self, role: Role) -> bool {
        self.called(role).load(Ordering::Acquire)
    }

    /// One turn of this CPU's enforcer or guard.
    pub(crate) fn enforce(&self, role: Role) {
        self.called(role).store(false, Ordering::Relaxed);
        let mut done: Option<Claim> = None;
        for turn in (0..=MOST_CHORES).rev() {
            let mut locked = self.state.lock();
            if let Some(claim) = &done {
                locked.state.now = now();
                finish(&mut locked.state, claim, true);
            }
            let next = if turn > 0 {
                claim(&mut locked.state)
            } else {
                None
            };
            if role == Role::Enforcer {
                locked.enforcer_called = next.is_some();
            }
            locked.arm(self.id);
            drop(locked);
            done = next;
            let Some(claim) = &done else {
                return;
            };
            // It fails only for a policy that is not valid; the next probe would show it.
            let _ = claim.task.set_policy(claim.policy);
        }
    }

    /// Runs in the enforcer, as its CPU comes up or before it goes down.
    ///
    /// While the CPU is down its members run elsewhere as ordinary tasks, and its timer runs on
    /// whichever CPU sets it, so that waiters still wake.
    pub(crate) fn on_hotplug(&self, online: bool) {
        if !online {
            self.with(|state| state.set_online(false));
        }
        for (id, ..) in (0..SLOTS as Index).flat_map(|slot| self.members(slot)) {
            self.with(|state| unpin(state, id));
        }
        if online {
            let mut locked = self.state.lock();
            locked.state.set_online(true);
            // The timer may be queued on another CPU, and an interrupt brings it home.
            locked.armed_for = NEVER;
            locked.state.journal.keeper_due = true;
            locked.arm(self.id);
        }
        self.enforce(Role::Enforcer);
        Keeper::wake();
    }

    fn called(&self, role: Role) -> &AtomicBool {
        match role {
            Role::Enforcer => &self.enforcer_called,
            Role::Guard => &self.guard_called,
        }
    }

    fn call(&self, role: Role) {
        self.called(role).store(true, Ordering::Release);
        role.wake(self.id);
    }

    /// Returns a claim to finish, and whether its change was made.
    fn do_chore(&self, chore: Chore) -> Option<(Claim, bool)> {
        match chore {
            Chore::Wake(task) => {
                let address = core::ptr::from_ref(&*task) as usize;
                self.waking.store(address, Ordering::Relaxed);
                task.wake_up();
                self.waking.store(0, Ordering::Relaxed);
            }
            Chore::Change(claim) => {
                let made = claim.task.set_policy_in_place(claim.policy).is_ok();
                return Some((claim, made));
            }
            Chore::Call(role) => self.call(role),
            Chore::Keep => Keeper::wake(),
        }
        None
    }
}

impl Locked {
    fn needs_enforcer(&self) -> bool {
        !self.state.changes.is_empty() && !self.enforcer_called
    }

    /// Sets the timer for the next thing to do, which may be now.
    #[inline]
    fn arm(&mut self, id: CpuId) {
        let state = &self.state;
        let urgent = !state.wakes.is_empty() || state.guard_due || state.journal.keeper_due;
        let at = if urgent || self.needs_enforcer() {
            state.now.min(self.armed_for)
        } else {
            state.next_timer()
        };
        if at == self.armed_for || self.interrupted {
            return;
        }
        let Some(timer) = &mut self.timer else {
            return;
        };
        if !id.is_current() && state.is_online() {
            timer.interrupt();
            return;
        }
        self.armed_for = at;
        match at {
            NEVER => timer.stop(),
            at => timer.start(at),
        }
    }

    fn next_chore(&mut self, in_place: bool) -> Option<Chore> {
        let state = &mut self.state;
        if in_place && !self.enforcer_called {
            if let Some(claim) = claim(state) {
                return Some(Chore::Change(claim));
            }
        }
        while let Some(slot) = state.wakes.pop() {
            let Some(reserve) = state.reserve_mut(slot) else {
                continue;
            };
            if let Release::Due(index) = reserve.release {
                reserve.release = Release::Woken(index);
                let task = reserve.roster.member(index)?.task.clone();
                // It fell asleep only after its period began, and the probe skips this wake-up.
                if reserve.roster.standing(index)?.run != Run::Runnable {
                    state.edit(MemberId { slot, index }, |s| s.run = Run::Runnable);
                }
                return Some(Chore::Wake(task));
            }
        }
        if core::mem::take(&mut state.guard_due) {
            Some(Chore::Call(Role::Guard))
        } else if core::mem::take(&mut state.journal.keeper_due) {
            Some(Chore::Keep)
        } else if self.needs_enforcer() {
            self.enforcer_called = true;
            Some(Chore::Call(Role::Enforcer))
        } else {
            None
        }
    }
}

/// Takes the next change of policy, so that no one else makes it.
fn claim(state: &mut State) -> Option<Claim> {
    let since = state.changes_since;
    while let Some(slot) = state.changes.pop() {
        let Some(reserve) = state.reserve_mut(slot) else {
            continue;
        };
        let Some(change) = reserve.next_change() else {
            continue;
        };
        let member = reserve.roster.member(change.index)?;
        let claim = Claim {
            slot,
            change,
            task: member.task.clone(),
            policy: change
                .priority
                .map_or(member.origin.policy.ordinary(), Policy::fifo),
            since,
        };
        reserve.changing = Some(change.index);
        return Some(claim);
    }
    None
}

fn finish(state: &mut State, claim: &Claim, made: bool) {
    let Claim { slot, change, .. } = *claim;
    let id = MemberId {
        slot,
        index: change.index,
    };
    // The task may have died meanwhile, and a child have taken its place.
    let made = made && state.find(&claim.task) == Some(id);
    let on_cpu = made && task::with_current(|current| core::ptr::eq(current, &*claim.task));
    if on_cpu {
        state.running = Some(id);
    }
    let cost = state.now.saturating_sub(claim.since);
    state.changes_since = state.now;
    if let Some(reserve) = state.reserve_mut(slot) {
        reserve.changing = None;
        if made {
            reserve.changed(change);
        }
        if made && change.charged {
            // The switch to the member is yet to come: it takes about half as long as a trip
            // through the enforcer, or as long as a change in place.
            let switch = if task::has_in_place() { cost } else { cost / 2 };
            reserve.budget.charge(cost.saturating_add(switch));
        }
    }
    state.refresh(slot);
    if on_cpu {
        // A change in place has no switch, so show the two that the enforcer would have made.
        state.trace(id, MULTIRSV_EVENT_STOP, true);
        state.trace(id, MULTIRSV_EVENT_RUN, change.priority.is_some());
    }
    state.unshadow();
}

/// Hotplug moves tasks and rewrites their affinity, so none is taken to be pinned.
fn unpin(state: &mut State, id: MemberId) {
    state.edit(id, |standing| standing.placement = Placement::Unpinned);
    if let Some(reserve) = state.reserve_mut(id.slot) {
        reserve.repin = true;
    }
}
