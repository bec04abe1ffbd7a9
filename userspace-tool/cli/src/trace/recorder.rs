// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Follows the kernel's rings of events, and the plan as it changes.

use std::collections::{BTreeMap, btree_map::Entry};

use anyhow::anyhow;
use multirsv_client::{Cpu, Device, EventKind, EventReader, Name, now_ns};
use multirsv_simulator::recording::{ClockTrack, Recording};

use super::track::Followed;
use crate::exit::refused;
use crate::live::text::{NO_PLAN, time};
use crate::live::{OrRefused, unless_gone};
use crate::terminal;

pub struct Recorder<'a> {
    device: &'a Device,
    /// Empty for all.
    names: Vec<Name>,
    start_ns: u64,
    generation: Option<u64>,
    /// The CPUs whose changes of frequency come as events.
    adaptive: Vec<u32>,
    readers: BTreeMap<u32, EventReader<'a>>,
    clocks: BTreeMap<u32, Vec<(u64, u32)>>,
    /// By id.
    reserves: BTreeMap<u64, Followed>,
    event_count: usize,
}

impl<'a> Recorder<'a> {
    pub fn start(device: &'a Device, names: Vec<Name>) -> anyhow::Result<Self> {
        for &name in &names {
            device.state(name).or_refused()?;
        }
        device.set_tracing(true).or_refused()?;
        let mut recorder = Self {
            device,
            names,
            start_ns: 0,
            generation: None,
            adaptive: Vec::new(),
            readers: BTreeMap::new(),
            clocks: BTreeMap::new(),
            reserves: BTreeMap::new(),
            event_count: 0,
        };
        recorder.follow_plan()?;
        if recorder.reserves.is_empty() {
            return Err(refused(anyhow!(NO_PLAN)));
        }
        recorder.read_clocks()?;
        recorder.start_ns = now_ns();
        Ok(recorder)
    }

    pub fn start_ns(&self) -> u64 {
        self.start_ns
    }

    /// Takes in what is new, and returns how many events it holds.
    pub fn read(&mut self) -> anyhow::Result<usize> {
        let mut events = Vec::new();
        for (cpu, reader) in &mut self.readers {
            let known = events.len();
            reader.read(&mut events).or_refused()?;
            for event in &events[known..] {
                let news = match event.kind {
                    EventKind::Speed { khz } => {
                        self.clocks
                            .entry(*cpu)
                            .or_default()
                            .push((event.time_ns, khz));
                        continue;
                    }
                    EventKind::Guarantee(lost) if lost.any() => format!("guarantee lost: {lost}"),
                    EventKind::Guarantee(_) => "the guarantee is back".into(),
                    EventKind::Rest { duration_ns } => {
                        format!(
                            "overloaded, so its reserves pause for {}",
                            time(duration_ns)
                        )
                    }
                    _ => continue,
                };
                let at = time(event.time_ns.saturating_sub(self.start_ns));
                terminal::message("warning", format_args!("CPU {cpu} at {at}: {news}"));
            }
        }
        // After the read, so that every reserve that has an event is known or gone.
        self.follow_plan()?;
        self.read_clocks()?;
        for event in events {
            if let Some(reserve) = self.reserves.get_mut(&event.reserve) {
                reserve.events.push(event);
                self.event_count += 1;
            }
        }
        Ok(self.event_count)
    }

    pub fn finish(self, end_ns: u64) -> Recording {
        let mut reserves: Vec<_> = self.reserves.into_values().collect();
        reserves.sort_by_key(|r| (r.planned.cpu, std::cmp::Reverse(r.planned.priority)));
        let clocks = self.clocks.into_iter();
        Recording {
            title: "Live run".into(),
            origin_ns: self.start_ns,
            span_ns: self.start_ns..end_ns,
            tracks: reserves.into_iter().map(|r| r.into_track(end_ns)).collect(),
            clocks: clocks
                .map(|(cpu, mut changes)| {
                    changes.sort_unstable();
                    ClockTrack { cpu, changes }
                })
                .collect(),
            lost_events: self.readers.values().map(EventReader::lost).sum(),
        }
    }

    fn follow_plan(&mut self) -> anyhow::Result<()> {
        if self.generation == Some(self.device.info().or_refused()?.generation) {
            return Ok(());
        }
        let (plan, tuning) = self.device.tuned_plan().or_refused()?;
        let adapts = |cpu: &&Cpu| cpu.resting.is_none() && tuning.cpu(cpu.cpu).cruise.is_some();
        self.adaptive = plan.cpus.iter().filter(adapts).map(|cpu| cpu.cpu).collect();
        self.generation = Some(plan.generation);
        for planned in plan.reserves {
            if !self.names.is_empty() && !self.names.contains(&planned.name) {
                continue;
            }
            if let Entry::Vacant(slot) = self.readers.entry(planned.cpu) {
                slot.insert(EventReader::new(self.device, planned.cpu).or_refused()?);
            }
            if let Some(first) = unless_gone(self.device.state(planned.name))? {
                let followed = || Followed::new(planned, first);
                self.reserves.entry(first.id).or_insert_with(followed);
            }
        }
        Ok(())
    }

    fn read_clocks(&mut self) -> anyhow::Result<()> {
        for &cpu in self.readers.keys() {
            if let Some(khz) = self.device.cpu_state(cpu).or_refused()?.frequency_khz {
                let changes = self.clocks.entry(cpu).or_default();
                let is_news =
                    |&(_, last): &(u64, u32)| last != khz && !self.adaptive.contains(&cpu);
                if changes.last().is_none_or(is_news) {
                    changes.push((now_ns(), khz));
                }
            }
        }
        Ok(())
    }
}
