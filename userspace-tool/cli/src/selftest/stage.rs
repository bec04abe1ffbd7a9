// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The test's plan. Its reserves are one-off ones, so the kernel takes it away however the tool ends.

use anyhow::{Context, ensure};
use multirsv_admission::{Request, Wishes};
use multirsv_analysis::{Frequency, Machine, Options, Plan, Policy};
use multirsv_client::{Clock, Device};

use super::load;
use crate::exit::refused;
use crate::live::{self, OrRefused};

/// A live plan, until this is dropped.
pub struct Stage {
    device: Device,
    cpu: u32,
    clock: Clock,
    victims_bound_ns: u64,
    generation: u64,
}

impl Stage {
    /// Admits the loads on `cpu`, at the step of `policy` that the planner chooses.
    pub fn set(cpu: u32, policy: Policy) -> anyhow::Result<Self> {
        let device = live::open()?;
        let request = Request {
            standing: &Plan::new(load::tasks(cpu)),
            one_offs: &[],
            wishes: &Wishes::default(),
            machine: &Machine {
                policies: vec![policy],
            },
            options: Options::default(),
        };
        let admission = request.admit()?;
        if let Some(refusal) = admission.refusal {
            return Err(refused(refusal));
        }
        let plan = admission.plan;
        let clock = plan.cpus.first().context("the plan has no CPU")?.clock;
        let victim = plan.reserves.iter().find(|r| r.name == load::VICTIM);
        let victims_bound_ns = victim.and_then(|victim| victim.bound_ns);
        live::take_over(&device, plan, Default::default(), "the self-test")?;
        Ok(Self {
            cpu,
            clock,
            victims_bound_ns: victims_bound_ns.context("the victim has no bound")?,
            generation: device.plan().or_refused()?.generation,
            device,
        })
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    /// `None` without cpufreq.
    pub fn frequency(&self) -> Option<Frequency> {
        let khz = self.clock.frequency_khz;
        (khz != 0).then(|| Frequency::from_khz(khz))
    }

    pub fn speed(&self) -> f64 {
        self.clock.speed()
    }

    pub fn victims_bound_ns(&self) -> u64 {
        self.victims_bound_ns
    }

    /// The frequency that cpufreq says the CPU has.
    pub fn reported_khz(&self) -> anyhow::Result<Option<u32>> {
        Ok(self.device.cpu_state(self.cpu)?.frequency_khz)
    }

    pub fn check_undisturbed(&self) -> anyhow::Result<()> {
        ensure!(
            self.device.plan()?.generation == self.generation,
            "another program changed the plan during the self-test"
        );
        Ok(())
    }
}
