// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The tasks beside the stream: five real-time and five ordinary, drawn as the paper describes.

use multirsv_analysis::{Task, Time, Work};
use multirsv_simulator::Background;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

const TASKS: i32 = 5;
/// The paper's tasks run "close to their worst case": here, from this share of it to all of it.
const LEAST_SHARE: f64 = 0.9;

/// How much of a full-speed CPU the tasks take, without the stream.
pub struct Scenario {
    /// For tables and charts.
    pub name: &'static str,
    real_time: f64,
    ordinary: f64,
}

/// The paper's three.
pub const SCENARIOS: [Scenario; 3] = [
    Scenario::new("light", 0.40, 0.10),
    Scenario::new("heavy", 0.65, 0.10),
    Scenario::new("light with background", 0.40, 0.60),
];

/// The tasks of one run.
pub struct Set {
    /// Each budget is the task's worst case.
    pub real_time: Vec<Task>,
    /// Each job takes the mean that a real-time one would.
    pub ordinary: Vec<Background>,
}

impl Scenario {
    const fn new(name: &'static str, real_time: f64, ordinary: f64) -> Self {
        Self {
            name,
            real_time,
            ordinary,
        }
    }

    /// A seed gives the same periods and proportions in every scenario.
    pub fn draw(&self, seed: u64) -> Set {
        let random = &mut Pcg64Mcg::seed_from_u64(seed);
        let real_time = draw_tasks(random, "real-time", self.real_time);
        let mean_share = (1.0 + LEAST_SHARE) / 2.0;
        let ordinary = draw_tasks(random, "ordinary", self.ordinary * mean_share);
        let background = |task: Task| Background {
            name: task.name,
            period: task.period,
            work: task.budget,
        };
        Set {
            real_time,
            ordinary: ordinary.into_iter().map(background).collect(),
        }
    }
}

/// The least work of a job whose worst case is `worst`.
pub fn least_work(worst: Work) -> Work {
    Work::from_nanos((worst.as_nanos() as f64 * LEAST_SHARE).ceil() as u64)
}

/// Every split of `utilisation` is as likely as any other (UUniFast, by Bini and Buttazzo).
fn draw_tasks(random: &mut Pcg64Mcg, kind: &str, mut utilisation: f64) -> Vec<Task> {
    let draw = |number: i32| {
        let shortest_us = 1000 * 10_u64.pow(random.random_range(0..3));
        let period = Time::from_micros(random.random_range(shortest_us..=10 * shortest_us));
        let rest = match TASKS - number {
            0 => 0.0,
            others => utilisation * random.random::<f64>().powf(1.0 / f64::from(others)),
        };
        let share = std::mem::replace(&mut utilisation, rest) - rest;
        let budget = Work::from_nanos((share * period.as_nanos() as f64) as u64);
        Task::new(
            format!("{kind}-{number}"),
            period,
            budget.max(Work::from_micros(1)),
        )
    };
    (1..=TASKS).map(draw).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_has_its_scenarios_utilisation() {
        for (seed, scenario) in (0..60).zip(SCENARIOS.iter().cycle()) {
            let tasks = scenario.draw(seed).real_time;
            let utilisation: f64 = tasks.iter().map(Task::utilisation).sum();
            assert!((utilisation - scenario.real_time).abs() < 0.002);
            let periods = Time::from_millis(1)..=Time::from_millis(1000);
            assert!(tasks.iter().all(|task| periods.contains(&task.period)));
        }
    }
}
