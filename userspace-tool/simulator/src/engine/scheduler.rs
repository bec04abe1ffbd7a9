// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The loop: fire the timers that are due, give the CPU to a task, move to the next event.

use multirsv_analysis::{Interference, Speed, Work};

use super::adaptive::{Gearbox, Needs};
use super::governor::Governor;
use super::pool::Pool;
use super::runner::{Class, Runner};
use super::timers::Timers;
use super::{Clock, Cpu, Usage, cost};
use crate::load::Background;

pub(super) struct Releaser {
    period: u64,
    cost: u64,
    asked: u64,
}

/// Tasks are numbered with the reserves first and the background after them.
pub(super) struct Scheduler<'a> {
    pub(super) now: u64,
    end: u64,
    pub(super) runners: Vec<Runner<'a>>,
    pub(super) background: Vec<Releaser>,
    timers: Timers,
    /// The runnable promoted tasks. The last is the one to run.
    promoted: Vec<usize>,
    /// The promoted task whose budget has been told that it runs.
    pub(super) running: Option<usize>,
    /// The tasks that pay for sleeping now.
    sleepers: Vec<usize>,
    pub(super) pool: Pool,
    governor: Option<Governor>,
    /// With an adaptive clock.
    pub(super) needs: Option<Needs>,
    /// The speed at which work becomes progress.
    pub(super) cost_speed: Speed,
    pub(super) usage: Vec<Usage>,
}

impl<'a> Scheduler<'a> {
    pub(super) fn new(cpu: &Cpu<'a>) -> Self {
        let (cost_speed, governor, steps) = match cpu.clock {
            Clock::Fixed(speed) => (speed, None, 1),
            Clock::Governed(speeds, allotment) => {
                let governor = Governor::new(speeds, allotment);
                (Speed::FULL, Some(governor), speeds.len())
            }
        };
        Self::with(cpu, cost_speed, governor, steps)
    }

    /// With an adaptive clock in place of `cpu`'s own, and one of `tables` for each member.
    pub(super) fn adaptive(
        cpu: &Cpu<'a>,
        gearbox: Gearbox,
        tables: &[Option<Interference>],
    ) -> Self {
        let governor = Governor::obedient(gearbox.gears.pace());
        Self {
            needs: Some(Needs::new(gearbox, cpu.members, tables)),
            ..Self::with(cpu, gearbox.sprint, Some(governor), 2)
        }
    }

    fn with(cpu: &Cpu<'a>, cost_speed: Speed, governor: Option<Governor>, steps: usize) -> Self {
        let end = cpu.duration.as_nanos();
        let runner = |member| Runner::new(member, cost_speed, end);
        let runners: Vec<_> = cpu.members.iter().map(runner).collect();
        let releaser = |task: &Background| Releaser {
            period: task.period.as_nanos(),
            cost: cost(task.work, cost_speed),
            asked: 0,
        };
        let count = runners.len() + cpu.background.len();
        let mut timers = Timers::new(count);
        for id in 0..count {
            timers.set(id, runners.get(id).map_or(0, Runner::timer));
        }
        Self {
            now: 0,
            end,
            runners,
            background: cpu.background.iter().map(releaser).collect(),
            timers,
            promoted: Vec::new(),
            running: None,
            sleepers: Vec::new(),
            pool: Pool::default(),
            governor,
            needs: None,
            cost_speed,
            usage: vec![Usage::default(); steps],
        }
    }

    /// Leaves the timers that are due at `end` unfired.
    pub(super) fn run_until(&mut self, end: u64) {
        while self.now < end {
            self.fire_timers();
            self.dispatch();
            self.advance(end);
        }
    }

    /// The work that the background tasks have asked for, and have done.
    pub(super) fn background_work(&self) -> (Work, Work) {
        let asked = self.background.iter().map(|task| task.asked);
        let asked = asked.fold(0, u64::saturating_add);
        let ids = (self.runners.len()..).take(self.background.len());
        let undone = ids.filter_map(|id| self.pool.left(id));
        let done = asked.saturating_sub(undone.fold(0, u64::saturating_add));
        let speed = multirsv_budget::Speed::from(self.cost_speed);
        let work = |progress| Work::from_nanos(speed.work_in(progress));
        (work(asked), work(done))
    }

    pub(super) fn step(&self) -> usize {
        self.governor.as_ref().map_or(0, Governor::step)
    }

    pub(super) fn set_step(&mut self, step: usize) {
        if let Some(governor) = self.governor.as_mut().filter(|g| g.step() != step) {
            governor.set_step(step);
            self.running.into_iter().for_each(|id| self.review(id));
        }
    }

    fn review(&mut self, id: usize) {
        let cruises = self.step() == 0;
        if let Some(needs) = &mut self.needs {
            needs.update(self.now, id, &self.runners[id], cruises);
        }
    }

    pub(super) fn fire_timers(&mut self) {
        loop {
            let (instant, id) = self.timers.first();
            if instant > self.now {
                return;
            }
            if id < self.runners.len() {
                self.change(id, Runner::fire);
            } else {
                let task = &mut self.background[id - self.runners.len()];
                task.asked = task.asked.saturating_add(task.cost);
                self.pool.add(id, task.cost);
                let next = Some(instant + task.period).filter(|&next| next < self.end);
                self.timers.set(id, next.unwrap_or(u64::MAX));
            }
        }
    }

    /// Lets `event` change a runner, off the CPU, and then puts that where it belongs.
    fn change(&mut self, id: usize, event: impl FnOnce(&mut Runner<'a>, u64) -> Class) {
        let runner = &mut self.runners[id];
        if runner.class == Class::Ordinary {
            runner.left = self.pool.remove(id);
        }
        self.running.take_if(|running| *running == id);
        let slept = runner.pays_for_sleep();
        let class = event(runner, self.now);
        let before = std::mem::replace(&mut runner.class, class);
        if class == Class::Ordinary {
            self.pool.add(id, runner.left);
        }
        match (slept, runner.pays_for_sleep()) {
            (false, true) => self.sleepers.push(id),
            (true, false) => self.sleepers.retain(|&other| other != id),
            _ => {}
        }
        self.timers.set(id, runner.timer());

        let priority = runner.priority;
        if before == Class::Promoted && class != Class::Promoted {
            if self.promoted.last() == Some(&id) {
                self.promoted.pop();
            } else {
                self.promoted.retain(|&other| other != id);
            }
        } else if before != Class::Promoted && class == Class::Promoted {
            let lower = |&&other: &&usize| self.runners[other].priority < priority;
            let place = self.promoted.iter().take_while(lower).count();
            self.promoted.insert(place, id);
        }
        self.review(id);
    }

    pub(super) fn dispatch(&mut self) {
        let first = self.promoted.last().copied();
        if first != self.running {
            if let Some(id) = self.running {
                self.runners[id].preempt(self.now);
                self.review(id);
            }
            if let Some(id) = first {
                self.runners[id].run(self.now);
                self.review(id);
            }
            self.running = first;
        }
        if let Some(governor) = &mut self.governor {
            let ordinary_work = !self.pool.is_empty();
            governor.choose(self.now, &mut self.runners, &self.promoted, ordinary_work);
        }
    }

    /// Where [`Self::advance`] would stop, given no end.
    pub(super) fn next_event(&self) -> u64 {
        let most = self.timers.first().0 - self.now;
        let (need, mut fraction) = match self.running.map(|id| &self.runners[id]) {
            Some(runner) => (Some(runner.left.min(runner.available)), runner.fraction),
            None => (self.pool.until_stop(), 0),
        };
        self.now
            + need.map_or(most, |need| {
                serve(&self.governor, need, most, &mut fraction).0
            })
    }

    /// Moves to the next timer, the next stop of a task that has the CPU, or `end`.
    pub(super) fn advance(&mut self, end: u64) {
        let most = self.timers.first().0.min(end) - self.now;
        let step = self.step();
        if let Some(id) = self.running {
            let runner = &mut self.runners[id];
            let (need, priority) = (runner.left.min(runner.available), runner.priority);
            let (time, progress) = serve(&self.governor, need, most, &mut runner.fraction);
            runner.left -= progress;
            runner.available -= progress;
            runner.allotted = runner.allotted.saturating_sub(progress);
            if progress < time {
                runner.excuse(time - progress);
            }
            for &sleeper in &self.sleepers {
                if self.runners[sleeper].priority <= priority {
                    self.runners[sleeper].excuse(time);
                }
            }
            self.now += time;
            self.usage[step].busy_ns += time;
            if progress == need {
                self.change(id, Runner::stop);
            }
        } else if let Some(need) = self.pool.until_stop() {
            let (time, progress) = serve(&self.governor, need, most, &mut 0);
            self.pool.advance(progress);
            self.now += time;
            self.usage[step].busy_ns += time;
            while let Some(id) = self.pool.stopped() {
                if id < self.runners.len() {
                    self.change(id, Runner::stop);
                } else {
                    self.pool.remove(id);
                }
            }
        } else {
            self.now += most;
            self.usage[step].idle_ns += most;
        }
    }
}

/// Works towards `need` for at most `most`. Returns the time taken and the progress made.
fn serve(governor: &Option<Governor>, need: u64, most: u64, fraction: &mut u32) -> (u64, u64) {
    let Some(governor) = governor else {
        return (need.min(most), need.min(most));
    };
    let time = governor.time_for(need, *fraction);
    if time > most {
        return (most, governor.work_in(most, fraction));
    }
    *fraction = 0;
    (time, need)
}
