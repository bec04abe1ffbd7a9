// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The tests that `make test` repeats on Debian's own kernel. `make test-all` runs all of them there.

use anyhow::{Result, ensure};

use super::{Need, Test};

/// How their names start. They drive the module itself, so they meet what differs there: the
/// stand-in for the `kernel` crate, the hardening and the configuration. The rest are about the
/// tools, or about logic that is the same in every build and that the model searches.
const CHOSEN: &[&str] = &[
    "abi::",
    "access::",
    "boards::a_peak_",
    "commands::doctor::rust_",
    "commands::selftest::passes_",
    "cycles::",
    "deadlines::",
    "enforcement::",
    "fair_server::",
    "frequency::",
    "idling::",
    "inheritance::",
    "input::",
    "instruments::",
    "io_uring::",
    "lifecycle::",
    "member_timers::",
    "placement::",
    "random_calls::",
    "surroundings::",
    "timers_left::",
    "transparency::",
];

pub(super) fn repeats(test: &Test) -> bool {
    !test.needs.contains(&Need::FaultInjection)
        && CHOSEN.iter().any(|start| test.name().starts_with(start))
}

/// Fails if a test was renamed, which would drop it in silence.
pub(super) fn check_names(tests: &[Test]) -> Result<()> {
    for start in CHOSEN {
        let is_known = tests.iter().any(|test| test.name().starts_with(start));
        ensure!(is_known, "{} names {start}, but no test starts so", file!());
    }
    Ok(())
}
