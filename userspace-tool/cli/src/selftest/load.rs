// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The two loads. Each takes the word of the clocks and the scheduler, and not of the module's counters.

use std::hint::black_box;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use multirsv_analysis::{Level, Task, Time, Work};
use multirsv_client::{Job, Membership, now_ns};
use nix::time::ClockId;

const MS: u64 = 1_000_000;

const RUNAWAY: &str = "selftest-runaway";
const RUNAWAY_PERIOD_NS: u64 = 10 * MS;
const RUNAWAY_PEAK_NS: u64 = 2 * MS;
/// Less than the peak in each period, so that both levels have to hold.
const RUNAWAY_WINDOW_BUDGET_NS: u64 = 5 * MS;
const RUNAWAY_WINDOW_PERIODS: u32 = 4;

pub const VICTIM: &str = "selftest-victim";
/// It meets the runaway's periods at every phase.
const VICTIM_PERIOD_NS: u64 = 47 * MS;
const VICTIM_BUDGET_NS: u64 = 4 * MS;
const VICTIM_WORK_NS: u64 = VICTIM_BUDGET_NS / 10 * 9;

pub fn tasks(cpu: u32) -> Vec<Task> {
    let task = |name, period, budget| Task {
        cpu: Some(cpu),
        ..Task::new(name, Time::from_nanos(period), Work::from_nanos(budget))
    };
    let window = Work::from_nanos(RUNAWAY_WINDOW_BUDGET_NS);
    let runaway = Task {
        levels: vec![Level::new(window, RUNAWAY_WINDOW_PERIODS)],
        ..task(RUNAWAY, RUNAWAY_PERIOD_NS, RUNAWAY_PEAK_NS)
    };
    vec![runaway, task(VICTIM, VICTIM_PERIOD_NS, VICTIM_BUDGET_NS)]
}

/// Work that touches no memory, so that it follows the clock.
#[derive(Clone, Copy)]
pub struct Burner {
    rounds_per_ms: u64,
}

impl Burner {
    /// Does what takes `work_ns` at the top frequency.
    pub fn burn(self, work_ns: u64) {
        rounds(self.rounds_per_ms * work_ns / MS);
    }
}

#[inline(never)]
fn rounds(count: u64) {
    // Each round needs the last, so neither the compiler nor the CPU can overlap them.
    let mix = |x: u64, _| (x ^ (x >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    black_box((0..count).fold(black_box(1), mix));
}

/// Runs `body` on a thread of its own in the reserve `name`.
pub fn in_reserve<T: Send>(
    name: &str,
    body: impl FnOnce(&Membership) -> Result<T> + Send,
) -> Result<T> {
    let member = || body(&Membership::join(name)?);
    thread::scope(|scope| scope.spawn(member).join().expect("a load does not panic"))
}

/// Times the work in the victim's reserve. The CPU must be at its top frequency.
pub fn calibrate() -> Result<Burner> {
    const SAMPLE_ROUNDS: u64 = 100_000;
    in_reserve(VICTIM, |member| {
        // The quickest sample is one that no interrupt hit.
        let mut quickest = u64::MAX;
        for _ in 0..16 {
            member.wait()?;
            let start = now_ns();
            rounds(SAMPLE_ROUNDS);
            quickest = quickest.min(now_ns() - start);
        }
        let rounds_per_ms = SAMPLE_ROUNDS * MS / quickest.max(1);
        Ok(Burner { rounds_per_ms })
    })
}

/// One job of the victim.
pub struct Timing {
    /// From its release to its end.
    pub response_ns: u64,
    /// The time of all its work but the first tenth, which may still pay for the wake-up.
    pub running_ns: u64,
}

/// Runs a job that nearly fills its budget in each period of `duration_ns`.
pub fn victim(burner: Burner, duration_ns: u64) -> Result<Vec<Timing>> {
    in_reserve(VICTIM, |member| {
        let count = duration_ns.div_ceil(VICTIM_PERIOD_NS);
        let mut timings = Vec::with_capacity(count as usize);
        member.wait_for(Job::new().aligned())?;
        for _ in 0..count {
            let period = member.wait()?;
            burner.burn(VICTIM_WORK_NS / 10);
            let start = now_ns();
            burner.burn(VICTIM_WORK_NS / 10 * 9);
            let end = now_ns();
            // A job that could not start in its own period was released that much earlier.
            let release = period.start_ns - period.missed * VICTIM_PERIOD_NS;
            timings.push(Timing {
                response_ns: end - release,
                running_ns: end - start,
            });
        }
        Ok(timings)
    })
}

/// What the runaway was given, and what it took.
pub struct Spending {
    /// As work at the top frequency.
    pub budget_ns: u64,
    /// Its CPU time at a real-time priority.
    pub ran_ns: u64,
}

/// Spins through the whole windows of `duration_ns`.
fn runaway(burner: Burner, duration_ns: u64) -> Result<Spending> {
    /// Between two looks at its policy. Each promotion is seen up to this much too short.
    const STEP_NS: u64 = 10_000;
    let look = || {
        let cpu_time = Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now()?).as_nanos() as u64;
        // SAFETY: The call takes no pointer.
        let policy = unsafe { libc::sched_getscheduler(0) } & !libc::SCHED_RESET_ON_FORK;
        anyhow::Ok((cpu_time, policy == libc::SCHED_FIFO))
    };
    in_reserve(RUNAWAY, |member| {
        let window_ns = RUNAWAY_PERIOD_NS * u64::from(RUNAWAY_WINDOW_PERIODS);
        let windows = duration_ns.div_ceil(window_ns);
        let end = member.wait_for(Job::new().aligned())?.start_ns + windows * window_ns;
        let (mut ran_ns, mut before) = (0, look()?);
        while now_ns() < end {
            burner.burn(STEP_NS);
            let after = look()?;
            if before.1 && after.1 {
                ran_ns += after.0 - before.0;
            }
            before = after;
        }
        let budget_ns = windows * RUNAWAY_WINDOW_BUDGET_NS;
        Ok(Spending { budget_ns, ran_ns })
    })
}

pub fn victim_and_runaway(
    burner: Burner,
    duration_ns: u64,
) -> (Result<Vec<Timing>>, Result<Spending>) {
    thread::scope(|scope| {
        let runaway = scope.spawn(|| runaway(burner, duration_ns));
        let timings = victim(burner, duration_ns);
        (timings, runaway.join().expect("a load does not panic"))
    })
}
