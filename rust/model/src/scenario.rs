// SPDX-License-Identifier: GPL-2.0

//! Plays a script: loads the module, applies the plan, starts the threads, and unloads.

use crate::device;
use crate::linux::task::TaskRef;
use crate::linux::threads::wait_for;
use crate::linux::{self, hotplug, hrtimer, leak, now, syscalls, Config, US};
use crate::plan::Plan;
use crate::script::{Change, Script, Users};
use crate::{faults, hostile, victims};
use std::cell::{Cell, RefCell};

/// What the threads of a scenario share.
pub struct Stage {
    pub is_over: Cell<bool>,
    pub futexes: [&'static linux::locks::Lock; crate::generate::FUTEXES],
    pub hostile: RefCell<Vec<TaskRef>>,
    /// The threads that may yet call the module.
    pub active: RefCell<Vec<TaskRef>>,
}

impl Stage {
    /// Runs `code` as one of the active threads, which then sleeps for good.
    pub fn perform(&'static self, code: impl FnOnce()) {
        code();
        self.retire();
        linux::scheduler::sleep_until(linux::task::State::Uninterruptible, || false);
    }

    pub fn retire(&self) {
        self.active
            .borrow_mut()
            .retain(|&task| task != linux::cpu::current());
    }

    fn spawn(
        &'static self,
        name: &str,
        reserve: Option<usize>,
        code: impl FnOnce() + 'static,
    ) -> TaskRef {
        let set_up = |task: TaskRef| {
            task.reserve.set(reserve);
            self.active.borrow_mut().push(task);
            linux::kernel().judge.settings.follow(task);
        };
        syscalls::spawn(name, set_up, move || self.perform(code))
    }
}

pub fn play(script: &Script, verbose: bool) {
    let config = Config {
        cpus: script.cpus.max(1),
        cost_percent: script.cost_percent,
        patched: script.patched,
        shared_clock: script.shared_clock,
        driver: script.driver,
        seed: script.seed,
        verbose,
    };
    let script = script.clone();
    linux::boot(config, move || direct(script));
}

fn direct(mut script: Script) {
    let mut present = vec![true; script.reserves.len()];
    let plan = fit(&mut script, &mut present);
    device::load();
    plan.apply();
    let stage = leak(Stage {
        is_over: Cell::new(false),
        futexes: std::array::from_fn(|_| linux::locks::Lock::futex()),
        hostile: RefCell::default(),
        active: RefCell::default(),
    });
    let spawn_hostile = |name, reserve, programs: &[Vec<_>]| {
        for program in programs.iter().cloned() {
            let task = stage.spawn(name, reserve, move || hostile::run(stage, program.leak()));
            stage.hostile.borrow_mut().push(task);
        }
    };
    for (number, reserve) in script.reserves.iter().enumerate() {
        match reserve.users {
            Users::Nobody => {}
            Users::Victim(pacing) => {
                stage.spawn("victim", Some(number), move || {
                    victims::run(stage, number, pacing)
                });
            }
            Users::Hostile(ref programs) => spawn_hostile("hostile", Some(number), programs),
        }
    }
    spawn_hostile("outsider", None, &script.outsiders);

    let end = now() + script.length * US;
    linux::kernel().judge.expect_end_by(end);
    for (pause, change) in script.changes.clone() {
        syscalls::sleep(pause * US);
        linux::kernel().judge.expect_end_by(end.max(now()));
        make_change(&mut script, &mut present, change);
    }
    syscalls::sleep(end.saturating_sub(now()));
    stage.is_over.set(true);
    linux::kernel().judge.end_promises();
    wait_for(|| {
        stage
            .active
            .clone()
            .take()
            .into_iter()
            .for_each(syscalls::signal);
        stage.active.borrow().is_empty()
    });
    device::unload();
}

/// Cuts budgets until the planner admits them, and then leaves reserves out.
fn fit(script: &mut Script, present: &mut [bool]) -> Plan {
    loop {
        if let Some(plan) = Plan::of(script, present) {
            return plan;
        }
        if script
            .reserves
            .iter()
            .all(|reserve| reserve.budget_percent <= 4)
        {
            match present.iter().rposition(|&is| is) {
                Some(last) => present[last] = false,
                None => return Plan::default(),
            }
        }
        for reserve in &mut script.reserves {
            reserve.budget_percent = (reserve.budget_percent * 7 / 8).max(4);
        }
    }
}

/// A change that the planner refuses is not made.
fn make_change(script: &mut Script, present: &mut Vec<bool>, change: Change) {
    let (mut new, mut now_present, count) = (script.clone(), present.clone(), present.len());
    match change {
        Change::Reapply => {}
        Change::Toggle(number) => now_present[number % count] ^= true,
        Change::Resize(number, percent) => new.reserves[number % count].budget_percent = percent,
        Change::Move(number, cpu) => new.reserves[number % count].cpu = cpu,
        Change::SetDeadline(number, percent) => {
            new.reserves[number % count].deadline_percent = percent
        }
        Change::ToggleScaling => new.adaptive ^= true,
        Change::StepWallClock(micros) => return hrtimer::step_wall_clock(micros * US as i64),
        Change::Fail(fault, micros) => return faults::suffer(fault, micros),
        Change::Unplug(cpu, micros) => {
            return unplug(cpu % linux::kernel().config.cpus, micros * US)
        }
    }
    if let Some(plan) = Plan::of(&new, &now_present) {
        plan.apply();
        (*script, *present) = (new, now_present);
    }
}

fn unplug(cpu: usize, time: u64) {
    if cpu == 0 {
        return;
    }
    let judge = &linux::kernel().judge;
    judge.set_offline(cpu, true);
    hotplug::set_online(cpu, false);
    syscalls::sleep(time);
    hotplug::set_online(cpu, true);
    // It pins the members again.
    linux::kernel().threads.flush_worker();
    judge.set_offline(cpu, false);
}
