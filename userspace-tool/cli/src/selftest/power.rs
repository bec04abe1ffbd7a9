// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Power, as RAPL and hwmon's sensors measure it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// Far below the time in which a counter wraps, and rare enough to cost little power itself.
const INTERVAL: Duration = Duration::from_millis(250);

/// One sensor's mean.
#[derive(Debug, PartialEq, serde::Serialize)]
pub struct Reading {
    pub sensor: String,
    pub watts: f64,
}

#[derive(Clone, Copy)]
enum Unit {
    Microwatts,
    /// A counter, which may start again from zero after `wraps_at`.
    Microjoules {
        wraps_at: Option<u64>,
    },
}

struct Sensor {
    name: String,
    file: PathBuf,
    unit: Unit,
    samples: Vec<Option<u64>>,
}

impl Sensor {
    /// `None` if a read failed, or a counter went back for no known reason.
    fn mean(self, span: Duration) -> Option<Reading> {
        let samples: Vec<u64> = self.samples.into_iter().collect::<Option<_>>()?;
        let microwatts = match self.unit {
            Unit::Microwatts => samples.iter().sum::<u64>() as f64 / samples.len() as f64,
            Unit::Microjoules { wraps_at } => {
                let step = |pair: &[u64]| match pair[1].checked_sub(pair[0]) {
                    None => Some(wraps_at?.checked_sub(pair[0])? + pair[1]),
                    step => step,
                };
                samples.windows(2).map(step).sum::<Option<u64>>()? as f64 / span.as_secs_f64()
            }
        };
        Some(Reading {
            sensor: self.name,
            watts: microwatts / 1e6,
        })
    }
}

fn text(file: &Path) -> Option<String> {
    Some(fs::read_to_string(file).ok()?.trim().to_owned())
}

fn number(file: &Path) -> Option<u64> {
    text(file)?.parse().ok()
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

pub struct Sensors(Vec<Sensor>);

impl Sensors {
    pub fn find(sysfs: &Path) -> Self {
        let devices = ["class/powercap", "class/hwmon"].map(|class| entries(&sysfs.join(class)));
        let files = devices.iter().flatten().flat_map(|device| entries(device));
        Self(files.filter_map(Self::sensor).collect())
    }

    fn sensor(file: PathBuf) -> Option<Sensor> {
        let device = file.parent()?;
        let (channel, suffix) = file.file_name()?.to_str()?.split_once('_')?;
        let unit = match (channel.trim_end_matches(char::is_numeric), suffix) {
            ("power", "input") => Unit::Microwatts,
            ("energy", "input" | "uj") => Unit::Microjoules {
                wraps_at: number(&device.join("max_energy_range_uj")),
            },
            _ => return None,
        };
        let (id, name) = (device.file_name()?.to_str()?, text(&device.join("name"))?);
        Some(Sensor {
            name: format!("{name} ({id}/{channel})"),
            unit,
            samples: Vec::new(),
            file,
        })
    }

    fn sample(&mut self) {
        for sensor in &mut self.0 {
            sensor.samples.push(number(&sensor.file));
        }
    }

    /// Runs `body`, and returns the mean of each sensor that could be read throughout.
    pub fn during<T>(mut self, body: impl FnOnce() -> T) -> (T, Vec<Reading>) {
        let start = Instant::now();
        self.sample();
        let result = thread::scope(|scope| {
            let (_running, ended) = mpsc::channel::<()>();
            let sensors = &mut self;
            scope.spawn(move || {
                while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    sensors.sample();
                }
            });
            body()
        });
        self.sample();
        let span = start.elapsed();
        let means = self.0.into_iter().filter_map(|sensor| sensor.mean(span));
        (result, means.collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn watts(unit: Unit, samples: &[Option<u64>]) -> Option<f64> {
        let sensor = Sensor {
            name: String::new(),
            file: PathBuf::new(),
            unit,
            samples: samples.into(),
        };
        Some(sensor.mean(Duration::from_secs(2))?.watts)
    }

    #[test]
    fn a_counter_may_wrap_only_where_it_says() {
        let samples = [7_000_000, 9_000_000, 1_000_000].map(Some);
        let counter = |wraps_at| Unit::Microjoules { wraps_at };
        assert_eq!(watts(counter(Some(10_000_000)), &samples), Some(2.0));
        assert_eq!(watts(counter(None), &samples), None);
        assert_eq!(watts(Unit::Microwatts, &[Some(1), None]), None);
    }

    #[test]
    fn rapl_and_hwmon_are_found_and_read() {
        let sysfs = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = sysfs.path().join("class").join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        write("powercap/intel-rapl:0/name", "package-0\n");
        write("powercap/intel-rapl:0/energy_uj", "100\n");
        write("hwmon/hwmon1/name", "ina226\n");
        write("hwmon/hwmon1/power1_input", "1500000\n");
        write("hwmon/hwmon1/power1_crit", "9000000\n");
        write("hwmon/hwmon1/temp1_input", "40000\n");
        let spend = || write("powercap/intel-rapl:0/energy_uj", "200\n");
        let ((), readings) = Sensors::find(sysfs.path()).during(spend);
        let [rapl, hwmon] = &readings[..] else {
            panic!("{readings:?}");
        };
        assert_eq!(rapl.sensor, "package-0 (intel-rapl:0/energy)");
        assert!(rapl.watts > 0.0);
        assert_eq!(
            (&*hwmon.sensor, hwmon.watts),
            ("ina226 (hwmon1/power1)", 1.5)
        );
    }
}
