// SPDX-License-Identifier: GPL-2.0

//! `glue/hrtimer.c`.

use super::c::{self, mrsv_hrtimer, task_struct};
use super::{copy_text, object};
use crate::judge::ensure;
use crate::linux::cpu::{self, this_cpu};
use crate::linux::hrtimer::{Callback, Clock, Timer};
use crate::linux::task::Task;
use crate::linux::{kernel, now, Cost};
use std::ffi::{c_char, c_void};
use std::ptr::null_mut;

const FUNCTIONS: [&str; 3] = ["", "hrtimer_wakeup", "timerfd_tmrproc"];

fn timer(raw: *mut c::hrtimer) -> &'static Timer {
    // SAFETY: It is from `Timer::raw`.
    unsafe { object(raw) }
}

/// Stands for the queue that a timer is in.
fn base_of(timer: &Timer) -> *mut c::hrtimer_clock_base {
    (1 + 2 * timer.cpu.get() + usize::from(timer.is_soft.get())) as _
}

pub(super) fn describe(timer: &Timer) -> mrsv_hrtimer {
    let is_sleeper = timer.callback == Callback::Sleeper;
    mrsv_hrtimer {
        timer: timer.raw(),
        base: base_of(timer),
        function: if is_sleeper { 1usize } else { 2 } as _,
        sleeper: timer
            .task
            .get()
            .filter(|_| is_sleeper)
            .map_or(null_mut(), Task::raw),
        key: timer.expiry.get() as i64,
        expiry: timer.earliest() as i64,
    }
}

fn is_queued(seen: &mrsv_hrtimer) -> bool {
    let timer = timer(seen.timer);
    timer.is_queued.get() && (base_of(timer), timer.expiry.get()) == (seen.base, seen.key as u64)
}

fn let_go(timer: &Timer) {
    let mut held = kernel().timers.held.borrow_mut();
    let place = held.iter().position(|&other| std::ptr::eq(other, timer));
    ensure!(
        place.map(|place| held.remove(place)).is_some(),
        "the module uses a timer that it does not hold"
    );
}

glue! {
    super::c;

    fn mrsv_hrtimers_init() {}

    fn mrsv_started_here() -> *mut c::mrsv_started {
        this_cpu().timers.started.get()
    }

    fn mrsv_hrtimer_describe(raw: *mut c::hrtimer, seen: *mut mrsv_hrtimer) {
        *seen = describe(timer(raw));
    }

    fn mrsv_function_name(function: *mut c_void, name: *mut c_char) {
        copy_text(FUNCTIONS[function as usize], name, c::MRSV_NAME_SIZE as usize);
    }

    fn mrsv_hrtimer_is_queued(seen: *const mrsv_hrtimer) -> bool {
        is_queued(&*seen)
    }

    fn mrsv_hrtimer_is_monotonic(raw: *mut c::hrtimer) -> bool {
        timer(raw).clock == Clock::Monotonic
    }

    fn mrsv_hrtimer_time_left(raw: *mut c::hrtimer) -> i64 {
        timer(raw).earliest() as i64 - now() as i64
    }

    fn mrsv_hrtimer_restart(raw: *mut c::hrtimer) {
        let_go(timer(raw));
        timer(raw).start();
    }

    fn mrsv_hrtimer_deliver(seen: *const mrsv_hrtimer) {
        let timer = timer((*seen).timer);
        let lock = kernel().cpus[((*seen).base as usize - 1) / 2].timers.expiry_lock();
        lock.lock();
        cpu::spend(Cost::Timer);
        if is_queued(&*seen) && timer.is_soft.get() && timer.earliest() <= now() {
            timer.fire();
        }
        lock.unlock();
    }

    fn mrsv_sleeper_take(seen: *const mrsv_hrtimer, task: *mut task_struct) -> bool {
        let timer = timer((*seen).timer);
        let is_its = timer.callback == Callback::Sleeper && timer.task.get() == Some(Task::from_raw(task));
        let takes = is_its && is_queued(&*seen);
        if takes {
            timer.cancel();
            kernel().timers.held.borrow_mut().push(timer);
        }
        takes
    }

    fn mrsv_sleeper_soften(raw: *mut c::hrtimer) {
        timer(raw).is_soft.set(true);
    }

    fn mrsv_sleeper_expire(raw: *mut c::hrtimer) {
        let timer = timer(raw);
        let is_due = timer.due() <= now() || kernel().timers.trial.owns(timer);
        ensure!(is_due, "a sleep ends {} ns early", timer.due() - now());
        let_go(timer);
        timer.task.set(None);
    }

    fn mrsv_clock_offsets() -> u64 {
        Clock::Wall.offset() as u64
    }
}
