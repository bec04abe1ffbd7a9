// SPDX-License-Identifier: GPL-2.0

//! `glue/cpufreq.c`. A policy takes up its requests when its cap is next asked for.

use super::c::{cpufreq_policy, dev_pm_qos_request, mrsv_qos};
use super::{allocate, object, release};
use crate::linux::cpufreq::{Policy, Request, LOWEST_KHZ, TOP_KHZ};
use crate::linux::{add, kernel};
use std::cell::Cell;

thread_local! {
    /// One bit for each policy whose requests have changed, by its first CPU.
    static STALE: Cell<u64> = const { Cell::new(0) };
}

fn policy(raw: *mut cpufreq_policy) -> &'static Policy {
    // SAFETY: It is from `mrsv_policy_get`.
    unsafe { object(raw) }
}

/// Makes a `change` to the requests of a policy.
fn edit(policy: &Policy, change: impl FnOnce()) {
    let before = policy.requested_limit();
    change();
    if policy.requested_limit() != before {
        STALE.set(STALE.get() | (1 << policy.cpus.start));
        kernel().threads.wake_worker();
    }
}

glue! {
    super::c;

    fn mrsv_policy_get(cpu: u32) -> *mut cpufreq_policy {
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

    fn mrsv_policy_cap(raw: *mut cpufreq_policy) -> u32 {
        let policy = policy(raw);
        let bit = 1 << policy.cpus.start;
        if STALE.get() & bit != 0 {
            policy.lock.lock();
            policy.set_limit(policy.requested_limit());
            STALE.set(STALE.get() & !bit);
            policy.lock.unlock();
        }
        policy.limit.get() as u32
    }

    fn mrsv_policy_requested_cap(raw: *mut cpufreq_policy) -> u32 {
        policy(raw).requested_limit() as u32
    }

    fn mrsv_policy_has_governor(_: *mut cpufreq_policy) -> bool {
        true
    }

    fn mrsv_policy_lock(raw: *mut cpufreq_policy) {
        policy(raw).lock.lock();
    }

    fn mrsv_policy_unlock(raw: *mut cpufreq_policy) {
        policy(raw).lock.unlock();
    }

    fn mrsv_policy_confine(raw: *mut cpufreq_policy, khz: u32) {
        policy(raw).set_limit(khz.into());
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

    fn mrsv_qos_add(qos: *mut mrsv_qos, raw: *mut cpufreq_policy, _: i32, most: i32) {
        let request: &Request = object(qos);
        request.policy.set(Some(policy(raw)));
        request.most.set(most as u64);
        edit(policy(raw), || policy(raw).requests.borrow_mut().push(request));
    }

    fn mrsv_qos_update(qos: *mut mrsv_qos, _: i32, most: i32) {
        let request: &Request = object(qos);
        edit(request.policy.get().expect("it is added"), || request.most.set(most as u64));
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
