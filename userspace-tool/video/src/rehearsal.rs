// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Restates decode times at the frequency that budgets are counted at, where the clock moves.

use multirsv_client::{Device, Error, Name};

/// The clock of a reserve whose scaling is not fixed.
#[derive(Debug)]
pub struct MovingClock {
    device: Device,
    /// What the reserve's budgets are counted at.
    planned_khz: u32,
}

/// The frequency of the caller's CPU, and how often that has changed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Reading {
    cpu: u32,
    khz: u32,
    changes: u64,
}

impl MovingClock {
    /// `None` if the clock of `reserve` is fixed, or there is no such reserve.
    pub fn of(reserve: Name) -> Result<Option<Self>, Error> {
        let device = Device::open()?;
        let (plan, tuning) = device.tuned_plan()?;
        let home = plan
            .reserves
            .iter()
            .find(|r| r.name == reserve)
            .map(|r| r.cpu);
        let moves = |cpu| tuning.cpu(cpu).floor || tuning.cpu(cpu).cruise.is_some();
        let cpu = plan
            .cpus
            .iter()
            .find(|cpu| Some(cpu.cpu) == home && moves(cpu.cpu));
        let planned_khz = cpu
            .map(|cpu| cpu.clock.frequency_khz)
            .filter(|&khz| khz != 0);
        Ok(planned_khz.map(|planned_khz| Self {
            device,
            planned_khz,
        }))
    }

    pub(crate) fn read(&self) -> Option<Reading> {
        // SAFETY: it has no preconditions.
        let cpu = unsafe { libc::sched_getcpu() }.try_into().ok()?;
        let state = self.device.cpu_state(cpu).ok()?;
        Some(Reading {
            cpu,
            khz: state.frequency_khz?,
            changes: state.changes,
        })
    }

    /// What took `time` since the reading `before`. If the clock has moved, that errs on the long side.
    pub(crate) fn restate(&self, time: u64, before: Option<Reading>) -> u64 {
        let khz = match (before, self.read()) {
            (Some(before), Some(after)) if before == after => after.khz,
            (Some(before), Some(after)) => self.planned_khz.max(before.khz).max(after.khz),
            _ => self.planned_khz,
        };
        (time * u64::from(khz)).div_ceil(self.planned_khz.into())
    }
}
