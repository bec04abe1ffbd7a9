// SPDX-License-Identifier: GPL-2.0

//! Chooses which member to promote or demote next.

use super::queues::Queues;
use crate::abi::uapi::{MULTIRSV_MAX_PROMOTED, MULTIRSV_MIN_PRIORITY};
use crate::sched::ids::MemberIndex;

/// A change of one member's policy.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub(crate) index: MemberIndex,
    /// The real-time priority to give it, or none to demote it.
    pub(crate) priority: Option<u32>,
    /// The analysis allows for one promotion and one demotion in each period. The reserve pays for
    /// any other change, and for the demotions at a budget's end it pays beforehand.
    pub(crate) charged: bool,
}

/// What the budget and the CPU say of a reserve's priority.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Permit {
    Granted,
    /// Members are demoted once one of them wants the CPU. Until then the replenishment may come
    /// first, and save two changes.
    Withheld,
    /// Members are demoted now.
    Revoked,
}

pub(crate) struct Promotion {
    priority: u32,
    /// The most that members may hold, which is less while a lender is recalled.
    ceiling: u32,
    /// The ceiling has moved, so the reserve pays for the changes that follow.
    recalled: bool,
    permit: Permit,
    /// Promoted members may still hold an earlier priority.
    reranked: bool,
    /// The change that is needed next, and the member whose policy is being changed.
    next: Option<Change>,
    changing: Option<MemberIndex>,
    /// A member that has just joined, and is promoted even if it sleeps.
    newcomer: Option<MemberIndex>,
    /// The last period with a promotion, and how many it has had. The first is free.
    promotions: (u64, u32),
}

impl Promotion {
    pub(super) fn new(priority: u32) -> Self {
        Self {
            priority,
            ceiling: u32::MAX,
            recalled: false,
            permit: Permit::Withheld,
            reranked: false,
            next: None,
            changing: None,
            newcomer: None,
            promotions: (0, 0),
        }
    }

    pub(crate) fn priority(&self) -> u32 {
        self.priority
    }

    /// The priority that promoted members hold.
    pub(super) fn rank(&self) -> u32 {
        self.priority.min(self.ceiling.max(MULTIRSV_MIN_PRIORITY))
    }

    /// Whether promoted members may hold a priority that is no longer the reserve's.
    pub(super) fn is_misranked(&self) -> bool {
        self.reranked
    }

    pub(crate) fn set_priority(&mut self, priority: u32) {
        self.reranked |= self.priority != priority;
        self.priority = priority;
    }

    #[inline]
    pub(super) fn set_ceiling(&mut self, ceiling: Option<u32>) {
        let ceiling = ceiling.unwrap_or(u32::MAX);
        if core::mem::replace(&mut self.ceiling, ceiling) != ceiling {
            (self.reranked, self.recalled) = (true, true);
        }
    }

    /// Whether members may hold real-time priority now.
    pub(crate) fn is_permitted(&self) -> bool {
        self.permit == Permit::Granted
    }

    /// Promotes a member that has just joined, even if it sleeps.
    pub(crate) fn welcome(&mut self, newcomer: MemberIndex) {
        self.newcomer = Some(newcomer);
    }

    pub(crate) fn has_newcomer(&self) -> bool {
        self.newcomer.is_some()
    }

    pub(crate) fn is_changing(&self, member: MemberIndex) -> bool {
        self.changing == Some(member)
    }

    /// Whether some member's policy is not yet what the last plan or join asked for.
    pub(super) fn is_behind(&self, queues: &Queues) -> bool {
        let promoted = queues.first_promoted().or(queues.first_unfit());
        self.reranked
            || self.changing.or(self.newcomer).is_some()
            || (self.permit == Permit::Revoked && promoted.is_some())
    }

    /// Works out the next change, in period number `period`. Returns whether there is one.
    #[inline]
    pub(super) fn review(&mut self, queues: &Queues, period: u64, permit: Permit) -> bool {
        self.permit = match permit {
            Permit::Granted if self.ceiling == 0 => Permit::Withheld,
            permit => permit,
        };
        self.next = self.choose(queues, period);
        self.next.is_some()
    }

    #[inline]
    fn choose(&mut self, queues: &Queues, period: u64) -> Option<Change> {
        let change = |index, priority, charged| {
            Some(Change {
                index,
                priority,
                charged,
            })
        };
        if self.changing.is_some() {
            return None;
        }
        if let Some(index) = queues.first_unfit() {
            return change(index, None, true);
        }
        if self.reranked {
            match queues.first_misranked(self.rank()) {
                Some(index) => return change(index, Some(self.rank()), self.recalled),
                None => (self.reranked, self.recalled) = (false, false),
            }
        }
        if self.permit != Permit::Granted {
            self.newcomer = None;
            let pressing = queues.wants_cpu() || self.permit == Permit::Revoked;
            return change(queues.first_promoted().filter(|_| pressing)?, None, false);
        }
        if !queues.has_candidates() && self.newcomer.is_none() {
            return None;
        }
        let has_room = queues.promoted() < MULTIRSV_MAX_PROMOTED;
        self.newcomer = self.newcomer.filter(|&index| {
            let standing = queues.standing(index);
            has_room && standing.is_some_and(|s| s.is_fit() && s.priority.is_none())
        });
        // A member that yields to another can hand over only if both are promoted.
        let ready = queues.first_ready().filter(|_| has_room);
        let index = ready.or(queues.first_in_need()).or(self.newcomer)?;
        if has_room {
            change(index, Some(self.rank()), self.promotions_in(period) > 0)
        } else {
            // None of the promoted can run, so the oldest makes room.
            change(queues.first_promoted()?, None, true)
        }
    }

    /// How many demotions nothing would pay for, if the budget ended in period number `period`.
    /// The price of a promotion covers one, in the same period.
    pub(super) fn unpaid_demotions(&self, queues: &Queues, period: u64) -> u32 {
        match queues.promoted() {
            0 | 1 => 0,
            promoted => promoted.saturating_sub(self.promotions_in(period).max(1)),
        }
    }

    fn promotions_in(&self, period: u64) -> u32 {
        match self.promotions {
            (last, count) if last == period => count,
            _ => 0,
        }
    }

    /// Takes the next change, so that no one else makes it.
    pub(super) fn begin(&mut self) -> Option<Change> {
        let change = self.next.take()?;
        self.changing = Some(change.index);
        Some(change)
    }

    /// Ends the change under way. Returns whether it was `made`, and promoted an ordinary member.
    pub(super) fn end(&mut self, made: Option<Change>, period: u64) -> bool {
        self.changing = None;
        let promoted = made.is_some_and(|change| change.priority.is_some() && !self.reranked);
        if promoted {
            self.promotions = (period, self.promotions_in(period).saturating_add(1));
        }
        promoted
    }
}
