// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Whether the module takes over members' timers.

use multirsv_client::Device;

use super::{Finding, Subject, System};
use crate::live::text::TIMERS_LEFT;
use crate::terminal;

const PARAMETER: &str = "/sys/module/multirsv/parameters/take_timers";

pub fn take_over(system: &System, subject: &Subject) -> Vec<Finding> {
    match subject.device().and_then(|device| device.info().ok()) {
        Some(info) if info.leaves_timers => vec![Finding::problem(TIMERS_LEFT, fix(system))],
        Some(_) => vec![Finding::ok("the module takes over members' timers")],
        None => Vec::new(),
    }
}

fn fix(system: &System) -> &'static str {
    match system.text(PARAMETER).as_deref() {
        Some("N") => "load the module without take_timers=0, or pace jobs with the library's wait",
        _ => {
            "`dmesg | grep multirsv` says which check this kernel failed; \
             use another kernel, or pace jobs with the library's wait"
        }
    }
}

/// Warns if timers are left to the kernel. It is quick, for commands that make no other check.
pub fn warn_of_timers(device: &Device) {
    if device.info().is_ok_and(|info| info.leaves_timers) {
        let fix = fix(&System::running());
        terminal::message("warning", format_args!("{TIMERS_LEFT}\n  fix: {fix}"));
    }
}
