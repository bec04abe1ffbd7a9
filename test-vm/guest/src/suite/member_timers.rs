// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A member's own timers wake it on time, at its reserve's expense, and still behave as Linux's.

use std::io::Read;
use std::net::UdpSocket;
use std::os::unix::thread::JoinHandleExt;

use anyhow::{Result, ensure};
use multirsv_analysis::Arrival;
use multirsv_client::{Device, Reserve, Thread};
use multirsv_guest::alarm::{self, Alarm, PosixTimer};
use multirsv_guest::clock::{self, eventually, ms, secs, us};
use multirsv_guest::harness::{random, scaled};
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::process::{Process, Steps, in_child};
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{check, kernel, tests, work};
use rand::Rng;

use crate::enforcement::preside;
use crate::planned::{self, Live, task};

tests! {
    Virtual: each_kind_wakes_within_the_bound, so_it_does_under_a_flood_of_timers_and_packets,
        a_sleep_begun_while_demoted_ends_on_time, a_job_counts_from_its_timers_expiry,
        a_sleep_ends_when_it_should_whatever_happens_to_the_member,
        a_sleep_follows_a_jump_of_the_wall_clock;
    Smp: timers_go_on_while_the_cpu_is_offline;
    Debug: timers_can_be_deleted_as_they_expire;
}

pub const PERIOD: u64 = ms(10);
pub const WORK: u64 = ms(1);

/// The reserve `app`, above one that spins and beside four ordinary busy loops.
pub fn beside_a_lower_spinner(arrival: Arrival) -> Result<(Live, Vec<Process>)> {
    let mut app = task("app", ms(2), PERIOD, &[]);
    app.arrival = arrival;
    let tasks = vec![app, task("hog", ms(25), ms(97), &[])];
    let live = planned::apply(&planned::at_full_speed(tasks))?;
    preside()?;
    let hogs = (0..5).map(|_| work::hog(0, Policy::ORDINARY));
    let hogs = hogs.collect::<Result<Vec<_>>>()?;
    reserves::join("hog", hogs[0].pid())?;
    Ok((live, hogs))
}

/// Starts a process that runs `body` once it is a member of `name`.
pub fn spawn_member<T: Copy>(name: &str, body: impl FnOnce() -> Result<T>) -> Result<Process<T>> {
    let joined = Steps::default();
    let process = Process::spawn(|| {
        joined.wait_for(1);
        body()
    })?;
    reserves::join(name, process.pid())?;
    joined.advance();
    Ok(process)
}

fn expect_on_time(live: &Live, kinds: &[Alarm]) -> Result<()> {
    for &kind in kinds {
        // Long enough to meet two of the spinner's budgets.
        let jobs = live.jobs("app", clock::now() + ms(30), scaled(ms(200), secs(10)));
        let outcome = spawn_member("app", || kind.pace(jobs, WORK))?.join()?;
        println!("{kind:?}: bound {} ns, {outcome:?}", jobs.deadline);
        outcome.expect_no_miss(&format!("{kind:?}"))?;
    }
    Ok(())
}

fn each_kind_wakes_within_the_bound() -> Result<()> {
    for arrival in [Arrival::Any, Arrival::Periodic] {
        let (live, _load) = beside_a_lower_spinner(arrival)?;
        expect_on_time(&live, &Alarm::ALL)?;
    }
    Ok(())
}

/// Ordinary tasks that keep the softirq busy for milliseconds on end.
pub fn flood() -> Result<[Process; 2]> {
    let timers = Process::spawn(|| {
        loop {
            let at = clock::now() + ms(20);
            let timers = (0..900).map(|_| alarm::timerfd(at, 0));
            for mut timer in timers.collect::<Result<Vec<_>>>()? {
                timer.read_exact(&mut [0; 8])?;
            }
        }
    })?;
    let packets = Process::spawn(|| {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.connect(socket.local_addr()?)?;
        loop {
            socket.send(&[0; 1000])?;
            socket.recv(&mut [0; 1000])?;
        }
    })?;
    for process in [&timers, &packets] {
        sched::set_policy(process.pid(), Policy::Other(-10))?;
    }
    Ok([timers, packets])
}

fn so_it_does_under_a_flood_of_timers_and_packets() -> Result<()> {
    let (live, _load) = beside_a_lower_spinner(Arrival::Any)?;
    let _flood = flood()?;
    expect_on_time(&live, &[Alarm::Timerfd, Alarm::Posix, Alarm::Sleep])
}

fn a_sleep_begun_while_demoted_ends_on_time() -> Result<()> {
    let (live, _load) = beside_a_lower_spinner(Arrival::Any)?;
    let bound = live.jobs("app", 0, 0).deadline;
    let member = spawn_member("app", || {
        let mut latest = 0;
        for _ in 0..scaled(12, 2000) {
            while sched::policy(0)?.is_real_time() {
                work::burn(us(200));
            }
            let end = clock::now() + 2 * PERIOD;
            clock::sleep_until(end);
            work::burn(WORK);
            latest = latest.max(clock::now() - end);
        }
        Ok(latest)
    })?;
    let latest = member.join()?;
    ensure!(latest <= bound, "it took {latest} ns, not {bound}");
    Ok(())
}

/// A rival that no plan counted holds up every other job, and the timer's softirq with it.
fn a_job_counts_from_its_timers_expiry() -> Result<()> {
    preside()?;
    for (kind, name) in [(Alarm::Timerfd, "timerfd"), (Alarm::Sleep, "sleep")] {
        reserves::apply(&[Reserve {
            arrival: multirsv_client::Arrival::Any,
            deadline_ns: ms(3),
            ..reserve(name, 50, ms(2), PERIOD, &[])
        }])?;
        let jobs = Periodic {
            deadline: ms(3),
            ..Periodic::new(clock::now() + ms(30), PERIOD, 10 * PERIOD)
        };
        let member = spawn_member(name, || kind.pace(jobs, WORK))?;
        Periodic::new(jobs.start - ms(1), 2 * PERIOD, 8 * PERIOD).run(|_| ms(5))?;
        let (outcome, state) = (member.join()?, reserves::state(name)?);
        ensure!(
            outcome.misses == 4
                && state.misses == 4
                && state.worst_response_ns.abs_diff(outcome.worst_response) < us(50),
            "{kind:?}: {outcome:?}, but {state:?}"
        );
    }
    Ok(())
}

fn a_sleep_ends_when_it_should_whatever_happens_to_the_member() -> Result<()> {
    let plan = |budget| reserves::apply(&[reserve("a", 50, budget, PERIOD, &[])]);
    type Event<'a> = &'a dyn Fn(&Process<Outcome>) -> Result<()>;
    let events: [(&str, Event); 5] = [
        ("a leave", &|member| {
            Ok(Device::open()?.leave(Thread::Id(member.pid()))?)
        }),
        ("a new budget", &|_| plan(ms(3))),
        ("a stop", &|member| {
            member.signal(libc::SIGSTOP)?;
            clock::sleep(ms(5));
            member.signal(libc::SIGCONT)
        }),
        ("clear", &|_| Ok(Device::open()?.clear()?)),
        ("rmmod", &|_| Ok(kernel::Module::multirsv().unload()?)),
    ];
    preside()?;
    for (what, event) in events {
        plan(ms(2))?;
        let jobs = Periodic {
            deadline: ms(1),
            ..Periodic::new(clock::now() + ms(400), PERIOD, PERIOD)
        };
        // One call, so that a sleep that ends early shows too.
        let member = spawn_member("a", || jobs.run(|_| 0))?;
        clock::sleep(ms(10));
        event(&member)?;
        member.join()?.expect_no_miss(what)?;
    }
    kernel::Module::multirsv().load()?;

    plan(ms(2))?;
    let left = spawn_member("a", || {
        extern "C" fn ignore(_: i32) {}
        // SAFETY: the handler does nothing.
        unsafe { libc::signal(libc::SIGUSR1, ignore as extern "C" fn(i32) as usize) };
        let sleeper = std::thread::spawn(|| {
            let mut left = clock::timespec(0);
            // SAFETY: both times are valid.
            unsafe { libc::nanosleep(&clock::timespec(ms(100)), &mut left) };
            left.tv_nsec as u64
        });
        clock::sleep(ms(30));
        // SAFETY: the thread has not been joined.
        unsafe { libc::pthread_kill(sleeper.as_pthread_t(), libc::SIGUSR1) };
        Ok(sleeper.join().expect("it does not panic"))
    })?;
    let left = left.join()?;
    ensure!(
        left.abs_diff(ms(70)) < ms(1),
        "{left} ns of 70 ms were left"
    );
    Ok(())
}

fn a_sleep_follows_a_jump_of_the_wall_clock() -> Result<()> {
    let jump = |by: i64| {
        let time = clock::read(libc::CLOCK_REALTIME).saturating_add_signed(by);
        // SAFETY: the time is valid.
        check(unsafe { libc::clock_settime(libc::CLOCK_REALTIME, &clock::timespec(time)) })
    };
    // With no real-time clock it starts at its earliest value, and could not go back.
    jump(secs(1) as i64)?;
    reserves::apply(&[reserve("a", 50, ms(2), PERIOD, &[])])?;
    preside()?;
    for (length, by, expected) in [
        (secs(60), secs(57) as i64, secs(3)),
        (ms(100), -(ms(200) as i64), ms(300)),
    ] {
        let (start, end) = (clock::now(), clock::read(libc::CLOCK_REALTIME) + length);
        let member = spawn_member("a", || {
            alarm::sleep_by_wall_clock(end);
            Ok(clock::now() - start)
        })?;
        clock::sleep(ms(20));
        jump(by)?;
        let slept = member.join();
        jump(-by)?;
        let slept = slept?;
        ensure!(
            slept.abs_diff(expected) < ms(1),
            "it slept for {slept} ns, not {expected}"
        );
    }
    Ok(())
}

fn timers_go_on_while_the_cpu_is_offline() -> Result<()> {
    reserves::apply(&[Reserve {
        cpu: 2,
        ..reserve("a", 50, ms(2), PERIOD, &[])
    }])?;
    let jobs = Periodic {
        deadline: secs(1),
        ..Periodic::new(clock::now() + ms(100), PERIOD, secs(2))
    };
    let members =
        [Alarm::Sleep, Alarm::Timerfd].map(|kind| spawn_member("a", || kind.pace(jobs, us(10))));
    for (online, at) in [(false, ms(100)), (true, ms(1300))] {
        clock::sleep_until(jobs.start + at);
        kernel::set_online(2, online)?;
    }
    for member in members {
        member?.join()?.expect_no_miss("a member")?;
    }
    Ok(())
}

/// The timer thread runs a timer's callback while its owner, on any CPU, frees it. KASAN, lockdep and
/// the debugging of timers judge the race; the count shows that timers did expire.
fn timers_can_be_deleted_as_they_expire() -> Result<()> {
    reserves::apply(&[Reserve {
        cpu: 1,
        arrival: multirsv_client::Arrival::Any,
        ..reserve("a", 50, ms(40), ms(50), &[])
    }])?;
    let expired = in_child(|| {
        let _wait = alarm::catch_alarm_signal()?;
        let (send, receive) = std::sync::mpsc::sync_channel::<std::fs::File>(4);
        let closer = std::thread::spawn(move || receive.into_iter().count());
        reserves::join("a", 0)?;
        let (mut random, mut expired) = (random(0), 0);
        for _ in 0..scaled(100, 20_000) {
            let mut soon = || clock::now() + random.random_range(0..ms(2));
            let (_posix, closed) = (
                PosixTimer::start(soon(), us(300))?,
                alarm::timerfd(soon(), 0)?,
            );
            let mut awaited = alarm::timerfd(soon(), 0)?;
            clock::sleep_until(soon());
            send.send(closed)?;
            awaited.read_exact(&mut [0; 8])?;
            expired += 1;
        }
        drop(send);
        ensure!(closer.join().is_ok_and(|closed| closed == expired));
        Ok(expired)
    })?;
    eventually("the member is gone", secs(5), || {
        Ok(reserves::state("a")?.member_count == 0)
    })?;
    ensure!(expired >= 100);
    Ok(())
}
