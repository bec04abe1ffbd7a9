// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `overrun = "idle"`: what a runaway leaves to ordinary work.

use anyhow::{Result, ensure};
use multirsv_client::{Device, Membership, Thread};
use multirsv_guest::clock::{self, ms};
use multirsv_guest::observer::Observer;
use multirsv_guest::process::{Cast, Process};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::tool::{self, multirsv};
use multirsv_guest::{reserves, tests, work};

use crate::enforcement::preside;

tests! {
    Virtual: idle_runaways_leave_ordinary_work_the_rest, members_get_their_own_policy_back;
}

fn apply(overrun: &str) -> Result<()> {
    let plan = format!(
        "cpu.frequencies = ['2GHz']\n\
         task = [{{ name = 'runaway', budget = '2ms', period = '10ms', overrun = '{overrun}' }}]"
    );
    multirsv(&["apply", &tool::scratch_file("plan.toml", plan)?])?.expect(0)?;
    Ok(())
}

/// The share of the time that an ordinary spinner gets.
fn ordinary_share() -> Result<f64> {
    let (observer, hog) = (Observer::start()?, work::hog(0, Policy::ORDINARY)?);
    let span = clock::now() + ms(50)..clock::now() + ms(350);
    clock::sleep_until(span.end + ms(1));
    let pid = hog.pid();
    drop(hog);
    Ok(observer.finish()?.time(pid, span) as f64 / ms(300) as f64)
}

/// More runaways than are ever promoted at once: a family, and some that are put in.
fn runaways() -> Result<Cast> {
    let mut cast = Cast::default();
    cast.add(Process::spawn_family(|| {
        let _member = Membership::join("runaway")?;
        let children = (0..5).map(|_| Process::<()>::spawn(|| work::spin()));
        let _children = children.collect::<Result<Vec<_>>>()?;
        work::spin()
    })?);
    clock::sleep(ms(100));
    let hogs = (0..6).map(|_| work::hog(0, Policy::ORDINARY));
    for hog in hogs.collect::<Result<Vec<_>>>()? {
        reserves::join("runaway", hog.pid())?;
        cast.add(hog);
    }
    Ok(cast)
}

fn idle_runaways_leave_ordinary_work_the_rest() -> Result<()> {
    preside()?;
    // This comes first, as Linux holds back a busy thread for a while after it has been idle.
    apply("ordinary")?;
    let first = runaways()?;
    let ordinary = ordinary_share()?;
    apply("idle")?;
    let changed = ordinary_share()?;
    drop(first);
    let second = runaways()?;
    let idle = ordinary_share()?;
    println!("{idle:.3} and {changed:.3} beside idle runaways, {ordinary:.3} beside ordinary ones");
    // The reserve itself takes a fifth.
    ensure!(idle.min(changed) > 0.9 * 0.8 && ordinary < 0.1);
    apply("ordinary")?;
    for pid in second.pids() {
        ensure!(sched::policy(pid)? != Policy::Idle);
    }
    Ok(())
}

fn members_get_their_own_policy_back() -> Result<()> {
    preside()?;
    apply("idle")?;
    for own in [Policy::Batch(5), Policy::Other(-3), Policy::Idle] {
        let hog = work::hog(0, own)?;
        reserves::join("runaway", hog.pid())?;
        clock::eventually("it is demoted", ms(500), || {
            Ok(sched::policy(hog.pid())? == Policy::Idle)
        })?;
        clock::sleep(ms(25));
        Device::open()?.leave(Thread::Id(hog.pid()))?;
        ensure!(
            sched::policy(hog.pid())? == own,
            "{:?}, not {own:?}",
            sched::policy(hog.pid())?
        );
    }
    ensure!(reserves::state("runaway")?.corrections == 0);
    Ok(())
}
