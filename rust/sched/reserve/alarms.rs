// SPDX-License-Identifier: GPL-2.0

//! The timers that a reserve's members have started.
//!
//! A sleep's timer is *held*: it leaves the kernel's queue while its task is off the CPU, and the
//! module ends the sleep. Any other timer stays in the kernel, which would run it in the softirq,
//! below every reserve. The module *watches* it, and has the reserve's *timer thread* thread run it.

use crate::collections::heap::Heap;
use crate::collections::table::Table;
use crate::os::hrtimer::{clock_offsets, Deliverable, Sleeper};
use crate::os::memory::{AllocError, Array};
use crate::os::warn::OrWarn;
use crate::sched::ids::MemberIndex;
use crate::sched::units::{Duration, Instant};

/// Beyond this many, the timers that are due last are left to the softirq.
const MOST_WATCHED: usize = 64;

/// No event tells of a jump of the wall clock, so it is looked at this often while one sleeps by it.
const CLOCK_RECHECK: Duration = Duration::from_micros(1_000_000);

/// While members have work, others are woken no closer than this. Many can be due at one instant,
/// and a reserve above must be able to get in between them.
const SPACING: Duration = Duration::from_micros(50);

pub(super) struct Alarms {
    held: Table<MemberIndex, Option<Sleeper>>,
    /// When each held timer is due.
    sleeps: Heap<MemberIndex, Instant>,
    /// In order of expiry from the last to the first, and then the empty places.
    watched: Array<Option<(Instant, Deliverable)>>,
    watched_count: usize,
    last_wake_up: Instant,
    /// Held timers whose clock can jump.
    jumpy: u32,
    /// When to look for a jump, and the offsets that the last look found.
    clock_check: (Instant, u64),
}

impl Alarms {
    /// Process context.
    pub(super) fn new(members: u16) -> Result<Self, AllocError> {
        Ok(Self {
            held: Table::new(members, || None)?,
            sleeps: Heap::new(members)?,
            watched: Array::new(MOST_WATCHED, || None)?,
            watched_count: 0,
            last_wake_up: Instant::default(),
            jumpy: 0,
            clock_check: (Instant::default(), 0),
        })
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.watched_count == 0 && self.sleeps.first().is_none()
    }

    pub(super) fn hold(&mut self, now: Instant, member: MemberIndex, timer: Sleeper, at: Instant) {
        let mut at = at.max(now);
        if !timer.is_monotonic() {
            if self.jumpy == 0 {
                self.clock_check = (now.plus(CLOCK_RECHECK), clock_offsets());
            }
            self.jumpy = self.jumpy.saturating_add(1);
            at = expiry(&timer);
        }
        if let Some(place) = self.held.get_mut(member) {
            *place = Some(timer);
            self.sleeps.set(member, Some(at));
        }
    }

    #[inline]
    #[must_use]
    pub(super) fn let_go(&mut self, member: MemberIndex) -> Option<Sleeper> {
        let timer = self.held.get_mut(member)?.take()?;
        self.sleeps.set(member, None);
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
        let check = (now.plus(CLOCK_RECHECK), clock_offsets());
        if core::mem::replace(&mut self.clock_check, check).1 == check.1 {
            return;
        }
        for member in self.held.indices() {
            let timer = self.held.get(member).and_then(Option::as_ref);
            if let Some(timer) = timer.filter(|timer| !timer.is_monotonic()) {
                self.sleeps.set(member, Some(expiry(timer)));
            }
        }
    }

    /// When the next sleep is to end. The reserve may be `awake` already.
    pub(super) fn next_sleep(&self, awake: bool) -> Instant {
        match self.sleeps.first() {
            Some((at, _)) if awake => at.max(self.last_wake_up.plus(SPACING)),
            Some((at, _)) => at,
            None => Instant::NEVER,
        }
    }

    /// Ends the first sleep, which is due. Returns whose it was and its expiry.
    #[must_use]
    pub(super) fn end_sleep(&mut self, now: Instant) -> Option<(MemberIndex, Instant)> {
        let (at, member) = self.sleeps.first()?;
        self.last_wake_up = now;
        let timer = self.let_go(member).or_warn()?;
        if !timer.is_monotonic() && timer.time_left() > 0 {
            self.hold(now, member, timer, at);
            return None;
        }
        timer.expire();
        Some((member, at))
    }

    pub(super) fn watch(&mut self, now: Instant, timer: Deliverable) -> Option<()> {
        let at = Instant::from_nanos(timer.expiry()).max(now);
        let mut known = self.watched.iter().flatten().take(self.watched_count);
        let earlier_start = known.position(|(_, other)| other.is_same(&timer));
        // The entry that gives way: its earlier start, an empty place, or the one due last.
        let place = match earlier_start {
            Some(place) => place,
            None if self.watched_count < MOST_WATCHED => {
                let place = self.watched_count;
                self.watched_count = place.saturating_add(1);
                place
            }
            None => self
                .watched
                .first()?
                .filter(|last| last.0 > at)
                .map(|_| 0)?,
        };
        let entries = self.watched.get_mut(..self.watched_count).or_warn()?;
        entries.get_mut(place..)?.rotate_left(1);
        let (_, others) = entries.split_last()?;
        let place = others.partition_point(|other| other.is_some_and(|other| other.0 > at));
        let moved = entries.get_mut(place..)?;
        moved.rotate_right(1);
        *moved.first_mut()? = Some((at, timer));
        Some(())
    }

    /// When the next watched timer is due.
    pub(super) fn next_watched(&self) -> Instant {
        self.first_watched().map_or(Instant::NEVER, |(at, _)| at)
    }

    /// The expiry of a watched timer that is due and still pending. Those that are not are dropped.
    pub(super) fn first_pending(&mut self, now: Instant) -> Option<Instant> {
        while let Some((at, timer)) = self.first_watched() {
            if timer.is_pending() {
                return (at <= now).then_some(at);
            }
            let _ = self.take_watched(at);
        }
        None
    }

    #[must_use]
    pub(super) fn take_watched(&mut self, now: Instant) -> Option<Deliverable> {
        let (_, timer) = self.first_watched().filter(|&(at, _)| at <= now)?;
        self.watched_count = self.watched_count.saturating_sub(1);
        *self.watched.get_mut(self.watched_count)? = None;
        Some(timer)
    }

    pub(super) fn stop_watching(&mut self) {
        self.watched.fill(None);
        self.watched_count = 0;
    }

    fn first_watched(&self) -> Option<(Instant, Deliverable)> {
        *self.watched.get(self.watched_count.checked_sub(1)?)?
    }
}

/// The monotonic clock is read last, so this is never early.
fn expiry(timer: &Sleeper) -> Instant {
    let left = Duration::from_nanos(timer.time_left());
    Instant::from_nanos(crate::os::cpu::now()).plus(left)
}
