// SPDX-License-Identifier: GPL-2.0

//! The first and third guarantees: a covered job ends within the planner's bound.

use super::{ensure, Judge};
use crate::linux::cpu::work;
use crate::linux::{add, kernel, now, trace};
use multirsv_client::sys::*;
use std::cell::{Cell, RefCell};

#[derive(Default)]
struct Terms {
    spec: Option<multirsv_reserve>,
    /// Counts the times that the promise has ended.
    epoch: u64,
    /// Each bound, with when it ceased to be the plan's.
    bounds: Vec<(u64, u64)>,
    /// The release of a covered job that has yet to end.
    pending: Option<u64>,
}

#[derive(Default)]
pub(super) struct Promises {
    /// By reserve.
    terms: RefCell<Vec<Terms>>,
    jobs: Cell<u64>,
}

/// Lasts until its reserve changes shape or loses its CPU.
#[derive(Clone, Copy)]
pub struct Promise {
    reserve: usize,
    epoch: u64,
}

impl Promises {
    pub fn begin_change(&self, reserve: usize, new: Option<&multirsv_reserve>, keeps_shape: bool) {
        let mut all = self.terms.borrow_mut();
        let count = all.len().max(reserve + 1);
        all.resize_with(count, Terms::default);
        let terms = &mut all[reserve];
        if !keeps_shape {
            *terms = Terms {
                epoch: terms.epoch + 1,
                ..Terms::default()
            };
        }
        // A known limit: a job that may sprint can also take the jitter that its release has not.
        let bound = |spec: &multirsv_reserve| {
            spec.bound_ns
                + if spec.horizon_ns > 0 {
                    spec.jitter_ns
                } else {
                    0
                }
        };
        terms.bounds.extend(new.map(|spec| (bound(spec), u64::MAX)));
    }

    pub fn end_change(&self, reserve: usize, new: Option<&multirsv_reserve>) {
        let terms = &mut self.terms.borrow_mut()[reserve];
        terms.spec = new.copied();
        if let Some((_, earlier)) = terms.bounds.split_last_mut() {
            earlier
                .iter_mut()
                .for_each(|bound| bound.1 = bound.1.min(now()));
        }
    }

    /// Without a fault, the model's driver is never late.
    pub fn hear(&self, cpu: usize, event: &multirsv_event) {
        let is_late = event.kind == MULTIRSV_EVENT_GUARANTEE
            && event.value & u64::from(MULTIRSV_LOST_LATE_CHANGE) != 0;
        ensure!(!is_late, "CPU {cpu} reports a late sprint");
    }

    pub fn check_pending(&self) {
        for (number, terms) in self.terms.borrow().iter().enumerate() {
            let Some(release) = terms.pending else {
                continue;
            };
            let live = terms.bounds.iter().filter(|bound| bound.1 >= release);
            let bound = live.map(|bound| bound.0).max().unwrap_or(0);
            ensure!(
                now() <= release + bound,
                "a job of r{number} from {release} ns misses its bound of {bound}"
            );
        }
    }
}

impl Judge {
    pub fn promise(&self, reserve: usize) -> Option<(Promise, multirsv_reserve)> {
        let all = self.promises.terms.borrow();
        let terms = all.get(reserve)?;
        Some((
            Promise {
                reserve,
                epoch: terms.epoch,
            },
            terms.spec?,
        ))
    }

    pub fn end_promises(&self) {
        for reserve in 0..self.accounts.borrow().len() {
            self.promises.begin_change(reserve, None, false);
        }
    }

    pub fn covered_jobs(&self) -> u64 {
        self.promises.jobs.get()
    }
}

impl Promise {
    pub fn holds(self) -> bool {
        kernel().judge.promises.terms.borrow()[self.reserve].epoch == self.epoch
    }

    /// The next job comes at `release`, and is a breach if it is covered and never starts.
    pub fn expect_job(self, release: u64, is_covered: bool) {
        let pending = Some(release).filter(|_| is_covered && self.holds());
        kernel().judge.promises.terms.borrow_mut()[self.reserve].pending = pending;
    }

    /// Does the work of a covered job.
    pub fn run_job(self, release: u64, size: u64) {
        self.run_job_by(release, size, work);
    }

    pub fn run_job_by(self, release: u64, size: u64, work: fn(u64)) {
        let promises = &kernel().judge.promises;
        trace!(
            "r{}: a covered job of {size} ns, released at {release}",
            self.reserve
        );
        self.expect_job(release, true);
        work(size);
        promises.check_pending();
        self.expect_job(release, false);
        add(&promises.jobs, 1);
    }
}
