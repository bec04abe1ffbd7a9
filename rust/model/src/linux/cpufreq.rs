// SPDX-License-Identifier: GPL-2.0

//! A cpufreq driver that sleeps, under the performance governor.

use super::locks::Lock;
use super::{choose, hrtimer, kernel, trace, Config, US};
use std::cell::{Cell, RefCell};
use std::ops::Range;

pub const TOP_KHZ: u64 = 2_000_000;
pub const LOWEST_KHZ: u64 = 800_000;
pub const STEP_KHZ: u64 = 100_000;
/// The longest that a change takes.
pub const CHANGE: u64 = 300 * US;

pub struct Policy {
    pub cpus: Range<usize>,
    pub lock: &'static Lock,
    /// The highest frequency that the governor may choose, and so the one that it does.
    pub limit: Cell<u64>,
    /// The frequency that the driver has confirmed.
    pub confirmed: Cell<u64>,
    /// The lower of the two frequencies while the driver is changing it, and otherwise the one.
    pub assured: Cell<u64>,
    pub requests: RefCell<Vec<&'static Request>>,
}

#[derive(Default)]
pub struct Request {
    pub policy: Cell<Option<&'static Policy>>,
    pub most: Cell<u64>,
}

pub struct Cpufreq {
    policies: Vec<Policy>,
}

impl Cpufreq {
    pub(super) fn new(config: &Config) -> Self {
        let policy = |cpus| Policy {
            cpus,
            lock: Lock::mutex("a cpufreq policy's lock"),
            limit: Cell::new(TOP_KHZ),
            confirmed: Cell::new(TOP_KHZ),
            assured: Cell::new(TOP_KHZ),
            requests: RefCell::default(),
        };
        Self {
            policies: sharers(config).map(policy).collect(),
        }
    }

    #[inline]
    pub fn policy(&self, cpu: usize) -> &Policy {
        &self.policies[cpu.min(self.policies.len() - 1)]
    }
}

/// The CPUs of each clock.
pub fn sharers(config: &Config) -> impl Iterator<Item = Range<usize>> {
    let size = if config.shared_clock { config.cpus } else { 1 };
    (0..config.cpus)
        .step_by(size)
        .map(move |first| first..first + size)
}

impl Policy {
    pub fn requested_limit(&self) -> u64 {
        self.requests
            .borrow()
            .iter()
            .map(|request| request.most.get())
            .fold(TOP_KHZ, u64::min)
    }

    /// The hardware changes at some instant of the driver's call.
    pub fn set_limit(&self, khz: u64) {
        self.limit.set(khz);
        if khz == self.confirmed.get() {
            return;
        }
        self.assured.set(khz.min(self.confirmed.get()));
        hrtimer::delay(choose(CHANGE / 2));
        trace!("CPUs {:?} run at {khz} kHz", self.cpus);
        kernel().cpus[self.cpus.clone()]
            .iter()
            .for_each(|cpu| cpu.khz.set(khz));
        hrtimer::delay(choose(CHANGE / 2));
        self.confirmed.set(khz);
        self.assured.set(khz);
    }
}
