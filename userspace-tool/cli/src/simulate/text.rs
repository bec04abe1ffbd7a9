// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The reports as tables: the runs side by side, then their tasks, then their frames.

use multirsv_analysis::{PowerSource, Time};
use multirsv_simulator::{CpuReport, Report, Scenario};

use crate::table::Table;

pub fn tables(scenario: &Scenario, reports: &[Report]) -> String {
    let source = reports.first().map(|report| report.power_source);
    let power = match source {
        Some(PowerSource::Table) => "in watts, from the plan's power table",
        Some(PowerSource::EnergyModel) => "in watts, from the kernel's energy model",
        _ => "by the analytic default, where one busy CPU at full speed is 1",
    };
    let mut sections = vec![
        format!(
            "Simulated {}. Power is modelled {power}.\n",
            scenario.duration
        ),
        runs(scenario, reports).to_string(),
        tasks(reports).to_string(),
    ];
    if scenario.loads.iter().any(|load| load.firmness.is_some()) {
        sections.push(frames(scenario, reports).to_string());
    }
    sections.push(
        "least: the least mean power of any schedule that does the same work\n\
         broken: missed jobs that were within their budgets\n"
            .into(),
    );
    sections.join("\n")
}

fn runs(scenario: &Scenario, reports: &[Report]) -> Table {
    let mut headings = vec![
        "policy",
        "admitted",
        ">frequency",
        ">mean speed",
        ">busy",
        ">missed",
        ">broken",
        ">power",
        ">least",
    ];
    let has_background = !scenario.background.is_empty();
    headings.extend(has_background.then_some(">background done"));
    let adapts = reports
        .iter()
        .flat_map(|r| &r.cpus)
        .any(|cpu| cpu.cruise.is_some());
    headings.extend(adapts.then_some(">changes/s"));
    let rate = |cpu: &CpuReport| match cpu.cruise {
        Some(_) => format!(
            "{:.1}",
            cpu.changes as f64 * 1e9 / scenario.duration.as_nanos() as f64
        ),
        None => "-".into(),
    };
    let mut table = Table::new(&headings);
    let power = |energy: f64| format!("{:.4}", energy * 1e9 / scenario.duration.as_nanos() as f64);
    for report in reports {
        let outcomes = || report.tasks.iter().map(|task| &task.outcome);
        let [done, asked] = [report.background_done, report.background_asked];
        let done = done.as_nanos() as f64 / asked.as_nanos().max(1) as f64;
        let cells = [
            report.policy.to_string(),
            if report.admitted { "yes" } else { "no" }.into(),
            each_cpu(report, frequency),
            each_cpu(report, |cpu| format!("{:.3}", cpu.mean_speed)),
            each_cpu(report, |cpu| percent(cpu.busy)),
            outcomes().map(|o| o.missed).sum::<u64>().to_string(),
            outcomes()
                .map(|o| o.missed_covered)
                .sum::<u64>()
                .to_string(),
            power(report.energy.used),
            power(report.energy.least),
        ];
        let background = has_background.then(|| percent(done));
        let changes = adapts.then(|| each_cpu(report, rate));
        table.row(cells.into_iter().chain(background).chain(changes));
    }
    table
}

fn tasks(reports: &[Report]) -> Table {
    let mut table = Table::new(&[
        "run",
        "task",
        ">jobs",
        ">missed",
        ">broken",
        ">demotions",
        ">mean response",
        ">worst",
        ">within budget",
        ">bound",
    ]);
    let time = |time: Option<Time>| match time {
        None | Some(Time::ZERO) => "-".into(),
        Some(time) => time.rounded_up().to_string(),
    };
    for report in reports {
        let mut run = run_name(report, reports);
        for task in &report.tasks {
            let outcome = &task.outcome;
            table.row([
                std::mem::take(&mut run),
                task.name.clone(),
                outcome.jobs.to_string(),
                outcome.missed.to_string(),
                outcome.missed_covered.to_string(),
                outcome.all_demotions().to_string(),
                time(outcome.mean_response()),
                time(Some(outcome.worst_response)),
                time(Some(outcome.worst_covered_response)),
                time(task.bound),
            ]);
        }
    }
    table
}

fn frames(scenario: &Scenario, reports: &[Report]) -> Table {
    let mut table = Table::new(&[
        "run",
        "stream",
        ">frames",
        ">missed I",
        ">missed B/P",
        ">(m,k)",
        ">dynamic failures",
    ]);
    for report in reports {
        let mut run = run_name(report, reports);
        for (task, load) in report.tasks.iter().zip(&scenario.loads) {
            let Some((frames, firmness)) = task.outcome.frames.zip(load.firmness) else {
                continue;
            };
            let counted = |count: u64, share| match count {
                0 => "0".into(),
                _ => format!("{count} ({:.2}%)", share * 100.0),
            };
            table.row([
                std::mem::take(&mut run),
                task.name.clone(),
                frames.frames.to_string(),
                counted(frames.missed_i, frames.missed_i_share()),
                counted(frames.missed_bp, frames.missed_bp_share()),
                format!("({},{})", firmness.m, firmness.k),
                counted(frames.dynamic_failures, frames.dynamic_failure_share()),
            ]);
        }
    }
    table
}

/// Its policy, with its frequency if that alone tells it from another.
fn run_name(report: &Report, reports: &[Report]) -> String {
    match reports.iter().filter(|r| r.policy == report.policy).count() {
        1 => report.policy.to_string(),
        _ => format!("{} at {}", report.policy, each_cpu(report, frequency)),
    }
}

fn each_cpu(report: &Report, cell: impl Fn(&CpuReport) -> String) -> String {
    report.cpus.iter().map(cell).collect::<Vec<_>>().join(", ")
}

fn frequency(cpu: &CpuReport) -> String {
    let slower = cpu
        .cruise
        .map_or(String::new(), |cruise| format!("{cruise} or "));
    cpu.frequency
        .map_or("fixed".into(), |f| format!("{slower}{f}"))
}

fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}
