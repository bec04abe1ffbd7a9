// SPDX-License-Identifier: GPL-2.0

//! Finding, adding and removing members, and checking that their settings are still the module's.

use super::CpuState;
use crate::abi::uapi::MULTIRSV_MAX_PRIORITY;
use crate::os::task::{Policy, Scheduled, Task, View};
use crate::os::warn::OrWarn;
use crate::sched::ids::{MemberId, Slot};
use crate::sched::lookup;
use crate::sched::member::{run_of, Member, Origin};
use crate::sched::reserve::Reserve;
use crate::sched::standing::{Placement, Standing};

impl CpuState {
    pub(crate) fn member(&self, id: MemberId) -> Option<&Member> {
        self.reserve(id.slot)?.members().get(id.index)
    }

    pub(crate) fn standing(&self, id: MemberId) -> Option<Standing> {
        self.reserve(id.slot)?.queues().standing(id.index)
    }

    pub(crate) fn view(&self, task: &Task) -> View {
        task.view(self.id)
    }

    #[inline]
    pub(crate) fn find(&self, task: &Task) -> Option<MemberId> {
        let mut id = self.lookup.head(task)?;
        loop {
            let member = self.member(id).or_warn()?;
            if core::ptr::eq(&*member.task, task) {
                return Some(id);
            }
            id = member.next_in_bucket?;
        }
    }

    #[inline]
    pub(crate) fn edit_standing(&mut self, id: MemberId, edit: impl FnOnce(&mut Standing)) {
        self.edit_activity(id.slot, |reserve, _| reserve.edit_standing(id.index, edit));
    }

    /// What a member gets back when it leaves, which has no bearing on its reserve.
    pub(crate) fn origin_mut(&mut self, id: MemberId) -> Option<&mut Origin> {
        self.unrefreshed(id.slot)?.0.origin_mut(id.index)
    }

    /// Whether the worker has members to pin. Asking has no bearing on the reserve.
    pub(crate) fn take_pinning_request(&mut self, slot: Slot) -> bool {
        let reserve = self.unrefreshed(slot);
        reserve.is_some_and(|(reserve, _)| reserve.take_pinning_request())
    }

    /// Adds an ordinary task to a reserve, or hands it back if there is no room or it is exiting.
    pub(crate) fn enroll(
        &mut self,
        slot: Slot,
        mut member: Member,
        placement: Placement,
    ) -> Result<MemberId, Option<Member>> {
        let task = member.task.clone();
        member.next_in_bucket = self.lookup.head(&task);
        // It enters as ordinary and asleep, which changes nothing.
        let Some((reserve, _)) = self.unrefreshed(slot) else {
            return Err(Some(member));
        };
        let index = reserve.add(member, placement)?;
        let id = MemberId { slot, index };
        lookup::announce(&task);
        self.lookup.set_head(&task, Some(id));
        // A member is dropped at its last switch, which an exiting task may have passed already.
        let view = self.view(&task);
        if view.exiting {
            return Err(self.remove(id));
        }
        task.set_timer_slack(0);
        self.edit_standing(id, |standing| standing.run = run_of(&view));
        Ok(id)
    }

    /// Makes a member of `child`, which has yet to run, if `parent`'s reserve takes it.
    pub(in crate::sched) fn adopt(&mut self, parent: MemberId, child: Member) -> Option<()> {
        let slot = parent.slot;
        let placement = self.standing(parent).or_warn()?.placement;
        self.reserve(slot).filter(|r| r.adopts_children())?;
        if self.enroll(slot, child, placement).is_err() {
            self.edit(slot, Reserve::count_overflow);
        }
        if placement == Placement::Unpinned {
            self.edit(slot, Reserve::request_pinning);
            self.cx.deferred.call_worker();
        }
        Some(())
    }

    /// Forgets a member, which must be demoted or dead.
    pub(crate) fn remove(&mut self, id: MemberId) -> Option<Member> {
        let task = self.member(id).or_warn()?.task.clone();
        self.return_timer(id, &task, false);
        self.unlink(id).or_warn()?;
        self.running = self.running.filter(|&running| running != id);
        self.lender = self.lender.filter(|&lender| lender != id);
        let member = self.edit_activity(id.slot, |reserve, _| reserve.remove(id.index))?;
        // Only now, or the refresh would have counted the last member's job twice.
        self.unrefreshed(id.slot)?.0.reset_if_empty();
        member
    }

    /// Checks that a member's policy and affinity are still the module's. There is no tracepoint
    /// for a change of either, so every event that involves a member does this.
    ///
    /// `on_this_cpu` says that the member is running on the CPU that the caller is on.
    #[inline]
    pub(crate) fn check(&mut self, id: MemberId, view: &View, on_this_cpu: bool) {
        if !self.online {
            return;
        }
        let away = on_this_cpu && !self.id.is_current();
        // If all is well nothing changes, and an ordinary member that strays needs no change.
        let reserve = self.unrefreshed(id.slot);
        if reserve.is_some_and(|(reserve, cx)| reserve.observe(cx, id.index, view, away)) {
            self.penalise(id.slot, view);
        }
    }

    /// Checks the member that is running, which may have changed its own policy since it began to.
    #[inline]
    pub(in crate::sched) fn check_running(&mut self) {
        let running = self.running.and_then(|id| Some((id, self.member(id)?)));
        if let Some((id, view)) = running.map(|(id, member)| (id, self.view(&member.task))) {
            self.check(id, &view, false);
        }
    }

    /// The member may have put off its work at another priority, or run on another CPU.
    #[cold]
    fn penalise(&mut self, slot: Slot, view: &View) {
        if Policy::of(view).is_deadline() || view.priority > MULTIRSV_MAX_PRIORITY {
            self.cx.deferred.call_guard();
        }
        self.edit(slot, Reserve::forfeit);
    }

    /// Takes a member out of its bucket's chain, which has no bearing on any reserve.
    fn unlink(&mut self, id: MemberId) -> Option<()> {
        let member = self.member(id)?;
        lookup::withdraw(&member.task);
        let (head, next) = (self.lookup.head(&member.task), member.next_in_bucket);
        if head == Some(id) {
            self.lookup.set_head(&member.task, next);
            return Some(());
        }
        let after = |&link: &MemberId| self.member(link)?.next_in_bucket;
        let before = core::iter::successors(head, after).find(|link| after(link) == Some(id))?;
        let (reserve, _) = self.unrefreshed(before.slot)?;
        reserve.set_next_in_bucket(before.index, next);
        Some(())
    }
}
