// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The limit on idle states, under `test-vm/modules/deep_idle.c`.

use anyhow::{Result, ensure};
use multirsv_analysis::{Plan, Time};
use multirsv_client::Device;
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::kernel::Helper;
use multirsv_guest::periodic::Periodic;
use multirsv_guest::process::in_child;
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::tests;

use crate::planned::{self, task};

tests! {
    Virtual: a_cpu_idles_as_deeply_as_its_slack_allows;
}

fn lateness_outside_reserves() -> Result<u64> {
    let outcome = in_child(|| {
        sched::set_policy(0, Policy::Fifo(10))?;
        Periodic::new(clock::now() + ms(10), ms(5), ms(50)).run(|_| 0)
    })?;
    Ok(outcome.worst_latency)
}

fn a_cpu_idles_as_deeply_as_its_slack_allows() -> Result<()> {
    let _states = Helper::load("deep_idle")?;
    for (deadline, limit) in [(us(550), 2), (us(1000), 150), (ms(5), 890)] {
        let mut plan: Plan = planned::at_full_speed(vec![task("loop", us(300), ms(5), &[])]);
        plan.tasks[0].deadline = Some(Time::from_nanos(deadline));
        let live = planned::apply(&plan)?;
        ensure!(
            live.tuning.cpu(0).idle_limit_us == Some(limit),
            "{}",
            live.messages
        );
        let outcome = live.spawn("loop", clock::now() + ms(30), ms(100))?.join()?;
        outcome.expect_no_miss("loop")?;
        let slept_deeply = outcome.worst_latency + us(20) >= us(limit.into());
        ensure!(slept_deeply, "with a limit of {limit} us: {outcome:?}");
        Device::open()?.clear()?;
        ensure!(
            lateness_outside_reserves()? >= us(890),
            "the limit has stayed"
        );
    }
    Ok(())
}
