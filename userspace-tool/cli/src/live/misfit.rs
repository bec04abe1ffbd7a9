// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Tells from how a reserve wakes that its program has another period, or another kind of arrival.

use std::time::Duration;

use multirsv_analysis::Time;
use multirsv_client::{Arrival, Device, Name, Reserve, State};
use serde::Serialize;

use super::unless_gone;

/// Fewer demotions than this, or than fill this much time, may be a program's start-up.
const FEWEST_DEMOTIONS: u64 = 10;
const START_UP_NS: u64 = 500_000_000;
/// How long a suspect is watched, to see whether its demotions go on. Starting this tool delays a
/// demoted program, and the running means need that many jobs to forget it.
const WATCHED_JOBS: u64 = 40;
const LONGEST_WATCH_NS: u64 = 1_000_000_000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Misfit {
    pub message: String,
    /// The line that the task should have.
    pub line: String,
    /// What to do, with that line.
    pub fix: String,
}

/// The reserves whose programs do not fit. With a suspect among them it takes up to a second.
pub fn find(device: &Device, reserves: &[Reserve]) -> anyhow::Result<Vec<(Name, Misfit)>> {
    let mut suspects = Vec::new();
    for reserve in reserves {
        let state = unless_gone(device.state(reserve.name))?;
        let suspect = state.filter(|state| Evidence::of(reserve, state).is_suspect());
        suspects.extend(suspect.map(|state| (reserve, state)));
    }
    let running = suspects.iter().filter(|(_, state)| state.member_count > 0);
    let slowest = running.map(|(_, state)| state.period_ns.max(state.wakeup_interval_ns));
    if let Some(slowest) = slowest.max() {
        let watch = slowest.saturating_mul(WATCHED_JOBS).min(LONGEST_WATCH_NS);
        std::thread::sleep(Duration::from_nanos(watch));
    }
    let mut misfits = Vec::new();
    for (reserve, before) in suspects {
        let now = unless_gone(device.state(reserve.name))?.filter(|now| is_lasting(&before, now));
        let misfit = now.and_then(|now| Evidence::of(reserve, &now).judge());
        misfits.extend(misfit.map(|misfit| (reserve.name, misfit)));
    }
    Ok(misfits)
}

/// Whether the demotions are more than those of a start-up, past or present.
fn is_lasting(before: &State, now: &State) -> bool {
    if now.member_count == 0 {
        // A start-up spends its budget by running.
        return now.sleep_demotions > now.demotions / 2;
    }
    let demotions = now.demotions.saturating_sub(before.demotions);
    let jobs = now.jobs.saturating_sub(before.jobs);
    demotions > 0 && jobs > demotions / 2
}

#[derive(Clone, Copy)]
struct Evidence {
    arrival: Arrival,
    period: u64,
    /// Those of the period's own level: a longer one runs out for want of budget alone.
    demotions: u64,
    sleep_demotions: u64,
    interval: u64,
    deviation: u64,
    /// Its last wake-ups were then those of an exit, which can hide an even rhythm.
    has_ended: bool,
}

impl Evidence {
    fn of(reserve: &Reserve, state: &State) -> Self {
        Self {
            arrival: reserve.arrival,
            period: reserve.period_ns,
            demotions: state.levels().first().map_or(0, |own| own.demotions),
            sleep_demotions: state.sleep_demotions,
            interval: state.wakeup_interval_ns,
            deviation: state.wakeup_deviation_ns,
            has_ended: state.member_count == 0,
        }
    }

    /// Its wake-ups may only look uneven for the moment.
    fn is_suspect(self) -> bool {
        let even = Self {
            deviation: 0,
            ..self
        };
        self.judge().or_else(|| even.judge()).is_some()
    }

    fn judge(self) -> Option<Misfit> {
        let span = self
            .demotions
            .saturating_mul(self.period.max(self.interval));
        if self.interval == 0 || self.demotions < FEWEST_DEMOTIONS || span < START_UP_NS {
            return None;
        }
        let periodic = self.arrival == Arrival::Periodic;
        let ratio = self.interval as f64 / self.period as f64;
        if self.deviation <= self.interval / 16 {
            // The module follows a clock that is 0.1% fast, and `any` suits many jobs a period.
            let is_faster = ratio < 0.998 && (periodic || ratio > 0.5);
            // A mean of wake-ups that wander is itself a little off.
            let is_clear = self.interval.abs_diff(self.period) > self.deviation;
            return (is_clear && (is_faster || ratio > 1.5)).then(|| self.wrong_period());
        }
        let sleep_costs = ratio < 0.75 || self.sleep_demotions > self.demotions / 2;
        (periodic && sleep_costs).then(|| self.wrong_arrival())
    }

    fn wrong_period(self) -> Misfit {
        // A period that is a little short costs nothing, and one that is a little long does.
        let own = rounded(self.interval - self.deviation / 4);
        let line = format!("period = \"{own}\"");
        Misfit {
            message: format!(
                "its program wakes every {own}, not every {}, and is demoted",
                Time::from_nanos(self.period)
            ),
            fix: format!("give the task {line}, and the budget of one such job"),
            line,
        }
    }

    fn wrong_arrival(self) -> Misfit {
        let line = String::from("arrival = \"any\"");
        let doubt = match self.has_ended {
            true => "; or run `multirsv status` while the program runs, in case it keeps a period",
            false => "",
        };
        Misfit {
            message: format!(
                "its program wakes unevenly, about every {}, so sleep uses up the periodic budget",
                rounded(self.interval)
            ),
            fix: format!("give the task {line}, and a budget for its busiest period{doubt}"),
            line,
        }
    }
}

/// Three digits, and no more above `ns` than the module can follow.
fn rounded(ns: u64) -> Time {
    let most = ns.saturating_add(ns / 1100);
    let step = 10u64.pow(most.max(100).ilog10() - 2);
    Time::from_nanos(most / step * step)
}

#[cfg(test)]
mod tests {
    use Arrival::{Any, Periodic};

    use super::*;

    #[test]
    fn each_rhythm_gets_its_line() {
        let any = Some("arrival = \"any\"");
        // In a period of 10 ms: demotions, those by sleep, and the interval and deviation in us.
        for (arrival, demotions, sleep_demotions, interval, deviation, line) in [
            (Periodic, 200, 200, 7_999, 5, Some("period = \"8ms\"")),
            (Periodic, 200, 200, 1_000, 1, Some("period = \"1ms\"")),
            (Any, 200, 0, 16_667, 5, Some("period = \"16.6ms\"")),
            (Periodic, 200, 0, 5_000, 2_000, any),
            (Periodic, 200, 200, 10_000, 2_000, any),
            (Periodic, 30, 30, 5_000, 2_000, None),
            (Periodic, 200, 200, 9_990, 5, None),
            (Periodic, 200, 200, 9_950, 300, None),
            (Periodic, 200, 0, 14_000, 4_000, None),
            (Periodic, 200, 0, 0, 0, None),
            (Any, 200, 0, 1_000, 5, None),
            (Any, 200, 200, 5_000, 2_000, None),
        ] {
            let evidence = Evidence {
                arrival,
                period: 10_000_000,
                demotions,
                sleep_demotions,
                interval: interval * 1000,
                deviation: deviation * 1000,
                has_ended: false,
            };
            let found = evidence.judge().map(|misfit| misfit.line);
            assert_eq!(found.as_deref(), line, "{arrival:?}, every {interval} us");
        }
    }
}
