// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The three measurements. Each takes the word of the clock, and not of the module's counters.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::thread;

use anyhow::ensure;
use multirsv_client::sys::{MULTIRSV_MAX_PRIORITY, MULTIRSV_MAX_PROMOTED};
use multirsv_client::{Device, Job, Name, Reserve, Thread, now_ns, sleep_until};

use super::gaps::{lost_in, watch_until};
use super::thread::at_priority;

const MS: u64 = 1_000_000;

const NAME: &str = "multirsv-calibrate";
/// No multiple of a timer tick, so that ticks fall on every part of it.
const PERIOD_NS: u64 = 4_100_000;
const BUDGET_NS: u64 = MS;
/// Just below the reserve, and above threaded interrupts as reserves are by default.
const WATCHER_PRIORITY: u32 = MULTIRSV_MAX_PRIORITY - 1;

/// Watching goes in bursts, with rests that keep the fair server and RT throttling out of it.
const BURST_NS: u64 = 100 * MS;
const REST_NS: u64 = 15 * MS;
/// The interrupt share is the worst of spans this long.
const SHARE_SPAN_NS: u64 = 10 * MS;
const WAKE_INTERVAL_NS: u64 = 470_000;

/// The reserve that [`period_costs`] needs.
pub fn reserve(cpu: u32) -> anyhow::Result<Reserve> {
    Ok(Reserve {
        cpu,
        priority: MULTIRSV_MAX_PRIORITY,
        transient: true,
        ..Reserve::new(NAME, BUDGET_NS, PERIOD_NS)?
    })
}

/// The share of each span that interrupts took, in millionths.
pub fn interrupt_shares(duration_ns: u64) -> anyhow::Result<Vec<u64>> {
    in_bursts(duration_ns, |start| {
        let gaps = watch_until(start + BURST_NS);
        let spans = (start..start + BURST_NS).step_by(SHARE_SPAN_NS as usize);
        let lost = spans.map(|from| lost_in(&gaps, from..from + SHARE_SPAN_NS));
        Ok(lost.map(|lost| lost * 1_000_000 / SHARE_SPAN_NS).collect())
    })
}

/// How late each wake-up of a real-time thread was. In every other burst the CPU is busy with an
/// ordinary thread's system calls, and in the rest it must come out of idle.
pub fn latencies(duration_ns: u64) -> anyhow::Result<Vec<u64>> {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                let end = now_ns() + BURST_NS;
                while now_ns() < end {
                    let _ = std::fs::read("/proc/self/stat");
                }
                sleep_until(end + BURST_NS);
            }
        });
        let latencies = in_bursts(duration_ns, |_| {
            let wake = |_| {
                let due = now_ns() + WAKE_INTERVAL_NS;
                sleep_until(due);
                now_ns().saturating_sub(due)
            };
            Ok((0..BURST_NS / WAKE_INTERVAL_NS).map(wake).collect())
        });
        done.store(true, Relaxed);
        latencies
    })
}

/// How the reserve's members behave.
#[derive(Clone, Copy)]
struct Load {
    members: u32,
    /// They run out of budget in one period of this many.
    overrun_every: u64,
}

/// What a thread below the reserve lost in each period, beyond the budget.
///
/// A reserve pays for some changes of policy and not for others, so there are three candidates for
/// the worst: one member that always runs out, as many as can be promoted, and as many that are
/// promoted in one period and demoted in the next.
pub fn period_costs(device: &Device, duration_ns: u64) -> anyhow::Result<Vec<u64>> {
    let loads = [
        (1, 1),
        (MULTIRSV_MAX_PROMOTED, 1),
        (MULTIRSV_MAX_PROMOTED, 2),
    ];
    let mut costs = Vec::new();
    for (members, overrun_every) in loads {
        let load = Load {
            members,
            overrun_every,
        };
        costs.extend(costs_under(load, device, duration_ns / loads.len() as u64)?);
    }
    Ok(costs)
}

fn costs_under(load: Load, device: &Device, duration_ns: u64) -> anyhow::Result<Vec<u64>> {
    let name = Name::new(NAME)?;
    let (done, jobs) = (AtomicBool::new(false), AtomicU32::new(0));
    thread::scope(|scope| {
        let spawn = |_| scope.spawn(|| member(load, device, name, &jobs, &done));
        let members: Vec<_> = (0..load.members).map(spawn).collect();
        sleep_until(now_ns() + 10 * PERIOD_NS);
        let costs = in_bursts(duration_ns, |start| {
            let phase = device.state(name)?.period_start_ns;
            let gaps = watch_until(start + BURST_NS);
            // The first periods still show the rest, and the last may be cut short.
            let starts = (phase..start + BURST_NS - PERIOD_NS).step_by(PERIOD_NS as usize);
            let lost = starts
                .skip(3)
                .map(|from| lost_in(&gaps, from..from + PERIOD_NS / 2));
            Ok(lost
                .filter_map(|lost| lost.checked_sub(BUDGET_NS))
                .collect())
        });
        done.store(true, Relaxed);
        for member in members {
            member.join().expect("a member does not panic")?;
        }
        let costs = costs?;
        ensure!(
            costs.iter().all(|cost| cost + BUDGET_NS < PERIOD_NS / 2),
            "a period cost over 1ms, which is too much to measure; see `multirsv doctor`"
        );
        Ok(costs)
    })
}

/// Runs an empty job each period, unless it is the last to start one: then it may overrun.
fn member(
    load: Load,
    device: &Device,
    name: Name,
    jobs: &AtomicU32,
    done: &AtomicBool,
) -> anyhow::Result<()> {
    device.join(name, Thread::Caller)?;
    while !done.load(Relaxed) {
        let period = device.wait(Job::new())?;
        // The high bits tell the period, and the low ones count its jobs.
        let first = (period.number as u32) << 8;
        jobs.fetch_max(first, Relaxed);
        let is_last = jobs.fetch_add(1, Relaxed) + 1 == first + load.members;
        if is_last && period.number % load.overrun_every == 0 {
            while now_ns() < period.start_ns + PERIOD_NS {}
        }
    }
    Ok(device.leave(Thread::Caller)?)
}

/// Gathers what `burst` measures, given its start, at real-time priority for `duration_ns` in all.
fn in_bursts(
    duration_ns: u64,
    burst: impl Fn(u64) -> anyhow::Result<Vec<u64>>,
) -> anyhow::Result<Vec<u64>> {
    at_priority(WATCHER_PRIORITY, || {
        let mut samples = Vec::new();
        for _ in 0..duration_ns.div_ceil(BURST_NS) {
            sleep_until(now_ns() + REST_NS);
            samples.extend(burst(now_ns())?);
        }
        Ok(samples)
    })?
}
