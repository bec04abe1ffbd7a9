// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a reserve would be charged for some threads: their work, and the module's on their behalf.

use multirsv_budget::Cost;
use multirsv_client::sys::MULTIRSV_MAX_PROMOTED;

use super::recording::{Span, Thread};

/// A shorter sleep is a wait for a lock or for another thread, and not for a timer.
const SHORTEST_TIMED_SLEEP_NS: u64 = 30_000;

/// The module's costs on this machine, in nanoseconds.
///
/// A board whose wake-ups are set to cost more is taken to be that much slower at the rest.
pub(super) fn prices_of_this_machine() -> impl Fn(Cost) -> u64 {
    let text = std::fs::read_to_string("/sys/module/multirsv/parameters/wakeup_cost_ns");
    let set = text.ok().and_then(|text| text.trim().parse::<u32>().ok());
    let wake_up = set.map_or(Cost::WakeUp.nominal(), u64::from);
    move |cost| match cost {
        Cost::WakeUp => wake_up,
        cost => cost.scaled(wake_up).max(cost.nominal()),
    }
}

/// The charge from the start up to any instant.
pub(super) struct Charges {
    /// Each instant when something changes, in order.
    steps: Vec<Step>,
    /// What any period may need: an interrupt, and promotions after a demotion.
    pub each_period: u64,
}

#[derive(Clone, Copy, Default)]
struct Step {
    at: u64,
    /// With what is charged at this instant.
    total: u64,
    running: u64,
}

impl Step {
    fn total_at(self, instant: u64) -> u64 {
        self.total + (instant - self.at) * self.running
    }
}

impl Charges {
    pub fn of(members: &[&Thread], price_of: impl Fn(Cost) -> u64) -> Self {
        let active = || members.iter().filter(|thread| !thread.runs.is_empty());
        let has_timer_thread = active().any(|thread| thread.habits.uses_timers);
        let threads = active().count() as u64 + u64::from(has_timer_thread);
        // With more than stay promoted, each that wakes may have to take another's place.
        let (swap, promotions) = match threads > MULTIRSV_MAX_PROMOTED.into() {
            true => (2 * price_of(Cost::Change), 0),
            false => (0, threads.saturating_sub(1) * price_of(Cost::Change)),
        };
        let wake_up = price_of(Cost::WakeUp) + price_of(Cost::Switch);
        let mut changes = Vec::new();
        for thread in active() {
            // A switch does not show what woke the thread, so each wake-up is priced as a timer's.
            let delivery = u64::from(thread.habits.uses_timers) * (price_of(Cost::Callback) + swap);
            let mut slept_at = None;
            for span in &thread.awake {
                let sleep = slept_at.replace(span.end).map(|at| span.start - at);
                let is_timed = sleep.is_none_or(|sleep| sleep >= SHORTEST_TIMED_SLEEP_NS);
                let price = wake_up + swap + u64::from(is_timed) * delivery;
                changes.push((span.start, price, 0));
            }
            let edges = |run: &Span| [(run.start, 0, 1), (run.end, 0, -1)];
            changes.extend(thread.runs.iter().flat_map(edges));
        }
        changes.sort_by_key(|&(at, ..)| at);
        let mut last = Step::default();
        let steps = changes.into_iter().map(|(at, price, running)| {
            last = Step {
                at,
                total: last.total_at(at) + price,
                running: last.running.saturating_add_signed(running),
            };
            last
        });
        Self {
            steps: steps.collect(),
            each_period: promotions + price_of(Cost::Tick),
        }
    }

    pub fn before(&self, instant: u64) -> u64 {
        let earlier = &self.steps[..self.steps.partition_point(|step| step.at < instant)];
        earlier.last().map_or(0, |step| step.total_at(instant))
    }

    pub fn within(&self, span: &Span) -> u64 {
        self.before(span.end) - self.before(span.start)
    }

    /// The most in any span of `length`, which starts or ends at a step.
    pub fn most_in(&self, length: u64) -> u64 {
        let starts = |step: &Step| [step.at, (step.at + 1).saturating_sub(length)];
        let spans = self.steps.iter().flat_map(starts).map(|at| at..at + length);
        spans.map(|span| self.within(&span)).max().unwrap_or(0)
    }
}
