// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a user without privilege may do: join a reserve granted to them, and nothing else.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, ensure};
use multirsv_client::{Cause, Clock, Device, EventReader, Job, Reserve, Thread};
use multirsv_guest::clock::{self, ms};
use multirsv_guest::observer::Observer;
use multirsv_guest::process::{Process, Steps, become_user, in_child};
use multirsv_guest::reserves::{self, expect_refusal, name, reserve};
use multirsv_guest::sched::{self, Policy, Standing};
use multirsv_guest::{check, kernel, tests, tool, work};

use crate::enforcement::{OVERRUN, WITNESS, preside};

tests! {
    Virtual: changing_the_plan_needs_cap_sys_nice, cap_sys_nice_is_enough,
        a_user_joins_only_what_is_granted, a_user_moves_only_their_own_tasks,
        moving_a_task_needs_what_setting_its_policy_needs,
        joining_and_leaving_gains_no_standing, children_share_the_one_budget,
        a_setuid_program_stays_within_the_budget;
}

const ALICE: u32 = 1000;
const BOB: u32 = 1001;
const AUDIO: u32 = 29;
const CAP_SYS_NICE: u32 = 23;

fn plan() -> [Reserve; 3] {
    let of = |name| reserve(name, 50, ms(2), ms(10), &[]);
    [
        of("private"),
        Reserve {
            user: Some(ALICE),
            max_members: 3,
            ..of("alice")
        },
        Reserve {
            group: Some(AUDIO),
            ..of("audio")
        },
    ]
}

/// Runs `body` as `uid`, on a descriptor that root opened and then on one of the user's own.
fn as_user(uid: u32, groups: &[u32], body: impl Fn(&Device) -> Result<()>) -> Result<()> {
    let inherited = Device::open()?;
    in_child(|| {
        become_user(uid, groups)?;
        body(&inherited)?;
        body(&Device::open()?)
    })
}

/// Sets the caller's effective and permitted capabilities.
fn keep_capabilities(mask: u32) -> Result<()> {
    const VERSION_3: u32 = 0x2008_0522;
    let (mut header, sets) = ([VERSION_3, 0], [mask, mask, 0, 0, 0, 0]);
    // SAFETY: both arrays have the layout that this version asks for.
    check(unsafe { libc::syscall(libc::SYS_capset, &raw mut header, &sets) })?;
    Ok(())
}

fn expect_no_power(device: &Device) -> Result<()> {
    let needs = Cause::NeedsCapSysNice;
    let live = device.plan()?;
    expect_refusal(device.apply(&live), needs)?;
    expect_refusal(device.clear(), needs)?;
    expect_refusal(device.set_tracing(true), needs)?;
    let events = EventReader::new(device, 0).and_then(|mut reader| reader.read(&mut Vec::new()));
    expect_refusal(events, needs)?;
    expect_refusal(
        device.join(name("private"), Thread::Caller),
        Cause::NotGranted,
    )?;
    ensure!(device.plan()? == live && live.reserves.len() == 3);
    Ok(())
}

fn changing_the_plan_needs_cap_sys_nice() -> Result<()> {
    reserves::apply(&plan())?;
    as_user(ALICE, &[AUDIO], expect_no_power)?;
    in_child(|| {
        keep_capabilities(!(1 << CAP_SYS_NICE))?;
        expect_no_power(&Device::open()?)
    })?;
    // A user has every capability in a namespace of their own, where it must not count.
    in_child(|| {
        become_user(BOB, &[BOB])?;
        // SAFETY: no pointers.
        check(unsafe { libc::unshare(libc::CLONE_NEWUSER) })?;
        expect_no_power(&Device::open()?)
    })
}

fn cap_sys_nice_is_enough() -> Result<()> {
    let roots = work::sleeper()?;
    in_child(|| {
        // SAFETY: no pointers.
        check(unsafe { libc::prctl(libc::PR_SET_KEEPCAPS, 1) })?;
        become_user(BOB, &[BOB])?;
        keep_capabilities(1 << CAP_SYS_NICE)?;
        reserves::apply_at(1_000_000, &plan())?;
        reserves::join("private", roots.pid())?;
        Ok(Device::open()?.clear()?)
    })
}

fn a_user_joins_only_what_is_granted() -> Result<()> {
    reserves::apply(&plan())?;
    let cases: [(u32, &[u32], &[&str]); 5] = [
        (ALICE, &[ALICE], &["alice"]),
        (BOB, &[AUDIO], &["audio"]),
        (BOB, &[BOB, 7, AUDIO], &["audio"]),
        (BOB, &[ALICE], &[]),
        // The group of a reserve that is granted to none is 0.
        (AUDIO, &[0], &[]),
    ];
    for (uid, groups, granted) in cases {
        as_user(uid, groups, |device| {
            for reserve in ["private", "alice", "audio"] {
                let joined = device.join(name(reserve), Thread::Caller);
                if granted.contains(&reserve) {
                    joined?;
                    device.wait(Job::new())?;
                    ensure!(sched::policy(0)? == Policy::Fifo(50));
                    device.leave(Thread::Caller)?;
                } else {
                    expect_refusal(joined, Cause::NotGranted)?;
                }
                ensure!(sched::policy(0)? == Policy::ORDINARY);
            }
            expect_refusal(device.wait(Job::new()), Cause::NotAMember)
        })?;
    }
    Ok(())
}

fn a_user_moves_only_their_own_tasks() -> Result<()> {
    reserves::apply(&plan())?;
    let ready = Steps::default();
    let task_of = |uid| {
        Process::<()>::spawn(|| {
            become_user(uid, &[AUDIO])?;
            ready.advance();
            work::doze()
        })
    };
    let (own, others) = (task_of(ALICE)?, [task_of(BOB)?, task_of(0)?]);
    ready.wait_for(3);
    others
        .iter()
        .try_for_each(|other| reserves::join("audio", other.pid()))?;
    as_user(ALICE, &[AUDIO], |device| {
        for other in others.iter().map(|other| Thread::Id(other.pid())) {
            expect_refusal(device.join(name("alice"), other), Cause::NotYourTask)?;
            expect_refusal(device.leave(other), Cause::NotYourTask)?;
        }
        device.join(name("alice"), Thread::Id(own.pid()))?;
        Ok(device.leave(Thread::Id(own.pid()))?)
    })?;
    ensure!(reserves::state("audio")?.member_count == 2);
    Ok(())
}

/// Takes a real and an effective user id, the group `AUDIO`, and just these capabilities.
fn assume(real: u32, effective: u32, capabilities: u32) -> Result<()> {
    // SAFETY: no pointers.
    unsafe {
        check(libc::prctl(libc::PR_SET_KEEPCAPS, 1))?;
        check(libc::setresgid(AUDIO, AUDIO, AUDIO))?;
        check(libc::setresuid(real, effective, effective))?;
    }
    keep_capabilities(capabilities)
}

fn moving_a_task_needs_what_setting_its_policy_needs() -> Result<()> {
    const CAP_NET_RAW: u32 = 13;
    type Identity = (&'static str, fn() -> Result<()>);
    let identities: [Identity; 8] = [
        ("Alice", || assume(ALICE, ALICE, 0)),
        ("Bob", || assume(BOB, BOB, 0)),
        ("Bob as Alice", || assume(BOB, ALICE, 0)),
        ("Alice as root", || assume(ALICE, 0, !0)),
        ("Alice with CAP_NET_RAW", || {
            assume(ALICE, ALICE, 1 << CAP_NET_RAW)
        }),
        ("Bob with CAP_SYS_NICE", || {
            assume(BOB, BOB, 1 << CAP_SYS_NICE)
        }),
        ("root without CAP_SYS_NICE", || {
            assume(0, 0, !(1 << CAP_SYS_NICE))
        }),
        ("Alice in a user namespace", || {
            assume(ALICE, ALICE, 0)?;
            // SAFETY: no pointers.
            check(unsafe { libc::unshare(libc::CLONE_NEWUSER) })?;
            Ok(())
        }),
    ];
    reserves::apply(&plan())?;
    let (device, mut differences, mut allowed) = (Device::open()?, Vec::new(), 0);
    for (owner, become_owner) in identities {
        let ready = Steps::default();
        let task = Process::<()>::spawn(|| {
            let became = become_owner();
            ready.advance();
            became?;
            work::doze()
        })?;
        ready.wait_for(1);
        let thread = Thread::Id(task.pid());
        for (caller, become_caller) in identities {
            let [may_set, may_join] = in_child(|| {
                become_caller()?;
                let may_set = sched::set_policy(task.pid(), Policy::ORDINARY).is_ok();
                Ok([may_set, device.join(name("audio"), thread).is_ok()])
            })?;
            device.join(name("audio"), thread)?;
            let may_leave = in_child(|| become_caller().map(|()| device.leave(thread).is_ok()))?;
            if !may_leave {
                device.leave(thread)?;
            }
            allowed += usize::from(may_set);
            if [may_join, may_leave] != [may_set; 2] {
                differences.push(format!(
                    "{caller} on {owner}: policy {may_set}, JOIN {may_join}, LEAVE {may_leave}"
                ));
            }
        }
    }
    ensure!(differences.is_empty(), "{}", differences.join("\n"));
    ensure!(
        (identities.len()..identities.len().pow(2)).contains(&allowed),
        "the scheduler allowed {allowed} pairs"
    );
    Ok(())
}

/// The scheduler lets anyone who is real-time stay so, and the module must not remember that.
fn joining_and_leaving_gains_no_standing() -> Result<()> {
    reserves::apply(&plan())?;
    sched::set_policy(0, Policy::Other(10))?;
    let before = Standing::of(0)?;
    let moves: [fn(&Device) -> Result<()>; 4] = [
        |device| Ok(device.join(name("alice"), Thread::Caller)?),
        |device| Ok(device.join(name("audio"), Thread::Caller)?),
        |_| sched::set_policy(0, Policy::Fifo(49)),
        |_| Ok(()),
    ];
    as_user(ALICE, &[AUDIO], |device| {
        for make_move in moves {
            device.join(name("alice"), Thread::Caller)?;
            device.wait(Job::new())?;
            make_move(device)?;
            in_child(|| {
                device.leave(Thread::Caller)?;
                crate::subject::expect_standing(0, &before)
            })?;
            device.leave(Thread::Caller)?;
            crate::subject::expect_standing(0, &before)?;
        }
        Ok(())
    })
}

/// Runs `body` as Alice in her reserve, and checks the time of all that she starts, together.
fn expect_one_budget(body: impl FnOnce() -> Result<()>) -> Result<()> {
    preside()?;
    let observer = Observer::start()?;
    let family = Process::spawn_family(|| {
        become_user(ALICE, &[ALICE])?;
        reserves::join("alice", 0)?;
        body()
    })?;
    clock::sleep(ms(100));
    let witness = work::hog(0, WITNESS)?;
    let start = reserves::state("alice")?.period_start_ns + ms(20);
    clock::sleep_until(start + ms(101));
    let hers = family.pid()..witness.pid();
    drop(witness);
    let timeline = observer.finish()?;
    let span = start..start + ms(100);
    let got = timeline.time_where(span, |slice| {
        hers.contains(&slice.tid) && slice.is_real_time()
    });
    ensure!(
        (ms(18)..=10 * (ms(2) + OVERRUN)).contains(&got),
        "they got {got} ns for 20 ms"
    );
    Ok(())
}

fn children_share_the_one_budget() -> Result<()> {
    reserves::apply(&plan())?;
    expect_one_budget(|| {
        let spinners = (0..6).map(|_| Process::<()>::spawn(|| work::spin()));
        let _spinners = spinners.collect::<Result<Vec<_>>>()?;
        work::spin()
    })?;
    let overflows = reserves::state("alice")?.overflows;
    ensure!(
        overflows == 4,
        "{overflows} of 7 tasks were left out of a reserve for 3"
    );
    Ok(())
}

fn a_setuid_program_stays_within_the_budget() -> Result<()> {
    reserves::apply(&plan())?;
    let (shell, proof) = (
        tool::scratch_dir().join("sh"),
        tool::scratch_dir().join("proof"),
    );
    std::fs::copy("/bin/sh", &shell)?;
    std::fs::set_permissions(&shell, std::fs::Permissions::from_mode(0o4755))?;
    // Only root can read the first file. Then the shell spins, with no system call.
    let script =
        "read -r line </sys/kernel/tracing/tracing_on && echo root >\"$0\"; while :; do :; done";
    expect_one_budget(|| {
        Err(Command::new(&shell)
            .args(["-pc", script])
            .arg(&proof)
            .exec()
            .into())
    })?;
    ensure!(kernel::read(&proof)? == "root");
    // Its power ended with it.
    as_user(ALICE, &[ALICE], |device| {
        let plan = reserves::plan(Clock::UNMANAGED, &plan());
        expect_refusal(reserves::replace(device, plan), Cause::NeedsCapSysNice)
    })
}
