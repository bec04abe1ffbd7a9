// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The reports as JSON. Keys may be added, but never change their meaning.

use multirsv_analysis::{Frequency, PowerSource, Time};
use multirsv_simulator::{CpuReport, Load, Policy, Report, Scenario, TaskReport};
use serde_json::{Value, json};

pub fn document(scenario: &Scenario, reports: &[Report], left_out: &[(Policy, String)]) -> Value {
    let reason = |(policy, why): &(Policy, String)| json!({"policy": policy.name(), "reason": why});
    json!({
        "duration_ns": scenario.duration.as_nanos(),
        "seed": scenario.seed,
        "analysis": scenario.options.analysis.name(),
        "ideal": scenario.options.ideal,
        "runs": reports.iter().map(|report| run(scenario, report)).collect::<Value>(),
        "left_out": left_out.iter().map(reason).collect::<Value>(),
    })
}

fn run(scenario: &Scenario, report: &Report) -> Value {
    let (source, unit) = match report.power_source {
        PowerSource::Table => ("table", "J"),
        PowerSource::EnergyModel => ("energy-model", "J"),
        PowerSource::Analytic => ("analytic", "full-speed CPU seconds"),
    };
    let tasks = report
        .tasks
        .iter()
        .zip(&scenario.plan.tasks)
        .zip(&scenario.loads);
    let tasks = tasks.map(|((found, planned), load)| {
        task(found, report.policy.reserve(planned).levels.len() + 1, load)
    });
    json!({
        "policy": report.policy.name(),
        "admitted": report.admitted,
        "cpus": report.cpus.iter().map(cpu).collect::<Value>(),
        "tasks": tasks.collect::<Value>(),
        "background": {
            "asked_ns": report.background_asked.as_nanos(),
            "done_ns": report.background_done.as_nanos(),
        },
        "energy": {
            "source": source,
            "unit": unit,
            "used": report.energy.used,
            "least": report.energy.least,
        },
    })
}

fn cpu(cpu: &CpuReport) -> Value {
    json!({
        "cpu": cpu.cpu,
        "frequency_khz": cpu.frequency.map(Frequency::as_khz),
        "speed": cpu.speed.as_f64(),
        "cruise_khz": cpu.cruise.map(Frequency::as_khz),
        "changes": cpu.changes,
        "mean_speed": cpu.mean_speed,
        "busy": cpu.busy,
    })
}

fn task(task: &TaskReport, levels: usize, load: &Load) -> Value {
    let outcome = &task.outcome;
    let frames = outcome.frames.zip(load.firmness).map(|(frames, firmness)| {
        let mut value = json!(frames);
        (value["m"], value["k"]) = (firmness.m.into(), firmness.k.into());
        value
    });
    let if_any = |time: Time| (time > Time::ZERO).then_some(time.as_nanos());
    json!({
        "name": task.name,
        "cpu": task.cpu,
        "jobs": outcome.jobs,
        "covered": outcome.covered,
        "missed": outcome.missed,
        "missed_covered": outcome.missed_covered,
        "dropped": outcome.dropped,
        "demotions": outcome.demotions[..levels],
        "mean_response_ns": outcome.mean_response().map(Time::as_nanos),
        "worst_response_ns": if_any(outcome.worst_response),
        "worst_covered_response_ns": if_any(outcome.worst_covered_response),
        "bound_ns": task.bound.map(Time::as_nanos),
        "frames": frames,
    })
}
