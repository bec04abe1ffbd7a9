// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A plan's report, for people.

use std::fmt::{self, Display};

use multirsv_analysis::{
    Bottleneck, CpuSolution, Explanation, Frequency, PowerSource, Scaling, Time,
};

use super::Report;
use crate::table::Table;

impl Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for explanation in self.explanations.iter().flatten() {
            self.write_explanation(f, explanation)?;
        }
        let verdict = if self.solution.schedulable {
            "Schedulable"
        } else {
            "Not schedulable"
        };
        let machine = if self.options.ideal {
            "on the ideal machine"
        } else {
            "with overheads counted"
        };
        writeln!(
            f,
            "{verdict}, by the {} analysis {machine}.",
            self.options.analysis
        )?;
        if self.plan.tasks.is_empty() {
            return writeln!(f, "The plan has no task.");
        }
        write!(f, "\n{}\n{}", self.cpu_table(), self.task_table())?;
        if self.solution.schedulable {
            self.write_clocks(f)?;
            self.write_power(f)?;
        }
        Ok(())
    }
}

impl Report<'_> {
    fn cpu_table(&self) -> Table {
        let mut table = Table::new(&[">CPU", ">frequency", ">speed", ">load", "why no lower"]);
        for (cpu, bottleneck) in self.solution.cpus.iter().zip(&self.headroom.bottlenecks) {
            table.row([
                cpu.cpu.to_string(),
                match (cpu.cruise, cpu.scaling, cpu.frequency) {
                    (Some(cruise), _, Some(sprint)) => format!("{} or {sprint}", cruise.frequency),
                    (_, Scaling::Floor, Some(floor)) => format!("at least {floor}"),
                    _ => or_dash(cpu.frequency),
                },
                cpu.speed.to_string(),
                format!("{:.1}%", 100.0 * cpu.load),
                self.reason(cpu, bottleneck.as_ref()),
            ]);
        }
        table
    }

    fn reason(&self, cpu: &CpuSolution, bottleneck: Option<&Bottleneck>) -> String {
        let mut sharers = self.solution.cpus.iter().zip(&self.headroom.bottlenecks);
        let holder = sharers.find(|(other, found)| other.policy == cpu.policy && found.is_some());
        let reason = match (cpu.lowest_safe, bottleneck, holder) {
            _ if cpu.frequency.is_none() => "no cpufreq".into(),
            (None, ..) => "no step is safe".into(),
            _ if cpu.cruise.is_some() => "the cheapest safe pair".into(),
            (Some(lowest), ..) if cpu.frequency != cpu.lowest_safe => {
                format!("{lowest} is safe, but costs more energy")
            }
            (_, Some(found), _) => {
                let name = &self.plan.tasks[found.task].name;
                let waking = found.fair_server_counted && !cpu.fair_server_counted;
                let cause = if waking {
                    ", where the fair server wakes"
                } else {
                    ""
                };
                format!("{name:?} misses at {}{cause}", found.frequency)
            }
            (_, _, Some((other, _))) => format!("shares the clock of CPU {}", other.cpu),
            _ if self.solution.lower_steps_fail && self.headroom.complete => {
                "the lowest step".into()
            }
            _ => "-".into(),
        };
        if cpu.fair_server_counted {
            reason + "; the fair server is counted"
        } else {
            reason
        }
    }

    fn task_table(&self) -> Table {
        let mut table = Table::new(&[
            "task",
            ">CPU",
            ">priority",
            ">deadline",
            ">response",
            ">slack",
            ">budget",
            ">max budget",
            ">at top step",
        ]);
        let solved = self.plan.tasks.iter().zip(&self.solution.tasks);
        for ((task, found), room) in solved.zip(&self.headroom.tasks) {
            table.row([
                task.name.clone(),
                found.cpu.to_string(),
                found.priority.to_string(),
                task.deadline().to_string(),
                or_dash(found.response),
                room.slack
                    .map_or("MISS".into(), |slack| slack.rounded_down().to_string()),
                task.budget.to_string(),
                or_dash(room.largest_budget),
                or_dash(room.largest_budget_at_top),
            ]);
        }
        table
    }

    /// What adaptive clocks will do, and the idle limits.
    fn write_clocks(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let solved = || self.plan.tasks.iter().zip(&self.solution.tasks);
        for cpu in &self.solution.cpus {
            let here = || solved().filter(|(_, found)| found.cpu == cpu.cpu);
            if let Some((cruise, sprint)) =
                cpu.cruise.zip(cpu.frequency).filter(|_| here().count() > 0)
            {
                let sprinters = here().filter(|(_, found)| found.interference.is_some());
                let names: Vec<_> = sprinters
                    .map(|(task, _)| format!("{:?}", task.name))
                    .collect();
                let whom = match names.is_empty() {
                    true => "another CPU".into(),
                    false => names.join(", "),
                };
                writeln!(
                    f,
                    "\nCPU {} cruises at {}, and sprints at {sprint} when {whom} could miss;\n\
                     expect that for {:.1}% of the time, with {:.1} changes a second of up to {} each.",
                    cpu.cpu,
                    cruise.frequency,
                    100.0 * cruise.sprint_share,
                    cruise.changes_per_second,
                    cruise.change.rounded_up()
                )?;
            }
            if let Some(limit) = cpu.idle_limit {
                writeln!(
                    f,
                    "\nCPU {} keeps to idle states that it leaves within {limit}.",
                    cpu.cpu
                )?;
            }
        }
        Ok(())
    }

    fn write_power(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let power = self.solution.power;
        let (unit, source) = match power.source {
            PowerSource::Table => (" W", "the plan's power table"),
            PowerSource::EnergyModel => (" W", "the kernel's energy model"),
            PowerSource::Analytic => (
                "",
                "the analytic model, where a busy CPU at full speed draws 1",
            ),
        };
        let (planned, full, saving) = (power.planned, power.at_full_speed, 100.0 * power.saving());
        writeln!(
            f,
            "\nModelled power is {planned:.3}{unit}, {saving:.1}% below the {full:.3}{unit} at full speed,"
        )?;
        if self.solution.cpus.iter().any(|cpu| cpu.cruise.is_some()) {
            let (fixed, saving) = (power.fixed, 100.0 * power.saving_over_fixed());
            writeln!(
                f,
                "and {saving:.1}% below the {fixed:.3}{unit} with fixed scaling,"
            )?;
        }
        writeln!(f, "by {source}.")
    }

    fn write_explanation(&self, f: &mut fmt::Formatter, explanation: &Explanation) -> fmt::Result {
        let Explanation {
            cpu,
            frequency,
            speed,
            ..
        } = explanation;
        let step = frequency
            .as_ref()
            .map_or("full speed".into(), Frequency::to_string);
        writeln!(f, "CPU {cpu} at {step}, speed {speed}; iterations in ms:")?;
        for iterations in &explanation.tasks {
            let task = &self.plan.tasks[iterations.task];
            let mut values: Vec<_> = iterations
                .values
                .iter()
                .copied()
                .map(milliseconds)
                .collect();
            values.extend(iterations.cut_short.then(|| "...".into()));
            let verdict = match iterations.response {
                Some(response) => format!("responds in {response}, within"),
                None => "misses".into(),
            };
            let (name, values, deadline) = (&task.name, values.join(", "), task.deadline());
            write!(f, "  {name:?}: {values}; {verdict} its {deadline} deadline")?;
            match task.jitter {
                Time::ZERO => writeln!(f)?,
                jitter => writeln!(f, " less {jitter} of jitter")?,
            }
        }
        writeln!(f)
    }
}

fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

fn milliseconds(time: Time) -> String {
    (time.as_nanos() as f64 / 1e6).to_string()
}
