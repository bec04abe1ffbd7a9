// SPDX-License-Identifier: GPL-2.0

//! The fourth guarantee: a task gets back its policy, affinity and timer slack.

use super::ensure;
use crate::linux::task::{all_cpus, Policy, TaskRef, DEFAULT_SLACK};
use std::cell::RefCell;

/// What a task had, and what has been asked for it since. A request can race with the module's own
/// change, so any of them may be the one that stays.
#[derive(Clone)]
struct Asked {
    task: TaskRef,
    policies: Vec<Policy>,
    affinities: Vec<u64>,
}

#[derive(Default)]
pub struct Settings(RefCell<Vec<Asked>>);

impl Settings {
    pub fn follow(&self, task: TaskRef) {
        self.0.borrow_mut().push(Asked {
            task,
            policies: vec![task.policy.get()],
            affinities: vec![task.affinity.get()],
        });
    }

    pub fn inherit(&self, parent: TaskRef, child: TaskRef) {
        let asked = self
            .0
            .borrow()
            .iter()
            .find(|asked| asked.task == parent)
            .cloned();
        self.0.borrow_mut().extend(asked.map(|asked| Asked {
            task: child,
            ..asked
        }));
    }

    /// No unprivileged task has the right to keep a real-time one.
    pub fn ask_policy(&self, task: TaskRef, policy: Policy) {
        if !policy.is_real_time() {
            self.edit(task, |asked| note(&mut asked.policies, policy));
        }
    }

    pub fn ask_affinity(&self, task: TaskRef, cpus: u64) {
        self.edit(task, |asked| note(&mut asked.affinities, cpus & all_cpus()));
    }

    fn edit(&self, task: TaskRef, edit: impl FnOnce(&mut Asked)) {
        self.0
            .borrow_mut()
            .iter_mut()
            .find(|asked| asked.task == task)
            .map(edit);
    }

    pub(super) fn check_restored(&self) {
        for Asked {
            task,
            policies,
            affinities,
        } in self
            .0
            .borrow()
            .iter()
            .filter(|asked| !asked.task.exiting.get())
        {
            let (cpus, slack) = (task.affinity.get(), task.slack.get());
            ensure!(
                policies.contains(&task.policy.get()) && !task.is_boosted(),
                "{task} does not get its policy back"
            );
            ensure!(
                affinities.contains(&cpus),
                "{task} is left on CPUs {cpus:#b}"
            );
            ensure!(
                slack == DEFAULT_SLACK || task.policy.get().is_real_time(),
                "{task} is left with a timer slack of {slack} ns"
            );
        }
    }
}

fn note<T: PartialEq>(all: &mut Vec<T>, value: T) {
    if !all.contains(&value) {
        all.push(value);
    }
}
