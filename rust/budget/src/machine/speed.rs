// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Speeds, which turn work into time and back.

use core::num::{NonZeroU32, NonZeroU64};

/// A share of full speed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speed {
    num: NonZeroU32,
    den: NonZeroU32,
}

impl Speed {
    /// The speed that budgets are stated at.
    pub const FULL: Self = Self {
        num: NonZeroU32::MIN,
        den: NonZeroU32::MIN,
    };

    /// `num / den` of full speed, unless either is zero.
    pub fn new(num: u32, den: u32) -> Option<Self> {
        Some(Self {
            num: NonZeroU32::new(num)?,
            den: NonZeroU32::new(den)?,
        })
    }

    /// How long `work` takes, rounded up.
    pub fn time_for(self, work: u64) -> u64 {
        scale_up(work, self.den, self.num)
    }

    /// How much work fits in `time`, rounded up.
    pub fn work_in(self, time: u64) -> u64 {
        scale_up(time, self.num, self.den)
    }

    /// This speed as a share of `other`, rounded down if its terms would not fit.
    pub fn over(self, other: Self) -> Option<Self> {
        let times =
            |a: NonZeroU32, b: NonZeroU32| u64::from(a.get()).saturating_mul(b.get().into());
        let (num, den) = (times(self.num, other.den), times(self.den, other.num));
        let divisor = NonZeroU64::new(den.div_ceil(u32::MAX.into()))?;
        let (num, den) = (num / divisor, den.div_ceil(divisor.get()));
        Self::new(num.try_into().ok()?, den.try_into().ok()?)
    }

    /// What it lacks of full speed, if anything.
    pub fn rest(self) -> Option<Self> {
        Self::new(self.den.get().checked_sub(self.num.get())?, self.den.get())
    }
}

/// The speeds at which time turns into work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speeds {
    /// The one that the analysis counts on. It prices time in which the reserve could have run.
    pub planned: Speed,
    /// The one that the CPU has now. It prices running.
    pub actual: Speed,
}

impl Speeds {
    /// A CPU that stays at `speed`.
    pub const fn fixed(speed: Speed) -> Self {
        Self {
            planned: speed,
            actual: speed,
        }
    }
}

/// `ceil(value * times / over)` in 64 bits: the kernel has no 128-bit division.
#[inline]
fn scale_up(value: u64, times: NonZeroU32, over: NonZeroU32) -> u64 {
    let (times, over) = (u64::from(times.get()), NonZeroU64::from(over));
    if let Some(product) = value.checked_mul(times) {
        return product.div_ceil(over.get());
    }
    let rest = (value % over).saturating_mul(times).div_ceil(over.get());
    (value / over).saturating_mul(times).saturating_add(rest)
}
