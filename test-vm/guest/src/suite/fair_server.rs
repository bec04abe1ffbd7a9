// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the analysis assumes of the kernel's fair server.

use std::process::Command;

use anyhow::{Result, ensure};
use multirsv_client::Device;
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::kernel::Module;
use multirsv_guest::observer::Observer;
use multirsv_guest::periodic::Periodic;
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{tests, tool, work};

use crate::commands::libraries::built;

tests! {
    Virtual: it_is_quiet_given_50_ms_in_950, its_turn_ends_within_60_ms,
        only_the_unpatched_kernel_loses_the_reschedule;
}

/// The analysis leaves the fair server out when this holds.
fn it_is_quiet_given_50_ms_in_950() -> Result<()> {
    let _hog = work::hog(0, Policy::ORDINARY)?;
    sched::set_policy(0, Policy::Fifo(50))?;
    let cuts_in = |busy, period| {
        let observer = Observer::start()?;
        // Or the last job of one pattern and the first of the next would be one long run.
        clock::sleep(ms(100));
        Periodic::new(clock::now() + ms(1), period, secs(4)).run(|_| busy)?;
        anyhow::Ok(observer.finish()?.inversions(0).len())
    };
    for (busy, period) in [(ms(897), ms(950)), (ms(448), ms(475)), (us(47_150), ms(50))] {
        let count = cuts_in(busy, period)?;
        ensure!(
            count == 0,
            "it cut in {count} times on {busy} ns in every {period}"
        );
    }
    ensure!(
        cuts_in(ms(970), secs(1))? > 0,
        "it should cut in on a load of 0.97"
    );
    Ok(())
}

/// Left to itself, Linux lets the turn run on if a real-time task wakes just as it is used up.
fn its_turn_ends_within_60_ms() -> Result<()> {
    const PERIOD: u64 = secs(2) + ms(1);
    reserves::apply(&[
        reserve("long", 50, ms(1500), PERIOD, &[]),
        reserve("waker", 60, ms(1), PERIOD, &[]),
    ])?;
    let _hog = work::hog(0, Policy::ORDINARY)?;
    let (observer, start) = (Observer::start()?, clock::now() + PERIOD + ms(100));
    // The turn starts 950 ms into each long job. Four periods meet the tick at four phases.
    let jobs = |offset| Periodic::new(start + offset, PERIOD, 4 * PERIOD);
    let long = jobs(0).spawn_in("long", ms(1200))?;
    let waker = jobs(secs(1) + us(200)).spawn_in("waker", us(100))?;
    let (_, waker) = (long.join()?, waker.join()?);
    let turns = observer.finish()?.inversions(0);
    println!("{turns:?}\n{waker:?}");
    ensure!(turns.len() == 4, "the fair server should cut into each job");
    ensure!(waker.worst_response < ms(10), "a turn ran on");
    Ok(())
}

/// The reproducer in `patches/`, with no module loaded.
fn only_the_unpatched_kernel_loses_the_reschedule() -> Result<()> {
    let patched = Device::open()?.info()?.in_place;
    Module::multirsv().unload()?;
    let ran = tool::run(&mut Command::new(built("fair-server-resched")?))?;
    print!("{}", ran.expect(if patched { 0 } else { 1 })?.stdout);
    Ok(())
}
