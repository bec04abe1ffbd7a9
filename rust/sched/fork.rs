// SPDX-License-Identifier: GPL-2.0

//! A new task: it joins its parent's reserve, and never starts with a reserve's priority.
//!
//! Members do not carry `SCHED_RESET_ON_FORK`. Only a privileged task may clear that flag, so it
//! would make their own calls of `sched_setscheduler()` fail. Nor would it be enough: a fork copies
//! the policy, the flag and the priority at three moments, and a change can fall between them.

use super::cpu::{with_member, Cpu};
use super::entity::member::{Member, Origin};
use super::roster;
use crate::os::boost;
use crate::os::cpu::CpuId;
use crate::os::task::{Policy, Scheduled, Task};
use crate::os::warn::OrWarn;

/// Runs in the parent, with preemption off, before the child first runs.
pub(crate) fn on_fork(cpus: &[Cpu], parent: &Task, child: &Task) {
    let reset_on_fork = parent.view(CpuId::current()).reset_on_fork;
    let origin = with_member(cpus, parent, |_, state, id| {
        roster::check_view(state, id, &state.view(parent), true);
        let (origin, entity) = (
            state.member(id).or_warn()?.origin_now(),
            state.entity(id.slot)?,
        );
        let policy = origin.policy.inherited(reset_on_fork);
        // A child that is left outside keeps what it gets here.
        let demoted = match entity.queues().is_full() {
            true => policy.ordinary(),
            false => entity.demoted_policy(policy),
        };
        Some((origin, policy, demoted))
    });
    let Some((origin, policy, demoted)) = origin else {
        // The parent may have been a member when it was copied. If its policy has changed since,
        // for whatever reason, the child gets what a later fork would have given it.
        // It is read only now, as another CPU may have just taken the parent out.
        let (policy, copied) = (Policy::held_by(parent), Policy::held_by(child));
        let inherited = policy.inherited(reset_on_fork);
        if boost::is_boosted(child) || (copied.is_real_time() && copied != inherited) {
            overwrite_policy(child, inherited);
            child.inherit_timer_slack(parent.timer_slack());
        }
        return;
    };

    // Before it is a member, whose policy only the enforcer may change.
    overwrite_policy(child, demoted);
    child.inherit_timer_slack(origin.timer_slack);
    if reset_on_fork && !origin.policy.is_real_time() {
        // The flag zeroes a positive nice value only because the parent was promoted.
        child.set_nice(parent.nice().max(0));
    }
    with_member(cpus, parent, |_, state, id| {
        roster::adopt(
            state,
            id,
            Member::new(child.into(), Origin { policy, ..origin }),
        )
    });
}

fn overwrite_policy(child: &Task, policy: Policy) {
    let copied = Policy::held_by(child);
    // Changing to or from `SCHED_DEADLINE` sleeps. No reserve gives that policy.
    if copied.is_deadline() || policy.is_deadline() {
        return;
    }
    // A priority that does not match the policy is put right only by a real change.
    if copied == policy && boost::is_boosted(child) {
        let _ = child.set_policy(Policy::fifo(1));
    }
    if Policy::held_by(child) != policy {
        let _ = child.set_policy(policy);
    }
}
