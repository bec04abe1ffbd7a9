// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A plan's report, for programs. Fields are only ever added.

use multirsv_analysis::{Explanation, Frequency, PowerSource, Refusal, Remedy, Time, Work};
use serde_json::{Value, json};

use super::Report;

pub fn document(report: &Report) -> Value {
    let (solution, power) = (&report.solution, report.solution.power);
    let mut document = json!({
        "schedulable": solution.schedulable,
        "analysis": report.options.analysis.name(),
        "ideal": report.options.ideal,
        "cpus": cpus(report),
        "tasks": tasks(report),
        "power": {
            "source": match power.source {
                PowerSource::Table => "table",
                PowerSource::EnergyModel => "energy_model",
                PowerSource::Analytic => "analytic",
            },
            "planned": power.planned,
            "at_full_speed": power.at_full_speed,
            "saving": power.saving(),
            "fixed": power.fixed,
            "saving_over_fixed": power.saving_over_fixed(),
        },
        "lower_steps_fail": solution.lower_steps_fail,
        "placement_complete": solution.placement_complete,
        "headroom_complete": report.headroom.complete,
        "refusal": report.refusal.as_ref().map(refusal),
    });
    if let Some(explanations) = &report.explanations {
        document["explain"] = explanations
            .iter()
            .map(|step| explanation(report, step))
            .collect();
    }
    document
}

fn cpus(report: &Report) -> Value {
    let cpus = report
        .solution
        .cpus
        .iter()
        .zip(&report.headroom.bottlenecks);
    cpus.map(|(cpu, bottleneck)| {
        json!({
            "cpu": cpu.cpu,
            "policy": cpu.policy,
            "frequency_khz": cpu.frequency.map(Frequency::as_khz),
            "speed": cpu.speed.as_f64(),
            "lowest_safe_khz": cpu.lowest_safe.map(Frequency::as_khz),
            "load": cpu.load,
            "held_up_by": bottleneck.map(|found| &report.plan.tasks[found.task].name),
            "fair_server_counted": cpu.fair_server_counted,
            "scaling": cpu.scaling.name(),
            "cruise": cpu.cruise.map(|cruise| json!({
                "frequency_khz": cruise.frequency.as_khz(),
                "speed": cruise.speed.as_f64(),
                "change_ns": cruise.change.as_nanos(),
                "fixed_khz": cruise.fixed.as_khz(),
                "sprint_share": cruise.sprint_share,
                "changes_per_second": cruise.changes_per_second,
            })),
            "idle_limit_ns": cpu.idle_limit.map(Time::as_nanos),
        })
    })
    .collect()
}

fn tasks(report: &Report) -> Value {
    let solved = report.plan.tasks.iter().zip(&report.solution.tasks);
    let tasks = solved.zip(&report.headroom.tasks);
    tasks
        .map(|((task, found), room)| {
            json!({
                "name": task.name,
                "cpu": found.cpu,
                "priority": found.priority,
                "schedulable": found.schedulable,
                "response_ns": found.response.map(Time::as_nanos),
                "sprints": found.interference.is_some(),
                "deadline_ns": task.deadline().as_nanos(),
                "slack_ns": room.slack.map(Time::as_nanos),
                "budget_ns": task.budget.as_nanos(),
                "max_budget_ns": room.largest_budget.map(Work::as_nanos),
                "max_budget_at_top_ns": room.largest_budget_at_top.map(Work::as_nanos),
            })
        })
        .collect()
}

fn refusal(refusal: &Refusal) -> Value {
    json!({
        "task": refusal.task,
        "late_by_ns": refusal.late_by.map(Time::as_nanos),
        "message": refusal.to_string(),
        "remedy": refusal.remedy.as_ref().map(|remedy| match remedy {
            Remedy::Budget { task, budget } => json!({ "task": task, "budget_ns": budget.as_nanos() }),
            Remedy::AllBudgets { percent } => json!({ "all_budgets_percent": percent }),
        }),
    })
}

fn explanation(report: &Report, step: &Explanation) -> Value {
    let tasks = step.tasks.iter().map(|task| {
        json!({
            "name": report.plan.tasks[task.task].name,
            "iterations_ns": task.values.iter().map(|value| value.as_nanos()).collect::<Value>(),
            "cut_short": task.cut_short,
            "response_ns": task.response.map(Time::as_nanos),
        })
    });
    json!({
        "cpu": step.cpu,
        "frequency_khz": step.frequency.map(Frequency::as_khz),
        "speed": step.speed.as_f64(),
        "tasks": tasks.collect::<Value>(),
    })
}
