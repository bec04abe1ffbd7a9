// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The guest tests. Each file lists its own with `tests!`, and is named twice below.

mod abi;
mod access;
mod adaptive;
mod agreement;
mod allocation;
mod backlog;
mod bench;
mod boards;
mod commands;
mod cycles;
mod deadlines;
mod enforcement;
mod fair_server;
mod forking;
mod frequency;
mod governor;
mod idling;
mod inheritance;
mod input;
mod instruments;
mod io_uring;
mod isolation;
mod lending;
mod lifecycle;
mod member_timers;
mod overrun;
mod package;
mod placement;
mod planned;
mod profile;
mod puppet;
mod random_calls;
mod raw;
mod replanning;
mod search;
mod selection;
mod shielding;
mod stage;
mod stale_boosts;
mod stock;
mod subject;
mod surroundings;
mod timers_left;
mod transparency;
mod video;

fn main() -> std::process::ExitCode {
    multirsv_guest::harness::main(&[
        // One file a line.
        instruments::TESTS,
        enforcement::TESTS,
        deadlines::TESTS,
        fair_server::TESTS,
        agreement::TESTS,
        backlog::TESTS,
        overrun::TESTS,
        frequency::TESTS,
        adaptive::TESTS,
        governor::TESTS,
        boards::TESTS,
        idling::TESTS,
        isolation::TESTS,
        inheritance::TESTS,
        stale_boosts::TESTS,
        member_timers::TESTS,
        timers_left::TESTS,
        shielding::TESTS,
        lending::TESTS,
        forking::TESTS,
        transparency::TESTS,
        io_uring::TESTS,
        placement::TESTS,
        search::TESTS,
        replanning::TESTS,
        access::TESTS,
        selection::TESTS,
        abi::TESTS,
        #[cfg(target_arch = "x86_64")]
        abi::compat::TESTS,
        input::TESTS,
        lifecycle::TESTS,
        surroundings::TESTS,
        allocation::TESTS,
        package::TESTS,
        cycles::TESTS,
        random_calls::TESTS,
        commands::abi32::TESTS,
        commands::apply::TESTS,
        commands::attach::TESTS,
        commands::cgroups::TESTS,
        commands::doctor::TESTS,
        commands::insight::TESTS,
        commands::kernel_threads::TESTS,
        commands::libraries::TESTS,
        commands::misfits::TESTS,
        commands::programs::TESTS,
        commands::import::TESTS,
        commands::released::TESTS,
        commands::run::TESTS,
        commands::threads::TESTS,
        commands::selftest::TESTS,
        profile::TESTS,
        stock::TESTS,
        video::TESTS,
        bench::overhead::TESTS,
        bench::programs::TESTS,
        bench::timers::TESTS,
    ])
}
