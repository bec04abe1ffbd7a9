// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Reserves for the threads that matter: `threads`, `real_time_threads` and their options.

use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::SeqCst};

use multirsv_guest::clock::{self, ms};
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::process::{Entry, Process, Shared, Steps};
use multirsv_guest::sched::{self, Policy, Standing};
use multirsv_guest::{kernel, tests, work};

use super::*;
use crate::puppet::*;

tests! {
    Virtual: a_helper_spends_the_loops_budget_unless_left_out, bad_selections_change_nothing;
    Smp: threads_join_and_leave_as_they_are_named, real_time_threads_join_and_leave,
        one_command_fills_several_reserves, run_follows_the_task_into_children;
}

const SERVO: &str = "cpu = 1\narrival = \"any\"\nthreads = [\"servo*\"]";

fn attach(pid: i32, reserve: &str, options: &[&str]) -> Result<Ran> {
    multirsv(&[&["attach", reserve, &pid.to_string()], options].concat())
}

fn rename(pid: i32, tid: i32, name: &str) -> Result<()> {
    kernel::write(format!("/proc/{pid}/task/{tid}/comm"), name)
}

/// A 1 ms loop, beside a helper that works 15 ms ten times a second, and four busy neighbours.
fn loop_beside_helper(more: &str) -> Result<Outcome> {
    apply(&task(
        "app",
        "2ms",
        "10ms",
        &format!("arrival = \"any\"\n{more}"),
    ))?;
    let (go, start) = (Steps::default(), Shared::<AtomicU64>::default());
    let program = Process::spawn(|| {
        go.wait_for(1);
        let start = start.load(SeqCst);
        start_thread(c"helper", move || {
            let jobs = Periodic::new(start + ms(3), ms(100), ms(1500));
            jobs.run(|_| ms(15)).map(drop)
        });
        let servo = std::thread::spawn(move || {
            take_name(c"servo")?;
            // A sleep that begins before the thread has joined is the kernel's, and may end late.
            clock::sleep_until(start - ms(100));
            Periodic::new(start, ms(10), ms(1500)).run(|_| ms(1))
        });
        servo.join().expect("no panic")
    })?;
    attach(program.pid(), "app", &[])?.expect(0)?;
    let load = (0..4).map(|_| work::hog(0, Policy::ORDINARY));
    let _load = load.collect::<Result<Vec<_>>>()?;
    start.store(clock::now() + ms(300), SeqCst);
    go.advance();
    program.join()
}

fn a_helper_spends_the_loops_budget_unless_left_out() -> Result<()> {
    let together = loop_beside_helper("")?;
    ensure!(together.misses > 0, "the helper did no harm: {together:?}");
    let alone = loop_beside_helper("threads = [\"servo*\"]")?;
    println!("with the helper {together:?}\nwithout {alone:?}");
    let bound = status()?["reserves"][0]["bound_ns"].as_u64();
    ensure!(
        Some(alone.worst_response) <= bound,
        "{alone:?}, bound {bound:?}"
    );
    alone.expect_no_miss("the loop")
}

fn threads_join_and_leave_as_they_are_named() -> Result<()> {
    apply(&task("app", "2ms", "10ms", SERVO))?;
    let (go, child) = (Steps::default(), Shared::<AtomicI32>::default());
    let program = Process::<()>::spawn_family(|| {
        sched::set_policy(0, Policy::Batch(3))?;
        sched::set_affinity(0, &[2, 3])?;
        start_thread(c"servo-early", || Ok(()));
        start_thread(c"helper", || Ok(()));
        go.wait_for(1);
        start_thread(c"servo-late", || Ok(()));
        let offspring = Process::<()>::spawn(|| {
            start_thread(c"servo-child", || Ok(()));
            tick()
        })?;
        child.store(offspring.pid(), SeqCst);
        // Only a thread of the same process may rename another.
        let me = std::process::id() as i32;
        go.wait_for(2);
        rename(me, thread_named(me, "helper")?, "servo-renamed")?;
        rename(me, thread_named(me, "servo-early")?, "retired")?;
        tick()
    })?;
    let pid = program.pid();
    let (early, helper) = (
        thread_named(pid, "servo-early")?,
        thread_named(pid, "helper")?,
    );
    let own = Standing::of(helper)?;
    expect_text(
        &attach(pid, "app", &[])?.expect(0)?.stdout,
        &["1 thread in \"app\""],
    )?;
    expect_in("app", early)?;
    expect_out(helper, &own)?;
    expect_text(
        &multirsv(&["status"])?.stdout,
        &["takes threads named \"servo*\""],
    )?;

    // A changed budget makes a new reserve in the module, which must go on selecting.
    apply(&task("app", "3ms", "10ms", SERVO))?;
    go.advance();
    let late = thread_named(pid, "servo-late")?;
    eventually("it has a child", secs(5), || Ok(child.load(SeqCst) != 0))?;
    let child = child.load(SeqCst);
    expect_in("app", late)?;
    expect_in("app", thread_named(child, "servo-child")?)?;
    expect_out(child, &own)?;
    expect_out(pid, &own)?;

    go.advance();
    expect_in("app", helper)?;
    expect_out(early, &own)?;

    let detached = multirsv(&["detach", &pid.to_string()])?.expect(0)?;
    expect_text(&detached.stdout, &["2 threads detached"])?;
    // Each plan has the module look at every thread again.
    apply(&task("app", "3ms", "10ms", SERVO))?;
    expect_out(late, &own)?;
    expect_out(helper, &own)
}

fn real_time_threads_join_and_leave() -> Result<()> {
    let audio = task(
        "audio",
        "2ms",
        "10ms",
        "cpu = 1\narrival = \"any\"\nreal_time_threads = true",
    );
    apply(&(audio + &task("rest", "1ms", "5ms", "cpu = 2\narrival = \"any\"")))?;
    let own = Standing::of(0)?;
    for (reserve, options) in [("audio", &[][..]), ("rest", &["--also", "audio"])] {
        let program = with_threads(&[c"early", c"late"], None)?;
        let pid = program.pid();
        let (early, late) = (thread_named(pid, "early")?, thread_named(pid, "late")?);
        let expect_unselected = |tid| match reserve {
            "rest" => expect_in("rest", tid),
            _ => expect_out(tid, &own),
        };
        sched::set_policy(early, Policy::RoundRobin(7))?;
        let asked = Standing::of(early)?;
        attach(pid, reserve, options)?.expect(0)?;
        expect_in("audio", early)?;
        expect_unselected(late)?;

        sched::set_policy(late, Policy::Fifo(9))?;
        expect_in("audio", late)?;
        sched::set_policy(late, Policy::ORDINARY)?;
        expect_unselected(late)?;
        multirsv(&["detach", &pid.to_string()])?.expect(0)?;
        expect_out(early, &asked)?;
    }
    Ok(())
}

fn one_command_fills_several_reserves() -> Result<()> {
    let any = |cpu| format!("cpu = {cpu}\narrival = \"any\"");
    let plan = [
        task("servo", "2ms", "20ms", SERVO),
        task("net", "2ms", "20ms", &any(2)),
        task("rest", "1ms", "5ms", &any(1)),
    ];
    apply(&plan.concat())?;
    let go = Steps::default();
    let program = with_threads(&[c"servo", c"rx", c"tx", c"log"], Some(&go))?;
    let pid = program.pid();
    // A plain attach first, whose threads the selection has to take over.
    attach(pid, "net", &[])?.expect(0)?;
    let options = [
        "--also",
        "servo",
        "--threads",
        "net=rx",
        "--threads",
        "net=t?",
    ];
    attach(pid, "rest", &options)?.expect(0)?;
    go.advance();
    for (name, reserve) in [
        ("servo", "servo"),
        ("rx", "net"),
        ("tx", "net"),
        ("log", "rest"),
    ] {
        expect_in(reserve, thread_named(pid, name)?)?;
    }
    expect_in("rest", pid)?;
    multirsv(&["detach", "rest", &pid.to_string()])?.expect(0)?;
    expect_out(thread_named(pid, "log")?, &Standing::of(0)?)?;
    expect_in("net", thread_named(pid, "rx")?)
}

fn run_follows_the_task_into_children() -> Result<()> {
    apply(&task(
        "app",
        "5ms",
        "10ms",
        "cpu = 1\narrival = \"any\"\nthreads = \"sl?ep\"",
    ))?;
    let command = ["--", "sh", "-c", "sleep 1000; true"];
    let one_off = [
        "--reserve",
        "2ms/10ms",
        "--cpu",
        "2",
        "--threads",
        "sleep",
        "extra",
    ];
    for (options, cpu) in [(&["app"][..], 1), (&one_off, 2)] {
        let _tool = Background::start(&[options, &command].concat())?;
        let sleep = Entry::of(wait_for_member(options[options.len() - 1])?).context("gone")?;
        eventually("it is pinned", secs(5), || {
            Ok(sched::affinity(sleep.pid)? == [cpu])
        })?;
        assert_eq!(kernel::read(format!("/proc/{}/comm", sleep.pid))?, "sleep");
        expect_out(sleep.parent, &Standing::of(0)?)?;
    }
    Ok(())
}

fn bad_selections_change_nothing() -> Result<()> {
    let granted = task(
        "open",
        "2ms",
        "10ms",
        "user = \"nobody\"\nmax_members = 1\nthreads = \"a-name-of-16-byte\"",
    );
    let applied = apply(&(granted.clone() + &task("closed", "2ms", "20ms", "")))?;
    expect_text(
        &applied.stderr,
        &["line 7: no thread can match", "a-name-of-16-by*"],
    )?;
    let generation = status()?["generation"].clone();
    let refused = try_apply(&(granted + "cgroup = \"a.service\"\n"), &[])?.expect(2)?;
    expect_text(&refused.stderr, &["does not start with /"])?;
    assert_eq!(status()?["generation"], generation);

    let program = with_threads(&[c"one", c"two"], None)?;
    let (pid, one) = (program.pid(), thread_named(program.pid(), "one")?);
    thread_named(pid, "two")?;
    for (id, options, exit, words) in [
        (pid, &["--threads", ""][..], 2, "a pattern is empty"),
        (pid, &["--threads", "a\x1b[2J"], 2, "a\\u{1b}[2J"),
        (
            pid,
            &["--threads", "one", "--also", "closed"],
            2,
            "does not say which threads",
        ),
        (
            pid,
            &["--threads", "one", "--threads", "gone=two"],
            1,
            "\"gone\": not in the live plan",
        ),
        (pid, &["--threads", "???"], 1, "raise its max_members"),
        (one, &["--threads", "one"], 2, "is not a process"),
    ] {
        expect_text(&attach(id, "open", options)?.expect(exit)?.stderr, &[words])?;
        expect_out(one, &Standing::of(0)?)?;
    }

    let theirs = sleeper_of(NOBODY)?;
    let as_nobody = |pid: i32, options: &[&str]| {
        let start = ["attach", "open", &pid.to_string(), "--threads", "*"];
        multirsv_as(NOBODY, NOBODY, &[&start, options].concat())
    };
    expect_text(&as_nobody(pid, &[])?.expect(1)?.stderr, &["another user's"])?;
    let half = as_nobody(theirs.pid(), &["--threads", "closed=x"])?.expect(1)?;
    expect_text(&half.stderr, &["\"closed\": not granted"])?;
    assert!(members("open")?.is_empty());
    as_nobody(theirs.pid(), &[])?.expect(0)?;
    expect_in("open", theirs.pid())?;

    // The selection goes with the grant.
    apply(&task("open", "2ms", "10ms", ""))?;
    expect_out(theirs.pid(), &Standing::of(0)?)
}
