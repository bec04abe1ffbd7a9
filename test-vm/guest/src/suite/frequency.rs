// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The P-state: set once for each plan, held against governors, and released.

use anyhow::{Result, ensure};
use multirsv_analysis::{Plan, Scaling};
use multirsv_client::{Cause, Clock, Cpu, Device, Reserve};
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::cpufreq::{self, Driver, FASTEST_KHZ, SLOWEST_KHZ};
use multirsv_guest::kernel::Module;
use multirsv_guest::periodic::Periodic;
use multirsv_guest::reserves::{self, clock_at, expect_refusal, reserve};
use multirsv_guest::{tests, tool};

use crate::enforcement::expect_exact_budgets;
use crate::planned::{self, task};

tests! {
    Virtual: the_frequency_is_set_once_whatever_the_governor, each_way_out_releases_the_frequency,
        a_floor_lets_the_governor_go_faster, a_raise_that_the_driver_does_not_make_is_reported;
    NoCpufreq: without_cpufreq_reserves_work_at_full_speed;
    Debug: each_policy_gets_its_own_frequency;
}

fn load() -> [Reserve; 1] {
    [reserve("load", 50, ms(4), ms(10), &[])]
}

pub fn expect_pinned(cpu: u32, khz: u32) -> Result<()> {
    let found = (cpufreq::current(cpu)?, cpufreq::limits(cpu)?);
    ensure!(
        found == (khz, (khz, khz)),
        "CPU {cpu} is not pinned at {khz} kHz: {found:?}"
    );
    Ok(())
}

pub fn expect_released(cpu: u32) -> Result<()> {
    eventually("the frequency is released", secs(10), || {
        let limits = cpufreq::limits(cpu)?;
        Ok(limits == (SLOWEST_KHZ, FASTEST_KHZ) && cpufreq::current(cpu)? == FASTEST_KHZ)
    })
}

fn the_frequency_is_set_once_whatever_the_governor() -> Result<()> {
    let before = cpufreq::transitions(0)?;
    reserves::apply_at(1_300_000, &load())?;
    expect_pinned(0, 1_300_000)?;
    for governor in ["schedutil", "powersave", "userspace", "performance"] {
        cpufreq::set_governor(0, governor)?;
        let jobs = Periodic::new(clock::now() + ms(30), ms(10), ms(50));
        jobs.spawn_in("load", ms(3))?
            .join()?
            .expect_no_miss(governor)?;
        reserves::apply_at(1_300_000, &load())?;
        expect_pinned(0, 1_300_000)?;
    }
    let changes = cpufreq::transitions(0)? - before;
    ensure!(changes == 1, "the frequency changed {changes} times");
    Ok(())
}

fn each_way_out_releases_the_frequency() -> Result<()> {
    let ways: [fn() -> Result<()>; 3] = [
        || Ok(Device::open()?.clear()?),
        || reserves::apply(&load()),
        || Ok(Module::multirsv().unload()?),
    ];
    for way_out in ways {
        reserves::apply_at(900_000, &load())?;
        expect_pinned(0, 900_000)?;
        way_out()?;
        expect_released(0)?;
    }
    Ok(())
}

fn a_floor_lets_the_governor_go_faster() -> Result<()> {
    let plan = Plan::new(vec![task("load", ms(5), ms(10), &[])]);
    let fixed = planned::apply(&plan)?;
    let khz = fixed.plan.cpus[0].clock.frequency_khz;
    let says_what_it_caps =
        |text: &str| text.contains("all work on CPU 0") && text.contains("\"floor\"");
    ensure!(says_what_it_caps(&fixed.messages), "{}", fixed.messages);

    let live = planned::apply_scaled(&plan, Scaling::Floor)?;
    ensure!(
        !says_what_it_caps(&live.messages) && live.messages.contains("at least"),
        "{}",
        live.messages
    );
    for (governor, expected) in [("powersave", khz), ("performance", FASTEST_KHZ)] {
        cpufreq::set_governor(0, governor)?;
        ensure!((cpufreq::current(0)?, cpufreq::limits(0)?) == (expected, (khz, FASTEST_KHZ)));
        let outcome = live.spawn("load", clock::now() + ms(30), ms(50))?.join()?;
        outcome.expect_no_miss(governor)?;
    }
    planned::apply(&plan)?;
    expect_pinned(0, khz)
}

fn a_raise_that_the_driver_does_not_make_is_reported() -> Result<()> {
    reserves::apply_at(900_000, &load())?;
    let driver = Driver::reaching(1_000_000)?;
    let live = planned::apply(&Plan::new(vec![task("load", ms(7), ms(10), &[])]))?;
    for text in ["GUARANTEE LOST", "warning: the driver has not raised CPU 0"] {
        ensure!(live.messages.contains(text), "{}", live.messages);
    }
    let one_off = tool::multirsv(&["run", "--reserve", "1ms/100ms", "--", "true"])?;
    ensure!(one_off.stderr.contains("has not raised"), "{one_off:?}");
    drop(driver);
    cpufreq::set_governor(0, "powersave")?;
    expect_pinned(0, live.plan.cpus[0].clock.frequency_khz)?;
    ensure!(!Device::open()?.cpu_state(0)?.lost.any());
    Ok(())
}

fn without_cpufreq_reserves_work_at_full_speed() -> Result<()> {
    let slowed = reserves::plan(clock_at(1_000_000), &load());
    expect_refusal(
        reserves::replace(&Device::open()?, slowed),
        Cause::NoCpufreq,
    )?;

    let live = planned::apply(&Plan::new(vec![task("load", ms(2), ms(10), &[])]))?;
    ensure!(
        live.messages.contains("cpufreq"),
        "the tool did not say so:\n{}",
        live.messages
    );
    ensure!(live.plan.cpus[0].clock == Clock::UNMANAGED);
    expect_exact_budgets(live.reserve("load"), FASTEST_KHZ, 5)
}

fn each_policy_gets_its_own_frequency() -> Result<()> {
    let device = Device::open()?;
    let apply = |steps: &[(u32, u32)]| {
        let cpus = steps
            .iter()
            .map(|&(cpu, khz)| Cpu::new(cpu, clock_at(khz)))
            .collect();
        reserves::replace(
            &device,
            multirsv_client::Plan {
                cpus,
                ..Default::default()
            },
        )
    };
    apply(&[(0, 900_000), (1, 900_000), (3, 1_500_000)])?;
    expect_refusal(apply(&[(0, 1_000_000), (1, 1_100_000)]), Cause::SharedClock)?;
    expect_pinned(1, 900_000)?;
    expect_pinned(2, 1_500_000)?;
    apply(&[(2, 1_200_000)])?;
    expect_pinned(3, 1_200_000)?;
    expect_released(0)
}
