// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks of the kernel's build, the module and access to it.

use std::fs::File;

use multirsv_client::DEVICE_PATH;

use super::{Finding, Subject, System, Verdict, or_ok};

const MODULE: &str = "/sys/module/multirsv";
const CAP_SYS_NICE: u32 = 23;
const OLDEST_KERNEL: (u32, u32) = (6, 12);
const GET_A_KERNEL: &str = "boot a PREEMPT_RT kernel of Linux 6.12 or later: \
    linux-image-rt-* on Debian 13, or linux-image-6.12-rt-* on Debian 12";

pub fn preempt_rt(system: &System, _: &Subject) -> Vec<Finding> {
    let version = system.text("/proc/version");
    vec![
        match version.map(|version| version.contains(" PREEMPT_RT ")) {
            Some(true) => Finding::ok("the kernel has CONFIG_PREEMPT_RT"),
            Some(false) => Finding::problem(
                "the kernel lacks CONFIG_PREEMPT_RT, so its own latency has no bound",
                GET_A_KERNEL,
            ),
            None => Finding::new(
                Verdict::Unknown,
                "cannot tell whether the kernel has CONFIG_PREEMPT_RT",
                "look for CONFIG_PREEMPT_RT=y in its configuration",
            ),
        },
    ]
}

/// Never a problem: it only decides how the module is built.
pub fn rust(system: &System, _: &Subject) -> Vec<Finding> {
    let found = system.kernel_has("RUST", "rust_fmt_argument");
    vec![Finding::ok(match found {
        Some(true) => "the kernel has CONFIG_RUST",
        Some(false) => "the kernel lacks CONFIG_RUST, which the module can do without",
        None => "the module can do without CONFIG_RUST",
    })]
}

/// The likeliest reason that the module is not loaded.
fn not_loaded(system: &System) -> Finding {
    let release = system.text("/proc/sys/kernel/osrelease");
    let release = release.unwrap_or_default();
    let mut numbers = release.split(|c: char| !c.is_ascii_digit());
    let mut number = || numbers.next()?.parse::<u32>().ok();
    if number().zip(number()).is_some_and(|v| v < OLDEST_KERNEL) {
        let message = format!("the module is not loaded, and Linux {release} is too old for it");
        return Finding::problem(message, GET_A_KERNEL);
    }
    let load = "sudo modprobe multirsv, or sudo insmod multirsv.ko where you built it";
    let enforced = system.text("/sys/module/module/parameters/sig_enforce");
    let lockdown = system.text("/sys/kernel/security/lockdown");
    if enforced.as_deref() == Some("Y") || lockdown.is_some_and(|modes| !modes.contains("[none]")) {
        return Finding::problem(
            "the module is not loaded, and this kernel takes only signed modules, as under Secure Boot",
            format!(
                "enrol DKMS's key with sudo mokutil --import /var/lib/dkms/mok.pub, and reboot; then {load}"
            ),
        );
    }
    Finding::problem("the module is not loaded", load)
}

pub fn module(system: &System, _: &Subject) -> Vec<Finding> {
    vec![match (system.has(MODULE), system.has(DEVICE_PATH)) {
        (true, true) => Finding::ok("the module is loaded"),
        (true, false) => Finding::problem(
            format!("the module is loaded, but {DEVICE_PATH} is missing"),
            format!("mount devtmpfs on /dev, or pass {DEVICE_PATH} into this container"),
        ),
        (false, _) => not_loaded(system),
    }]
}

pub fn permissions(system: &System, _: &Subject) -> Vec<Finding> {
    let opened = File::options()
        .read(true)
        .write(true)
        .open(system.path(DEVICE_PATH));
    let closed = opened
        .err()
        .filter(|_| system.has(DEVICE_PATH))
        .map(|error| {
            Finding::problem(
                format!("this user cannot open {DEVICE_PATH}: {error}"),
                format!("sudo chmod 666 {DEVICE_PATH}; the module checks each call itself"),
            )
        });
    let capabilities = system.field("/proc/self/status", "CapEff:");
    let capabilities = capabilities.and_then(|hex| u64::from_str_radix(&hex, 16).ok());
    let unprivileged = (capabilities.unwrap_or(0) & (1 << CAP_SYS_NICE) == 0).then(|| {
        Finding::new(
            Verdict::Warning,
            "without CAP_SYS_NICE, this user can only look, and join reserves granted to them",
            "use sudo to apply a plan, and grant a task in it with `user =` or `group =`",
        )
    });
    or_ok(
        closed.into_iter().chain(unprivileged),
        "this user may apply plans",
    )
}
