// SPDX-License-Identifier: GPL-2.0

//! Charges a reserve for whatever runs at its priority.
//!
//! Priority inheritance has many causes, and some have no tracepoint. So nothing here follows
//! causes. Whenever a CPU takes a task or its task's priority changes, and at each of the module's
//! interrupts, it asks the kernel whose priority that is. If it is a member's, the member's reserve
//! pays. When the budget ends the member is demoted, and the kernel takes the priority back.

use super::cpu::{cpu_of, with_member, Cpu};
use super::deferred::Errand;
use super::visits::Lender;
use crate::os::boost::{self, Source};
use crate::os::cpu::CpuId;
use crate::os::task::Task;
use core::sync::atomic::{AtomicU32, Ordering};

/// CPUs whose task has a member's priority. While there is none, a switch need not end a loan.
static BORROWERS: AtomicU32 = AtomicU32::new(0);

#[inline]
pub(super) fn any_borrower() -> bool {
    BORROWERS.load(Ordering::Relaxed) != 0
}

/// `task` is running on the caller's CPU, or is about to. Interrupts are off.
#[inline(never)]
pub(super) fn follow_current(cpus: &[Cpu], task: &Task) {
    boost::with_source(task, |source| follow(cpus, CpuId::current(), source));
}

/// `owner` is about to take what priority `waiter` gives it. Under the owner's run-queue lock.
pub(crate) fn on_boost(cpus: &[Cpu], owner: &Task, waiter: Option<&Task>) {
    boost::with_next_source(owner, waiter, |source| {
        match (boost::running_on(owner), source) {
            (Some(cpu), source) => follow(cpus, cpu, source),
            (None, Some(Source::Lender(task))) => drop(lend(cpus, task)),
            (None, _) => {}
        }
    });
}

/// Interrupts each CPU whose task has the priority of a reserve of `home`.
pub(super) fn recheck_visitors(cpus: &[Cpu], home: CpuId) {
    for cpu in cpus {
        cpu.with(|state| state.recheck_visitor(home));
    }
}

fn lend(cpus: &[Cpu], task: &Task) -> Option<Lender> {
    with_member(cpus, task, |_, state, id| state.lend(id, task))
}

/// The task on the CPU `id` has its priority from `source`.
fn follow(cpus: &[Cpu], id: CpuId, source: Option<Source<'_>>) {
    let Some(cpu) = cpu_of(cpus, id) else {
        return;
    };
    let (lender, stale) = match source {
        Some(Source::Lender(task)) => (lend(cpus, task), None),
        Some(Source::Stale { owner, waiter }) => (None, Some((owner, waiter))),
        Some(Source::Unsettled) | None => (None, None),
    };
    let unsettled = matches!(source, Some(Source::Unsettled));
    if lender.is_none() && stale.is_none() && !unsettled && !cpu.peek(|state| state.has_borrower())
    {
        return;
    }
    let [ended, begun] = cpu.with(|state| {
        // No reserve can be charged for it, and no demotion would end it.
        if let Some((owner, waiter)) = stale.filter(|_| !state.deferred().has_errand()) {
            let (owner, waiter) = (owner.into(), waiter.into());
            state.deferred().add_errand(Errand::Renew { owner, waiter });
        }
        let had_borrower = state.has_borrower();
        let visits = state.borrow(lender);
        state.set_unsettled(unsettled);
        match (had_borrower, state.has_borrower()) {
            (false, true) => BORROWERS.fetch_add(1, Ordering::Relaxed),
            (true, false) => BORROWERS.fetch_sub(1, Ordering::Relaxed),
            _ => 0,
        };
        visits
    });
    // No one holds two CPUs' locks, so the lenders' homes learn of it a moment later.
    for (lender, by) in [(begun, 1), (ended, -1)] {
        if let Some((lender, home)) = lender.and_then(|l| Some((l, cpu_of(cpus, l.home)?))) {
            home.with(|state| state.count_visit(lender, by));
        }
    }
}
