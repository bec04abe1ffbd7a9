// SPDX-License-Identifier: GPL-2.0

//! Who is a member, and what each gets back.

use super::*;
use crate::linux::hotplug;

cases! {
    1: children_past_the_limit_are_ordinary, a_member_can_overrun_as_an_idle_task, a_child_inherits_a_negative_nice_value, threads_are_selected_by_name_policy_and_cgroup, a_dead_member_gets_its_settings_back;
    2: a_member_gets_back_what_it_asked_for, a_stray_is_ordinary_until_it_may_return, members_are_pinned_again_after_hotplug,
        an_affinity_that_the_kernel_has_forced_is_not_kept,
        no_child_keeps_the_priority_of_a_parent_that_is_taken_out;
}

fn reserve_on(cpu: u32) {
    force(
        TOP_KHZ,
        &[(
            Task {
                cpu: Some(cpu),
                max_members: Some(3),
                ..open(task(0, 5 * MS, 10 * MS, &[]))
            },
            50,
        )],
    );
}

fn members() -> Vec<usize> {
    let members = device().members("r0").expect("it is in the plan");
    members.iter().map(|member| member.tid as usize).collect()
}

fn children_past_the_limit_are_ordinary() {
    reserve_on(0);
    member(0, || {
        current().nice.set(5);
        current().reset_on_fork.set(true);
        let children = [(); 4].map(|()| syscalls::fork(|_| {}, spin));
        syscalls::sleep(MS);
        ensure!(children.map(|child| members().contains(&child.tid)) == [true, true, false, false]);
        ensure!(children.iter().all(|child| child.nice.get() == 5));
        ensure!(children[2..]
            .iter()
            .all(|child| child.real_time_cycles.get() == 0 && child.slack.get() > 0));
        ensure!(device().leave(0).is_ok());
    });
    syscalls::sleep(200 * MS);
    ensure!((state(0).overflows, state(0).member_count) == (2, 2));
}

/// Linux drops a task's request and lets it run anywhere, when it wakes for a CPU that is not active.
fn an_affinity_that_the_kernel_has_forced_is_not_kept() {
    reserve_on(1);
    for until_it_leaves in [0, 20 * MS] {
        let sleeper = syscalls::spawn("member", |task| task.reserve.set(Some(0)), doze);
        syscalls::set_affinity(sleeper, 0b01);
        join(0, sleeper.tid);
        syscalls::sleep(10 * MS);
        sleeper.requested_affinity.set(None);
        sleeper.affinity.set(0b11);
        if until_it_leaves > 0 {
            scheduler::wake(sleeper);
            syscalls::sleep(until_it_leaves);
            ensure!(sleeper.affinity.get() == 0b10, "it is not pinned again");
        }
        ensure!(device().leave(sleeper.tid).is_ok());
        let found = (sleeper.affinity.get(), sleeper.requested_affinity.get());
        ensure!(found == (0b01, Some(0b01)), "it has {found:?}");
    }
}

fn a_member_can_overrun_as_an_idle_task() {
    let mut plan = admit(vec![task(0, MS, 10 * MS, &[])]);
    plan.reserves[0].flags |= MULTIRSV_RESERVE_OVERRUN_IDLE;
    plan.apply();
    let start = now() + 20 * MS;
    let spinner = member_from(0, start, spin);
    sleep_to(start + 5 * MS);
    ensure!(spinner.policy.get() == Policy::Idle);
    ensure!(device().leave(spinner.tid).is_ok() && spinner.policy.get() == Policy::Other);
}

fn a_child_inherits_a_negative_nice_value() {
    reserve_on(0);
    let parent = member(0, || {
        current().nice.set(-5);
        ensure!(syscalls::fork(|_| {}, doze).nice.get() == -5);
    });
    syscalls::sleep(10 * MS);
    ensure!(parent.exiting.get());
}

fn threads_are_selected_by_name_policy_and_cgroup() {
    reserve_on(0);
    ensure!(device()
        .select("r0", MULTIRSV_SELECT_REAL_TIME, "/audio", "mix*")
        .is_ok());
    let expect = |is_member| {
        syscalls::sleep(20 * MS);
        ensure!(members().contains(&current().tid) == is_member);
    };
    let task = process(0, move || {
        syscalls::rename("mixer");
        expect(false);
        syscalls::enter_cgroup("/audio/app");
        expect(true);
        syscalls::fork(|_| {}, move || expect(true));
        syscalls::rename("ui");
        expect(false);
        current().privileged.set(true);
        for _ in 0..2 {
            syscalls::set_policy(current(), Policy::Fifo(10));
            expect(true);
            syscalls::set_policy(current(), Policy::Batch);
            syscalls::sleep(20 * MS);
            // It is seen when it is next promoted.
            expect(false);
        }
    });
    syscalls::sleep(400 * MS);
    ensure!(task.exiting.get());
}

fn a_dead_member_gets_its_settings_back() {
    reserve_on(0);
    let task = member(0, || work(MS));
    syscalls::sleep(10 * MS);
    ensure!(task.exiting.get() && task.policy.get() == Policy::Other && members().is_empty());
}

fn a_member_gets_back_what_it_asked_for() {
    reserve_on(1);
    let set_ups: [(fn(), _, _); 4] = [
        (|| {}, Policy::Other, 0b11),
        (
            || _ = syscalls::set_policy(current(), Policy::Batch),
            Policy::Batch,
            0b11,
        ),
        // Anyone may lower a real-time priority, which gives no right to keep one.
        (
            || _ = syscalls::set_policy(current(), Policy::Fifo(10)),
            Policy::Other,
            0b11,
        ),
        (
            || _ = syscalls::set_affinity(current(), 0b01),
            Policy::Other,
            0b01,
        ),
    ];
    for (ask, policy, cpus) in set_ups {
        let task = process(0, move || {
            current().slack.set(7 * US);
            join(0, 0);
            ensure!((current().policy.get(), current().affinity.get()) == (Policy::Fifo(50), 0b10));
            ask();
            work(30 * MS);
            doze();
        });
        syscalls::sleep(50 * MS);
        ensure!(device().leave(task.tid).is_ok());
        ensure!(
            (task.policy.get(), task.affinity.get(), task.slack.get()) == (policy, cpus, 7 * US),
            "{task} has {:?}, {:?}",
            task.affinity,
            task.slack
        );
    }
}

fn a_stray_is_ordinary_until_it_may_return() {
    reserve_on(1);
    let task = member(0, spin);
    // Its switches show the module each change.
    hog(0, Policy::Other);
    for (cpus, share) in [(0b01, 0..OVERRUN), (0b11, 4900 * US..5100 * US)] {
        syscalls::sleep(12 * MS);
        syscalls::set_affinity(task, cpus);
        ensure_within!(
            real_time(task, now() + 20 * MS, now() + 120 * MS) / 10,
            share
        );
    }
    ensure!(state(0).corrections == 1);
}

fn members_are_pinned_again_after_hotplug() {
    reserve_on(1);
    let task = member(0, spin);
    syscalls::sleep(12 * MS);
    for (is_online, lost, share) in [
        (false, MULTIRSV_LOST_OFFLINE, 0..1),
        (true, 0, 4900 * US..5100 * US),
    ] {
        hotplug::set_online(1, is_online);
        ensure_within!(
            real_time(task, now() + 20 * MS, now() + 120 * MS) / 10,
            share
        );
        ensure!(device().cpu_state(1).map(|cpu| cpu.lost) == Ok(lost));
    }
}

/// It is taken out at each microsecond of its fork.
fn no_child_keeps_the_priority_of_a_parent_that_is_taken_out() {
    reserve_on(1);
    syscalls::set_affinity(current(), 0b01);
    for micros in 0..100 {
        let (at, child) = (now() + 10 * MS, leak(Cell::new(None)));
        let parent = member(0, move || {
            sleep_to(at + 50 * US);
            syscalls::fork(|task| child.set(Some(task)), doze);
            doze();
        });
        // It keeps the demoted parent from finishing its fork.
        let set_up = |task: TaskRef| {
            task.policy.set(Policy::Fifo(1));
            task.affinity.set(0b10)
        };
        syscalls::spawn("rival", set_up, move || {
            sleep_to(at);
            work(MS)
        });
        sleep_to(at + micros * US);
        ensure!(device().leave(parent.tid).is_ok());
        syscalls::sleep(3 * MS);
        let child = child.get().expect("it has forked");
        let _ = device().leave(child.tid);
        ensure!(
            child.policy.get() == Policy::Other && !child.is_boosted(),
            "{child} keeps a priority"
        );
    }
}
