// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a decoder gains from running a few frames ahead, in the light scenario.

use anyhow::Result;
use multirsv_analysis::{Options, Time};
use multirsv_experiment::sets::SCENARIOS;
use multirsv_experiment::streams::Video;
use multirsv_table::Table;

use crate::platform::Platform;
use crate::results::mean;

const PERIODS: [u64; 5] = [1, 2, 3, 4, 8];

/// For each deadline, the mean planned speed and the sets admitted. A refused set counts as 1.
pub fn table(videos: &[Video], platform: &Platform, sets: u64) -> Result<String> {
    let mut headings = vec!["Stream".to_owned()];
    headings.extend(PERIODS.map(|periods| format!(">{periods}")));
    let mut table = Table::new(&headings);
    for video in videos {
        let mut row = vec![video.label.clone()];
        for periods in PERIODS {
            let mut reserve = video.stream.reserve("video", 0);
            reserve.deadline = Some(Time::from_nanos(periods * reserve.period.as_nanos()));
            let solve = |seed| {
                let tasks = [vec![reserve.clone()], SCENARIOS[0].draw(seed).real_time].concat();
                platform.solve(
                    &tasks,
                    Options {
                        ideal: true,
                        ..Options::default()
                    },
                )
            };
            let solutions = (0..sets).map(solve).collect::<Result<Vec<_>>>()?;
            let speed = mean(
                solutions
                    .iter()
                    .map(|solution| solution.cpus[0].speed.as_f64()),
            );
            let admitted = solutions
                .iter()
                .filter(|solution| solution.schedulable)
                .count();
            row.push(format!("{:.2} ({admitted})", speed.unwrap_or(1.0)));
        }
        table.row(row);
    }
    let title = "Planned speed (sets admitted) by the video's deadline, in periods";
    Ok(format!("## {title}\n\n{}\n", table.compact_markdown()))
}
