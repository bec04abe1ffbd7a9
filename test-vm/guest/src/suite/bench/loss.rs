// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The cost of scheduling, as the time that no task got to count in.
//!
//! This needs no tracing, whose own cost would be in the result, and it misses nothing: interrupts,
//! switches and kernel threads all take time from the counting.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Result;
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::process::{Process, Shared};
use multirsv_guest::work;

pub struct Meter {
    count: Shared<AtomicU64>,
    /// Nanoseconds for each count when one task has the CPU to itself, ticks included.
    pace: f64,
    _background: Process,
}

impl Meter {
    /// Starts an ordinary task that counts whenever nothing else runs.
    pub fn start() -> Result<Self> {
        let count = Shared::<AtomicU64>::default();
        let background = Process::spawn(|| count_for_good(&count))?;
        let mut meter = Self {
            count,
            pace: 0.0,
            _background: background,
        };
        let (time, counts) = meter.sample(clock::now() + ms(10), ms(400));
        meter.pace = time / counts;
        Ok(meter)
    }

    /// Spins as a second counting task.
    pub fn spin(&self) -> Result<()> {
        count_for_good(&self.count)
    }

    fn sample(&self, start: u64, span: u64) -> (f64, f64) {
        let [before, after] = [start, start + span].map(|instant| {
            clock::sleep_until(instant);
            (clock::now(), self.count.load(Relaxed))
        });
        ((after.0 - before.0) as f64, (after.1 - before.1) as f64)
    }

    /// The time lost in `span` from `start`. The caller must outrank the tasks under test.
    pub fn lost(&self, start: u64, span: u64) -> f64 {
        let (time, counts) = self.sample(start, span);
        time - counts * self.pace
    }
}

fn count_for_good(count: &AtomicU64) -> Result<()> {
    loop {
        work::burn(us(2));
        count.fetch_add(1, Relaxed);
    }
}
