// SPDX-License-Identifier: GPL-2.0

//! What the fuzz targets share: the module's own plan validation, and numbers worth trying.

#[allow(dead_code)]
#[path = "../../rust/abi/refusal.rs"]
mod refusal;
#[allow(dead_code)]
#[path = "../../rust/abi/validate.rs"]
mod validate;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
pub use multirsv_client::sys as uapi;
use uapi::{multirsv_cpu, multirsv_refusal, multirsv_reserve};

/// What the module would say to this plan on a machine with `cpu_limit` CPUs.
pub fn kernel_verdict(
    cpus: &[multirsv_cpu],
    reserves: &[multirsv_reserve],
    cpu_limit: u32,
) -> std::result::Result<(), multirsv_refusal> {
    validate::plan(cpus, reserves, cpu_limit).map_err(|refusal| refusal.0)
}

/// A number of any size, often round or one off it, as limits are.
pub fn number(input: &mut Unstructured) -> Result<u64> {
    let [digits, shape]: [u8; 2] = input.arbitrary()?;
    let round = u64::from(digits).saturating_mul(10u64.pow(u32::from(shape & 15)));
    Ok(match shape >> 4 {
        12 => round.saturating_sub(1),
        13 => round.saturating_add(1),
        14 => u64::MAX >> (digits % 64),
        15 => input.arbitrary()?,
        _ => round,
    })
}

/// As [`number`], in 32 bits.
pub fn small_number(input: &mut Unstructured) -> Result<u32> {
    Ok(number(input)?.try_into().unwrap_or(u32::MAX))
}

/// Overwrites `field` with what `make` gives, now and then.
///
/// Inputs start from a valid plan and differ in a few fields, so that they get past the first check.
pub fn vary<'a, T>(
    input: &mut Unstructured<'a>,
    field: &mut T,
    make: impl FnOnce(&mut Unstructured<'a>) -> Result<T>,
) -> Result<()> {
    if input.arbitrary::<u8>()? >= 192 {
        *field = make(input)?;
    }
    Ok(())
}
