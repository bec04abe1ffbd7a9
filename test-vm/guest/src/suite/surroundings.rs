// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The machine changes under a live plan: members stay sound, and a lost guarantee is told.

use anyhow::{Result, ensure};
use multirsv_client::{Cause, Clock, Device, EventKind, EventReader, Lost, sys};
use multirsv_guest::clock::eventually;
use multirsv_guest::kernel::{self, Log, Module};
use multirsv_guest::reserves::{self, expect_refusal};
use multirsv_guest::{cpufreq, sched, tests, tool};

use crate::frequency::expect_pinned;
use crate::subject::*;

tests! {
    Debug: a_cpu_goes_offline_and_comes_back, a_plan_can_be_cleared_while_its_cpu_is_offline,
        a_frequency_cap_comes_and_goes, the_cpufreq_driver_goes_and_comes_back,
        a_cpuset_takes_the_cpu_away_and_gives_it_back, members_come_through_the_freezer;
}

const KHZ: u32 = 1_600_000;

/// Makes `change`, and expects the state, the events, the log and `status` to tell of `lost`.
fn expect_told(lost: u32, change: impl FnOnce() -> Result<()>) -> Result<()> {
    let (device, mut log, lost) = (Device::open()?, Log::follow()?, Lost(lost));
    let (mut reader, mut events) = (EventReader::new(&device, CPU)?, Vec::new());
    change()?;
    eventually(&format!("the CPU's state has {lost:?}"), PATIENCE, || {
        Ok(device.cpu_state(CPU)?.lost == lost)
    })?;
    eventually("an event tells of it", PATIENCE, || {
        reader.read(&mut events)?;
        Ok(events
            .iter()
            .any(|event| event.kind == EventKind::Guarantee(lost)))
    })?;
    eventually("the kernel log tells of it", PATIENCE, || {
        Ok(log
            .news()?
            .iter()
            .any(|line| line.contains("multirsv") && line.contains("guarantee")))
    })?;
    let status = tool::multirsv(&["status"])?;
    let status = status.stdout + &status.stderr;
    let shows = |bit| status.contains(&Lost(bit).to_string());
    let reasons = [
        sys::MULTIRSV_LOST_FREQUENCY_CAP,
        sys::MULTIRSV_LOST_CPUFREQ,
        sys::MULTIRSV_LOST_OFFLINE,
    ];
    ensure!(
        reasons.iter().all(|&bit| shows(bit) == (lost.0 & bit != 0)),
        "with {lost:?}:\n{status}"
    );
    Ok(())
}

fn start_spinner() -> Result<Subject> {
    reserves::apply_at(KHZ, &[its_reserve()])?;
    let spinner = Subject::join(Habit::Spins)?;
    expect_enforced(spinner.pid())?;
    Ok(spinner)
}

fn expect_sound_to_the_end(spinner: &Subject) -> Result<()> {
    eventually("it is pinned again", PATIENCE, || {
        Ok(sched::affinity(spinner.pid())? == [CPU])
    })?;
    expect_enforced(spinner.pid())?;
    expect_pinned(CPU, KHZ)?;
    Device::open()?.clear()?;
    spinner.expect_restored()
}

fn a_cpu_goes_offline_and_comes_back() -> Result<()> {
    let spinner = start_spinner()?;
    let others = [Subject::join(Habit::Sleeps)?, Subject::join(Habit::Waits)?];
    expect_told(sys::MULTIRSV_LOST_OFFLINE, || {
        kernel::set_online(CPU, false)
    })?;
    expect_ordinary(spinner.pid())?;
    // With its sibling, the cpufreq policy goes too.
    kernel::set_online(CPU + 1, false)?;
    kernel::set_online(CPU + 1, true)?;
    expect_told(0, || kernel::set_online(CPU, true))?;
    expect_sound_to_the_end(&spinner)?;
    others.iter().try_for_each(Subject::expect_restored)
}

fn a_plan_can_be_cleared_while_its_cpu_is_offline() -> Result<()> {
    let (spinner, device) = (start_spinner()?, Device::open()?);
    kernel::set_online(CPU, false)?;
    device.clear()?;
    spinner.expect_restored()?;
    let plan = reserves::plan(Clock::UNMANAGED, &[its_reserve()]);
    expect_refusal(reserves::replace(&device, plan), Cause::CpuOffline)?;

    // A module that is loaded while a CPU is offline can use it later.
    drop(device);
    Module::multirsv().unload()?;
    Module::multirsv().load()?;
    kernel::set_online(CPU, true)?;
    expect_sound_to_the_end(&start_spinner()?)
}

fn a_frequency_cap_comes_and_goes() -> Result<()> {
    let spinner = start_spinner()?;
    expect_told(sys::MULTIRSV_LOST_FREQUENCY_CAP, || {
        cpufreq::set_cap(CPU, 1_000_000)
    })?;
    ensure!(Device::open()?.cpu_state(CPU)?.cap_khz == Some(1_000_000));
    expect_enforced(spinner.pid())?;
    expect_told(0, || cpufreq::set_cap(CPU, KHZ))?;
    expect_sound_to_the_end(&spinner)
}

fn the_cpufreq_driver_goes_and_comes_back() -> Result<()> {
    let (spinner, driver) = (start_spinner()?, Module::cpufreq_driver());
    expect_told(sys::MULTIRSV_LOST_CPUFREQ, || Ok(driver.unload()?))?;
    expect_enforced(spinner.pid())?;
    expect_told(0, || Ok(driver.load()?))?;
    for governor in ["schedutil", "powersave", "performance"] {
        cpufreq::set_governor(CPU, governor)?;
    }
    expect_sound_to_the_end(&spinner)
}

fn a_cpuset_takes_the_cpu_away_and_gives_it_back() -> Result<()> {
    const GROUP: &str = "/sys/fs/cgroup/subject";
    kernel::mount("cgroup2", "/sys/fs/cgroup")?;
    kernel::write("/sys/fs/cgroup/cgroup.subtree_control", "+cpuset")?;
    std::fs::create_dir_all(GROUP)?;
    let allow = |cpus| kernel::write(format!("{GROUP}/cpuset.cpus"), cpus);

    let spinner = start_spinner()?;
    allow("0-1")?;
    kernel::write(format!("{GROUP}/cgroup.procs"), spinner.pid())?;
    expect_ordinary(spinner.pid())?;
    let cpus = sched::affinity(spinner.pid())?;
    ensure!(
        cpus.iter().all(|&cpu| cpu < 2),
        "the module took it out of its cpuset, to {cpus:?}"
    );
    allow("0-3")?;
    expect_sound_to_the_end(&spinner)?;
    drop(spinner);
    Ok(std::fs::remove_dir(GROUP)?)
}

/// Suspends as far as the freezer: the guest's file system would not survive the devices' turn.
fn members_come_through_the_freezer() -> Result<()> {
    let spinner = start_spinner()?;
    let others = [Subject::join(Habit::Sleeps)?, Subject::join(Habit::Waits)?];
    kernel::write("/sys/module/suspend/parameters/pm_test_delay", 1)?;
    kernel::write("/sys/power/sync_on_suspend", 0)?;
    kernel::write("/sys/power/pm_test", "freezer")?;
    kernel::write("/sys/power/state", "freeze")?;
    expect_members(&[spinner.pid(), others[0].pid(), others[1].pid()])?;
    expect_sound_to_the_end(&spinner)?;
    others.iter().try_for_each(Subject::expect_restored)
}
