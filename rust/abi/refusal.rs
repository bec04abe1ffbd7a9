// SPDX-License-Identifier: GPL-2.0

//! Why a call is refused. Pure, so that it builds on the host beside `validate.rs`.

use super::uapi::*;
use core::ops::RangeInclusive;

/// The cause of a failed call, as the caller will see it.
#[derive(Clone, Copy)]
pub(crate) struct Refusal(pub(crate) multirsv_refusal);

pub(crate) type Result<T = ()> = core::result::Result<T, Refusal>;

impl Refusal {
    /// A signal ended the call, and nothing was wrong with it.
    pub(crate) const INTERRUPTED: Self = Self::new(MULTIRSV_CAUSE_NONE, MULTIRSV_FIELD_NONE);
    pub(crate) const NO_MEMORY: Self = Self::new(MULTIRSV_CAUSE_NO_MEMORY, MULTIRSV_FIELD_NONE);

    pub(crate) const fn new(cause: multirsv_cause, field: multirsv_field) -> Self {
        Self(multirsv_refusal {
            cause,
            field,
            index: 0,
            level: 0,
            value: 0,
            limit: 0,
        })
    }

    pub(crate) fn value(self, value: u64) -> Self {
        Self(multirsv_refusal { value, ..self.0 })
    }

    pub(crate) fn limit(self, limit: u64) -> Self {
        Self(multirsv_refusal { limit, ..self.0 })
    }

    pub(crate) fn index(self, index: u32) -> Self {
        Self(multirsv_refusal { index, ..self.0 })
    }

    pub(crate) fn level(self, level: u32) -> Self {
        Self(multirsv_refusal { level, ..self.0 })
    }

    pub(crate) fn unless_within(
        field: multirsv_field,
        value: u64,
        allowed: RangeInclusive<u64>,
    ) -> Result {
        let (cause, limit) = match allowed.into_inner() {
            (least, _) if value < least => (MULTIRSV_CAUSE_TOO_SMALL, least),
            (_, most) if value > most => (MULTIRSV_CAUSE_TOO_LARGE, most),
            _ => return Ok(()),
        };
        Err(Self::new(cause, field).value(value).limit(limit))
    }

    /// Refuses reserved bits that are set.
    pub(crate) fn unless_zero(field: multirsv_field, bits: impl Into<u64>) -> Result {
        match bits.into() {
            0 => Ok(()),
            bits => Err(Self::new(MULTIRSV_CAUSE_RESERVED, field).value(bits)),
        }
    }
}
