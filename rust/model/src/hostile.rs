// SPDX-License-Identifier: GPL-2.0

//! Unprivileged threads that make whatever calls their program has, and ignore the answers.

use crate::device::device;
use crate::linux::cpu::{current, spend, work};
use crate::linux::hrtimer::{self, Clock};
use crate::linux::syscalls::{self, Timerfd};
use crate::linux::task::{State, TaskRef};
use crate::linux::{kernel, now, scheduler, trace, Cost, US};
use crate::plan::name_of;
use crate::scenario::Stage;
use crate::script::Call;
use multirsv_client::sys::*;

/// More than the module follows for one reserve.
const TIMERFDS: usize = 80;
const MOST_TASKS: usize = 90;

struct Thread {
    stage: &'static Stage,
    timers: Vec<Timerfd>,
    /// Whether the last of them is set and unread.
    has_timer: bool,
}

pub fn run(stage: &'static Stage, program: &'static [Call]) {
    let mut thread = Thread::new(stage);
    thread.perform(&[Call::Join]);
    while !stage.is_over.get() {
        thread.perform(program);
        work(3 * US);
    }
    thread.unlock();
}

impl Thread {
    fn new(stage: &'static Stage) -> Self {
        Self {
            stage,
            timers: Vec::new(),
            has_timer: false,
        }
    }

    fn perform(&mut self, mut program: &'static [Call]) {
        while let Some((&call, rest)) = program.split_first().filter(|_| !self.stage.is_over.get())
        {
            trace!("{} calls {call:?}", current());
            self.call(call, rest);
            current().signalled.set(false);
            program = rest;
        }
    }

    fn call(&mut self, call: Call, rest: &'static [Call]) {
        let name = || current().reserve.get().map_or("none".into(), name_of);
        let settings = &kernel().judge.settings;
        match call {
            Call::Work(time) => work(time * US),
            Call::Sleep(time) => syscalls::sleep(time * US),
            Call::SleepToBeat(time) => {
                syscalls::sleep_to(Clock::Monotonic, (now() + 1).next_multiple_of(time * US))
            }
            Call::SleepByWallClock(time) => {
                syscalls::sleep_to(Clock::Wall, Clock::Wall.now() + time * US)
            }
            Call::Wait => _ = device().wait(0, 0),
            Call::WaitForKeyJob => _ = device().wait(MULTIRSV_WAIT_KEY, 0),
            Call::Align(time) => _ = device().wait(MULTIRSV_WAIT_ALIGN, now() + time * US),
            Call::Lock(futex) => self.lock(futex, None),
            Call::LockWithin(futex, time) => self.lock(futex, Some(now() + time * US)),
            Call::Unlock => self.unlock(),
            Call::SetTimer(time) => self.set_timer(now() + time * US),
            Call::ReadTimer => self.take_timer().into_iter().for_each(Timerfd::read),
            Call::CancelTimer => self.take_timer().into_iter().for_each(Timerfd::disarm),
            Call::Yield => scheduler::yield_now(),
            Call::Fork => self.fork(rest),
            Call::Exit => {
                self.stage.retire();
                syscalls::exit();
            }
            Call::Join => _ = device().join(&name(), 0),
            Call::Leave => _ = device().leave(0),
            Call::SetPolicy(thread, policy) => {
                let task = self.neighbour(thread);
                settings.ask_policy(task, policy);
                syscalls::set_policy(task, policy);
            }
            Call::SetAffinity(thread, cpus) => {
                let task = self.neighbour(thread);
                settings.ask_affinity(task, cpus);
                syscalls::set_affinity(task, cpus);
            }
            Call::Signal(thread) => syscalls::signal(self.neighbour(thread)),
            Call::Select => {
                _ = device().select(
                    &name(),
                    MULTIRSV_SELECT_PROCESS | MULTIRSV_SELECT_REAL_TIME,
                    "",
                    "in",
                )
            }
            Call::Rename(matches) => syscalls::rename(if matches { "in" } else { "out" }),
            Call::LimitRealTime(micros) => {
                current().rt_time_limit_us.set(Some(micros));
                // A known limit: the module sees it only at the member's next event.
                hrtimer::delay(50 * US);
            }
            Call::Look => {
                _ = (
                    device().state(""),
                    device().members(&name()),
                    device().cpu_state(0),
                )
            }
        }
    }

    fn neighbour(&self, distance: usize) -> TaskRef {
        let all = self.stage.hostile.borrow();
        let own = all.iter().position(|&task| task == current());
        own.map_or(current(), |own| all[(own + distance) % all.len()])
    }

    fn lock(&self, futex: usize, limit: Option<u64>) {
        let futex = self.stage.futexes[futex % self.stage.futexes.len()];
        spend(Cost::Syscall);
        if !futex.is_mine() {
            futex.lock_until(State::Interruptible, limit);
        }
    }

    fn unlock(&self) {
        self.stage
            .futexes
            .iter()
            .filter(|futex| futex.is_mine())
            .for_each(|futex| futex.unlock());
    }

    fn set_timer(&mut self, at: u64) {
        match self.timers.len() {
            TIMERFDS => self.timers.rotate_left(1),
            _ => self.timers.push(Timerfd::new()),
        }
        self.timers.last().inspect(|timer| timer.set(at));
        self.has_timer = true;
    }

    fn take_timer(&mut self) -> Option<Timerfd> {
        self.timers
            .last()
            .copied()
            .filter(|_| std::mem::take(&mut self.has_timer))
    }

    fn fork(&self, rest: &'static [Call]) {
        let stage = self.stage;
        if kernel().tasks.borrow().len() < MOST_TASKS {
            let set_up = |child| {
                stage.active.borrow_mut().push(child);
                kernel().judge.settings.inherit(current(), child);
            };
            syscalls::fork(set_up, move || {
                Self::new(stage).perform(rest);
                stage.retire();
            });
        }
    }
}
