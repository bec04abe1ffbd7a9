// SPDX-License-Identifier: GPL-2.0

//! Charges a reserve for whatever runs at its priority.
//!
//! Priority inheritance has many causes, and some have no tracepoint. So nothing here follows
//! causes. Whenever a CPU takes a task or its task's priority changes, and at each of the module's
//! interrupts, it asks the kernel whose priority that is. If it is a member's, the member's reserve
//! pays. When the budget ends the member is demoted, and the kernel takes the priority back.

use super::cpu::current::{Lender, Loan};
use super::cpu::deferred::Revocation;
use super::cpu::state::CpuState;
use super::cpu::{cpu_of, with_member, Cpu};
use super::entity::standing::Run;
use super::entity::Entity;
use super::reserve::Reserve;
use super::roster;
use crate::os::boost::{self, Source};
use crate::os::cpu::CpuId;
use crate::os::task::Task;
use crate::os::warn::OrWarn;

/// `task` is running on the caller's CPU, or is about to. Interrupts are off.
#[inline(never)]
pub(super) fn follow_current(cpus: &[Cpu], task: &Task) {
    boost::with_source(task, |source| follow(cpus, CpuId::current(), source));
}

/// `owner` is about to take what priority `waiter` gives it. Under the owner's run-queue lock.
pub(crate) fn on_boost(cpus: &[Cpu], owner: &Task, waiter: Option<&Task>) {
    boost::with_next_source(owner, waiter, |source| {
        match (boost::running_on(owner), source) {
            (Some(cpu), source) => drop(follow(cpus, cpu, source)),
            (None, Some(Source::Lender(task))) => drop(lend(cpus, task)),
            (None, _) => {}
        }
    });
}

/// Applies an `event` to the reserve of `lender`, unless a plan has removed it meanwhile.
pub(super) fn edit_lender(
    cpus: &[Cpu],
    lender: Lender,
    event: impl FnOnce(&mut Entity, &mut Reserve),
) -> Option<()> {
    cpu_of(cpus, lender.home)?.with(|state| {
        let slot = lender.member.slot;
        (state.reserve(slot)).filter(|reserve| reserve.identity.id == lender.reserve)?;
        state.edit(slot, event)
    })
}

/// A lock owner has the priority of `task`, which may be a member.
fn lend(cpus: &[Cpu], task: &Task) -> Option<Lender> {
    with_member(cpus, task, |_, state, id| {
        roster::check(state, id, task);
        let standing = state.standing(id).or_warn()?;
        // A requeued futex waiter begins to lend in its sleep.
        if standing.run == Run::Asleep {
            state.edit_standing(id, |standing| standing.run = Run::Blocked);
        }
        Some(Lender {
            home: state.id,
            member: id,
            reserve: state.reserve(id.slot)?.identity.id,
            // Not its standing's: the boost of a change comes before the enforcer reports it.
            priority: state.view(task).priority,
        })
    })
}

/// The task on the CPU `id` has its priority from `source`.
fn follow(cpus: &[Cpu], id: CpuId, source: Option<Source<'_>>) -> Option<()> {
    let cpu = cpu_of(cpus, id)?;
    let loan = match source {
        Some(Source::Lender(task)) => match lend(cpus, task) {
            Some(lender) if lender.home == id => Loan::Local(lender.member),
            lender => lender.map_or(Loan::None, Loan::Remote),
        },
        Some(Source::Unsettled) => Loan::Unsettled,
        Some(Source::Stale { .. }) | None => Loan::None,
    };
    let is_stale = matches!(source, Some(Source::Stale { .. }));
    if loan == Loan::None && !is_stale && !cpu.peek(|state| state.current.is_borrower()) {
        return None;
    }
    let (ended, begun) = cpu.with(|state| {
        // No reserve can be charged for it, and no demotion would end it.
        if let (Some(Source::Stale { owner, waiter }), None) = (source, &state.deferred.revocation)
        {
            let (owner, waiter) = (owner.into(), waiter.into());
            state.deferred.revoke(Revocation::Renew { owner, waiter });
        }
        let ended = state.current.remote_lender();
        borrow(state, loan);
        (ended, state.current.remote_lender())
    });
    // No one holds two CPUs' locks, so the lenders' homes learn of it a moment later.
    if ended != begun {
        for (lender, by) in [(begun, 1), (ended, -1)] {
            lender.and_then(|l| edit_lender(cpus, l, |entity, _| entity.lending.count_remote(by)));
        }
    }
    Some(())
}

fn borrow(state: &mut CpuState, loan: Loan) {
    let loan = match loan {
        // The lock was dropped since `lend`.
        Loan::Local(id) if state.member(id).is_none() => Loan::Unsettled,
        loan => loan,
    };
    let (now, payer) = (state.now(), state.current.payer());
    if let Some((lender, ceiling)) = state.current.follow(now, loan) {
        state.deferred.revoke(Revocation::Recall(lender, ceiling));
    }
    if payer != state.current.payer() {
        // A borrower's own reserve seemed to run at the switch, so its change did not wait.
        if let Some(own) = payer.filter(|_| payer == state.current.member) {
            state.deferred.changes.remove(own.slot);
        }
        for id in [payer, state.current.payer()].into_iter().flatten() {
            state.refresh(id.slot);
        }
    }
}
