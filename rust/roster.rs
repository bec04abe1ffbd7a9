// SPDX-License-Identifier: GPL-2.0

//! A reserve's members, queued by what each needs, and the choice of whom to promote or demote.
//!
//! Members are promoted on demand, and only a few hold real-time priority at once. Only one of
//! them can run anyway, and so ending a budget takes bounded time however many threads there are.

use crate::list::{Index, Link, List};
use crate::member::{Member, Placement, Run, Standing};
use crate::system::table;
use crate::uapi::MULTIRSV_MAX_PROMOTED;
use kernel::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Queue {
    /// Places with no member.
    Free,
    /// Ordinary, and asleep or unfit.
    Idle,
    /// Ordinary, and runnable.
    Ready,
    /// Ordinary, and with a lock owner to lend a priority to.
    Blocked,
    Promoted,
    /// Real-time, and unfit to be.
    Unfit,
}

impl Queue {
    fn of(standing: &Standing) -> Self {
        match (standing.priority, standing.is_fit(), standing.run) {
            (Some(_), true, _) => Self::Promoted,
            (Some(_), false, _) => Self::Unfit,
            (None, true, Run::Runnable) => Self::Ready,
            (None, true, Run::Blocked) => Self::Blocked,
            (None, _, _) => Self::Idle,
        }
    }
}

#[derive(Default)]
struct Queues {
    free: List,
    idle: List,
    ready: List,
    blocked: List,
    promoted: List,
    unfit: List,
    /// Members with real-time priority that are runnable, and that are lending it.
    running: u16,
    lending: u16,
}

impl Queues {
    fn list(&mut self, queue: Queue) -> &mut List {
        match queue {
            Queue::Free => &mut self.free,
            Queue::Idle => &mut self.idle,
            Queue::Ready => &mut self.ready,
            Queue::Blocked => &mut self.blocked,
            Queue::Promoted => &mut self.promoted,
            Queue::Unfit => &mut self.unfit,
        }
    }

    fn count(&mut self, standing: &Standing, by: i16) {
        match (standing.priority, standing.run) {
            (Some(_), Run::Runnable) => self.running = self.running.saturating_add_signed(by),
            (Some(_), Run::Blocked) => self.lending = self.lending.saturating_add_signed(by),
            _ => {}
        }
    }

    fn shift(&mut self, links: &mut [Link], index: Index, from: Queue, to: Queue) {
        if from != to {
            self.list(from).remove(links, index);
            self.list(to).push(links, index);
        }
    }
}

struct Seat {
    member: Member,
    standing: Standing,
    waiting: bool,
}

pub(crate) struct Roster {
    seats: KVVec<Option<Seat>>,
    queues: Queues,
    queue_links: KVVec<Link>,
    /// Members asleep in `WAIT`, in the order that they called it.
    waiters: List,
    waiter_links: KVVec<Link>,
}

impl Roster {
    pub(crate) fn new(capacity: Index) -> Result<Self> {
        let mut roster = Self {
            seats: table(capacity.into(), || None)?,
            queues: Queues::default(),
            queue_links: table(capacity.into(), Link::default)?,
            waiters: List::default(),
            waiter_links: table(capacity.into(), Link::default)?,
        };
        for index in 0..capacity {
            roster.queues.free.push(&mut roster.queue_links, index);
        }
        Ok(roster)
    }

    pub(crate) fn capacity(&self) -> Index {
        self.seats.len() as Index
    }

    pub(crate) fn len(&self) -> u32 {
        u32::from(self.capacity()).saturating_sub(self.queues.free.len())
    }

    pub(crate) fn is_full(&self) -> bool {
        self.queues.free.len() == 0
    }

    pub(crate) fn member(&self, index: Index) -> Option<&Member> {
        Some(&self.seat(index)?.member)
    }

    pub(crate) fn member_mut(&mut self, index: Index) -> Option<&mut Member> {
        Some(&mut self.seats.get_mut(usize::from(index))?.as_mut()?.member)
    }

    pub(crate) fn standing(&self, index: Index) -> Option<Standing> {
        Some(self.seat(index)?.standing)
    }

    /// Seats an ordinary task, or hands it back if there is no room.
    pub(crate) fn add(&mut self, member: Member, placement: Placement) -> Result<Index, Member> {
        let free = self.queues.free.first();
        let seat = free.and_then(|index| self.seats.get_mut(usize::from(index)));
        let (Some(index), Some(seat)) = (free, seat) else {
            return Err(member);
        };
        *seat = Some(Seat {
            member,
            standing: Standing {
                priority: None,
                run: Run::Asleep,
                placement,
                tampered: false,
                leaving: false,
            },
            waiting: false,
        });
        self.queues
            .shift(&mut self.queue_links, index, Queue::Free, Queue::Idle);
        Ok(index)
    }

    pub(crate) fn remove(&mut self, index: Index) -> Option<Member> {
        self.set_waiting(index, false);
        let seat = self.seats.get_mut(usize::from(index))?.take()?;
        self.queues.count(&seat.standing, -1);
        let queue = Queue::of(&seat.standing);
        self.queues
            .shift(&mut self.queue_links, index, queue, Queue::Free);
        Some(seat.member)
    }

    /// The one way to change a standing, so that the queues follow.
    #[inline]
    pub(crate) fn edit(&mut self, index: Index, edit: impl FnOnce(&mut Standing)) {
        let Some(Some(seat)) = self.seats.get_mut(usize::from(index)) else {
            return;
        };
        let before = seat.standing;
        edit(&mut seat.standing);
        self.queues.count(&before, -1);
        self.queues.count(&seat.standing, 1);
        let (from, to) = (Queue::of(&before), Queue::of(&seat.standing));
        self.queues.shift(&mut self.queue_links, index, from, to);
    }

    pub(crate) fn first_waiter(&self) -> Option<Index> {
        self.waiters.first()
    }

    pub(crate) fn is_waiting(&self, index: Index) -> bool {
        self.seat(index).is_some_and(|seat| seat.waiting)
    }

    pub(crate) fn set_waiting(&mut self, index: Index, waiting: bool) {
        let Some(Some(seat)) = self.seats.get_mut(usize::from(index)) else {
            return;
        };
        match (core::mem::replace(&mut seat.waiting, waiting), waiting) {
            (false, true) => self.waiters.push(&mut self.waiter_links, index),
            (true, false) => self.waiters.remove(&mut self.waiter_links, index),
            _ => {}
        }
    }

    /// Whether a lock owner has a member's real-time priority.
    pub(crate) fn is_lending(&self) -> bool {
        self.queues.lending > 0
    }

    /// Whether some member could use real-time priority now.
    pub(crate) fn wants_cpu(&self) -> bool {
        let queues = &self.queues;
        (queues.running | queues.lending) > 0 || (queues.ready.len() | queues.blocked.len()) > 0
    }

    pub(crate) fn first_unfit(&self) -> Option<Index> {
        self.queues.unfit.first()
    }

    pub(crate) fn first_promoted(&self) -> Option<Index> {
        self.queues.promoted.first()
    }

    pub(crate) fn may_promote_another(&self) -> bool {
        self.queues.promoted.len() < MULTIRSV_MAX_PROMOTED
    }

    /// A promoted member that holds another priority than this.
    pub(crate) fn first_misranked(&self, priority: u32) -> Option<Index> {
        let mut promoted = self.queues.promoted.iter(&self.queue_links);
        promoted.find(|&index| {
            self.standing(index)
                .is_some_and(|s| s.priority != Some(priority))
        })
    }

    /// The ordinary member that has waited longest, if no promoted one can use the CPU.
    pub(crate) fn first_in_need(&self) -> Option<Index> {
        let queues = &self.queues;
        let lender = queues.blocked.first().filter(|_| queues.lending == 0);
        queues
            .ready
            .first()
            .or(lender)
            .filter(|_| queues.running == 0)
    }

    fn seat(&self, index: Index) -> Option<&Seat> {
        self.seats.get(usize::from(index))?.as_ref()
    }
}
