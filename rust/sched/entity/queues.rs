// SPDX-License-Identifier: GPL-2.0

//! A reserve's members, queued by what each needs.
//!
//! Members are promoted when they wake, and only a few hold real-time priority at once. Only one of
//! them can run anyway, and so ending a budget takes bounded time however many threads there are.

use super::standing::{Run, Standing};
use crate::collections::list::{Link, Links, List};
use crate::collections::table::Table;
use crate::os::memory::AllocError;
use crate::os::warn::OrWarn;
use crate::sched::ids::MemberIndex;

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
struct Lists([List<MemberIndex>; 6]);

impl Lists {
    #[inline]
    fn get(&self, queue: Queue) -> List<MemberIndex> {
        self.0.get(queue as usize).copied().unwrap_or_default()
    }
}

/// Each queue is in the order that its members entered it.
pub(crate) struct Queues {
    standings: Table<MemberIndex, Option<Standing>>,
    lists: Lists,
    links: Links<MemberIndex>,
    /// Members with real-time priority that are runnable, and that are lending it.
    runnable: u16,
    lending: u16,
}

impl Queues {
    /// Process context.
    pub(crate) fn new(capacity: u16) -> Result<Self, AllocError> {
        let mut queues = Self {
            standings: Table::new(capacity, || None)?,
            lists: Lists::default(),
            links: Table::new(capacity, Link::unlinked)?,
            runnable: 0,
            lending: 0,
        };
        for index in queues.standings.indices() {
            queues.shift(index, None, Some(Queue::Free));
        }
        Ok(queues)
    }

    pub(crate) fn capacity(&self) -> u16 {
        self.standings.len()
    }

    pub(crate) fn len(&self) -> u32 {
        u32::from(self.capacity()).saturating_sub(self.lists.get(Queue::Free).len())
    }

    pub(crate) fn is_full(&self) -> bool {
        self.lists.get(Queue::Free).len() == 0
    }

    pub(crate) fn standing(&self, index: MemberIndex) -> Option<Standing> {
        *self.standings.get(index)?
    }

    /// Finds a new member a place, unless there is no room.
    pub(crate) fn add(&mut self, standing: Standing) -> Option<MemberIndex> {
        let index = self.lists.get(Queue::Free).first()?;
        *self.standings.get_mut(index)? = Some(standing);
        self.count(&standing, 1);
        self.shift(index, Some(Queue::Free), Some(Queue::of(&standing)));
        Some(index)
    }

    pub(crate) fn remove(&mut self, index: MemberIndex) {
        let standing = self.standings.get_mut(index).and_then(Option::take);
        if let Some(standing) = standing.or_warn() {
            self.count(&standing, -1);
            // No other member may be taken for the timer thread.
            let free = (index != MemberIndex::TIMER_THREAD).then_some(Queue::Free);
            self.shift(index, Some(Queue::of(&standing)), free);
        }
    }

    /// The one way to change a standing, so that the queues follow.
    #[inline]
    pub(crate) fn edit(&mut self, index: MemberIndex, edit: impl FnOnce(&mut Standing)) {
        let standing = self.standings.get_mut(index).and_then(Option::as_mut);
        let Some(standing) = standing.or_warn() else {
            return;
        };
        let before = *standing;
        edit(standing);
        let after = *standing;
        if after == before {
            return;
        }
        self.count(&before, -1);
        self.count(&after, 1);
        self.shift(index, Some(Queue::of(&before)), Some(Queue::of(&after)));
    }

    /// Whether a lock owner has a member's real-time priority.
    pub(crate) fn is_lending(&self) -> bool {
        self.lending > 0
    }

    /// Whether some member could use real-time priority now.
    pub(crate) fn wants_cpu(&self) -> bool {
        (self.runnable | self.lending) > 0 || self.has_candidates()
    }

    /// Whether an ordinary member could.
    pub(crate) fn has_candidates(&self) -> bool {
        (self.lists.get(Queue::Ready).len() | self.lists.get(Queue::Blocked).len()) > 0
    }

    /// Whether some member could run now, itself.
    pub(crate) fn has_runnable(&self) -> bool {
        self.runnable > 0 || self.lists.get(Queue::Ready).len() > 0
    }

    pub(crate) fn first_unfit(&self) -> Option<MemberIndex> {
        self.lists.get(Queue::Unfit).first()
    }

    pub(crate) fn first_promoted(&self) -> Option<MemberIndex> {
        self.lists.get(Queue::Promoted).first()
    }

    pub(crate) fn first_promoted_runnable(&self) -> Option<MemberIndex> {
        let mut promoted = self.lists.get(Queue::Promoted).iter(&self.links);
        promoted.find(|&index| self.standing(index).is_some_and(|s| s.run == Run::Runnable))
    }

    pub(crate) fn promoted(&self) -> u32 {
        self.lists.get(Queue::Promoted).len()
    }

    /// A promoted member that holds another priority than this.
    pub(crate) fn first_misranked(&self, priority: u32) -> Option<MemberIndex> {
        let holds_another = |s: Standing| s.priority != Some(priority);
        let mut promoted = self.lists.get(Queue::Promoted).iter(&self.links);
        promoted.find(|&index| self.standing(index).is_some_and(holds_another))
    }

    /// The ordinary member that has been runnable for longest.
    pub(crate) fn first_ready(&self) -> Option<MemberIndex> {
        self.lists.get(Queue::Ready).first()
    }

    /// The ordinary member that has waited longest, if no promoted one can use the CPU.
    pub(crate) fn first_in_need(&self) -> Option<MemberIndex> {
        let lender = self
            .lists
            .get(Queue::Blocked)
            .first()
            .filter(|_| self.lending == 0);
        let first = self.lists.get(Queue::Ready).first().or(lender);
        first.filter(|_| self.runnable == 0)
    }

    fn count(&mut self, standing: &Standing, by: i16) {
        match (standing.priority, standing.run) {
            (Some(_), Run::Runnable) => self.runnable = self.runnable.saturating_add_signed(by),
            (Some(_), Run::Blocked) => self.lending = self.lending.saturating_add_signed(by),
            _ => {}
        }
    }

    #[inline(always)]
    fn shift(&mut self, index: MemberIndex, from: Option<Queue>, to: Option<Queue>) {
        if from == to {
            return;
        }
        if let Some(list) = from.and_then(|from| self.lists.0.get_mut(from as usize)) {
            list.remove(&mut self.links, index);
        }
        if let Some(list) = to.and_then(|to| self.lists.0.get_mut(to as usize)) {
            list.push(&mut self.links, index);
        }
    }
}
