// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Cpusets and hotplug that leave a reserve its CPU cost its members nothing, and the module stands
//! in the way of neither.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::{Context, Result, ensure};
use multirsv_client::{Device, Membership, Reserve, Thread};
use multirsv_guest::clock::{self, ms};
use multirsv_guest::kernel::{self, Module};
use multirsv_guest::process::{Process, Shared, Steps};
use multirsv_guest::reserves::{self, reserve};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{tests, work};

tests! {
    Smp: a_cpuset_update_costs_a_member_nothing, another_cpus_hotplug_costs_a_member_nothing,
        a_member_leaves_into_a_cpuset_that_has_narrowed, an_isolated_cpu_can_go_offline;
}

const CPU: u32 = 2;
const PERIOD: u64 = ms(100);
const GROUP: &str = "/sys/fs/cgroup/placement";

/// A child cpuset, until this is dropped. Drop its tasks first.
struct Cpuset;

impl Cpuset {
    fn of(cpus: &str) -> Result<Self> {
        kernel::write("/sys/fs/cgroup/cgroup.subtree_control", "+cpuset")?;
        std::fs::create_dir(GROUP)?;
        let cpuset = Self;
        cpuset.set("cpuset.cpus", cpus)?;
        Ok(cpuset)
    }

    fn set(&self, file: &str, value: impl ToString) -> Result<()> {
        kernel::write(format!("{GROUP}/{file}"), value)
    }
}

impl Drop for Cpuset {
    fn drop(&mut self) {
        // A partition would give its CPUs back only some time after it is removed.
        self.set("cpuset.cpus.partition", "member")
            .expect("it exists");
        std::fs::remove_dir(GROUP).expect("it is empty");
    }
}

fn apply() -> Result<()> {
    reserves::apply(&[Reserve {
        cpu: CPU,
        ..reserve("a", 50, ms(50), PERIOD, &[])
    }])
}

/// Makes each of `changes` between two jobs of a member of `cpuset`, whose every job must find
/// itself pinned and promoted.
fn expect_no_cost(cpuset: &Cpuset, changes: &[&dyn Fn() -> Result<()>]) -> Result<()> {
    apply()?;
    let (ready, over) = (Steps::default(), Shared::<AtomicBool>::default());
    let member = Process::spawn(|| {
        cpuset.set("cgroup.procs", 0)?;
        let member = Membership::join("a")?;
        let (mut jobs, mut spoilt) = (0, 0);
        while !over.load(SeqCst) {
            member.wait()?;
            work::burn(ms(1));
            let found = (sched::policy(0)?, sched::affinity(0)?);
            if found != (Policy::Fifo(50), vec![CPU]) {
                println!("job {jobs} ran with {found:?}");
                spoilt += 1;
            }
            jobs += 1;
            ready.advance();
        }
        Ok((jobs, spoilt))
    })?;
    ready.wait_for(1);
    for change in changes {
        change()?;
        clock::sleep(2 * PERIOD);
    }
    over.store(true, SeqCst);
    let (jobs, spoilt) = member.join()?;
    ensure!(
        spoilt == 0 && jobs >= 2 * changes.len(),
        "{spoilt} of {jobs} jobs lost their place"
    );
    Ok(())
}

fn a_cpuset_update_costs_a_member_nothing() -> Result<()> {
    let cpuset = Cpuset::of("0-3")?;
    let allow = |cpus| cpuset.set("cpuset.cpus", cpus);
    expect_no_cost(
        &cpuset,
        &[&|| allow("1-3"), &|| allow("2"), &|| allow("0-3")],
    )
}

fn another_cpus_hotplug_costs_a_member_nothing() -> Result<()> {
    let turn = |online| kernel::set_online(1, online);
    expect_no_cost(&Cpuset::of("0-3")?, &[&|| turn(false), &|| turn(true)])
}

fn a_member_leaves_into_a_cpuset_that_has_narrowed() -> Result<()> {
    apply()?;
    type Cpus = &'static [u32];
    let cases: [(Option<Cpus>, Cpus, Cpus); 3] = [
        (None, &[2, 3], &[0, 1, 2, 3]),
        (Some(&[1, 3]), &[3], &[1, 3]),
        // The kernel gives a task all of a cpuset that has none of the CPUs that it chose.
        (Some(&[0]), &[2, 3], &[0]),
    ];
    for (chosen, narrowed, widened) in cases {
        let (cpuset, task) = (Cpuset::of("0-3")?, work::sleeper()?);
        let expect = |when, expected: &[u32]| {
            let cpus = sched::affinity(task.pid())?;
            ensure!(
                cpus == expected,
                "having chosen {chosen:?}, it has CPUs {cpus:?} {when}, not {expected:?}"
            );
            Ok(())
        };
        cpuset.set("cgroup.procs", task.pid())?;
        if let Some(cpus) = chosen {
            sched::set_affinity(task.pid(), cpus)?;
        }
        reserves::join("a", task.pid())?;
        cpuset.set("cpuset.cpus", "2-3")?;
        Device::open()?.leave(Thread::Id(task.pid()))?;
        expect("after leaving", narrowed)?;
        cpuset.set("cpuset.cpus", "0-3")?;
        expect("once the cpuset is wide again", widened)?;
        drop(task);
    }
    Ok(())
}

/// An isolated partition leaves a CPU in no scheduling domain, as `isolcpus` does. Each hotplug
/// counts the deadline tasks of such CPUs anew.
fn an_isolated_cpu_can_go_offline() -> Result<()> {
    let cycle = || {
        let cpuset = Cpuset::of("2")?;
        cpuset.set("cpuset.cpus.partition", "isolated")?;
        ensure!(kernel::read(format!("{GROUP}/cpuset.cpus.partition"))? == "isolated");
        [1, CPU].into_iter().try_for_each(|cpu| {
            kernel::set_online(cpu, false)?;
            kernel::set_online(cpu, true)
        })
    };
    Module::multirsv().unload()?;
    cycle().context("without the module")?;
    Module::multirsv().load()?;
    cycle().context("with the module")
}
