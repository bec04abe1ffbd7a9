// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! A bound on the work of an analysis. It counts operations, so answers do not depend on the host.

use crate::Error;

/// Operations that may still be done. One takes about a nanosecond.
#[derive(Debug)]
pub struct Fuel(u64);

/// The allowance ran out before the answer was found.
#[derive(Debug, PartialEq, Eq)]
pub struct OutOfFuel;

impl From<OutOfFuel> for Error {
    fn from(_: OutOfFuel) -> Self {
        Self::TooComplex
    }
}

/// For placing tasks on CPUs.
pub const PLACING: u64 = 120_000_000;
/// For trying the simple packings.
pub const PACKING: u64 = 200_000_000;
/// For one stage of the rest: choosing steps, bounding responses, or advising.
pub const STAGE: u64 = 200_000_000;
/// For choosing the steps of adaptive clocks.
pub const GEARING: u64 = 1_000_000_000;
/// For one test of one CPU, so that a step that nearly fits cannot use up its stage.
pub const ONE_TEST: u64 = 30_000_000;

/// For one look at a demand that has not changed.
pub const GLANCE: u64 = 1;
/// For one evaluation of one level of a demand.
pub const EVALUATION: u64 = 8;
/// For setting up one task or one CPU.
pub const SET_UP: u64 = 100;

impl Fuel {
    pub fn new(operations: u64) -> Self {
        Self(operations)
    }

    /// Pays for `count` operations of `price` each.
    pub fn burn(&mut self, count: usize, price: u64) -> Result<(), OutOfFuel> {
        self.owe(count, price);
        self.check()
    }

    /// As [`Self::burn`], for work that must be done whole: the next check reports a shortfall.
    pub fn owe(&mut self, count: usize, price: u64) {
        self.0 = self.0.saturating_sub(count as u64 * price);
    }

    pub fn check(&self) -> Result<(), OutOfFuel> {
        if self.0 == 0 { Err(OutOfFuel) } else { Ok(()) }
    }

    /// Lends `task` at most `most`, and takes back what it leaves.
    pub fn lend<T>(&mut self, most: u64, task: impl FnOnce(&mut Self) -> T) -> T {
        let mut loan = Self(most.min(self.0));
        self.0 -= loan.0;
        let result = task(&mut loan);
        self.0 += loan.0;
        result
    }
}
