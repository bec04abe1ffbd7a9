// SPDX-License-Identifier: GPL-2.0

//! `glue/cpufreq.c` and `governor.c`. A policy takes up its requests when it is next waited for.

use super::c::{cpufreq_policy, dev_pm_qos_request, mrsv_qos};
use super::{allocate, object, release};
use crate::judge::ensure;
use crate::linux::cpufreq::{Policy, Request, CHANGE, LOWEST_KHZ, TOP_KHZ};
use crate::linux::threads::wait_for;
use crate::linux::{add, kernel};

fn policy(raw: *mut cpufreq_policy) -> &'static Policy {
    // SAFETY: It is from `mrsv_policy_get`.
    unsafe { object(raw) }
}

/// Makes a `change` to the requests of a policy.
fn edit(policy: &Policy, change: impl FnOnce()) {
    let before = policy.requested();
    change();
    if policy.requested() != before {
        kernel().threads.wake_worker();
    }
}

/// Makes a `change` to a request that has been added, and returns its policy.
fn edit_request(qos: *mut mrsv_qos, change: impl FnOnce(&Request)) -> &'static Policy {
    // SAFETY: It is from `mrsv_qos_new`.
    let request: &Request = unsafe { object(qos) };
    let policy = request.policy.get().expect("it is added");
    edit(policy, || change(request));
    policy
}

glue! {
    super::c;

    fn mrsv_policy_get(cpu: u32) -> *mut cpufreq_policy {
        if kernel().cpufreq.policy(cpu as usize).online.get() & (1 << cpu) == 0 {
            return std::ptr::null_mut();
        }
        add(&kernel().held, 1);
        std::ptr::from_ref(kernel().cpufreq.policy(cpu as usize)).cast_mut().cast()
    }

    fn mrsv_policy_put(_: *mut cpufreq_policy) {
        add(&kernel().held, -1);
    }

    fn mrsv_policy_lowest(_: *mut cpufreq_policy) -> u32 {
        LOWEST_KHZ as u32
    }

    fn mrsv_policy_highest(_: *mut cpufreq_policy) -> u32 {
        TOP_KHZ as u32
    }

    fn mrsv_policy_first_cpu(raw: *mut cpufreq_policy) -> u32 {
        policy(raw).cpus.start as u32
    }

    fn mrsv_policy_settle(raw: *mut cpufreq_policy) {
        policy(raw).settle();
    }

    fn mrsv_policy_limit(raw: *mut cpufreq_policy) -> u32 {
        policy(raw).limits.get().1 as u32
    }

    fn mrsv_policy_frequency(raw: *mut cpufreq_policy) -> u32 {
        policy(raw).confirmed.get() as u32
    }

    fn mrsv_policy_latency_ns(_: *mut cpufreq_policy) -> u32 {
        CHANGE as u32 / 2
    }

    fn mrsv_policy_has_governor(raw: *mut cpufreq_policy) -> bool {
        policy(raw).online.get() != 0
    }

    fn mrsv_wait_for_hotplug() {
        wait_for(|| !kernel().cpufreq.is_in_hotplug.get());
    }

    fn mrsv_governor_init() {}

    fn mrsv_governor_register() -> i32 {
        ensure!(!kernel().cpufreq.is_registered.replace(true), "the governor is registered twice");
        add(&kernel().held, 1);
        0
    }

    fn mrsv_governor_unregister() {
        let cpufreq = &kernel().cpufreq;
        mrsv_wait_for_hotplug();
        let is_free = cpufreq.policies.iter().all(|policy| !policy.is_taken.get());
        ensure!(cpufreq.is_registered.take() && is_free, "the governor goes while it has a policy");
        release();
    }

    fn mrsv_governor_has(raw: *mut cpufreq_policy) -> bool {
        policy(raw).is_taken.get()
    }

    fn mrsv_governor_take(raw: *mut cpufreq_policy, _: u32) {
        ensure!(kernel().cpufreq.is_registered.get(), "the governor is not registered");
        policy(raw).select_governor(true);
    }

    fn mrsv_governor_give_back(raw: *mut cpufreq_policy) {
        policy(raw).select_governor(false);
    }

    fn mrsv_governor_set(raw: *mut cpufreq_policy, khz: u32) -> u32 {
        policy(raw).set(khz.into()) as u32
    }

    fn mrsv_frequency(cpu: u32) -> u32 {
        kernel().cpufreq.policy(cpu as usize).confirmed.get() as u32
    }

    fn mrsv_qos_new() -> *mut mrsv_qos {
        allocate(Request::default())
    }

    fn mrsv_qos_free(_: *mut mrsv_qos) {
        release();
    }

    fn mrsv_qos_add(qos: *mut mrsv_qos, raw: *mut cpufreq_policy) {
        let request: &Request = object(qos);
        request.policy.set(Some(policy(raw)));
        request.least.set(0);
        request.most.set(TOP_KHZ);
        edit(policy(raw), || policy(raw).requests.borrow_mut().push(request));
    }

    fn mrsv_qos_set_min(qos: *mut mrsv_qos, khz: i32) -> i32 {
        edit_request(qos, |request| request.least.set(khz as u64)).requested().0 as i32
    }

    fn mrsv_qos_set_max(qos: *mut mrsv_qos, khz: i32) {
        edit_request(qos, |request| request.most.set(khz as u64));
    }

    fn mrsv_qos_remove(qos: *mut mrsv_qos) {
        let request: &Request = object(qos);
        let policy = request.policy.take().expect("it is added");
        edit(policy, || policy.requests.borrow_mut().retain(|&other| !std::ptr::eq(other, request)));
    }

    fn mrsv_policies_watch() -> i32 {
        0
    }

    fn mrsv_policies_unwatch() {}

    fn mrsv_idle_limit_new(_: u32) -> *mut dev_pm_qos_request {
        allocate(0u8)
    }

    fn mrsv_idle_limit_set(_: *mut dev_pm_qos_request, _: i32) {}

    fn mrsv_idle_limit_free(_: *mut dev_pm_qos_request) {
        release();
    }
}
