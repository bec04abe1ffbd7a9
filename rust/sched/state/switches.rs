// SPDX-License-Identifier: GPL-2.0

//! Members that take the CPU, leave it, and wake.

use super::CpuState;
use crate::abi::uapi::{MULTIRSV_EVENT_RUN, MULTIRSV_EVENT_STOP};
use crate::os::task::Task;
use crate::os::warn::OrWarn;
use crate::sched::ids::{MemberId, Slot};
use crate::sched::member::run_of;
use crate::sched::standing::Run;
use crate::sched::units::Duration;

impl CpuState {
    /// The caller's CPU goes from `prev` to `next`. It is this one, unless a member has strayed.
    ///
    /// Returns the slot of `next` if it has strayed there with a real-time priority.
    #[inline]
    #[must_use]
    pub(in crate::sched) fn switch(&mut self, prev: &Task, next: &Task) -> Option<Slot> {
        let (outgoing, incoming) = (self.find(prev), self.find(next));
        if let Some(id) = incoming {
            self.refund_preempted(id);
        }
        if let Some(id) = outgoing {
            self.switch_out(id, prev);
        }
        let id = incoming?;
        let promoted = self.switch_in(id, next);
        (promoted && self.running != incoming).then_some(id.slot)
    }

    pub(in crate::sched) fn wake(&mut self, id: MemberId, task: &Task) {
        self.check_running();
        self.check(id, &self.view(task), false);
        self.edit_activity(id.slot, |reserve, _| reserve.wake(id.index));
    }

    /// Spares the running reserve what it cost to start the `incoming` one, which has paid for that.
    fn refund_preempted(&mut self, incoming: MemberId) -> Option<()> {
        // Why it starts has no bearing on the incoming reserve.
        let start = self.unrefreshed(incoming.slot)?.0.take_start()?;
        let reserve = self.reserve(incoming.slot)?;
        let running = self.reserve(self.timers.running()?.0)?;
        if running.priority() < reserve.priority() {
            self.excuse_outgoing(running.budget().lasting(reserve.cost_of(start)));
        }
        Some(())
    }

    /// Spares the running reserve `time`. Losing the CPU refreshes it.
    pub(in crate::sched) fn excuse_outgoing(&mut self, time: Duration) -> Option<()> {
        let (slot, _) = self.timers.running()?;
        self.unrefreshed(slot)?.0.excuse(time);
        Some(())
    }

    fn switch_out(&mut self, id: MemberId, task: &Task) {
        let view = self.view(task);
        if view.runnable && self.running == Some(id) && self.cx.deferred.has_changes() {
            // It has only held the CPU until the enforcer came.
            self.excuse_outgoing(self.cx.now.since(self.cx.deferred.changes_since()));
        }
        self.running = self.running.filter(|&running| running != id);
        if view.dead {
            // The scheduler holds the task until this switch is over, so ours is not the last
            // reference. Waiting for the last switch means that all of an exit is charged.
            self.trace(id.slot, MULTIRSV_EVENT_STOP, false);
            if let Some(member) = self.remove(id).filter(|_| view.zombie) {
                self.notices.add_zombie(member);
                self.cx.deferred.call_worker();
            }
            return;
        }
        self.check(id, &view, true);
        let has_timers = self.take_timers(id, task);
        self.switched(id, run_of(&view), has_timers);
        self.trace(id.slot, MULTIRSV_EVENT_STOP, view.runnable);
    }

    /// Returns whether it is promoted.
    fn switch_in(&mut self, id: MemberId, task: &Task) -> bool {
        if self.id.is_current() {
            self.running = Some(id);
        }
        self.check(id, &self.view(task), true);
        let had_timer = self.return_timer(id, task, true);
        let promoted = self.switched(id, Run::Runnable, had_timer);
        self.trace(id.slot, MULTIRSV_EVENT_RUN, promoted);
        promoted
    }

    /// Accounts for a member's switch, and returns whether it is promoted.
    #[inline]
    fn switched(&mut self, id: MemberId, run: Run, timers_changed: bool) -> bool {
        let Some(standing) = self.standing(id).or_warn() else {
            return false;
        };
        let promoted = standing.priority.is_some();
        // A demoted member is not charged, so it matters only whether it is runnable.
        if standing.run != run {
            self.edit_standing(id, |standing| standing.run = run);
        } else if promoted || timers_changed {
            self.refresh(id.slot);
        }
        promoted
    }
}
