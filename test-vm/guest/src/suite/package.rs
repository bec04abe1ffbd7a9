// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The Debian package, from `dpkg --install` through a boot to `dpkg --purge`.
//!
//! It goes onto a *board*: the guest's files under a fresh overlay, whose upper layer shows every
//! change, with the checkout and the built modules out of sight and a systemd of its own.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use multirsv_guest::clock::{eventually, secs};
use multirsv_guest::kernel::{self, Module};
use multirsv_guest::process::Entry;
use multirsv_guest::tool::{run, scratch_dir};
use multirsv_guest::{cpufreq, reserves, tests};

use crate::puppet::expect_in;

tests! {
    Virtual: applies_a_plan_at_boot_and_leaves_nothing;
}

const PLAN: &str = "[[task]]\nname = \"job\"\nperiod = \"100ms\"\nbudget = \"45ms\"\n";
const SERVICE_PLAN: &str = "[[task]]\nname = \"player\"\nperiod = \"100ms\"\nbudget = \"10ms\"\n\
    arrival = \"any\"\ncgroup = \"/board/system.slice/player.service\"\n";
const SYSTEM_PATH: &str = "/usr/sbin:/usr/bin:/sbin:/bin";
const CGROUP: &str = "/sys/fs/cgroup/board";

fn applies_a_plan_at_boot_and_leaves_nothing() -> Result<()> {
    let board = Board::new()?;
    Module::multirsv().unload()?;
    let before = board.changes()?;

    board.shell("dpkg --log=/dev/null --install /run/multirsv.deb")?;
    ensure!(board.changes()?.contains_key(Path::new("usr/bin/multirsv")));
    fs::write(board.root.join("etc/multirsv/plan.toml"), PLAN)?;
    let systemd = board.boot()?;
    ensure!(Module::multirsv().is_loaded(), "the unit loads the module");
    let (floor, cap) = cpufreq::limits(0)?;
    ensure!(
        floor == cap && cap < cpufreq::FASTEST_KHZ,
        "{floor} to {cap} kHz"
    );

    // A program's policy is field 41 of its stat line, where 1 is SCHED_FIFO.
    let policy = systemd.shell("multirsv run job -- cut -d ' ' -f 41 /proc/self/stat")?;
    ensure!(policy.trim() == "1", "the program had policy {policy}");

    services_run_in_reserves(&board, &systemd)?;

    systemd.shell("systemctl stop multirsv")?;
    let free = (cpufreq::SLOWEST_KHZ, cpufreq::FASTEST_KHZ);
    eventually("the plan is cleared", secs(5), || {
        Ok(cpufreq::limits(0)? == free)
    })?;

    systemd.shell("systemctl start multirsv && dpkg --log=/dev/null --purge multirsv")?;
    ensure!(
        !Module::multirsv().is_loaded(),
        "removal unloads the module"
    );
    let after = board.changes()?;
    let differs = |path: &&PathBuf| before.get(*path) != after.get(*path);
    let left: Vec<_> = before.keys().chain(after.keys()).filter(differs).collect();
    ensure!(left.is_empty(), "removal left changes to {left:?}");
    Ok(())
}

/// It shares the package's boot, which takes long.
fn services_run_in_reserves(board: &Board, systemd: &Systemd) -> Result<()> {
    // Perl is in every Debian, and the main process itself must say that it is ready.
    let program = "use Socket; socket(S, AF_UNIX, SOCK_DGRAM, 0);
        send(S, 'READY=1', 0, pack_sockaddr_un($ENV{NOTIFY_SOCKET})) or die $!;
        select(undef, undef, undef, 0.05) while 1;";
    fs::write(board.root.join("run/program"), program)?;
    fs::write(
        board.root.join("run/plan.toml"),
        PLAN.replace("45ms", "10ms") + SERVICE_PLAN,
    )?;
    let (private, passed_in) = (
        "PrivateDevices=yes",
        "BindPaths=/dev/multirsv\nDeviceAllow=/dev/multirsv",
    );
    for (name, wrapper, more) in [
        ("player", "", private),
        ("hidden", "/usr/bin/multirsv run job --", private),
        (
            "wrapped",
            "/usr/bin/multirsv run job --",
            &format!("{private}\n{passed_in}"),
        ),
        (
            "one-off",
            "/usr/bin/multirsv run --reserve 5ms/100ms extra --",
            "",
        ),
    ] {
        let unit = format!(
            "[Unit]\nDefaultDependencies=no\n[Service]\nType=notify\nTimeoutStartSec=30\n\
             StandardOutput=append:/run/{name}.log\n\
             ExecStart={wrapper} /usr/bin/perl /run/program\n{more}\n"
        );
        fs::write(board.root.join(format!("run/units/{name}.service")), unit)?;
    }
    let log = |name: &str| fs::read_to_string(board.root.join(format!("run/{name}.log")));
    systemd.shell("multirsv apply /run/plan.toml")?;
    for (name, reserve) in [
        ("player", "player"),
        ("player", "player"),
        ("wrapped", "job"),
        ("one-off", "extra"),
    ] {
        let restarted = systemd.shell(&format!("systemctl restart {name}"));
        restarted.with_context(|| format!("{:?}", log(name)))?;
        let pids = kernel::read(format!("{CGROUP}/system.slice/{name}.service/cgroup.procs"))?;
        let mut entries = pids.lines().filter_map(|pid| Entry::of(pid.parse().ok()?));
        let program = entries.find(|entry| entry.name == "perl");
        expect_in(reserve, program.context("the service has no program")?.pid)?;
    }
    systemd.shell("systemctl stop player wrapped one-off; ! systemctl start hidden")?;
    ensure!(
        reserves::state("extra").is_err(),
        "the one-off outlived its service"
    );
    let complaint = log("hidden")?;
    ensure!(
        complaint.contains("is loaded, but /dev/multirsv is hidden"),
        "{complaint}"
    );
    Ok(())
}

/// Runs `script` in the shell that `command` ends in, and returns its output.
fn shell(mut command: Command, script: &str) -> Result<String> {
    let ran = run(command.args(["-ec", script]))?.expect(0);
    Ok(ran.with_context(|| format!("run {script}"))?.stdout)
}

/// `program`, which finds nothing through the test's own environment.
fn isolated(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("PATH", SYSTEM_PATH);
    command
}

struct Board {
    root: PathBuf,
    upper: PathBuf,
}

impl Board {
    /// Its mounts are this process's own, and go with it.
    fn new() -> Result<Self> {
        // SAFETY: the call takes no pointer.
        ensure!(unsafe { libc::unshare(libc::CLONE_NEWNS) } == 0, "unshare");
        let folder = scratch_dir();
        run(Command::new("test-vm/guest/make-board").arg(&folder))?.expect(0)?;
        Ok(Self {
            root: folder.join("root"),
            upper: folder.join("upper"),
        })
    }

    fn shell(&self, script: &str) -> Result<String> {
        let mut command = isolated("chroot");
        command.arg(&self.root).arg("sh");
        shell(command, script)
    }

    /// What differs from the guest's own files: each path, with a file's content.
    fn changes(&self) -> Result<BTreeMap<PathBuf, Vec<u8>>> {
        let (mut changes, mut folders) = (BTreeMap::new(), vec![self.upper.clone()]);
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder)? {
                let entry = entry?;
                let (kind, path) = (entry.file_type()?, entry.path());
                let name = path.strip_prefix(&self.upper)?.to_owned();
                if kind.is_file() {
                    changes.insert(name, fs::read(&path)?);
                } else if !(kind.is_dir() && Path::new("/").join(&name).is_dir()) {
                    changes.insert(name, Vec::new());
                }
                folders.extend(kind.is_dir().then_some(path));
            }
        }
        Ok(changes)
    }

    /// Starts systemd as the first process of a container, and waits until it has booted.
    fn boot(&self) -> Result<Systemd> {
        let start = format!(
            "echo $$ >{CGROUP}/cgroup.procs
             exec unshare --pid --fork --kill-child --cgroup --uts --mount-proc --root \"$0\" \
                 /lib/systemd/systemd --unit multi-user.target"
        );
        let mut command = isolated("sh");
        command.args(["-ec", &start]).arg(&self.root);
        command
            .env("container", "test")
            .env("SYSTEMD_UNIT_PATH", "/run/units");
        command.env("SYSTEMD_GENERATOR_PATH", "/run/none");
        command.env("SYSTEMD_ENVIRONMENT_GENERATOR_PATH", "/run/none");
        let systemd = Systemd(command.stdin(Stdio::null()).spawn()?);
        let socket = self.root.join("run/systemd/private");
        eventually("systemd listens", secs(20), || Ok(socket.exists()))?;
        systemd.shell("systemctl is-system-running --wait || systemctl status multirsv")?;
        Ok(systemd)
    }
}

/// A running container, through the `unshare` that started it.
struct Systemd(Child);

impl Systemd {
    /// A service is in systemd's own cgroup too, just after its fork.
    fn pid(&self) -> Result<String> {
        let pids = kernel::read(format!("{CGROUP}/init.scope/cgroup.procs"))?;
        let mut entries = pids.lines().filter_map(|pid| Entry::of(pid.parse().ok()?));
        let first = entries.find(|entry| entry.parent as u32 == self.0.id());
        Ok(first.context("systemd is gone")?.pid.to_string())
    }

    fn shell(&self, script: &str) -> Result<String> {
        let mut command = isolated("nsenter");
        command.args([
            "--target",
            &self.pid()?,
            "--pid",
            "--mount",
            "--root",
            "--wd",
            "sh",
        ]);
        shell(command, script)
    }
}

impl Drop for Systemd {
    fn drop(&mut self) {
        // The container ends with its first process, which `unshare` then reaps.
        match self.pid().ok().and_then(|pid| pid.parse().ok()) {
            // SAFETY: the call takes no pointer.
            Some(pid) => drop(unsafe { libc::kill(pid, libc::SIGKILL) }),
            None => drop(self.0.kill()),
        }
        let _ = self.0.wait();
        let _ = run(Command::new("find").args([CGROUP, "-type", "d", "-delete"]));
    }
}
