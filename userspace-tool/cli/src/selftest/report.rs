// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The verdicts on what was measured, and the report.

use std::fmt;

use multirsv_analysis::Frequency;
use serde::Serialize;

use super::power::Reading;
use super::sprints::Sprints;
use crate::live::text::time;

/// The share of its budget that a runaway must get. It cannot see what its switches cost it.
const LEAST_SPENT: f64 = 0.9;
/// For the end of each budget, which takes an interrupt, and for drivers that round frequencies.
const TOLERANCE: f64 = 1.02;

/// What was seen at one frequency.
#[derive(Default, Serialize)]
pub struct Run {
    pub frequency_khz: Option<u32>,
    /// As cpufreq has it.
    pub reported_khz: Option<u32>,
    pub speed: f64,
    pub runaway_budget_ns: u64,
    pub runaway_ran_ns: u64,
    pub bound_ns: u64,
    pub jobs: usize,
    pub late_jobs: usize,
    pub worst_response_ns: u64,
    /// The median time of a fixed piece of the victim's work, when it runs alone.
    pub work_ns: u64,
    pub power: Vec<Reading>,
}

impl Run {
    fn place(&self) -> String {
        self.frequency_khz.map_or("full speed".into(), frequency)
    }
}

fn frequency(khz: u32) -> String {
    Frequency::from_khz(khz).to_string()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Failed,
    /// This machine has nothing to measure it with.
    Untested,
}

#[derive(Serialize)]
struct Check {
    check: &'static str,
    verdict: Verdict,
    message: String,
}

impl Check {
    fn new(check: &'static str, holds: Option<bool>, message: impl Into<String>) -> Self {
        let verdict = match holds {
            Some(true) => Verdict::Ok,
            Some(false) => Verdict::Failed,
            None => Verdict::Untested,
        };
        Self {
            check,
            verdict,
            message: message.into(),
        }
    }
}

fn budget(run: &Run) -> Check {
    let share = run.runaway_ran_ns as f64 / run.runaway_budget_ns as f64;
    let message = format!(
        "at {}, a runaway ran at its priority for {:.1}% of its budget",
        run.place(),
        share * 100.0
    );
    Check::new(
        "budget",
        Some((LEAST_SPENT..=TOLERANCE).contains(&share)),
        message,
    )
}

fn bound(run: &Run) -> Check {
    let message = format!(
        "at {}, {} of a victim's {} jobs passed its bound of {}; the worst took {}",
        run.place(),
        run.late_jobs,
        run.jobs,
        time(run.bound_ns),
        time(run.worst_response_ns)
    );
    Check::new("bound", Some(run.late_jobs == 0), message)
}

fn clock(runs: &[Run]) -> Check {
    let [fast, slow] = runs else {
        return Check::new(
            "clock",
            None,
            "cpufreq offers no lower frequency to plan for",
        );
    };
    let (slowdown, most) = (slow.work_ns as f64 / fast.work_ns as f64, 1.0 / slow.speed);
    let message = format!(
        "work takes {slowdown:.3} times as long at {} as at {}; the plan allows for {most:.3}",
        slow.place(),
        fast.place()
    );
    // Less than half the expected change is a clock that did not follow.
    let expected = (1.0 + most) / 2.0..=most * TOLERANCE;
    Check::new("clock", Some(expected.contains(&slowdown)), message)
}

fn adaptive(sprints: &Result<Sprints, String>) -> Check {
    let sprints = match sprints {
        Ok(sprints) => sprints,
        Err(cause) => return Check::new("adaptive", None, cause),
    };
    let message = format!(
        "work went at speed {:.2} and then {:.2}, where {} and {} give {:.2} and {:.2}; \
         {} of {} peak jobs were late",
        sprints.first_speed,
        sprints.last_speed,
        frequency(sprints.cruise_khz),
        frequency(sprints.sprint_khz),
        sprints.cruise_speed,
        sprints.sprint_speed,
        sprints.late_jobs,
        sprints.jobs
    );
    Check::new("adaptive", Some(sprints.hold()), message)
}

fn power(runs: &[Run]) -> Vec<String> {
    let line = |reading: &Reading| {
        let at = |run: &Run| {
            let same = run.power.iter().find(|r| r.sensor == reading.sensor)?;
            Some(format!("{:.3} W at {}", same.watts, run.place()))
        };
        let figures: Vec<_> = runs.iter().filter_map(at).collect();
        format!("{}: {}", reading.sensor, figures.join(", "))
    };
    runs.iter()
        .take(1)
        .flat_map(|run| &run.power)
        .map(line)
        .collect()
}

#[derive(Serialize)]
pub struct Report {
    pub passed: bool,
    version: &'static str,
    kernel: Option<String>,
    architecture: &'static str,
    model: Option<String>,
    cpu: u32,
    cpufreq_driver: Option<String>,
    checks: Vec<Check>,
    /// What `doctor` holds against the test's plan.
    doubts: Vec<String>,
    runs: Vec<Run>,
    adaptive: Option<Sprints>,
}

fn read(path: &str) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    Some(text.trim_end_matches(['\n', '\0']).to_owned())
}

/// A board's name, or else the processor's.
fn model() -> Option<String> {
    read("/sys/firmware/devicetree/base/model").or_else(|| {
        let cpus = read("/proc/cpuinfo")?;
        let line = cpus.lines().find(|line| line.starts_with("model name"))?;
        Some(line.split_once(": ")?.1.to_owned())
    })
}

fn checks(runs: &[Run]) -> Vec<Check> {
    let each = runs.iter().map(budget).chain(runs.iter().map(bound));
    each.chain([clock(runs)]).collect()
}

impl Report {
    /// `runs` has the top frequency first.
    pub fn new(
        cpu: u32,
        runs: Vec<Run>,
        sprints: Option<Result<Sprints, String>>,
        doubts: Vec<String>,
    ) -> Self {
        let mut checks = checks(&runs);
        checks.extend(sprints.as_ref().map(adaptive));
        Self {
            passed: checks.iter().all(|check| check.verdict != Verdict::Failed),
            version: env!("CARGO_PKG_VERSION"),
            kernel: read("/proc/version"),
            architecture: std::env::consts::ARCH,
            model: model(),
            cpu,
            cpufreq_driver: read(&format!(
                "/sys/devices/system/cpu/cpu{cpu}/cpufreq/scaling_driver"
            )),
            checks,
            doubts,
            runs,
            adaptive: sprints.and_then(Result::ok),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let model = self.model.as_deref().unwrap_or("an unnamed machine");
        let driver = self.cpufreq_driver.as_deref().unwrap_or("none");
        writeln!(
            f,
            "multirsv {} on {model} ({})",
            self.version, self.architecture
        )?;
        writeln!(
            f,
            "{}",
            self.kernel.as_deref().unwrap_or("an unknown kernel")
        )?;
        writeln!(f, "CPU {}; cpufreq driver: {driver}\n", self.cpu)?;
        for check in &self.checks {
            let label = match check.verdict {
                Verdict::Ok => "ok",
                Verdict::Failed => "FAILED",
                Verdict::Untested => "untested",
            };
            writeln!(f, "{label:<8} {}: {}", check.check, check.message)?;
        }
        let power = power(&self.runs);
        if power.is_empty() {
            writeln!(f, "untested power: no RAPL or hwmon sensor could be read")?;
        }
        for line in power {
            writeln!(f, "measured power: {line}")?;
        }
        for doubt in &self.doubts {
            writeln!(f, "warning  {doubt}")?;
        }
        writeln!(f, "\n{}", if self.passed { "passed" } else { "FAILED" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The checks that fail after `change` to a good run at half speed.
    fn failed(change: fn(&mut Run)) -> Vec<&'static str> {
        let run = |speed, work_ns| Run {
            speed,
            work_ns,
            runaway_budget_ns: 1000,
            runaway_ran_ns: 990,
            ..Run::default()
        };
        let mut runs = [run(1.0, 1000), run(0.5, 2000)];
        change(&mut runs[1]);
        let checks = checks(&runs).into_iter();
        let failed = checks.filter(|check| check.verdict != Verdict::Ok);
        failed.map(|check| check.check).collect()
    }

    #[test]
    fn an_adaptive_clock_must_slow_down_and_speed_up_in_time() {
        let verdict = |first_speed, last_speed, late_jobs| {
            let sprints = Sprints {
                cruise_speed: 0.4,
                sprint_speed: 1.0,
                first_speed,
                last_speed,
                late_jobs,
                ..Sprints::default()
            };
            adaptive(&Ok(sprints)).verdict
        };
        assert_eq!(verdict(0.41, 0.98, 0), Verdict::Ok);
        for (first, last, late) in [(1.0, 1.0, 0), (0.4, 0.4, 0), (0.4, 1.0, 1)] {
            assert_eq!(verdict(first, last, late), Verdict::Failed);
        }
    }

    #[test]
    fn each_broken_promise_fails_its_own_check() {
        assert!(failed(|_| ()).is_empty());
        assert_eq!(failed(|run| run.runaway_ran_ns = 1030), ["budget"]);
        assert_eq!(failed(|run| run.runaway_ran_ns = 890), ["budget"]);
        assert_eq!(failed(|run| run.late_jobs = 1), ["bound"]);
        assert_eq!(failed(|run| run.work_ns = 2050), ["clock"]);
        assert_eq!(failed(|run| run.work_ns = 1010), ["clock"]);
    }
}
