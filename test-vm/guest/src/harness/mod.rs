// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Runs many tests in each boot of the guest.
//!
//! One binary plays both parts. On the [`host`] it boots each machine that the chosen tests need,
//! and judges time-outs, which the guest's leaping clock cannot. [`inside`] the guest it gives
//! each test a process and a freshly loaded module, and checks that the test left nothing.
//! A test passes only if the guest says so.

mod host;
mod inside;
mod long;
mod stock;
mod trim;

use std::process::ExitCode;
use std::sync::OnceLock;

use clap::Parser;

/// What a test needs to run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Machine {
    /// One CPU on the virtual clock, 2 ns an instruction. Tests may assert tight times.
    Virtual,
    /// `Virtual` without the cpufreq driver.
    NoCpufreq,
    /// Four CPUs on the virtual clock; CPUs 0-1 and 2-3 each share a cpufreq policy.
    ///
    /// They take turns on one instruction counter, so times hold only while one is busy.
    Smp,
    /// The debug kernel on four parallel CPUs and the host's clock: for races, never for times.
    Debug,
}

impl Machine {
    /// The machine that is booted for it.
    fn boot(self) -> Self {
        match self {
            Self::NoCpufreq => Self::Virtual,
            other => other,
        }
    }

    /// Its options for `test-vm/run`.
    fn options(self) -> &'static [&'static str] {
        match self {
            Self::Virtual | Self::NoCpufreq => &["--cpus", "1"],
            Self::Smp => &["--cpus", "4", "--policies", "2"],
            Self::Debug => &["--cpus", "4", "--policies", "2", "--clock", "host"],
        }
    }

    /// Whether its kernel has lockdep, KASAN and kmemleak.
    fn has_checkers(self) -> bool {
        self == Self::Debug && !options().no_checkers
    }
}

/// What a test needs that not every guest has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Need {
    /// A kernel that can fail allocations on request.
    FaultInjection,
    /// An x86_64 processor.
    X86,
}

/// One test. List them with [`tests!`](crate::tests).
#[derive(Clone, Copy)]
pub struct Test {
    /// Its function's path.
    pub path: &'static str,
    /// Where it runs.
    pub machine: Machine,
    /// What that machine must have.
    pub needs: &'static [Need],
    /// It fails by an error or a panic.
    pub run: fn() -> anyhow::Result<()>,
}

impl Test {
    fn name(&self) -> &'static str {
        self.path
            .split_once("::")
            .map_or(self.path, |(_, name)| name)
    }
}

/// Lists a file's tests by machine: `tests! { Virtual: first, second; Debug: third; }`.
///
/// A [`Need`] follows its machine: `Debug + FaultInjection: fourth;`.
#[macro_export]
macro_rules! tests {
    ($($machine:ident $(+ $need:ident)*: $($test:ident),+;)+) => {
        $crate::tests!(@list $($machine &[$($crate::harness::Need::$need),*] => $($test),+;)+);
    };
    (@list $($machine:ident $needs:expr => $($test:ident),+;)+) => {
        pub const TESTS: &[$crate::harness::Test] = &[$($($crate::harness::Test {
            path: concat!(module_path!(), "::", stringify!($test)),
            machine: $crate::harness::Machine::$machine,
            needs: $needs,
            run: $test,
        },)+)+];
    };
}

/// Runs tests of multirsv.ko in the test VM. Start it on the host, at the repository's root.
#[derive(Parser)]
#[command(args_override_self = true)]
struct Options {
    /// Run only tests whose names contain one of these
    filters: Vec<String>,
    /// Leave out tests whose names contain this
    #[arg(long, value_name = "TEXT")]
    skip: Vec<String>,
    /// Run only the tests for this machine
    #[arg(long)]
    machine: Option<Machine>,
    /// Report the tests that need this as ignored; test-vm/test says so for the chosen guest
    #[arg(long, value_name = "NEED")]
    lacks: Vec<Need>,
    /// List the tests and their machines instead
    #[arg(long)]
    list: bool,
    /// Run the long version of each test
    #[arg(long)]
    soak: bool,
    /// Run the benchmarks instead, which are the tests named bench::*
    #[arg(long)]
    bench: bool,
    /// Run the debug machine's tests on the ordinary kernel, which spares a port a second build
    #[arg(long)]
    no_checkers: bool,
    /// Repeat the tests of the module itself on Debian's stock kernel, as `make test` does
    #[arg(long, conflicts_with = "soak")]
    with_stock: bool,
    /// Leave the longest tests to `make test-all`, as `make test` does
    #[arg(long, conflicts_with = "soak")]
    short: bool,
    /// The seed of all random choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Show the output of tests that pass, too
    #[arg(long)]
    nocapture: bool,
    /// Fail a test that is silent for this long on the host's clock
    #[arg(long, value_name = "SECONDS", default_value_t = 240)]
    timeout: u64,
    /// Guests to run at once
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
    /// Be the guest's part: run exactly the named tests, on this very kernel
    #[arg(long, hide = true, requires = "machine")]
    inside: bool,
    /// Further options for test-vm/run, such as --patched
    #[arg(last = true)]
    vm_options: Vec<String>,
}

static OPTIONS: OnceLock<Options> = OnceLock::new();

fn options() -> &'static Options {
    OPTIONS.get_or_init(Options::parse)
}

/// `short` under `make test`, and `long` under `make soak`.
pub fn scaled<T>(short: T, long: T) -> T {
    if options().soak { long } else { short }
}

/// The seeds of a search's rounds in this boot: `short` of them under `make test`.
///
/// Under `make soak` the host boots the tests named `search::*` again and again, with the seeds
/// that follow, for `MULTIRSV_SEARCH_MINUTES` on its own clock.
pub fn search_seeds(short: u64) -> impl Iterator<Item = u64> {
    (0..scaled(short, SEEDS_PER_BOOT)).map(|round| options().seed.wrapping_add(round))
}

const SEEDS_PER_BOOT: u64 = 40;

/// A generator that depends only on `--seed` and `stream`.
pub fn random(stream: u64) -> rand_pcg::Pcg64 {
    rand_pcg::Pcg64::new(options().seed.into(), stream.into())
}

/// The lines by which the guest reports, each followed by a test's name.
const STARTED: &str = "@@ started ";
const PASSED: &str = "@@ passed ";
const FAILED: &str = "@@ failed ";
/// The name under which a boot's closing checks are reported.
const CLOSING: &str = "the_kernel_ends_clean";

/// The whole of a test binary's `main`.
pub fn main(files: &[&[Test]]) -> ExitCode {
    let (options, tests) = (options(), files.concat());
    let result = if options.inside {
        inside::run(options, &tests)
    } else {
        host::run(options, &tests)
    };
    match result {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}
