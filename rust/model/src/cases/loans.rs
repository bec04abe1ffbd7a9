// SPDX-License-Identifier: GPL-2.0

//! A lock's owner runs at a member's priority for no longer than that member's budget.

use super::*;
use crate::linux::locks::Lock;
use crate::linux::task::ORDINARY;

cases! {
    1: a_priority_with_no_source_is_looked_at_again, an_owner_runs_on_its_waiters_budget, an_owner_loses_a_priority_that_its_waiter_has_lost;
    2: a_woken_lender_is_recalled_again, a_stale_priority_ends_with_the_budget, so_it_does_on_a_cpu_without_reserves, a_cpu_with_reserves_recalls_the_lender, a_borrower_below_the_reserves_is_recalled_later;
}

const BUDGET: u64 = 2 * MS;
const PERIOD: u64 = 10 * MS;

/// An ordinary task that spins on `cpu` with a lock, which a member of reserve 0 waits for from `start`.
fn owner_on(cpu: usize, start: u64) -> TaskRef {
    let lock = Lock::futex();
    member_from(0, start, || _ = lock.lock_until(State::Interruptible, None));
    syscalls::spawn(
        "owner",
        |task| task.affinity.set(1 << cpu),
        || {
            lock.lock_until(State::Interruptible, None);
            spin();
        },
    )
}

fn gets_the_budget(cpu: usize) {
    force(TOP_KHZ, &[(task(0, BUDGET, PERIOD, &[]), 50)]);
    let start = now() + 80 * MS;
    let owner = owner_on(cpu, start);
    for period in 0..5 {
        let from = start + period * PERIOD - MS;
        ensure_within!(
            real_time(owner, from, from + 9 * MS),
            BUDGET - 3 * OVERRUN..BUDGET + 3 * OVERRUN
        );
    }
}

fn an_owner_runs_on_its_waiters_budget() {
    gets_the_budget(0);
}

fn so_it_does_on_a_cpu_without_reserves() {
    gets_the_budget(1);
}

/// Only a change of policy takes it from an owner that is idle or real-time.
fn an_owner_loses_a_priority_that_its_waiter_has_lost() {
    force(TOP_KHZ, &[(task(0, BUDGET, PERIOD, &[]), 50)]);
    for policy in [Policy::Other, Policy::Idle, Policy::Fifo(1)] {
        let start = now() + 80 * MS;
        let owner = owner_on(0, start);
        sleep_to(start + 5 * MS);
        scheduler::set_policy(owner, policy);
        // As when it has copied a priority that its waiter had for a moment.
        owner.priority.set(Policy::Fifo(50).kernel_priority());
        syscalls::sleep(100 * US);
        ensure!(
            !owner.is_boosted() && owner.policy.get() == policy,
            "{owner} keeps it"
        );
        scheduler::set_policy(owner, Policy::Idle);
        force(TOP_KHZ, &[]);
        force(TOP_KHZ, &[(task(0, BUDGET, PERIOD, &[]), 50)]);
    }
}

/// The lock has no record of the waiter's priority, so the demotion does not reach the owner.
fn a_stale_priority_ends_with_the_budget() {
    force(TOP_KHZ, &[(task(0, BUDGET + 200 * US, PERIOD, &[]), 50)]);
    syscalls::set_affinity(current(), 0b01);
    let start = now() + 80 * MS;
    let owner = owner_on(1, start);
    sleep_to(start + MS);
    owner
        .top_waiter
        .get()
        .expect("it is boosted")
        .waiting_priority
        .set(ORDINARY);
    sleep_to(start + BUDGET + 400 * US);
    ensure!(!owner.is_boosted());
}

/// Two waiters form a ring while a deadlock is being found, and it leaves no event when it opens.
fn a_priority_with_no_source_is_looked_at_again() {
    force(TOP_KHZ, &[(task(0, BUDGET, PERIOD, &[]), 50)]);
    let other = syscalls::spawn("other", |_| {}, doze);
    let task = syscalls::spawn(
        "ring",
        |_| {},
        move || {
            let priority = Policy::Fifo(50).kernel_priority();
            for (task, waiter) in [(current(), other), (other, current())] {
                task.priority.set(priority);
                task.top_waiter.set(Some(waiter));
            }
            syscalls::sleep(MS);
            other.priority.set(ORDINARY);
            spin();
        },
    );
    syscalls::sleep(20 * MS);
    ensure_within!(task.real_time_cycles.get() / TOP_KHZ, 30 * US..150 * US);
}

fn with_reserve_on_cpu_1(lender: Task, priority: u32) {
    force(
        TOP_KHZ,
        &[
            (lender, 50),
            (
                Task {
                    cpu: Some(1),
                    ..task(1, MS, PERIOD, &[])
                },
                priority,
            ),
        ],
    );
}

fn a_cpu_with_reserves_recalls_the_lender() {
    with_reserve_on_cpu_1(task(0, BUDGET, PERIOD, &[]), 40);
    let start = now() + 80 * MS;
    let (owner, worst) = (owner_on(1, start), victim(1, start + 20 * US, |_| 500 * US));
    sleep_to(start + MS);
    ensure!(owner.priority.get() == Policy::Fifo(1).kernel_priority());
    sleep_to(start + 10 * PERIOD);
    ensure_within!(worst.get(), 520 * US..620 * US);
}

/// Waking ends its recall, but a higher reserve keeps it from leaving the lock's queue.
fn a_woken_lender_is_recalled_again() {
    let elsewhere = Task {
        cpu: Some(1),
        ..task(1, 3 * MS, PERIOD, &[])
    };
    force(
        TOP_KHZ,
        &[
            (task(0, BUDGET, PERIOD, &[]), 50),
            (elsewhere, 40),
            (task(2, 4 * MS, PERIOD, &[]), 60),
        ],
    );
    syscalls::set_affinity(current(), 0b01);
    let start = now() + 80 * MS;
    let (owner, worst) = (owner_on(1, start), victim(1, start + 300 * US, |_| 2 * MS));
    victim(2, start + 500 * US, |_| 3 * MS);
    sleep_to(start + MS);
    syscalls::signal(owner.top_waiter.get().expect("it has a waiter"));
    sleep_to(start + 9 * MS);
    ensure_within!(worst.get(), 2 * MS..2 * MS + 200 * US);
}

/// It may keep ordinary tasks waiting for 20 ms in a second.
fn a_borrower_below_the_reserves_is_recalled_later() {
    with_reserve_on_cpu_1(task(0, 50 * MS, 100 * MS, &[]), 60);
    let start = now() + 200 * MS;
    let owner = owner_on(1, start);
    ensure_within!(
        real_time(owner, start - MS, start + 900 * MS),
        19 * MS..21 * MS
    );
}
