// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Plans as text that reads back the same. What is at its default is left out.

use std::fmt::Display;

use multirsv_analysis::{
    Arrival, Clocking, FULL_CAPACITY, FairServer, Frequency, Level, Overheads, Plan, PowerTable,
    PriorityBand, Scaling, Settings, Task, Time, Work,
};

use super::{Document, Selector, VERSION};

/// The plan file for `plan`.
pub fn to_toml(plan: &Plan) -> String {
    let tasks = plan.tasks.iter().map(task_to_toml);
    tasks.fold(settings_to_toml(&plan.settings), |text, task| {
        text + "\n" + &task
    })
}

/// The plan file for all of `document`.
pub fn document_to_toml(document: &Document) -> String {
    let mut text = machine_to_toml(&document.plan.settings, &document.clocking);
    for task in &document.plan.tasks {
        text.extend(["\n", &task_to_toml(task)]);
        text.extend(document.selectors.get(&task.name).map(selector_to_toml));
        if document.idle_on_overrun.contains(&task.name) {
            text += "overrun = \"idle\"\n";
        }
    }
    text
}

/// The lines to append to a task's entry.
pub fn selector_to_toml(selector: &Selector) -> String {
    let mut out = Writer::default();
    out.list("threads", selector.threads.iter().map(string));
    if selector.real_time_threads {
        out.entry("real_time_threads", true);
    }
    if let Some(cgroup) = &selector.cgroup {
        out.string("cgroup", cgroup);
    }
    out.0
}

/// The format version and `settings`, with any power table written out.
pub fn settings_to_toml(settings: &Settings) -> String {
    machine_to_toml(settings, &Clocking::default())
}

fn machine_to_toml(settings: &Settings, clocking: &Clocking) -> String {
    let mut out = Writer::default();
    out.entry("version", VERSION);
    let scales = clocking.scaling != Scaling::Fixed;
    if !settings.frequencies.is_empty() || settings.power.is_some() || scales {
        out.header("[cpu]");
        if scales {
            out.string("scaling", clocking.scaling);
        }
        out.steps(&settings.frequencies, settings.power.as_ref());
    }
    for policy in &settings.policies {
        out.header("[[policy]]");
        out.list("cpus", policy.cpus.iter().map(u32::to_string));
        if policy.capacity != FULL_CAPACITY {
            out.entry("capacity", policy.capacity);
        }
        if let Some(scaling) = policy.cpus.iter().find_map(|cpu| clocking.by_cpu.get(cpu)) {
            out.string("scaling", scaling);
        }
        out.steps(&policy.frequencies, policy.power.as_ref());
    }
    if settings.priorities != PriorityBand::default() {
        out.header("[priorities]");
        out.entry("lowest", settings.priorities.lowest);
        out.entry("highest", settings.priorities.highest);
    }
    let per_change =
        Some(clocking.per_change).filter(|&cost| cost != Clocking::default().per_change);
    let changes = per_change.is_some() || clocking.frequency_change.is_some();
    if settings.overheads != Overheads::default() || changes {
        let percent = f64::from(settings.overheads.interrupt_ppm) / 1e4;
        out.header("[overheads]");
        out.string("per_period", settings.overheads.per_period);
        out.string("latency", settings.overheads.latency);
        out.string("interrupts", format_args!("{percent}%"));
        if let Some(time) = clocking.frequency_change {
            out.string("frequency_change", time);
        }
        if let Some(cost) = per_change {
            out.string("per_change", cost);
        }
    }
    if settings.fair_server != FairServer::default() {
        out.header("[fair_server]");
        out.string("runtime", settings.fair_server.runtime);
        out.string("period", settings.fair_server.period);
    }
    out.0
}

/// One `[[task]]` entry, to be appended to a plan file.
pub fn task_to_toml(task: &Task) -> String {
    let mut out = Writer::default();
    out.header("[[task]]");
    out.string("name", &task.name);
    out.string("period", task.period);
    out.string("budget", task.budget);
    out.list("levels", task.levels.iter().map(level));
    if let Some(deadline) = task.deadline {
        out.string("deadline", deadline);
    }
    if task.blocking != Work::ZERO {
        out.string("blocking", task.blocking);
    }
    if task.jitter != Time::ZERO {
        out.string("jitter", task.jitter);
    }
    if task.arrival == Arrival::Any {
        out.string("arrival", "any");
    }
    for (key, number) in [("cpu", task.cpu), ("max_members", task.max_members)] {
        if let Some(number) = number {
            out.entry(key, number);
        }
    }
    for (key, name) in [("user", &task.user), ("group", &task.group)] {
        if let Some(name) = name {
            out.string(key, name);
        }
    }
    out.0
}

fn level(level: &Level) -> String {
    let key_jobs = match level.key_jobs {
        0 => String::new(),
        count => format!(", key_jobs = {count}"),
    };
    let (budget, periods) = (level.budget, level.periods);
    format!("{{ budget = \"{budget}\", periods = {periods}{key_jobs} }}")
}

/// A TOML string. Whatever is invisible is escaped, as decoding a file would tidy it away.
fn string(text: impl Display) -> String {
    let mut quoted = String::from('"');
    for c in text.to_string().chars() {
        match c {
            '"' | '\\' => quoted.extend(['\\', c]),
            ' '..='~' => quoted.push(c),
            _ if c.is_alphanumeric() => quoted.push(c),
            ..='\u{ffff}' => quoted += &format!("\\u{:04X}", u32::from(c)),
            _ => quoted += &format!("\\U{:08X}", u32::from(c)),
        }
    }
    quoted + "\""
}

#[derive(Default)]
struct Writer(String);

impl Writer {
    const WIDTH: usize = 100;

    fn header(&mut self, header: &str) {
        let gap = if self.0.is_empty() { "" } else { "\n" };
        self.0.extend([gap, header, "\n"]);
    }

    fn entry(&mut self, key: &str, value: impl Display) {
        self.0 += &format!("{key} = {value}\n");
    }

    fn string(&mut self, key: &str, text: impl Display) {
        self.entry(key, string(text));
    }

    /// On one line if that fits, and else on as few as will do. Nothing for an empty list.
    fn list(&mut self, key: &str, items: impl Iterator<Item = String>) {
        let mut lines: Vec<String> = Vec::new();
        for item in items {
            match lines.last_mut() {
                Some(line) if key.len() + line.len() + item.len() + 7 <= Self::WIDTH => {
                    line.extend([", ", &item]);
                }
                _ => lines.push(item),
            }
        }
        match &lines[..] {
            [] => {}
            [line] => self.entry(key, format_args!("[{line}]")),
            _ => self.entry(key, format_args!("[\n  {},\n]", lines.join(",\n  "))),
        }
    }

    fn steps(&mut self, frequencies: &[Frequency], power: Option<&PowerTable>) {
        self.list("frequencies", frequencies.iter().map(string));
        let points = power.iter().flat_map(|table| table.points()).map(|point| {
            let (frequency, idle, busy) = (point.frequency, point.idle_watts, point.busy_watts);
            format!("{{ frequency = \"{frequency}\", idle = \"{idle}W\", busy = \"{busy}W\" }}")
        });
        self.list("power", points);
    }
}
