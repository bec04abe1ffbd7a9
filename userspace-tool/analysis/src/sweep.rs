// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The response-time iteration: the shortest span that holds all the work demanded in it.
//!
//! A sweep only moves forward. More demands or more work can only lengthen the answer, so each
//! question starts from the last one's answer, and a demand is evaluated again only at its steps.

use crate::demand::{Demand, Step, WHOLE_CPU};
use crate::fuel::{EVALUATION, Fuel, GLANCE, OutOfFuel, SET_UP};

pub const MILLION: u32 = 1_000_000;
/// Rounds between tries to leap over a long run of small steps.
const ROUNDS_PER_LEAP: u32 = 32;
/// As many demands as a byte can number.
const BATCH: usize = 256;

/// What the CPU withholds from every reserve: `burst`, and `ppm` millionths of the span.
#[derive(Clone, Copy, Debug, Default)]
pub struct Withheld {
    pub burst: u64,
    pub ppm: u32,
}

impl Withheld {
    /// The shortest span that leaves room for `work`.
    pub fn span_for(self, work: u128) -> u64 {
        let work = work + u128::from(self.burst);
        let span = match MILLION.saturating_sub(self.ppm) {
            0 => u128::MAX,
            MILLION => work,
            left => (work * u128::from(MILLION)).div_ceil(left.into()),
        };
        span.try_into().unwrap_or(u64::MAX)
    }
}

#[derive(Clone)]
pub struct Sweep<'a> {
    demands: &'a [Demand],
    withheld: Withheld,
    /// Each included demand at `span`.
    steps: Vec<Step>,
    total: u128,
    /// No answer to come is shorter.
    span: u64,
}

impl<'a> Sweep<'a> {
    /// A sweep that includes none of `demands` yet.
    pub fn new(demands: &'a [Demand], withheld: Withheld) -> Self {
        Self {
            demands,
            withheld,
            steps: Vec::with_capacity(demands.len()),
            total: 0,
            span: 1,
        }
    }

    /// Includes the first `count` demands.
    pub fn include(&mut self, count: usize, fuel: &mut Fuel) {
        let (first, span) = (self.steps.len(), self.span);
        let demands = &self.demands[first..count];
        fuel.owe(demands.iter().map(Demand::evaluations).sum(), EVALUATION);
        self.steps
            .extend(demands.iter().map(|demand| demand.at(span)));
        let amounts = self.steps[first..]
            .iter()
            .map(|step| u128::from(step.amount));
        self.total += amounts.sum::<u128>();
    }

    /// A copy, for a question whose answer later ones may be shorter than.
    pub fn branch(&self, fuel: &mut Fuel) -> Result<Self, OutOfFuel> {
        fuel.burn(self.steps.len(), GLANCE)?;
        Ok(self.clone())
    }

    /// The shortest span that holds `own` beside the included demands, unless that is over `limit`.
    pub fn settle(
        &mut self,
        own: u64,
        limit: u64,
        fuel: &mut Fuel,
    ) -> Result<Option<u64>, OutOfFuel> {
        for round in 1.. {
            let mut needed = self
                .withheld
                .span_for(self.total + u128::from(own))
                .max(self.span);
            if round % ROUNDS_PER_LEAP == 0 && needed <= limit {
                needed = self.leap(own, needed, limit, fuel)?;
            }
            if needed > limit {
                break;
            }
            if needed == self.span {
                return Ok(Some(needed));
            }
            self.advance(needed, fuel)?;
        }
        Ok(None)
    }

    fn advance(&mut self, span: u64, fuel: &mut Fuel) -> Result<(), OutOfFuel> {
        self.span = span;
        let (mut growth, mut evaluations) = (0, 0);
        for (steps, demands) in self.steps.chunks_mut(BATCH).zip(self.demands.chunks(BATCH)) {
            // Which have ended is hard to predict, so they are listed without a branch.
            let (mut ended, mut count) = ([0; BATCH], 0);
            for (index, step) in steps.iter().enumerate() {
                ended[count % BATCH] = index as u8;
                count += usize::from(step.until < span);
            }
            for &index in &ended[..count] {
                let (step, demand) = (&mut steps[usize::from(index)], &demands[usize::from(index)]);
                let next = demand.at(span);
                growth += u128::from(next.amount - step.amount);
                *step = next;
                evaluations += demand.evaluations();
            }
        }
        self.total += growth;
        fuel.burn(self.steps.len(), GLANCE)?;
        fuel.burn(evaluations, EVALUATION)
    }

    /// A span from `from` on that the answer cannot be shorter than.
    ///
    /// No demand falls below its present amount or below its rate. With the larger of the two for
    /// each, the equation is linear in pieces, and Newton's method solves it from below.
    fn leap(&self, own: u64, from: u64, limit: u64, fuel: &mut Fuel) -> Result<u64, OutOfFuel> {
        let margin = u128::from(self.withheld.ppm) * WHOLE_CPU / u128::from(MILLION);
        let mut span = from;
        while span <= limit {
            fuel.burn(self.steps.len(), SET_UP)?;
            let (mut fixed, mut rate) = (u128::from(own + self.withheld.burst), margin);
            for (step, demand) in self.steps.iter().zip(self.demands) {
                let (amount, its_rate) = (u128::from(step.amount), demand.rate());
                if its_rate * u128::from(span) > amount * WHOLE_CPU {
                    rate += its_rate;
                } else {
                    fixed += amount;
                }
            }
            let solution = match WHOLE_CPU.checked_sub(rate) {
                Some(free) => fixed * WHOLE_CPU / free.max(1),
                None => u128::MAX,
            };
            match solution.try_into().unwrap_or(u64::MAX) {
                longer if longer > span => span = longer,
                _ => break,
            }
        }
        Ok(span)
    }
}
