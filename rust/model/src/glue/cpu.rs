// SPDX-License-Identifier: GPL-2.0

//! `glue/cpu.c`, `probes.c` and `device.c`.

use super::c::{self, task_struct};
use super::{allocate, object, release, text_of};
use crate::judge::{breach, ensure};
use crate::linux::cpu::{self, current, this_cpu};
use crate::linux::hrtimer::{Callback, Clock, Timer};
use crate::linux::task::Task;
use crate::linux::threads::{self, Thread};
use crate::linux::{add, kernel, now, scheduler, trace, Cost, WAKE_UP_PRICE};
use std::cell::Cell;
use std::ffi::{c_char, CStr};

thread_local! {
    static HOLDS_LOCK: Cell<bool> = const { Cell::new(false) };
    /// The event in which the clock was last read outside any lock, and how often.
    static READINGS: Cell<(u64, u32)> = const { Cell::new((0, 0)) };
}

fn timer(raw: *mut c::mrsv_timer) -> (&'static Timer, &'static cpu::Cpu) {
    // SAFETY: It is from `mrsv_timer_new`.
    *unsafe { object(raw) }
}

glue! {
    super::c;

    fn mrsv_now() -> u64 {
        // Code takes no time, so a loop that waits for the clock must be given some.
        if cpu::is_preemptible() && !kernel().observing.get() {
            let (event, (last, count)) = (kernel().events.get(), READINGS.get());
            READINGS.set((event, if last == event { count + 1 } else { 0 }));
            if READINGS.get().1 > 3 {
                cpu::work(500);
            }
        }
        now()
    }

    fn mrsv_this_cpu() -> u32 {
        this_cpu().id as u32
    }

    fn mrsv_cpu_limit() -> u32 {
        kernel().cpus.len() as u32
    }

    fn mrsv_cpu_online(cpu: u32) -> bool {
        kernel().cpus[cpu as usize].online.get()
    }

    fn mrsv_wakeup_cost_ns() -> u32 {
        kernel().config.scaled(WAKE_UP_PRICE) as u32
    }

    fn mrsv_release_lead_ns() -> u32 {
        kernel().config.scaled(11_000) as u32
    }

    fn mrsv_rcu_lock() {}

    fn mrsv_rcu_unlock() {}

    fn mrsv_preempt_disable() {
        cpu::disable_preemption();
    }

    fn mrsv_preempt_enable() {
        cpu::enable_preemption();
    }

    fn mrsv_warn_once(file: *const c_char, length: i32, line: u32) {
        breach!("the module warns of an impossible state at {}:{line}", text_of(file, length));
    }

    fn mrsv_lock_new() -> *mut c::mrsv_lock {
        allocate(0u8)
    }

    fn mrsv_lock_free(_: *mut c::mrsv_lock) {
        release();
    }

    fn mrsv_lock(_: *mut c::mrsv_lock) {
        ensure!(!HOLDS_LOCK.replace(true), "the module holds two raw locks");
        cpu::take_raw_lock();
    }

    fn mrsv_unlock(_: *mut c::mrsv_lock) {
        HOLDS_LOCK.set(false);
        cpu::drop_raw_lock(Cost::Locked);
    }

    fn mrsv_timer_new(cpu: u32) -> *mut c::mrsv_timer {
        let timer = Timer::new(Callback::Module(cpu as usize), Clock::Monotonic);
        allocate((timer, &kernel().cpus[cpu as usize]))
    }

    fn mrsv_timer_free(raw: *mut c::mrsv_timer) {
        let (timer, cpu) = timer(raw);
        timer.cancel();
        threads::wait_for(|| !cpu.called.get() && kernel().cpus.iter().all(|cpu| !cpu.in_interrupt.get()));
        release();
    }

    fn mrsv_timer_start(raw: *mut c::mrsv_timer, at: u64) {
        trace!("the timer of CPU {} is set for {:.3}", timer(raw).1.id, at as f64 / 1e3);
        timer(raw).0.expiry.set(at);
        timer(raw).0.start();
    }

    fn mrsv_timer_stop(raw: *mut c::mrsv_timer) {
        trace!("the timer of CPU {} is stopped", timer(raw).1.id);
        timer(raw).0.cancel();
    }

    fn mrsv_timer_interrupt(raw: *mut c::mrsv_timer) {
        let cpu = timer(raw).1;
        trace!("a call to CPU {}", cpu.id);
        ensure!(cpu.id != this_cpu().id, "a CPU calls itself, under its lock");
        cpu.called.set(cpu.online.get());
    }

    fn mrsv_threads_start(role: u32) -> i32 {
        kernel().threads.start_role(role);
        0
    }

    fn mrsv_threads_stop(role: u32) {
        kernel().threads.stop_role(role);
    }

    fn mrsv_thread_wake(cpu: u32, role: u32) {
        ensure!(this_cpu().raw_locks.get() == 0, "a wake-up under a raw lock");
        kernel().threads.find(cpu, role).inspect(|thread| scheduler::wake(thread));
    }

    fn mrsv_thread_is_current(cpu: u32, role: u32) -> bool {
        kernel().threads.find(cpu, role) == Some(current())
    }

    fn mrsv_timer_thread_start(reserve: *const c_char) -> *mut task_struct {
        let name = CStr::from_ptr(reserve).to_string_lossy();
        let thread = Thread::new(&format!("multirsv:{name}"), threads::serve_timers);
        thread.task.reserve.set(crate::plan::number_of(&name));
        kernel().threads.others.borrow_mut().push(thread);
        scheduler::wake_new(thread.task);
        add(&kernel().held, 1);
        thread.task.raw()
    }

    fn mrsv_timer_thread_stop(raw: *mut task_struct) {
        let threads = kernel().threads.others.borrow().clone();
        threads.iter().find(|thread| thread.task == Task::from_raw(raw)).inspect(|thread| thread.stop());
    }

    fn mrsv_worker_start() -> i32 {
        kernel().threads.start_worker();
        0
    }

    fn mrsv_worker_stop() {
        kernel().threads.stop_worker();
    }

    fn mrsv_worker_wake() {
        ensure!(this_cpu().raw_locks.get() == 0, "a wake-up under a raw lock");
        kernel().threads.wake_worker();
    }

    fn mrsv_probe_register(_: u32) -> i32 {
        add(&kernel().probes, 1);
        0
    }

    fn mrsv_probe_unregister(_: u32) {
        kernel().probes.set(kernel().probes.get() - 1);
    }

    fn mrsv_probes_synchronize() {
        threads::wait_for(|| kernel().cpus.iter().all(|cpu| cpu.preemption_off.get() == 0));
    }

    fn mrsv_device_register() -> i32 {
        0
    }

    fn mrsv_device_deregister() {}

    fn mrsv_wake_pollers() {
        cpu::might_sleep("waking pollers");
 add(&kernel().poller_wake_ups, 1);
    }
}
