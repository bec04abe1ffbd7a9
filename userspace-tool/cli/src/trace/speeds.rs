// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How long a recorded CPU spent at each frequency.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use multirsv_analysis::Frequency;
use multirsv_simulator::recording::ClockTrack;
use serde::Serialize;

#[derive(Serialize)]
pub struct Speeds {
    cpu: u32,
    changes: usize,
    frequencies: Vec<Stay>,
}

#[derive(Serialize)]
struct Stay {
    frequency_khz: u32,
    time_ns: u64,
}

pub fn speeds(clock: &ClockTrack, span: &Range<u64>) -> Speeds {
    let within = |instant: u64| instant.clamp(span.start, span.end);
    let ends = clock
        .changes
        .iter()
        .skip(1)
        .map(|change| change.0)
        .chain([span.end]);
    let mut times = BTreeMap::new();
    for (&(start, khz), end) in clock.changes.iter().zip(ends) {
        *times.entry(khz).or_default() += within(end) - within(start);
    }
    let stay = |(frequency_khz, time_ns)| Stay {
        frequency_khz,
        time_ns,
    };
    let differ = |pair: &&[(u64, u32)]| pair[0].1 != pair[1].1 && span.contains(&pair[1].0);
    Speeds {
        cpu: clock.cpu,
        changes: clock.changes.windows(2).filter(differ).count(),
        frequencies: times
            .into_iter()
            .filter(|&(_, time)| time > 0)
            .map(stay)
            .collect(),
    }
}

/// A line, unless the frequency never changed.
impl fmt::Display for Speeds {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.changes == 0 {
            return Ok(());
        }
        let all: u64 = self.frequencies.iter().map(|stay| stay.time_ns).sum();
        write!(f, "CPU {}:", self.cpu)?;
        for stay in &self.frequencies {
            let share = 100.0 * stay.time_ns as f64 / all as f64;
            write!(
                f,
                " {share:.1}% at {},",
                Frequency::from_khz(stay.frequency_khz)
            )?;
        }
        writeln!(f, " {} changes", self.changes)
    }
}
