// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a plan says beside its tasks.

use std::path::Path;

use multirsv_analysis::limits::MAX_FREQUENCIES;
use multirsv_analysis::{
    Clocking, FULL_CAPACITY, FairServer, Frequency, Machine, Overheads, Policy, PowerPoint,
    PowerTable, PriorityBand, Scaling, Settings,
};

use super::node::{Fields, Node};
use super::task::one_of;
use crate::error::quoted;
use crate::quantity::{self, Context};
use crate::{Error, Result, power};

/// `folder` is where the files that the plan names are looked for; `None` opens no file.
pub(super) fn read(
    root: &Fields,
    folder: Option<&Path>,
    clocking: &mut Clocking,
) -> Result<Settings> {
    let mut settings = Settings {
        policies: policies(root, folder, clocking)?,
        priorities: root.optional("priorities", priorities)?.unwrap_or_default(),
        overheads: root
            .optional("overheads", |node| overheads(node, clocking))?
            .unwrap_or_default(),
        fair_server: (root.optional("fair_server", fair_server)?).unwrap_or_default(),
        ..Settings::default()
    };
    if let Some(node) = root.get("cpu")? {
        let fields = node.fields(&["frequencies", "power", "scaling"])?;
        fields.update("scaling", &mut clocking.scaling, scaling)?;
        settings.frequencies = (fields.optional("frequencies", frequencies)?).unwrap_or_default();
        settings.power = fields.optional("power", |node| power_table(node, folder))?;
    }
    Ok(settings)
}

fn scaling(_: Context, text: &str) -> Result<Scaling> {
    let choices: Vec<_> = Scaling::ALL
        .iter()
        .map(|&kind| (kind.name(), kind))
        .collect();
    one_of(text, &choices)
}

fn policies(root: &Fields, folder: Option<&Path>, clocking: &mut Clocking) -> Result<Vec<Policy>> {
    let mut machine = Machine {
        policies: Vec::new(),
    };
    for node in root.list("policy") {
        let fields = node.fields(&["cpus", "capacity", "frequencies", "power", "scaling"])?;
        let cpus = fields.require("cpus")?.items().into_iter().map(Node::whole);
        let cpus = cpus.collect::<Result<Vec<_>>>()?;
        if let Some(scaling) = fields.optional("scaling", |node| node.quantity(scaling))? {
            clocking
                .by_cpu
                .extend(cpus.iter().map(|&cpu| (cpu, scaling)));
        }
        machine.policies.push(Policy {
            cpus,
            capacity: (fields.optional("capacity", Node::whole)?).unwrap_or(FULL_CAPACITY),
            frequencies: (fields.optional("frequencies", frequencies)?).unwrap_or_default(),
            power: fields.optional("power", |node| power_table(node, folder))?,
        });
        machine.validate().map_err(|error| node.blame(error))?;
    }
    Ok(machine.policies)
}

/// The items of a list with one entry for each frequency.
fn steps(node: Node) -> Result<Vec<Node>> {
    let items = node.items();
    let error = match items.len() {
        1..=MAX_FREQUENCIES => return Ok(items),
        0 => Error::new("the list is empty").hint("fill it, or leave the key out"),
        count => Error::new(format!("{count} steps; the limit is {MAX_FREQUENCIES}")),
    };
    Err(node.blame(error))
}

fn frequencies(node: Node) -> Result<Vec<Frequency>> {
    (steps(node)?
        .into_iter()
        .map(|step| step.quantity(Context::frequency)))
    .collect()
}

fn power_table(node: Node, folder: Option<&Path>) -> Result<PowerTable> {
    match (node.as_str(), folder) {
        (Some(file), Some(folder)) => power::read(&folder.join(file)).map_err(|error| {
            // With no line of the table to blame, the plan's own line is the better lead.
            match error.line {
                Some(_) => error,
                None => node.blame(
                    Error {
                        file: None,
                        ..error
                    }
                    .about(quoted(file)),
                ),
            }
        }),
        (Some(_), None) => Err(node.blame(Error::new("only a plan file can name another file"))),
        (None, _) => {
            let points = steps(node)?.into_iter().map(power_point);
            PowerTable::new(points.collect::<Result<_>>()?).map_err(|error| node.blame(error))
        }
    }
}

fn power_point(node: Node) -> Result<PowerPoint> {
    let fields = node.fields(&["frequency", "idle", "busy"])?;
    Ok(PowerPoint {
        frequency: fields.require("frequency")?.quantity(Context::frequency)?,
        idle_watts: fields.require("idle")?.quantity(Context::watts)?,
        busy_watts: fields.require("busy")?.quantity(Context::watts)?,
    })
}

fn priorities(node: Node) -> Result<PriorityBand> {
    let fields = node.fields(&["lowest", "highest"])?;
    let usual = PriorityBand::default();
    let band = PriorityBand {
        lowest: (fields.optional("lowest", Node::whole)?).unwrap_or(usual.lowest),
        highest: (fields.optional("highest", Node::whole)?).unwrap_or(usual.highest),
    };
    band.validate().map_err(|error| node.blame(error))?;
    Ok(band)
}

fn overheads(node: Node, clocking: &mut Clocking) -> Result<Overheads> {
    let fields = node.fields(&[
        "per_period",
        "latency",
        "interrupts",
        "frequency_change",
        "per_change",
    ])?;
    clocking.frequency_change =
        fields.optional("frequency_change", |node| node.quantity(Context::time))?;
    fields.update("per_change", &mut clocking.per_change, Context::work)?;
    clocking.validate().map_err(|error| node.blame(error))?;
    let mut overheads = Overheads::default();
    fields.update("per_period", &mut overheads.per_period, Context::work)?;
    fields.update("latency", &mut overheads.latency, Context::work)?;
    let share = |_, text: &str| quantity::share_ppm(text);
    fields.update("interrupts", &mut overheads.interrupt_ppm, share)?;
    overheads.validate().map_err(|error| node.blame(error))?;
    Ok(overheads)
}

fn fair_server(node: Node) -> Result<FairServer> {
    let fields = node.fields(&["runtime", "period"])?;
    let mut server = FairServer::default();
    fields.update("runtime", &mut server.runtime, Context::time)?;
    fields.update("period", &mut server.period, Context::period)?;
    server.validate().map_err(|error| node.blame(error))?;
    Ok(server)
}
