// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A far-off aligned start goes with the member that asked for it.

use anyhow::{Result, ensure};
use multirsv_client::{Device, Job, Membership, Thread};
use multirsv_guest::clock::{self, ms, secs};
use multirsv_guest::observer::Observer;
use multirsv_guest::process::Process;
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::sched::Policy;
use multirsv_guest::{tests, work};

use crate::enforcement::{OVERRUN, preside};

tests! {
    Virtual: a_dead_members_start_does_not_block_its_reserve,
        a_departed_members_start_does_not_block_those_who_stay;
}

const BUDGET: u64 = ms(2);
const PERIOD: u64 = ms(10);

fn wait_for_an_hour() -> Result<Process> {
    preside()?;
    reserves::apply(&[reserve("a", 50, BUDGET, PERIOD, &[])])?;
    let waiter = Process::spawn(|| {
        let job = Job::new().aligned_from(clock::now() + secs(3600));
        ensure!(Membership::join("a")?.wait_for(job).is_err());
        Ok(())
    })?;
    clock::sleep(3 * PERIOD);
    Ok(waiter)
}

fn join_spinner() -> Result<Process> {
    let spinner = work::hog(0, Policy::ORDINARY)?;
    reserves::join("a", spinner.pid())?;
    Ok(spinner)
}

fn expect_budgets_from_now(spinner: &Process) -> Result<()> {
    let observer = Observer::start_exact(20_000, &[])?;
    let start = clock::now() + PERIOD;
    clock::sleep_until(start + 11 * PERIOD);
    let got = observer
        .finish()?
        .real_time(spinner.pid(), start..start + 10 * PERIOD);
    ensure!(
        got.abs_diff(10 * BUDGET) <= 10 * OVERRUN,
        "the next member got {got} ns in ten periods"
    );
    Ok(())
}

fn a_dead_members_start_does_not_block_its_reserve() -> Result<()> {
    drop(wait_for_an_hour()?);
    expect_budgets_from_now(&join_spinner()?)
}

fn a_departed_members_start_does_not_block_those_who_stay() -> Result<()> {
    let (waiter, spinner) = (wait_for_an_hour()?, join_spinner()?);
    clock::sleep(PERIOD);
    Device::open()?.leave(Thread::Id(waiter.pid()))?;
    expect_budgets_from_now(&spinner)
}
