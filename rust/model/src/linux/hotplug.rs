// SPDX-License-Identifier: GPL-2.0

//! CPUs that go offline and come back. CPU 0 stays.

use super::threads::wait_for;
use super::{kernel, scheduler, trace};

/// A CPU stops taking tasks before its own threads park, and starts after they are back.
pub fn set_online(number: usize, online: bool) {
    let (kernel, cpu) = (kernel(), &kernel().cpus[number]);
    if number == 0 || cpu.online.get() == online {
        return;
    }
    trace!(
        "CPU {number} goes {}",
        if online { "online" } else { "offline" }
    );
    kernel.cpufreq.is_in_hotplug.set(true);
    if online {
        cpu.online.set(true);
    } else {
        cpu.active.set(false);
        let tasks = cpu.queue.borrow().clone();
        tasks.into_iter().for_each(scheduler::evict);
        kernel.cpufreq.set_online(number, false);
    }
    for thread in kernel.threads.of(number) {
        thread.park(!online);
    }
    if online {
        kernel.cpufreq.set_online(number, true);
        cpu.active.set(true);
    } else {
        wait_for(|| cpu.is_idle() && cpu.queue.borrow().is_empty() && !cpu.in_interrupt.get());
        cpu.online.set(false);
        cpu.timers.move_to(&kernel.cpus[0]);
    }
    kernel.cpufreq.is_in_hotplug.set(false);
}
