// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What the checks hold the machine against: the live plan, or else any plan with default settings.

use multirsv_admission::Notes;
use multirsv_analysis::{FairServer, Policy, PriorityBand};
use multirsv_client::{Device, Member, Plan, Reserve, Tuning};

use super::system::System;

pub struct Subject<'a> {
    device: Option<&'a Device>,
    /// The running machine's.
    pub policies: Vec<Policy>,
    /// Those that have reserves, or could.
    pub cpus: Vec<Cpu>,
    /// What the analysis allowed for.
    pub fair_server: FairServer,
}

pub struct Cpu {
    pub number: u32,
    /// The frequency that the live plan set, or the slower of an adaptive clock's two.
    pub planned_khz: Option<u32>,
    pub lowest_priority: u32,
    /// The share of its time that its reserves can take in a burst, if there is a live plan.
    pub peak_load: Option<f64>,
}

impl<'a> Subject<'a> {
    pub fn read(system: &System, device: Option<&'a Device>) -> Self {
        let live = device.and_then(|device| device.tuned_plan().ok());
        let (plan, tuning): (Plan, Tuning) = live.unwrap_or_default();
        let mut subject = Self::new(system, &plan, device);
        for cpu in &mut subject.cpus {
            let mut planned = plan.cpus.iter().filter(|planned| planned.cpu == cpu.number);
            let is_resting = planned.all(|planned| planned.resting.is_none());
            let cruise = tuning.cpu(cpu.number).cruise.filter(|_| is_resting);
            cpu.planned_khz = cruise.map(|clock| clock.frequency_khz).or(cpu.planned_khz);
        }
        subject
    }

    pub fn new(system: &System, plan: &Plan, device: Option<&'a Device>) -> Self {
        let policies = system
            .machine()
            .map_or(Vec::new(), |machine| machine.policies);
        let mut cpus: Vec<_> = plan
            .cpus
            .iter()
            .filter_map(|cpu| planned(plan, cpu))
            .collect();
        let notes = Notes::from_bytes(&plan.notes).filter(|_| !cpus.is_empty());
        if cpus.is_empty() {
            let numbers = policies.iter().flat_map(|policy| &policy.cpus);
            cpus.extend(numbers.map(|&number| Cpu {
                number,
                planned_khz: None,
                lowest_priority: PriorityBand::default().lowest,
                peak_load: None,
            }));
        }
        Self {
            policies,
            cpus,
            fair_server: notes.unwrap_or_default().settings.fair_server,
            device,
        }
    }

    pub fn device(&self) -> Option<&Device> {
        self.device
    }

    /// The live reserves, as they are now.
    pub fn reserves(&self) -> Vec<Reserve> {
        let plan = self.device.and_then(|device| device.plan().ok());
        plan.unwrap_or_default().reserves
    }

    pub fn members_of(&self, reserve: &Reserve) -> Vec<Member> {
        let members = self.device.and_then(|d| d.members(reserve.name).ok());
        members.unwrap_or_default()
    }

    /// The members of every reserve, as they are now.
    pub fn members(&self) -> Vec<Member> {
        let reserves = self.reserves();
        reserves.iter().flat_map(|r| self.members_of(r)).collect()
    }

    /// Each policy that matters, with one of its CPUs that does.
    pub fn clocks(&self) -> impl Iterator<Item = (&Policy, &Cpu)> {
        self.policies.iter().filter_map(|policy| {
            let mut cpus = self.cpus.iter();
            Some((policy, cpus.find(|cpu| policy.cpus.contains(&cpu.number))?))
        })
    }

    /// Whose limits count: this process, which `multirsv run` would start from, and the members'.
    /// Each comes with its folder under `/proc` and a name for messages.
    pub fn processes(&self) -> Vec<(String, String)> {
        let mut pids: Vec<_> = self.members().iter().map(|member| member.pid).collect();
        pids.sort_unstable();
        pids.dedup();
        let own = ("/proc/self".into(), "this process".into());
        let member = |pid| (format!("/proc/{pid}"), format!("member {pid}"));
        [own]
            .into_iter()
            .chain(pids.into_iter().map(member))
            .collect()
    }
}

/// `None` if `cpu` has no reserve.
fn planned(plan: &Plan, cpu: &multirsv_client::Cpu) -> Option<Cpu> {
    let reserves = plan.reserves.iter().filter(|r| r.cpu == cpu.cpu);
    let shares = reserves.clone();
    let shares =
        shares.filter_map(|r| Some(r.levels.first()?.budget_ns as f64 / r.period_ns as f64));
    Some(Cpu {
        number: cpu.cpu,
        planned_khz: Some(cpu.clock.frequency_khz).filter(|&khz| khz != 0),
        lowest_priority: reserves.map(|reserve| reserve.priority).min()?,
        peak_load: Some((shares.sum::<f64>() / cpu.clock.speed()).min(1.0)),
    })
}
