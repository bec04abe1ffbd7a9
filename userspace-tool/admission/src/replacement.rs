// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A plan in the place of the live one.

use std::collections::BTreeSet;

use multirsv_analysis::{Analysis, Machine, Options, Plan, Task};
use multirsv_client::{self as kernel, Name, Reserve};

use crate::request::live_tasks;
use crate::{Admission, Error, Request, Result, Wishes, translate};

/// A plan that is to replace the standing reserves. The live one-off ones stay.
pub struct Replacement<'a> {
    /// The new tasks and settings.
    pub plan: &'a Plan,
    /// The rest of the plan file.
    pub wishes: &'a Wishes,
    /// The CPUs to use; see [`machine_for`](crate::machine_for).
    pub machine: &'a Machine,
    /// The analysis to pass.
    pub options: Options,
    /// Take a plan that is not schedulable, with a warning.
    pub force: bool,
}

impl Replacement<'_> {
    /// The plan to put in the place of `live`, and the warnings that go with it.
    ///
    /// `occupied` names the live reserves that have members.
    pub fn replace(
        &self,
        live: &kernel::Plan,
        occupied: &BTreeSet<Name>,
    ) -> Result<(Admission, Vec<String>)> {
        let one_offs = self.one_offs_to_keep(live)?;
        let mut admission = self.admit(self.plan, &one_offs)?;
        let homeless = one_offs.iter().filter(|task| task.cpu.is_none());
        let moving =
            |task: &Task| format!("the one-off {:?} moves to a CPU of this plan", task.name);
        let mut warnings: Vec<_> = homeless.map(moving).collect();

        // A reserve that moves starts afresh, so one that is in use stays if it can.
        let in_use = self.unchanged_and_in_use(live, occupied)?;
        let moves = |old: &Reserve, plan: &kernel::Plan| {
            let mut reserves = plan.reserves.iter();
            reserves.any(|new| new.name == old.name && new.cpu != old.cpu)
        };
        if let Some(moved) = in_use.iter().find(|old| moves(old, &admission.plan)) {
            let pinned = self.admit(&self.pinned(&in_use), &one_offs)?;
            if pinned.refusal.is_none() {
                admission = pinned;
            } else {
                warnings.push(format!(
                    "the plan does not fit with {:?} on its CPU, so running reserves move, \
                     and may miss a deadline as they do",
                    moved.name
                ));
            }
        }

        if let Some(refusal) = &admission.refusal {
            if !self.force {
                let refusal = Box::new(refusal.clone());
                let names = one_offs.into_iter().map(|task| task.name);
                return Err(match admission.standing_fits {
                    true => Error::OneOffsInTheWay(refusal, names.collect()),
                    false => Error::DoesNotFit(refusal),
                });
            }
            warnings.push(format!("forced, so nothing is guaranteed: {refusal}"));
        }
        if self.options.ideal {
            warnings.push("--ideal leaves no room for this machine's overheads".into());
        }
        let has_levels = self.plan.tasks.iter().any(|task| !task.levels.is_empty());
        if self.options.analysis == Analysis::Paper && has_levels {
            warnings.push("the paper's analysis can admit a plan that misses deadlines".into());
        }
        Ok((admission, warnings))
    }

    fn admit(&self, standing: &Plan, one_offs: &[Task]) -> Result<Admission> {
        let request = Request {
            standing,
            one_offs,
            wishes: self.wishes,
            machine: self.machine,
            options: self.options,
        };
        request.admit()
    }

    fn has_cpu(&self, cpu: u32) -> bool {
        let mut policies = self.machine.policies.iter();
        policies.any(|policy| policy.cpus.contains(&cpu))
    }

    /// They belong to running `multirsv run --reserve` commands, which were promised them.
    fn one_offs_to_keep(&self, live: &kernel::Plan) -> Result<Vec<Task>> {
        let mut one_offs = live_tasks(live, true);
        for one_off in &mut one_offs {
            if self.plan.tasks.iter().any(|task| task.name == one_off.name) {
                return Err(Error::NameOfOneOff(one_off.name.clone()));
            }
            one_off.cpu = one_off.cpu.filter(|&cpu| self.has_cpu(cpu));
        }
        Ok(one_offs)
    }

    /// The live reserves that have members, and whose tasks leave the CPU to the planner.
    fn unchanged_and_in_use<'p>(
        &self,
        live: &'p kernel::Plan,
        occupied: &BTreeSet<Name>,
    ) -> Result<Vec<&'p Reserve>> {
        let mut in_use = Vec::new();
        for old in live.reserves.iter().filter(|old| self.has_cpu(old.cpu)) {
            let mut free = self.plan.tasks.iter().filter(|task| task.cpu.is_none());
            let Some(task) = free.find(|task| old.name == task.name.as_str()) else {
                continue;
            };
            let new = translate::reserve(task, old.cpu)?;
            let timing = |r: &Reserve| (r.period_ns, r.jitter_ns, r.arrival, r.levels.clone());
            if timing(&new) == timing(old) && occupied.contains(&old.name) {
                in_use.push(old);
            }
        }
        Ok(in_use)
    }

    fn pinned(&self, reserves: &[&Reserve]) -> Plan {
        let mut plan = self.plan.clone();
        for task in &mut plan.tasks {
            let live = reserves.iter().find(|old| old.name == task.name.as_str());
            task.cpu = task.cpu.or(live.map(|old| old.cpu));
        }
        plan
    }
}
