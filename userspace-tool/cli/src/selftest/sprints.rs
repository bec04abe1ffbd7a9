// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The test of adaptive scaling. It goes by how fast work gets done, as a driver can report a
//! frequency that the CPU does not have.

use anyhow::Result;
use multirsv_admission::{Request, Wishes};
use multirsv_analysis::{Clocking, Level, Machine, Options, Plan, Policy, Scaling};
use multirsv_analysis::{Task, Time, Work};
use multirsv_client::{Job, now_ns};
use serde::Serialize;

use super::load::{Burner, in_reserve};
use crate::calibrate::changes;
use crate::live::{self, machine::SYSFS};

const NAME: &str = "selftest-sprinter";
const PERIOD_NS: u64 = 40_000_000;
const PEAK_NS: u64 = 28_000_000;
/// One job in this many is a peak, and the others are empty.
const WINDOW: u32 = 8;
/// A peak job is one slice short of its budget.
const SLICES: u64 = 32;

/// What the peak jobs saw.
#[derive(Default, Serialize)]
pub struct Sprints {
    pub cruise_khz: u32,
    pub sprint_khz: u32,
    pub cruise_speed: f64,
    pub sprint_speed: f64,
    /// The median speed of their first slice of work, and of their last.
    pub first_speed: f64,
    pub last_speed: f64,
    pub jobs: usize,
    pub late_jobs: usize,
}

impl Sprints {
    /// Each speed must be nearer to its own step than to the other.
    pub fn hold(&self) -> bool {
        let middle = (self.cruise_speed + self.sprint_speed) / 2.0;
        self.first_speed < middle && self.last_speed > middle && self.late_jobs == 0
    }
}

/// The inner error says why `apply` would not let this clock adapt now.
pub fn measure(
    cpu: u32,
    policy: Policy,
    burner: Burner,
    duration: Time,
) -> Result<Result<Sprints, String>> {
    let machine = Machine {
        policies: vec![policy],
    };
    let plan = Plan::new(vec![Task {
        cpu: Some(cpu),
        levels: vec![Level::new(Work::from_nanos(PEAK_NS / 4 * 5), WINDOW)],
        ..Task::new(NAME, Time::from_nanos(PERIOD_NS), Work::from_nanos(PEAK_NS))
    }]);
    let admit = |wishes: &Wishes| {
        let request = Request {
            standing: &plan,
            one_offs: &[],
            wishes,
            machine: &machine,
            options: Options::default(),
        };
        request.admit()
    };
    let clocking = Clocking::new(Scaling::Adaptive);
    let mut wishes = Wishes::on(SYSFS.as_ref(), &machine, &clocking, Default::default())?;
    let trusting = admit(&wishes)?;
    if trusting.tuning.cpu(cpu).cruise.is_none() {
        return Ok(Err("no pair of frequencies suits the test's load".into()));
    }
    let (planned, allowed) = (
        (&trusting.plan, &trusting.tuning),
        wishes.clocking.change_time(),
    );
    let timing = match changes::time(planned, &machine, allowed, Time::ZERO) {
        Ok(timing) => timing,
        Err(error) => return Ok(Err(format!("{error:#}"))),
    };
    wishes.allow_for(timing);
    let admission = admit(&wishes)?;
    let Some(cruise) = admission.tuning.cpu(cpu).cruise else {
        return Ok(Err(timing.to_string()));
    };
    let (device, sprint) = (live::open()?, admission.plan.cpus[0].clock);
    live::take_over(&device, admission.plan, admission.tuning, "the self-test")?;
    let state = device.cpu_state(cpu)?;
    if state.lost.any() {
        return Ok(Err(state.lost.to_string()));
    }
    if live::machine::cpufreq_number(cpu, "scaling_min_freq") > Some(cruise.frequency_khz) {
        return Ok(Err("scaling_min_freq keeps the clock from cruising".into()));
    }
    let jobs = peak_jobs(burner, duration)?;
    let speed = |slice_ns: fn(&Peak) -> u64| {
        let mut times: Vec<_> = jobs.iter().map(slice_ns).collect();
        times.sort_unstable();
        (PEAK_NS / SLICES) as f64 / times[times.len() / 2] as f64
    };
    Ok(Ok(Sprints {
        cruise_khz: cruise.frequency_khz,
        sprint_khz: sprint.frequency_khz,
        cruise_speed: cruise.speed(),
        sprint_speed: sprint.speed(),
        first_speed: speed(|job| job.first_ns),
        last_speed: speed(|job| job.last_ns),
        jobs: jobs.len(),
        late_jobs: jobs.iter().filter(|job| job.is_late).count(),
    }))
}

struct Peak {
    first_ns: u64,
    last_ns: u64,
    is_late: bool,
}

fn peak_jobs(burner: Burner, duration: Time) -> Result<Vec<Peak>> {
    let timed = |slices: u64| {
        let start = now_ns();
        burner.burn(PEAK_NS / SLICES * slices);
        now_ns() - start
    };
    in_reserve(NAME, |member| {
        let windows = duration.as_nanos().div_ceil(PERIOD_NS * u64::from(WINDOW));
        let peak = |_| {
            let period = member.wait_for(Job::new().aligned())?;
            let (first_ns, _, last_ns) = (timed(1), timed(SLICES - 3), timed(1));
            Ok(Peak {
                first_ns,
                last_ns,
                is_late: now_ns() > period.start_ns + PERIOD_NS,
            })
        };
        (0..windows).map(peak).collect()
    })
}
