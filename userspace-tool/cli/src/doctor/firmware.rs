// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Checks for throttling that the firmware or the processor does, and cpufreq does not show.

use std::process::Command;

use super::{Finding, Subject, System, Verdict, name_cpus, or_ok};

const VCGENCMD: &str = "/usr/bin/vcgencmd";
const PI_FLAGS: &str = "/sys/devices/platform/soc/soc:firmware/get_throttled";
const COOL: &str = "cool the board better, or list only lower `frequencies` under [cpu]";
const SUPPLY: &str = "use a stronger power supply, and a shorter or thicker cable";

/// A Raspberry Pi's flags from bit 0, with their fixes. Each is repeated 16 bits up, for "since boot".
const PI_CAUSES: [(&str, &str); 4] = [
    ("the supply voltage is low", SUPPLY),
    ("it has capped the frequency", COOL),
    (
        "it throttles the CPUs",
        "check the power supply and the cooling",
    ),
    ("the soft temperature limit is reached", COOL),
];

pub fn throttling(system: &System, subject: &Subject) -> Vec<Finding> {
    let flags = pi_flags(system).unwrap_or(0) | u32::from(has_voltage_alarm(system));
    let on_pi = (0..).zip(PI_CAUSES).filter_map(|(bit, (cause, fix))| {
        let (verdict, when) = match (flags >> bit & 1, flags >> (bit + 16) & 1) {
            (1, _) => (Verdict::Problem, "now"),
            (_, 1) => (Verdict::Warning, "at some time since boot"),
            _ => return None,
        };
        let message = format!("firmware throttling {when}, which cpufreq does not show: {cause}");
        Some(Finding::new(verdict, message, fix))
    });
    or_ok(
        on_pi.chain(overheated(system, subject)),
        "the board shows no firmware throttling",
    )
}

/// The Raspberry Pi's own kernel has the file, but logs a warning when it is read.
fn pi_flags(system: &System) -> Option<u32> {
    let asked = Command::new(system.path(VCGENCMD))
        .arg("get_throttled")
        .output();
    let asked = asked.ok().filter(|output| output.status.success());
    let asked = asked.and_then(|output| String::from_utf8(output.stdout).ok());
    let text = asked.or_else(|| system.text(PI_FLAGS))?;
    let digits = text.trim().trim_start_matches("throttled=");
    u32::from_str_radix(digits.trim_start_matches("0x"), 16).ok()
}

/// All that mainline Linux shows of those flags.
fn has_voltage_alarm(system: &System) -> bool {
    let sensors = system.path("/sys/class/hwmon").read_dir();
    sensors.into_iter().flatten().flatten().any(|sensor| {
        let read = |name| std::fs::read_to_string(sensor.path().join(name)).unwrap_or_default();
        read("name").trim() == "rpi_volt" && read("in0_lcrit_alarm").trim() == "1"
    })
}

/// Intel's processors count the times that they have slowed themselves down.
fn overheated(system: &System, subject: &Subject) -> Option<Finding> {
    let has_throttled = |cpu: &u32| {
        ["core", "package"].iter().any(|part| {
            let folder = format!("/sys/devices/system/cpu/cpu{cpu}/thermal_throttle");
            system.number::<u64>(&format!("{folder}/{part}_throttle_count")) > Some(0)
        })
    };
    let numbers = subject.cpus.iter().map(|cpu| cpu.number);
    let cpus: Vec<_> = numbers.filter(has_throttled).collect();
    (!cpus.is_empty()).then(|| {
        let message = format!(
            "thermal throttling of {} at some time since boot, which cpufreq does not show",
            name_cpus(&cpus)
        );
        Finding::new(Verdict::Warning, message, COOL)
    })
}
