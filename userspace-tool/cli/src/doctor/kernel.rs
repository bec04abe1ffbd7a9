// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks of the kernel's build, the module and access to it.

use std::fs::File;

use multirsv_client::DEVICE_PATH;

use super::{Finding, Subject, System, Verdict, or_ok};

const MODULE: &str = "/sys/module/multirsv";
const CAP_SYS_NICE: u32 = 23;

fn rebuild_with(option: &str) -> String {
    format!("build the kernel with CONFIG_{option}=y; multirsv.config has all that it needs")
}

fn option(found: Option<bool>, option: &str, loss: &str) -> Vec<Finding> {
    vec![match found {
        Some(true) => Finding::ok(format!("the kernel has CONFIG_{option}")),
        Some(false) => Finding::problem(
            format!("the kernel lacks CONFIG_{option}, so {loss}"),
            rebuild_with(option),
        ),
        None => Finding::new(
            Verdict::Unknown,
            format!("cannot tell whether the kernel has CONFIG_{option}"),
            format!("look for CONFIG_{option}=y in its configuration"),
        ),
    }]
}

pub fn preempt_rt(system: &System, _: &Subject) -> Vec<Finding> {
    let version = system.text("/proc/version");
    let found = version.map(|version| version.contains(" PREEMPT_RT "));
    option(found, "PREEMPT_RT", "its own latency has no bound")
}

pub fn rust(system: &System, _: &Subject) -> Vec<Finding> {
    let found = match system.has(MODULE) {
        true => Some(true),
        false => system.kernel_has("RUST", "rust_fmt_argument"),
    };
    option(found, "RUST", "it cannot load the module")
}

pub fn module(system: &System, _: &Subject) -> Vec<Finding> {
    vec![match (system.has(MODULE), system.has(DEVICE_PATH)) {
        (true, true) => Finding::ok("the module is loaded"),
        (true, false) => Finding::problem(
            format!("the module is loaded, but {DEVICE_PATH} is missing"),
            format!("mount devtmpfs on /dev, or pass {DEVICE_PATH} into this container"),
        ),
        (false, _) => Finding::problem(
            "the module is not loaded",
            "sudo modprobe multirsv, or sudo insmod multirsv.ko where you built it",
        ),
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
