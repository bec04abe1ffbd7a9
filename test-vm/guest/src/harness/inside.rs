// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The guest's part: a clean start for each test, and the checks after it.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::{CLOSING, FAILED, Machine, Options, PASSED, STARTED, Test, trim};
use crate::clock::{self, eventually, secs};
use crate::kernel::{self, Log, Module};
use crate::process::{self, Entry};
use crate::{check, cpufreq, sched, tool, work};

const KMEMLEAK: &str = "/sys/kernel/debug/kmemleak";
/// The bits of `/proc/sys/kernel/tainted` for a bad page, an oops, a warning and a soft lock-up.
const FAULT_TAINTS: u64 = 1 << 5 | 1 << 7 | 1 << 9 | 1 << 14;

pub(super) fn run(options: &Options, tests: &[Test]) -> Result<bool> {
    let mut bench = Bench::prepare(options.machine)?;
    for name in &options.filters {
        println!("{STARTED}{name}");
        let result = match tests.iter().find(|test| test.name() == name) {
            Some(test) => bench.run(test),
            None if name == CLOSING => close(options.machine),
            None => Err(anyhow::anyhow!("the guest's binary has no such test")),
        };
        // A test that failed may have left the machine in any state, so these come regardless.
        let tidy = bench.tidy();
        let results = [result, bench.check_log()];
        let errors: Vec<_> = results
            .iter()
            .chain([&tidy])
            .filter_map(|r| r.as_ref().err())
            .collect();
        for error in &errors {
            println!("error: {error:#}");
        }
        println!("{}{name}", if errors.is_empty() { PASSED } else { FAILED });
        if tidy.is_err() {
            // The host boots a fresh machine for the rest.
            return Ok(false);
        }
    }
    Ok(true)
}

/// The machine between tests: the driver loaded, and the module not.
struct Bench {
    log: Log,
    cpus: Vec<u32>,
    trim_ns: u64,
}

impl Bench {
    fn prepare(machine: Option<Machine>) -> Result<Self> {
        // These tests unload modules and take CPUs offline: never on a machine that matters.
        let in_guest = std::env::var_os("MULTIRSV_CPUFREQ_MODULE").is_some();
        ensure!(
            in_guest && Module::cpufreq_driver().is_loaded(),
            "--inside is only for the test VM"
        );
        // SAFETY: neither call takes a pointer.
        unsafe {
            check(libc::dup2(libc::STDOUT_FILENO, libc::STDERR_FILENO))?;
            check(libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1))?;
        }
        kernel::mount("debugfs", "/sys/kernel/debug")?;
        if Module::multirsv().is_loaded() {
            Module::multirsv().unload().context("unload the module")?;
        }
        process::lock_memory()?;
        work::calibrate();
        let cpus = sched::affinity(0)?;
        let trim_ns = match machine {
            Some(Machine::Debug) => 0,
            _ => {
                work::calibrate_kernel();
                trim::measure(&cpus)?
            }
        };
        Ok(Self {
            log: Log::follow()?,
            cpus,
            trim_ns,
        })
    }

    fn run(&self, test: &Test) -> Result<()> {
        let scratch = tool::scratch_dir();
        let _ = std::fs::remove_dir_all(&scratch);
        std::fs::create_dir(&scratch)?;
        std::fs::set_permissions(&scratch, std::fs::Permissions::from_mode(0o1777))?;
        // The driver may have been reloaded.
        trim::apply(self.trim_ns)?;
        if test.machine == Machine::NoCpufreq {
            Module::cpufreq_driver()
                .unload()
                .context("unload the cpufreq driver")?;
        }
        Module::multirsv().load().context("load the module")?;
        let result = process::in_child(test.run);
        let orphans = reap_orphans()?;
        result.context("the test failed")?;
        ensure!(
            orphans.is_empty(),
            "the test left processes running: {orphans:?}"
        );
        Ok(())
    }

    /// Unloads the module, checks that it took everything along, and undoes what tests change.
    fn tidy(&self) -> Result<()> {
        if Module::multirsv().is_loaded() {
            Module::multirsv().unload().context("unload the module")?;
        }
        ensure!(
            !Path::new("/dev/multirsv").exists(),
            "the device outlived the module"
        );
        eventually("the module's threads are gone", secs(5), || {
            let is_ours = |task: &Entry| task.parent == 2 && task.name.starts_with("multirsv");
            Ok(!Entry::all()?.iter().any(is_ours))
        })?;
        if sched::affinity(0)? != self.cpus {
            self.cpus[1..]
                .iter()
                .try_for_each(|&cpu| kernel::set_online(cpu, true))?;
        }
        if !Module::cpufreq_driver().is_loaded() {
            Module::cpufreq_driver()
                .load()
                .context("reload the cpufreq driver")?;
        }
        for &cpu in &self.cpus {
            kernel::write(cpufreq::file(cpu, "scaling_min_freq"), cpufreq::SLOWEST_KHZ)?;
            kernel::write(cpufreq::file(cpu, "scaling_max_freq"), cpufreq::FASTEST_KHZ)?;
            cpufreq::set_governor(cpu, "performance")?;
            eventually("the module's frequency requests are gone", secs(5), || {
                Ok(cpufreq::limits(cpu)? == (cpufreq::SLOWEST_KHZ, cpufreq::FASTEST_KHZ))
            })?;
        }
        Ok(())
    }

    fn check_log(&mut self) -> Result<()> {
        let news = self.log.news()?;
        let faulty = news.iter().any(|message| kernel::is_fault(message));
        ensure!(!faulty, "the kernel reported a fault:\n{}", news.join("\n"));
        Ok(())
    }
}

/// Kills and reaps whatever a test left, and returns those that were still alive.
fn reap_orphans() -> Result<Vec<String>> {
    let (me, mut alive) = (std::process::id() as i32, Vec::new());
    // Those that were killed as the test ended need a moment to die.
    let end_of_grace = clock::now() + secs(2);
    loop {
        // SAFETY: a null status is allowed.
        match unsafe { libc::waitpid(-1, std::ptr::null_mut(), libc::WNOHANG) } {
            -1 => return Ok(alive),
            0 if clock::now() < end_of_grace => clock::sleep(clock::ms(20)),
            0 => {
                for orphan in Entry::all()?.into_iter().filter(|task| task.parent == me) {
                    // SAFETY: it is an unreaped child, so the id is still its own.
                    unsafe {
                        libc::kill(orphan.pid, libc::SIGKILL);
                        libc::waitpid(orphan.pid, std::ptr::null_mut(), 0);
                    }
                    alive.push(orphan.name);
                }
            }
            _ => {}
        }
    }
}

/// Checks what only shows over a whole boot.
fn close(machine: Option<Machine>) -> Result<()> {
    let taints = kernel::read_number("/proc/sys/kernel/tainted")?;
    ensure!(
        taints & FAULT_TAINTS == 0,
        "a fault tainted the kernel: {taints:#x}"
    );
    if machine.is_some_and(Machine::has_checkers) {
        let lockdep = kernel::read("/proc/lockdep_stats")?;
        let is_on = |line: &str| line.split_whitespace().eq(["debug_locks:", "1"]);
        ensure!(lockdep.lines().any(is_on), "lockdep turned itself off");
        // kmemleak reports an object that is 5 s old and unchanged between two scans.
        let old_enough = clock::now() + secs(5);
        kernel::write(KMEMLEAK, "scan")?;
        clock::sleep_until(old_enough);
        kernel::write(KMEMLEAK, "scan")?;
        let leaks = kernel::read(KMEMLEAK)?;
        ensure!(leaks.is_empty(), "kernel memory leaked:\n{leaks}");
    }
    Ok(())
}
