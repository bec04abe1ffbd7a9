// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The verdict on one CPU, and which tasks share a priority when the band is too narrow.
//!
//! A *group* is a run of tasks, in deadline order, that have one priority.

use std::ops::Range;

use crate::Time;
use crate::fuel::{Fuel, ONE_TEST, OutOfFuel};
use crate::response::CpuModel;

/// What the analysis says of one task.
#[derive(Clone, Debug)]
pub struct Bound {
    /// How many priorities are above its own.
    pub above: u32,
    /// The tasks at its priority.
    pub group: Range<usize>,
    pub met: bool,
    pub response: Option<Time>,
}

impl CpuModel {
    /// Whether every task meets its deadline.
    ///
    /// Making each group as large as it can be, from the least urgent up, needs the fewest
    /// priorities. It is also the quick way to a verdict: one iteration clears a whole group.
    pub fn fits(&self, fuel: &mut Fuel) -> Result<bool, OutOfFuel> {
        let mut end = self.jobs.len();
        for _ in 0..self.priority_count {
            if end > 0 {
                match self.largest_group(end, fuel)? {
                    Some(start) => end = start,
                    None => return Ok(false),
                }
            }
        }
        Ok(end == 0)
    }

    /// Where the largest group that ends before `end` starts. `None` if its last task misses alone.
    fn largest_group(&self, end: usize, fuel: &mut Fuel) -> Result<Option<usize>, OutOfFuel> {
        let (mut sweep, last) = (self.sweep(), end - 1);
        self.include_above(&mut sweep, last, fuel);
        if self
            .alone(last, &mut sweep, self.jobs[last].allowed, fuel)?
            .is_none()
        {
            return Ok(None);
        }
        self.include(&mut sweep, end, fuel);
        for (task, job) in self.jobs[..end].iter().enumerate().rev() {
            if job.sharing(&mut sweep, job.allowed, fuel)?.is_none() {
                return Ok(Some(last.min(task + 1)));
            }
        }
        Ok(Some(0))
    }

    /// As [`Self::largest_group`], but tasks that miss even alone share a priority with each other,
    /// so that they leave the rest of the band to those that can use it.
    fn largest_group_past_misses(&self, end: usize, fuel: &mut Fuel) -> Result<usize, OutOfFuel> {
        for missing in (1..=end).rev() {
            if let Some(start) = self.largest_group(missing, fuel)? {
                return Ok(if missing == end { start } else { missing });
            }
        }
        Ok(0)
    }

    /// One group for each priority, or for each task if they are fewer. The least urgent share.
    fn groups(&self, fuel: &mut Fuel) -> Vec<Range<usize>> {
        let (mut groups, mut end) = (Vec::new(), self.jobs.len());
        for above in (0..self.priority_count.min(end)).rev() {
            // Every priority above needs a task, and the highest takes all that are left.
            let mut start = above;
            if (1..end - 1).contains(&above) {
                start = self
                    .largest_group_past_misses(end, fuel)
                    .unwrap_or(0)
                    .max(above);
            }
            groups.push(start..end);
            end = start;
        }
        groups.reverse();
        groups
    }

    /// Each task's bound. `lateness` pays for following a job past its deadline.
    pub fn bounds(&self, fuel: &mut Fuel, lateness: &mut Fuel) -> Result<Vec<Bound>, OutOfFuel> {
        let (mut sweep, mut bounds) = (self.sweep(), Vec::with_capacity(self.jobs.len()));
        let (groups, mut missed) = (fuel.lend(ONE_TEST, |fuel| self.groups(fuel)), false);
        for (above, group) in (0..).zip(groups) {
            let shared = group.len() > 1;
            match shared {
                true => self.include(&mut sweep, group.end, fuel),
                false => self.include_above(&mut sweep, group.start, fuel),
            }
            for job in &self.jobs[group.clone()] {
                let mut respond = |limit, fuel: &mut Fuel| match shared {
                    true => job.sharing(&mut sweep, limit, fuel),
                    false => self.alone(group.start, &mut sweep, limit, fuel),
                };
                let timely = match respond(job.allowed, fuel) {
                    // The verdict on the CPU is already known.
                    Err(OutOfFuel) if missed => None,
                    other => other?,
                };
                missed |= timely.is_none();
                let response = timely.or_else(|| respond(self.ticks.horizon(), lateness).ok()?);
                bounds.push(Bound {
                    above,
                    group: group.clone(),
                    met: timely.is_some(),
                    response: response.map(|ticks| self.ticks.to_time(ticks)),
                });
            }
        }
        Ok(bounds)
    }
}
