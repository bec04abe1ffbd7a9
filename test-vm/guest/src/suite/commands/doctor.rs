// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `doctor` and `calibrate`, on the real kernel's files.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::{eventually, ms, secs, us};
use multirsv_guest::cpufreq::{self, FASTEST_KHZ, SLOWEST_KHZ};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{kernel, tests, work};

use super::*;

tests! {
    Virtual: each_provoked_fault_is_named, calibrate_prints_a_table_that_a_plan_takes,
        rust_is_reported_only_where_the_kernel_has_it;
    Smp: a_cpuset_without_the_reserves_cpu_is_named;
}

/// The checks that `doctor` fails.
fn problems() -> Result<Vec<String>> {
    let ran = multirsv(&["doctor", "--json"])?;
    let report = ran.json()?;
    let findings = report["findings"].as_array().context("no findings")?.iter();
    let failed = findings.filter(|finding| finding["verdict"] != "ok");
    let failed: Vec<_> = failed
        .filter_map(|f| Some(f["check"].as_str()?.to_owned()))
        .collect();
    ran.expect(i32::from(!failed.is_empty()))?;
    Ok(failed)
}

/// Runs `body` with a control file changed.
fn with_setting<T>(path: &str, value: u64, body: impl FnOnce() -> Result<T>) -> Result<T> {
    let before = kernel::read(path)?;
    kernel::write(path, value)?;
    let result = body();
    kernel::write(path, before)?;
    result
}

fn rust_is_reported_only_where_the_kernel_has_it() -> Result<()> {
    let has_rust = kernel::read("/proc/kallsyms")?.contains(" rust_fmt_argument");
    let verb = if has_rust { "has" } else { "lacks" };
    let report = multirsv(&["doctor"])?.expect(0)?.stdout;
    expect_text(&report, &[&format!("the kernel {verb} CONFIG_RUST")])
}

fn each_provoked_fault_is_named() -> Result<()> {
    let plan = task("video", "6ms", "10ms", "");
    let expect = |check: &str, words: &[&str]| {
        expect_text(&apply(&plan)?.stderr, words)?;
        let found = problems()?;
        ensure!(found == [check], "{found:?}, not {check}");
        Ok(())
    };
    assert!(problems()?.is_empty());
    apply(&plan)?;
    let member = work::sleeper()?;
    reserves::join("video", member.pid())?;
    assert!(problems()?.is_empty());

    let rival = work::sleeper()?;
    let deadline = Policy::Deadline {
        runtime: us(100),
        period: ms(100),
    };
    for (policy, name) in [
        (Policy::Fifo(98), "SCHED_FIFO 98"),
        (deadline, "SCHED_DEADLINE"),
    ] {
        sched::set_policy(rival.pid(), policy)?;
        expect("other_tasks", &[name, &rival.pid().to_string(), "chrt"])?;
    }
    // Linux takes an ended deadline task off its books only once it has paid for its overrun, which
    // can take seconds. If the books were rebuilt meanwhile, as any look at the throttling does,
    // they go negative, and changing the throttling fails with EBUSY.
    sched::set_policy(rival.pid(), Policy::ORDINARY)?;
    drop(rival);

    let hopeful = plan.clone() + "[fair_server]\nruntime = \"10ms\"\n";
    expect_text(
        &apply(&hopeful)?.stderr,
        &["takes 50ms in 1s", "allows for 10ms"],
    )?;
    assert_eq!(problems()?, ["fair_server"]);

    cpufreq::set_cap(0, SLOWEST_KHZ)?;
    expect("frequency_cap", &["capped at 800MHz", "scaling_max_freq"])?;
    cpufreq::set_cap(0, FASTEST_KHZ)?;

    let limit = ["--rttime=200000", "--pid", &member.pid().to_string()];
    tool::run(Command::new("prlimit").args(limit))?.expect(0)?;
    apply(&plan)?;
    assert!(problems()?.is_empty(), "the limit cannot harm a member");

    let throttled = with_setting("/proc/sys/kernel/sched_rt_runtime_us", 500_000, || {
        multirsv(&["doctor"])
    })?;
    expect_text(
        &throttled.stdout,
        &["RT throttling is set to 50%", "no effect"],
    )
}

fn a_cpuset_without_the_reserves_cpu_is_named() -> Result<()> {
    const GROUP: &str = "/sys/fs/cgroup/doctor";
    apply(&task("video", "1ms", "10ms", "cpu = 2"))?;
    kernel::write("/sys/fs/cgroup/cgroup.subtree_control", "+cpuset")?;
    std::fs::create_dir(GROUP)?;
    kernel::write(format!("{GROUP}/cpuset.cpus"), "0-1")?;
    kernel::write(format!("{GROUP}/cgroup.procs"), 0)?;
    let ran = multirsv(&["doctor"]);
    kernel::write("/sys/fs/cgroup/cgroup.procs", 0)?;
    std::fs::remove_dir(GROUP)?;
    expect_text(
        &ran?.expect(1)?.stdout,
        &["lacks CPU 2", "/sys/fs/cgroup/doctor/cpuset.cpus"],
    )
}

fn calibrate_prints_a_table_that_a_plan_takes() -> Result<()> {
    let table = multirsv(&["calibrate", "--duration", "100ms"])?
        .expect(0)?
        .stdout;
    print!("{table}");
    eventually("it has left nothing", secs(1), || {
        Ok(live_names()?.is_empty() && cpufreq::limits(0)? == (SLOWEST_KHZ, FASTEST_KHZ))
    })?;
    let plan = task("video", "4ms", "10ms", "") + &table;
    let measured = multirsv_formats::plan::parse(&plan)?.settings.overheads;
    let (per_period, latency) = (measured.per_period.as_nanos(), measured.latency.as_nanos());
    ensure!((us(10)..us(200)).contains(&per_period), "{table}");
    ensure!((us(1)..us(100)).contains(&latency), "{table}");
    ensure!((100..20_000).contains(&measured.interrupt_ppm), "{table}");
    let clocking = multirsv_formats::plan::parse_any_document(&plan)?.clocking;
    let change = clocking.frequency_change.context("no frequency_change")?;
    ensure!((us(10)..us(300)).contains(&change.as_nanos()), "{table}");
    ensure!(table.contains("per_change = "), "{table}");
    ensure!(
        (us(5)..us(100)).contains(&clocking.per_change.as_nanos()),
        "{table}"
    );

    apply(&plan)?;
    let bound = Device::open()?.plan()?.reserves[0]
        .bound_ns
        .context("no bound")?;
    let budget = reserves::state("video")?.levels()[0].budget_ns;
    assert!(bound >= budget + per_period);
    expect_text(
        &multirsv(&["calibrate"])?.expect(1)?.stderr,
        &["multirsv clear"],
    )
}
