// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The module's governor: what it leaves to the administrator, and what it does when a driver fails.

use anyhow::{Result, ensure};
use multirsv_analysis::{FairServer, Plan};
use multirsv_client::{Device, sys};
use multirsv_guest::clock::{self, eventually, ms, secs};
use multirsv_guest::cpufreq::{self, Driver, FASTEST_KHZ, SLOWEST_KHZ};
use multirsv_guest::kernel::{self, Log, Module};
use multirsv_guest::process::Process;
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::tests;
use multirsv_guest::tool::multirsv;

use crate::adaptive::{FRAME, GOP, admit, admit_untimed, frame, lost, tasks};
use crate::boards::play_a_peak_job;
use crate::planned::{self, Live};
use crate::stage::on_cpu;

tests! {
    Virtual: each_way_out_restores_cpufreq, a_governor_that_is_chosen_meanwhile_is_kept_for_later,
        the_administrators_minimum_holds, a_refused_raise_is_tried_again,
        a_driver_that_hangs_is_reported_meanwhile, a_refused_fixed_frequency_is_tried_again;
    Debug: a_clock_adapts_again_after_hotplug_and_a_new_driver;
}

const RATE_LIMIT: &str = "/sys/devices/system/cpu/cpufreq/schedutil/rate_limit_us";

fn expect_frequency(khz: u32) -> Result<()> {
    eventually("the clock has the frequency", secs(5), || {
        Ok(cpufreq::current(0)? == khz)
    })
}

fn each_way_out_restores_cpufreq() -> Result<()> {
    cpufreq::set_governor(0, "userspace")?;
    kernel::write(cpufreq::file(0, "scaling_setspeed"), 1_100_000)?;
    let before = cpufreq::settings(0)?;
    expect_frequency(admit(tasks())?.1[0])?;
    ensure!(cpufreq::governor(0)? == "multirsv");
    Device::open()?.clear()?;
    ensure!(cpufreq::settings(0)? == before && cpufreq::current(0)? == 1_100_000);

    cpufreq::set_governor(0, "schedutil")?;
    kernel::write(RATE_LIMIT, 4321)?;
    let before = cpufreq::settings(0)?;
    admit(tasks())?;
    planned::apply(&Plan::new(tasks()))?;
    ensure!(cpufreq::governor(0)? == "schedutil");
    expect_frequency(admit(tasks())?.1[0])?;
    Module::multirsv().unload()?;
    ensure!(cpufreq::settings(0)? == before && kernel::read_number(RATE_LIMIT)? == 4321);
    Ok(())
}

fn a_governor_that_is_chosen_meanwhile_is_kept_for_later() -> Result<()> {
    let (live, [cruise, _]) = admit(tasks())?;
    cpufreq::set_governor(0, "powersave")?;
    play_a_peak_job(&live)?;
    expect_frequency(cruise)?;
    ensure!(lost()? == 0);
    Device::open()?.clear()?;
    ensure!(cpufreq::governor(0)? == "powersave");
    Ok(())
}

fn the_administrators_minimum_holds() -> Result<()> {
    let set_minimum = |khz| kernel::write(cpufreq::file(0, "scaling_min_freq"), khz);
    let (live, [cruise, _]) = admit(tasks())?;
    let least = cruise + 200_000;
    set_minimum(least)?;
    expect_frequency(least)?;
    let before = cpufreq::busy_times(0)?;
    play_a_peak_job(&live)?;
    let after = cpufreq::busy_times(0)?;
    ensure!(after.range(..least).eq(before.range(..least)) && lost()? == 0);
    let advice = multirsv(&["doctor"])?.stdout;
    ensure!(advice.contains("a minimum frequency keeps"), "{advice}");

    reserves::apply_at(900_000, &[reserve("load", 50, ms(4), ms(10), &[])])?;
    expect_frequency(least)?;
    set_minimum(SLOWEST_KHZ)?;
    expect_frequency(900_000)
}

/// Starts a peak job, which is late, and returns with its release.
fn start_a_peak_job(live: &Live) -> Result<(Process<()>, u64)> {
    let start = clock::now() + GOP * FRAME + ms(40);
    let (jobs, control) = (
        live.jobs("video", start, FRAME),
        live.jobs("control", start, FRAME),
    );
    Ok((
        Process::spawn(|| {
            let control = control.spawn_in("control", ms(3) / 2)?;
            jobs.run_in("video", frame)?;
            control.join().map(drop)
        })?,
        start,
    ))
}

fn expect_recovery(live: &Live, cruise: u32) -> Result<()> {
    eventually("the guarantee is back", secs(5), || Ok(lost()? == 0))?;
    expect_frequency(cruise)?;
    play_a_peak_job(live)
}

fn a_refused_raise_is_tried_again() -> Result<()> {
    let (live, [cruise, sprint]) = admit(tasks())?;
    let (driver, mut log) = (Driver::reaching(cruise)?, Log::follow()?);
    start_a_peak_job(&live)?.0.join()?;
    clock::sleep(ms(300));
    ensure!(lost()? == sys::MULTIRSV_LOST_LATE_CHANGE && cpufreq::current(0)? == cruise);
    ensure!(log.news()?.iter().any(|line| line.contains("was refused")));
    drop(driver);
    // No job is asking for it now.
    clock::sleep(ms(60));
    ensure!(cpufreq::current(0)? == sprint);
    expect_recovery(&live, cruise)
}

fn a_driver_that_hangs_is_reported_meanwhile() -> Result<()> {
    let (live, [cruise, _]) = admit(tasks())?;
    let driver = Driver::changing_in(ms(400))?;
    let (job, release) = start_a_peak_job(&live)?;
    job.join()?;
    let state = Device::open()?.cpu_state(0)?;
    ensure!(clock::now() < release + ms(200) && cpufreq::current(0)? == cruise);
    ensure!(state.lost.any() && state.late_raises == 1, "{state:?}");
    drop(driver);
    expect_recovery(&live, cruise)
}

fn a_refused_fixed_frequency_is_tried_again() -> Result<()> {
    let load = [reserve("load", 50, ms(4), ms(10), &[])];
    reserves::apply_at(900_000, &load)?;
    let driver = Driver::reaching(1_000_000)?;
    reserves::apply_at(FASTEST_KHZ, &load)?;
    ensure!(lost()? == sys::MULTIRSV_LOST_UNCONFIRMED);
    drop(driver);
    expect_frequency(FASTEST_KHZ)?;
    eventually("it has its own governor again", secs(5), || {
        Ok(cpufreq::governor(0)? == "performance" && lost()? == 0)
    })
}

/// CPUs 2 and 3 share a clock. Time here is the host's, so the periods are long.
fn a_clock_adapts_again_after_hotplug_and_a_new_driver() -> Result<()> {
    let _driver = Driver::stating(ms(100))?;
    cpufreq::set_governor(2, "powersave")?;
    let bursty = planned::task("bursty", ms(700), secs(1), &[(ms(710), 4)]);
    let mut plan = Plan::new(vec![on_cpu(2, bursty)]);
    plan.settings.fair_server = FairServer::OFF;
    admit_untimed(&plan)?;
    let expect_adapting = || {
        eventually("the clock cruises", secs(20), || {
            Ok(cpufreq::governor(2)? == "multirsv" && cpufreq::current(2)? < FASTEST_KHZ)
        })
    };
    let set_online = |online| {
        [2, 3]
            .iter()
            .try_for_each(|&cpu| kernel::set_online(cpu, online))
    };
    expect_adapting()?;
    ensure!(cpufreq::set_governor(0, "multirsv").is_err());
    set_online(false)?;
    set_online(true)?;
    expect_adapting()?;
    Module::cpufreq_driver().unload()?;
    Module::cpufreq_driver().load()?;
    expect_adapting()?;

    cpufreq::set_governor(2, "powersave")?;
    expect_adapting()?;
    set_online(false)?;
    Module::multirsv().unload()?;
    set_online(true)?;
    ensure!(cpufreq::governor(2)? == "powersave");
    Ok(())
}
