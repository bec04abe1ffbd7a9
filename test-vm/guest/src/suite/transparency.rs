// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Being a member takes nothing from a program: what works outside a reserve works in one.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_client::{Device, Job, Membership, Reserve, Thread};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::observer::Observer;
use multirsv_guest::process::{self, Process, become_user, in_child};
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, tests, tool, work};

use crate::stage::USER;

tests! {
    Virtual: a_member_may_set_any_policy_that_it_has_the_right_to, cyclictest_runs_for_a_user,
        rlimit_rttime_spares_a_busy_member, rlimit_rttime_spares_a_budget_beyond_it,
        timer_slack_comes_back, children_inherit_the_timer_slack;
}

const RTPRIO: u32 = 20;
const SLACK: u64 = us(123);

fn apply(budget: u64, period: u64) -> Result<()> {
    reserves::apply(&[Reserve {
        user: Some(USER),
        max_members: 8,
        ..reserve("a", 50, budget, period, &[])
    }])
}

fn become_user_with_rtprio() -> Result<()> {
    process::set_limit(libc::RLIMIT_RTPRIO, RTPRIO.into())?;
    become_user(USER, &[USER])
}

fn a_member_may_set_any_policy_that_it_has_the_right_to() -> Result<()> {
    apply(ms(2), ms(10))?;
    let policies = [
        Policy::Batch(0),
        Policy::Other(3),
        Policy::Idle,
        Policy::Fifo(RTPRIO),
        Policy::RoundRobin(1),
    ];
    for policy in policies {
        for demoted in [false, true] {
            in_child(|| {
                become_user_with_rtprio()?;
                let member = Membership::join("a")?;
                member.wait()?;
                work::burn(if demoted { ms(3) } else { 0 });
                ensure!(sched::policy(0)?.is_real_time() != demoted);
                sched::set_policy(0, policy)?;
                member.wait()?;
                member.wait()?;
                let held = sched::policy(0)?;
                ensure!(held == Policy::Fifo(50), "its next jobs have {held:?}");
                member.leave()?;
                let left_with = sched::policy(0)?;
                ensure!(left_with == policy, "it left with {left_with:?}");
                Ok(())
            })
            .with_context(|| format!("{policy:?}, demoted: {demoted}"))?;
        }
    }
    Ok(())
}

fn cyclictest_runs_for_a_user() -> Result<()> {
    apply(ms(5), ms(10))?;
    become_user_with_rtprio()?;
    let run_both_ways = || {
        for policy in ["--policy=other".into(), format!("--priority={RTPRIO}")] {
            let arguments = ["--quiet", "--loops=30", "--interval=1000", &policy];
            let ran = tool::run(Command::new("cyclictest").args(arguments))?.expect(0)?;
            let loops = ran.stdout.split(" C:").nth(1);
            let loops = loops.and_then(|rest| rest.split_whitespace().next());
            ensure!(loops == Some("30"), "{}{}", ran.stdout, ran.stderr);
        }
        Ok(())
    };
    run_both_ways().context("outside a reserve")?;
    let _member = Membership::join("a")?;
    run_both_ways().context("in a reserve")
}

/// A member works for `work` without a sleep, and is real-time for well over its `limit`.
fn outlive_rttime(limit: u64, work: u64) -> Result<()> {
    let (observer, start) = (Observer::start_exact(20_000, &[])?, clock::now());
    let member = Process::spawn(|| {
        process::set_limit(libc::RLIMIT_RTTIME, limit / us(1))?;
        become_user(USER, &[USER])?;
        let member = Membership::join("a")?;
        work::burn(work);
        member.leave()?;
        // The limit is the program's own again, and the time in the reserve does not count.
        let limits = std::fs::read_to_string("/proc/self/limits")?;
        let line = limits
            .lines()
            .find(|line| line.contains("realtime timeout"));
        let soft = line.and_then(|line| line.split_whitespace().nth(3));
        ensure!(soft == Some(&(limit / us(1)).to_string()), "{line:?}");
        work::burn(ms(10));
        Ok(())
    })?;
    let tid = member.pid();
    member.join()?;
    let got = observer.finish()?.real_time(tid, start..clock::now());
    ensure!(got > limit * 5 / 4, "it was real-time for only {got} ns");
    Ok(())
}

fn rlimit_rttime_spares_a_busy_member() -> Result<()> {
    apply(ms(5), ms(10))?;
    outlive_rttime(ms(200), ms(700))
}

fn rlimit_rttime_spares_a_budget_beyond_it() -> Result<()> {
    apply(ms(100), ms(200))?;
    outlive_rttime(ms(20), ms(350))
}

/// Zero asks for the default, which is what the parent had when it forked.
fn set_slack(slack: u64) -> Result<()> {
    // SAFETY: no pointers.
    check(unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, slack) })?;
    Ok(())
}

fn expect_slack(whose: &str) -> Result<()> {
    // SAFETY: no pointers.
    let slack = check(unsafe { libc::prctl(libc::PR_GET_TIMERSLACK) })? as u64;
    ensure!(slack == SLACK, "{whose} slack is {slack} ns, not {SLACK}");
    Ok(())
}

/// Joins with [`SLACK`], and runs `body` once while promoted and once while demoted.
fn with_slack(body: impl Fn(&Device) -> Result<()>) -> Result<()> {
    apply(ms(5), ms(20))?;
    become_user(USER, &[USER])?;
    let device = Device::open()?;
    for work in [0, ms(6)] {
        in_child(|| {
            set_slack(SLACK)?;
            reserves::join("a", 0)?;
            device.wait(Job::new())?;
            work::burn(work);
            ensure!(sched::policy(0)?.is_real_time() == (work == 0));
            body(&device)
        })?;
    }
    Ok(())
}

fn timer_slack_comes_back() -> Result<()> {
    with_slack(|device| {
        device.leave(Thread::Caller)?;
        expect_slack("its")
    })
}

fn children_inherit_the_timer_slack() -> Result<()> {
    with_slack(|device| {
        in_child(|| {
            device.leave(Thread::Caller)?;
            expect_slack("a child's")?;
            set_slack(0)?;
            expect_slack("a child's default")
        })?;
        let _reserve_is_full = (0..7)
            .map(|_| work::sleeper())
            .collect::<Result<Vec<_>>>()?;
        in_child(|| {
            ensure!(device.own_state().is_err(), "the reserve had room");
            expect_slack("an excluded child's")
        })
    })
}
