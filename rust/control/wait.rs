// SPDX-License-Identifier: GPL-2.0

//! `WAIT`: the end of one job and the start of the next.
//!
//! This is the call in a member's loop, so it takes no sleeping lock unless it is about to fail.

use super::membership::check_member;
use super::system::System;
use crate::abi::refusal::{Refusal, Result};
use crate::abi::uapi::*;
use crate::os::task::{self, Sleep, Task};
use crate::sched::cpu::{now, with_member};
use crate::sched::entity::pacing::{Outcome, Request};
use crate::sched::units::Instant;

pub(super) fn wait(system: &System, call: &mut multirsv_wait) -> Result {
    let known = MULTIRSV_WAIT_KEY | MULTIRSV_WAIT_ALIGN;
    Refusal::unless_zero(MULTIRSV_FIELD_FLAGS, call.flags & !known | call.reserved)?;
    let aligns = call.flags & MULTIRSV_WAIT_ALIGN != 0;
    if aligns {
        let latest = now().nanos().saturating_add(MULTIRSV_MAX_WINDOW_NS);
        Refusal::unless_within(MULTIRSV_FIELD_START, call.start_ns, 0..=latest)?;
    } else {
        Refusal::unless_zero(MULTIRSV_FIELD_START, call.start_ns)?;
    }
    let request = Request {
        key: call.flags & MULTIRSV_WAIT_KEY != 0,
        align: aligns.then_some(Instant::from_nanos(call.start_ns)),
        interrupted: false,
    };
    task::with_current(|caller| sleep_until_release(system, caller, request, call))?;
    // At most the release lead: no job starts before its period does.
    while now().nanos() < call.start_ns {
        core::hint::spin_loop();
    }
    Ok(())
}

fn sleep_until_release(
    system: &System,
    caller: &Task,
    mut request: Request,
    answer: &mut multirsv_wait,
) -> Result {
    loop {
        request.interrupted = caller.signal_pending();
        let mut sleep = None;
        let outcome = with_member(system.cpus(), caller, |_, state, id| {
            let outcome = state.wait(id, request)?;
            // Under the lock, or the release could come before it and be lost.
            sleep = matches!(outcome, Outcome::Sleep).then(Sleep::prepare);
            Some(outcome)
        });
        match outcome {
            Some(Outcome::Started {
                release,
                period,
                periods_missed,
            }) => {
                answer.start_ns = release.nanos();
                (answer.period, answer.periods_missed) = (period, periods_missed);
                return Ok(());
            }
            Some(Outcome::Sleep) => sleep.into_iter().for_each(Sleep::begin),
            Some(Outcome::Interrupted) => return Err(Refusal::INTERRUPTED),
            None => check_member(system, caller)?,
        }
    }
}
