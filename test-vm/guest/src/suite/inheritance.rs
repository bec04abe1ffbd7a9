// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Priority-inheriting locks: a demoted holder is still boosted, and the waiter's reserve pays.

use anyhow::{Result, ensure};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::locks::Lock;
use multirsv_guest::observer::{Observer, Rank};
use multirsv_guest::reserves::{self, member_from, reserve};
use multirsv_guest::{tests, work};

use crate::enforcement::{OVERRUN, WITNESS, preside};

tests! {
    Virtual: a_demoted_holder_is_boosted_and_lets_go, a_holder_gets_no_more_than_the_waiters_budget;
}

/// Applies the two reserves, and returns when the holder's periods start. The waiter's follow.
fn set_up() -> Result<u64> {
    preside()?;
    reserves::apply(&[
        reserve("holder", 40, ms(1), ms(20), &[]),
        reserve("waiter", 60, ms(4), ms(20), &[]),
    ])?;
    Ok(clock::now() + ms(50))
}

fn a_demoted_holder_is_boosted_and_lets_go() -> Result<()> {
    let (start, lock) = (set_up()?, Lock::default());
    let _holder = member_from::<()>("holder", start, |_| {
        lock.take()?;
        work::burn(ms(3));
        lock.release()?;
        work::doze()
    })?;
    let waiter = member_from("waiter", start + ms(5), |member| {
        lock.take()?;
        Ok((
            clock::now() - (start + ms(5)),
            member.budgets()?.available_ns,
        ))
    })?;
    clock::sleep_until(start - ms(1));
    let witness = work::hog(0, WITNESS)?;
    clock::sleep_until(start + ms(15));
    drop(witness);

    let (waited, left) = waiter.join()?;
    // The holder's first millisecond also pays for its page faults and system calls.
    ensure!(
        waited.abs_diff(ms(2)) < us(200),
        "it waited {waited} ns for 2 ms of work"
    );
    ensure!(
        left.abs_diff(ms(2)) < us(200),
        "{left} ns are left of 4 ms, after lending 2 ms"
    );
    Ok(())
}

fn a_holder_gets_no_more_than_the_waiters_budget() -> Result<()> {
    let observer = Observer::start()?;
    let (start, lock) = (set_up()?, Lock::default());
    let holder = member_from::<()>("holder", start, |_| {
        lock.take()?;
        work::spin()
    })?;
    let _waiter = member_from("waiter", start + ms(5), |_| Ok(lock.take()?))?;
    clock::sleep_until(start - ms(1));
    let witness = work::hog(0, WITNESS)?;
    clock::sleep_until(start + ms(201));
    drop(witness);

    let timeline = observer.finish()?;
    for from in (0..10).map(|period| start + period * ms(20)) {
        let span = from..from + ms(20);
        let got = timeline.real_time(holder.pid(), span.clone());
        ensure!(
            (us(4900)..=ms(5) + 2 * OVERRUN).contains(&got),
            "it got {got} ns\n{}",
            timeline.describe(span)
        );
    }
    let boosted = timeline
        .of(holder.pid())
        .any(|slice| slice.rank == Rank::RealTime(60));
    ensure!(boosted, "the holder never inherited");
    Ok(())
}
