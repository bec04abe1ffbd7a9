// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The tests that `make test` leaves to `make test-all`, for the time that they take.

/// Above each is the nearest test that every run has.
pub(super) const TESTS: &[&str] = &[
    // `allocation::apply_is_all_or_nothing`, and `cycles::load_and_unload_under_load`.
    "allocation::a_failed_load_leaves_nothing",
    // The unit test of the tool's `misfit.rs`.
    "commands::misfits::a_start_up_is_no_misfit",
    "commands::misfits::the_line_that_is_given_cures_a_misfit",
    // `forking::a_fork_races_a_leave`, and the model.
    "forking::a_fork_races_clear",
    // `packaging/check`.
    "package::applies_a_plan_at_boot_and_leaves_nothing",
];
