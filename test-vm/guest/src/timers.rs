// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The module's timers, counted in the kernel's trace by the address of their handler.

use std::ops::Range;

use anyhow::{Result, ensure};

use crate::clock::{self, ms, secs};
use crate::observer::Observer;
use crate::reserves::{self, reserve};
use crate::sched::Policy;
use crate::{kernel, work};

/// The addresses of the module's code.
pub fn code() -> Result<Range<u64>> {
    let start = kernel::read("/sys/module/multirsv/sections/.text")?;
    let start = u64::from_str_radix(start.trim_start_matches("0x"), 16)?;
    Ok(start..start + kernel::read_number("/sys/module/multirsv/coresize")?)
}

/// How many of the module's timers fire in the next `span`.
fn fired_in(span: u64) -> Result<usize> {
    let marks = [
        ("timer/hrtimer_expire_entry", "function"),
        ("timer/timer_expire_entry", "function"),
    ];
    let observer = Observer::start_with(20_000, &marks)?;
    clock::sleep(span);
    let timeline = observer.finish()?;
    let handlers = code()?;
    Ok(timeline
        .marks
        .iter()
        .filter(|mark| handlers.contains(&mark.value))
        .count())
}

/// Timer wake-ups in 10 s, with 20 empty reserves and 20 whose member has run and now sleeps.
pub fn of_idle_reserves() -> Result<usize> {
    let names: Vec<_> = (0..40).map(|number| format!("idle-{number}")).collect();
    let plan: Vec<_> = names
        .iter()
        .map(|name| reserve(name, 50, ms(1), ms(50), &[]))
        .collect();
    reserves::apply(&plan)?;

    let spinner = work::hog(0, Policy::ORDINARY)?;
    reserves::join(&names[0], spinner.pid())?;
    ensure!(
        fired_in(ms(200))? > 0,
        "the count misses even a busy reserve's timers"
    );
    drop(spinner);

    let sleepers = names.iter().step_by(2).map(|name| {
        crate::process::Process::<()>::spawn(|| {
            reserves::join(name, 0)?;
            work::burn(ms(2));
            work::doze()
        })
    });
    let _sleepers = sleepers.collect::<Result<Vec<_>>>()?;
    clock::sleep(ms(200));
    fired_in(secs(10))
}
