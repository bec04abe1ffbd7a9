// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What happens to members: after each event, none is stuck demoted or left real-time.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use anyhow::{Result, ensure};
use multirsv_client::{Cause, Clock, Device, Reserve, Thread};
use multirsv_guest::clock::{self, eventually, ms};
use multirsv_guest::kernel::Module;
use multirsv_guest::process::{self, Entry, Process, Shared, Steps};
use multirsv_guest::reserves::{self, expect_refusal, name};
use multirsv_guest::sched::{self, Policy, Standing};
use multirsv_guest::{check, tests, work};

use crate::subject::*;

tests! {
    Debug: each_way_out_gives_back_policy_and_affinity, each_policy_comes_back,
        exit_and_kill_end_membership, a_child_gets_what_its_parent_had,
        a_stopped_member_resumes_under_its_budget, exec_from_a_secondary_thread_keeps_the_reserve,
        a_reused_pid_inherits_nothing, thread_ids_are_those_of_the_callers_namespace,
        a_member_is_real_time_only_where_the_plan_says, unsuitable_tasks_are_refused;
}

fn each_way_out_gives_back_policy_and_affinity() -> Result<()> {
    type WayOut = fn(Device, &[Subject]) -> Result<()>;
    let ways: [(&str, WayOut); 5] = [
        ("leave", |device, all| {
            Ok(all
                .iter()
                .try_for_each(|one| device.leave(Thread::Id(one.pid())))?)
        }),
        ("clear", |device, _| Ok(device.clear()?)),
        ("a plan without it", |_, _| {
            reserves::apply(&[Reserve {
                name: name("other"),
                ..its_reserve()
            }])
        }),
        ("closing a transient reserve", |_, _| Ok(())),
        ("rmmod", |device, _| {
            drop(device);
            Ok(Module::multirsv().unload()?)
        }),
    ];
    for (way, take) in ways {
        println!("{way}");
        reserves::apply(&[its_reserve()])?;
        // A waiter has the device open, which rightly blocks rmmod.
        let habits = if way == "rmmod" {
            &Habit::ALL[..2]
        } else {
            &Habit::ALL[..]
        };
        let subjects = habits
            .iter()
            .map(|&habit| Subject::join(habit))
            .collect::<Result<Vec<_>>>()?;
        // Opened after the forks, so that no child keeps it open.
        let device = Device::open()?;
        if way.contains("transient") {
            device.clear()?;
            let transient = Reserve {
                transient: true,
                ..its_reserve()
            };
            reserves::replace(&device, reserves::plan(Clock::UNMANAGED, &[transient]))?;
            subjects
                .iter()
                .try_for_each(|subject| reserves::join(RESERVE, subject.pid()))?;
        }
        expect_enforced(subjects[0].pid())?;
        take(device, &subjects)?;
        subjects.iter().try_for_each(Subject::expect_restored)?;
        clock::sleep(ms(100));
        subjects.iter().try_for_each(Subject::expect_restored)?;
    }
    Ok(())
}

fn each_policy_comes_back() -> Result<()> {
    reserves::apply(&[
        its_reserve(),
        Reserve {
            name: name("other"),
            cpu: 0,
            ..its_reserve()
        },
    ])?;
    let device = Device::open()?;
    for policy in [
        Policy::Other(-7),
        Policy::Other(19),
        Policy::Idle,
        Policy::Fifo(80),
        Policy::RoundRobin(3),
    ] {
        let go = Steps::default();
        let spinner = Process::spawn(|| {
            go.wait_for(1);
            work::spin()
        })?;
        let subject = Subject::adopt(spinner, policy)?;
        go.advance();
        // Even a task that was real-time before is demoted to an ordinary one.
        expect_enforced(subject.pid())?;
        device.join(name("other"), Thread::Id(subject.pid()))?;
        expect_members(&[])?;
        device.leave(Thread::Id(subject.pid()))?;
        subject.expect_restored()?;
    }
    Ok(())
}

fn wait_until_state(pid: i32, state: char) -> Result<()> {
    let reached = || Ok(Entry::of(pid).is_some_and(|entry| entry.state == state));
    eventually(&format!("its state is {state}"), PATIENCE, reached)
}

fn exit_and_kill_end_membership() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let go = Steps::default();
    let exits = Process::spawn(|| {
        go.wait_for(1);
        Ok(())
    })?;
    let mut subjects = vec![Subject::adopt(exits, Policy::Batch(5))?];
    for habit in Habit::ALL {
        subjects.push(Subject::join(habit)?);
    }
    expect_enforced(subjects[1].pid())?;
    go.advance();
    subjects[1..]
        .iter()
        .try_for_each(|subject| subject.process.signal(libc::SIGKILL))?;
    expect_members(&[])?;
    // Until it is reaped, the scheduler still answers for each.
    for subject in &subjects {
        wait_until_state(subject.pid(), 'Z')?;
        let _ = eventually("it is restored", PATIENCE / 6, || {
            Ok(subject.expect_restored().is_ok())
        });
        subject.expect_restored()?;
    }
    Ok(())
}

fn a_child_gets_what_its_parent_had() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let (go, child) = (Steps::default(), Shared::<AtomicI32>::default());
    let parent = Process::spawn_family(|| {
        go.wait_for(1);
        let spinner = Process::<()>::spawn(|| work::spin())?;
        child.store(spinner.pid(), SeqCst);
        go.advance();
        work::doze()
    })?;
    let parent = Subject::adopt(parent, Policy::Batch(5))?;
    go.advance();
    go.wait_for(2);
    let child = child.load(SeqCst);
    expect_members(&[parent.pid(), child])?;
    expect_enforced(child)?;
    Device::open()?.clear()?;
    expect_standing(child, &parent.before)
}

fn a_stopped_member_resumes_under_its_budget() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let subjects = [Subject::join(Habit::Spins)?, Subject::join(Habit::Waits)?];
    let stop = || {
        subjects.iter().try_for_each(|subject| {
            subject.process.signal(libc::SIGSTOP)?;
            wait_until_state(subject.pid(), 'T')
        })
    };
    for _ in 0..3 {
        stop()?;
        clock::sleep(ms(70));
        subjects
            .iter()
            .try_for_each(|subject| subject.process.signal(libc::SIGCONT))?;
        expect_enforced(subjects[0].pid())?;
    }
    stop()?;
    Device::open()?.clear()?;
    subjects.iter().try_for_each(Subject::expect_restored)
}

/// The thread that calls `exec` takes over the id of the first, which dies.
fn exec_from_a_secondary_thread_keeps_the_reserve() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let before = Standing::of(0)?;
    for first_joins_too in [false, true] {
        let process = Process::<()>::spawn(|| {
            if first_joins_too {
                reserves::join(RESERVE, 0)?;
            }
            let second = std::thread::spawn(|| {
                reserves::join(RESERVE, 0)?;
                Err(Command::new("/bin/sh")
                    .args(["-c", "while :; do :; done"])
                    .exec()
                    .into())
            });
            second.join().expect("no panic")
        })?;
        let pid = process.pid();
        eventually("it is the shell", PATIENCE, || {
            Ok(Entry::of(pid).is_some_and(|it| it.name == "sh"))
        })?;
        expect_members(&[pid])?;
        expect_enforced(pid)?;
        Device::open()?.leave(Thread::Id(pid))?;
        expect_standing(pid, &before)?;
    }
    Ok(())
}

fn a_reused_pid_inherits_nothing() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let pid = Subject::join(Habit::Spins)?.pid();
    // `struct clone_args`, with only `exit_signal`, `set_tid` and `set_tid_size` set.
    let arguments = [
        0,
        0,
        0,
        0,
        libc::SIGCHLD as u64,
        0,
        0,
        0,
        (&raw const pid) as u64,
        1,
    ];
    // SAFETY: like `fork`; the child only spins.
    if check(unsafe { libc::syscall(libc::SYS_clone3, &arguments, size_of_val(&arguments)) })? == 0
    {
        work::spin();
    }
    let checks = (|| {
        expect_members(&[])?;
        expect_ordinary(pid)?;
        expect_refusal(Device::open()?.leave(Thread::Id(pid)), Cause::NotAMember)?;
        Device::open()?.clear()?;
        expect_standing(pid, &Standing::of(0)?)
    })();
    // SAFETY: it is an unreaped child, so the id is still its own.
    unsafe {
        libc::kill(pid, libc::SIGKILL);
        libc::waitpid(pid, std::ptr::null_mut(), 0);
    }
    checks
}

fn thread_ids_are_those_of_the_callers_namespace() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let outsider = Subject::join(Habit::Sleeps)?;
    process::in_child(|| {
        // SAFETY: no pointers.
        check(unsafe { libc::unshare(libc::CLONE_NEWPID) })?;
        process::in_child(|| {
            let device = Device::open()?;
            expect_refusal(device.leave(Thread::Id(outsider.pid())), Cause::NoSuchTask)?;
            // Outside, this id is kthreadd's.
            let insider = Subject::join(Habit::Spins)?;
            ensure!(insider.pid() == 2);
            expect_members(&[0, 2])?;
            expect_enforced(2)?;
            // It dies with the namespace instead.
            std::mem::forget(insider);
            Ok(())
        })
    })?;
    expect_members(&[outsider.pid()])
}

fn a_member_is_real_time_only_where_the_plan_says() -> Result<()> {
    reserves::apply(&[its_reserve()])?;
    let subject = Subject::join(Habit::Spins)?;
    let (pid, everywhere) = (subject.pid(), vec![0, 1, 2, 3]);
    for elsewhere in [&[3][..], &[0, 1]] {
        expect_enforced(pid)?;
        sched::set_affinity(pid, elsewhere)?;
        expect_ordinary(pid)?;
        sched::set_affinity(pid, &everywhere)?;
        eventually("it is pinned again", PATIENCE, || {
            Ok(sched::affinity(pid)? == [CPU])
        })?;
    }
    for policy in [Policy::Fifo(99), Policy::RoundRobin(3), Policy::Idle] {
        sched::set_policy(pid, policy)?;
        expect_enforced(pid)?;
    }
    ensure!(reserves::state(RESERVE)?.corrections > 0);
    Device::open()?.leave(Thread::Id(pid))?;
    // The affinity and the policy that it chose last are those that it gets back.
    expect_standing(
        pid,
        &Standing {
            cpus: everywhere,
            policy: Policy::Idle,
            ..subject.before.clone()
        },
    )
}

fn unsuitable_tasks_are_refused() -> Result<()> {
    reserves::apply(&[Reserve {
        max_members: 1,
        ..its_reserve()
    }])?;
    let device = Device::open()?;
    let join = |tid| device.join(name(RESERVE), Thread::Id(tid));
    const KTHREADD: i32 = 2;
    expect_refusal(join(KTHREADD), Cause::UnsuitableTask)?;

    let deadline = work::sleeper()?;
    sched::set_policy(
        deadline.pid(),
        Policy::Deadline {
            runtime: ms(10),
            period: ms(100),
        },
    )?;
    expect_refusal(join(deadline.pid()), Cause::UnsuitableTask)?;

    let zombie = Process::spawn(|| Ok(()))?;
    wait_until_state(zombie.pid(), 'Z')?;
    expect_refusal(join(zombie.pid()), Cause::NoSuchTask)?;

    let (first, second) = (Subject::join(Habit::Sleeps)?, work::sleeper()?);
    expect_refusal(join(second.pid()), Cause::ReserveFull)?;
    expect_standing(second.pid(), &Standing::of(0)?)?;
    expect_members(&[first.pid()])
}
