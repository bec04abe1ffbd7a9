// SPDX-License-Identifier: GPL-2.0

//! The timers that end members' sleeps. Each is *held*: it leaves the kernel's queue while its task
//! is off the CPU, and the module ends the sleep.

use crate::collections::heap::Heap;
use crate::collections::table::Table;
use crate::os::hrtimer::{clock_offsets, Sleeper};
use crate::os::memory::AllocError;
use crate::os::warn::OrWarn;
use crate::sched::ids::MemberIndex;
use crate::sched::intervals::{WAKE_UP_GAP, WALL_CLOCK_POLL};
use crate::sched::units::{Duration, Instant};

pub(crate) struct Sleeps {
    held: Table<MemberIndex, Option<Sleeper>>,
    expiries: Heap<MemberIndex, Instant>,
    last_wake_up: Instant,
    /// Held timers whose clock can jump.
    jumpy: u32,
    /// When to look for a jump, and the offsets that the last look found.
    clock_check: (Instant, u64),
}

impl Sleeps {
    /// Process context.
    pub(super) fn new(members: u16) -> Result<Self, AllocError> {
        Ok(Self {
            held: Table::new(members, || None)?,
            expiries: Heap::new(members)?,
            last_wake_up: Instant::default(),
            jumpy: 0,
            clock_check: (Instant::default(), 0),
        })
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.expiries.first().is_none()
    }

    pub(crate) fn holds(&self, member: MemberIndex) -> bool {
        matches!(self.held.get(member), Some(Some(_)))
    }

    pub(crate) fn hold(&mut self, now: Instant, member: MemberIndex, timer: Sleeper, at: Instant) {
        let mut at = at.max(now);
        if !timer.is_monotonic() {
            if self.jumpy == 0 {
                self.clock_check = (now.plus(WALL_CLOCK_POLL), clock_offsets());
            }
            self.jumpy = self.jumpy.saturating_add(1);
            at = expiry(&timer);
        }
        if let Some(place) = self.held.get_mut(member) {
            *place = Some(timer);
            self.expiries.set(member, Some(at));
        }
    }

    #[inline]
    #[must_use]
    pub(crate) fn let_go(&mut self, member: MemberIndex) -> Option<Sleeper> {
        let timer = self.held.get_mut(member)?.take()?;
        self.expiries.set(member, None);
        self.jumpy = self.jumpy.saturating_sub((!timer.is_monotonic()).into());
        Some(timer)
    }

    pub(super) fn next_clock_check(&self) -> Instant {
        match self.jumpy {
            0 => Instant::NEVER,
            _ => self.clock_check.0,
        }
    }

    /// If a clock has jumped, works out anew when the sleeps by it end.
    pub(super) fn follow_clocks(&mut self, now: Instant) {
        if self.next_clock_check() > now {
            return;
        }
        let check = (now.plus(WALL_CLOCK_POLL), clock_offsets());
        if core::mem::replace(&mut self.clock_check, check).1 == check.1 {
            return;
        }
        for member in self.held.indices() {
            let timer = self.held.get(member).and_then(Option::as_ref);
            if let Some(timer) = timer.filter(|timer| !timer.is_monotonic()) {
                self.expiries.set(member, Some(expiry(timer)));
            }
        }
    }

    /// When the next sleep is to end. The reserve may be `awake` already.
    pub(super) fn next(&self, awake: bool) -> Instant {
        match self.expiries.first() {
            Some((at, _)) if awake => at.max(self.last_wake_up.plus(WAKE_UP_GAP)),
            Some((at, _)) => at,
            None => Instant::NEVER,
        }
    }

    /// Ends the first sleep, which is due. Returns whose it was and its expiry.
    #[must_use]
    pub(super) fn end_first(&mut self, now: Instant) -> Option<(MemberIndex, Instant)> {
        let (at, member) = self.expiries.first()?;
        self.last_wake_up = now;
        let timer = self.let_go(member).or_warn()?;
        if !timer.is_monotonic() && timer.time_left() > 0 {
            self.hold(now, member, timer, at);
            return None;
        }
        timer.expire();
        Some((member, at))
    }
}

/// The monotonic clock is read last, so this is never early.
fn expiry(timer: &Sleeper) -> Instant {
    let left = Duration::from_nanos(timer.time_left());
    Instant::from_nanos(crate::os::cpu::now()).plus(left)
}
