// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `attach` and `detach`.

use anyhow::Result;
use multirsv_guest::clock::{self, eventually, ms, secs, us};
use multirsv_guest::process::Process;
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::tool::multirsv;
use multirsv_guest::{kernel, tests, work};

use super::*;

tests! {
    Virtual: a_process_or_one_thread_goes_in_and_out, a_process_that_does_not_fit_stays_out,
        threads_that_start_meanwhile_are_caught, a_large_process_that_grows_is_not_chased;
}

fn threads_of(pid: i32) -> Result<Vec<i32>> {
    let entries = std::fs::read_dir(format!("/proc/{pid}/task"))?.flatten();
    let mut tids: Vec<_> = entries
        .filter_map(|e| e.file_name().to_str()?.parse().ok())
        .collect();
    tids.sort_unstable();
    Ok(tids)
}

/// By the scheduler's account: only members have no timer slack here.
fn held(tids: &[i32]) -> Result<Vec<bool>> {
    tids.iter()
        .map(|&tid| Ok(kernel::read_number(format!("/proc/{tid}/timerslack_ns"))? == 0))
        .collect()
}

fn four_threads() -> Result<(Process, Vec<i32>)> {
    let process = Process::spawn(|| {
        sched::set_policy(0, Policy::Batch(5))?;
        for _ in 0..3 {
            std::thread::spawn(|| work::doze());
        }
        work::doze()
    })?;
    eventually("it has started", secs(5), || {
        Ok(threads_of(process.pid())?.len() == 4)
    })?;
    let tids = threads_of(process.pid())?;
    Ok((process, tids))
}

fn a_process_or_one_thread_goes_in_and_out() -> Result<()> {
    apply(&(task("a", "1ms", "10ms", "") + &task("b", "1ms", "10ms", "")))?;
    let (_process, tids) = four_threads()?;
    let (pid, last) = (&tids[0].to_string(), &tids[3].to_string());
    let step = |arguments: &[&str], expected: [bool; 4]| {
        multirsv(arguments)?.expect(0)?;
        assert_eq!(held(&tids)?, expected, "after {arguments:?}");
        anyhow::Ok(())
    };
    step(&["attach", "a", pid], [true; 4])?;
    step(&["attach", "b", last], [true; 4])?;
    step(&["detach", "a", pid], [false, false, false, true])?;
    step(
        &["attach", "a", pid, "--thread"],
        [true, false, false, true],
    )?;
    step(&["detach", pid], [false; 4])?;
    for tid in tids.iter().copied() {
        assert_eq!(sched::policy(tid)?, Policy::Batch(5));
    }

    expect_text(
        &multirsv(&["detach", pid])?.expect(1)?.stderr,
        &["not in any reserve"],
    )?;
    expect_text(
        &multirsv(&["attach", "a", "999999"])?.expect(1)?.stderr,
        &["no process"],
    )?;
    expect_text(
        &multirsv(&["attach", "a", "2"])?.expect(1)?.stderr,
        &["kernel threads"],
    )?;
    multirsv(&["attach", "a", "0"])?.expect(2).map(drop)
}

fn a_process_that_does_not_fit_stays_out() -> Result<()> {
    apply(&(task("small", "1ms", "10ms", "max_members = 3") + &task("old", "1ms", "10ms", "")))?;
    let (_process, tids) = four_threads()?;
    reserves::join("old", tids[1])?;
    let ran = multirsv(&["attach", "small", &tids[0].to_string()])?.expect(1)?;
    expect_text(&ran.stderr, &["full, with 3 members", "max_members"])?;
    assert_eq!(held(&tids)?, [false, true, false, false]);
    assert_eq!(
        (members("small")?.len(), members("old")?[0].tid),
        (0, tids[1])
    );
    Ok(())
}

/// Makes the reserve "many", and outside it a process that grows to `threads`.
fn growing_process(threads: usize) -> Result<Process> {
    /// Each thread starts the next, so the newest is the one that a pass has not seen.
    fn chain(left: usize) {
        clock::sleep(us(700));
        if left > 0 {
            std::thread::spawn(move || chain(left - 1));
        }
        work::doze()
    }
    apply(&task(
        "many",
        "4ms",
        "10ms",
        "arrival = \"any\"\nmax_members = 1024",
    ))?;
    Process::spawn(|| {
        chain(threads - 1);
        Ok(())
    })
}

fn threads_that_start_meanwhile_are_caught() -> Result<()> {
    const THREADS: usize = 300;
    let process = growing_process(THREADS)?;
    clock::sleep(ms(20));
    multirsv(&["attach", "many", &process.pid().to_string()])?.expect(0)?;
    let count = || anyhow::Ok(threads_of(process.pid())?.len());
    assert!(count()? < THREADS, "it had stopped starting threads");
    eventually("all have started", secs(10), || Ok(count()? == THREADS))?;
    assert_eq!(members("many")?.len(), THREADS);
    Ok(())
}

/// At this size, several threads start in the time that it takes to list them all.
fn a_large_process_that_grows_is_not_chased() -> Result<()> {
    const THREADS: usize = 900;
    let process = growing_process(THREADS)?;
    let (pid, count) = (process.pid(), || {
        anyhow::Ok(threads_of(process.pid())?.len())
    });
    eventually("it is large", secs(1), || Ok(count()? >= 200))?;

    multirsv(&["attach", "many", &pid.to_string()])?.expect(0)?;
    let tids = threads_of(pid)?;
    assert!(tids.len() < THREADS, "attach chased it to the end");
    // The newest may be so new that the module has yet to hear of it.
    let inside: Vec<_> = members("many")?.iter().map(|member| member.tid).collect();
    assert!(
        tids[..tids.len() - 1]
            .iter()
            .all(|tid| inside.contains(tid))
    );

    multirsv(&["detach", "many", &pid.to_string()])?.expect(0)?;
    assert!(count()? < THREADS, "detach chased it to the end");
    eventually("all have started", secs(10), || Ok(count()? == THREADS))?;
    assert_eq!(members("many")?.len(), 0);
    Ok(())
}
