// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The workloads and the observer, checked against plain `SCHED_FIFO` before anything trusts them.

use anyhow::{Result, ensure};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::observer::{Observer, Rank};
use multirsv_guest::periodic::Periodic;
use multirsv_guest::process::Process;
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{cpufreq, tests, work};

tests! {
    Virtual: work_takes_its_time_over_the_speed, a_job_owes_nothing_for_kernel_threads,
        the_observer_sees_priorities_and_times,
        an_exact_recording_sees_ranks_change_without_a_switch,
        lost_events_are_an_error, a_periodic_task_notices_its_misses;
}

fn work_takes_its_time_over_the_speed() -> Result<()> {
    sched::set_policy(0, Policy::Fifo(50))?;
    for khz in [cpufreq::FASTEST_KHZ, 1_700_000, cpufreq::SLOWEST_KHZ] {
        cpufreq::set_cap(0, khz)?;
        let start = clock::now();
        work::burn(ms(100));
        let took = clock::now() - start;
        let expected = ms(100) * u64::from(cpufreq::FASTEST_KHZ) / u64::from(khz);
        println!("100 ms of work at {khz} kHz took {took} ns");
        ensure!(
            took.abs_diff(expected) <= expected / 50,
            "not {expected} ns"
        );
    }
    Ok(())
}

/// The emulated driver never holds up a kernel thread, and must not slow the next job instead.
fn a_job_owes_nothing_for_kernel_threads() -> Result<()> {
    sched::set_policy(0, Policy::Fifo(60))?;
    cpufreq::set_cap(0, cpufreq::FASTEST_KHZ / 2)?;
    let mut worst = 0;
    for _ in 0..4 {
        // A kernel thread frees these during the sleep.
        for _ in 0..500 {
            std::os::unix::net::UnixStream::pair()?;
        }
        clock::sleep(ms(200));
        let start = clock::now();
        work::burn(ms(1));
        worst = worst.max(clock::now() - start);
    }
    println!("1 ms of work at half speed took up to {worst} ns");
    ensure!(worst < ms(2) + us(100));
    Ok(())
}

fn the_observer_sees_priorities_and_times() -> Result<()> {
    let hog = work::hog(0, Policy::ORDINARY)?;
    let observer = Observer::start()?;
    let start = clock::now() + ms(50);
    let task = Process::spawn(|| {
        sched::set_policy(0, Policy::Fifo(42))?;
        Periodic::new(start, ms(10), ms(110)).run(|_| ms(3))
    })?;
    let tid = task.pid();
    task.join()?.expect_no_miss("the task")?;
    let timeline = observer.finish()?;

    let span = start..start + ms(100);
    let seen = timeline.time_where(span.clone(), |s| {
        s.tid == tid && s.rank == Rank::RealTime(42)
    });
    ensure!(
        (ms(30)..ms(30) + us(300)).contains(&seen),
        "saw {seen} ns of 30 ms"
    );
    ensure!(timeline.time(hog.pid(), span.clone()) > ms(68));
    ensure!(timeline.real_time(hog.pid(), span) == 0);
    Ok(())
}

fn an_exact_recording_sees_ranks_change_without_a_switch() -> Result<()> {
    sched::set_policy(0, Policy::Fifo(40))?;
    multirsv_guest::process::prefault();
    let observer = Observer::start_exact(1000, &[])?;
    clock::sleep(ms(1));
    let (start, steps) = (clock::now(), [(41, ms(1)), (43, ms(9)), (42, ms(2))]);
    for (priority, work) in steps {
        sched::set_policy(0, Policy::Fifo(priority))?;
        work::burn(work);
    }
    sched::set_policy(0, Policy::Fifo(40))?;
    let span = start..clock::now();
    clock::sleep(ms(1));
    let timeline = observer.finish()?;
    for (priority, work) in steps {
        let seen = timeline.time_where(span.clone(), |it| it.rank == Rank::RealTime(priority));
        // It is more by the ticks and one system call.
        ensure!(
            (work - us(2)..work + work::kernel_time(work / 200 + us(10))).contains(&seen),
            "{seen} ns at priority {priority}, for {work} ns of work"
        );
    }
    Ok(())
}

fn lost_events_are_an_error() -> Result<()> {
    let observer = Observer::start_with(100, &[])?;
    (0..500).for_each(|_| clock::sleep(us(50)));
    let error = observer.finish().err().map(|error| format!("{error:#}"));
    ensure!(error.is_some_and(|text| text.contains("events were lost")));
    Ok(())
}

fn a_periodic_task_notices_its_misses() -> Result<()> {
    sched::set_policy(0, Policy::Fifo(50))?;
    let task = Periodic::new(clock::now() + ms(1), ms(10), ms(100));
    let outcome = task.run(|job| if job == 4 { ms(11) } else { ms(1) })?;
    ensure!(
        (outcome.jobs, outcome.misses, outcome.first_miss) == (10, 1, Some(4)),
        "{outcome:?}"
    );
    Ok(())
}
