// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv calibrate`.

pub mod changes;
mod gaps;
mod probes;
mod thread;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use multirsv_admission::Timing;
use multirsv_analysis::{Machine, Overheads, Settings, Speed, Time, Work};
use multirsv_client::{self as kernel, Clock, Cpu, CpuTuning, Device, Tuning};
use multirsv_formats::{plan::settings_to_toml, quantity};

use crate::exit::{Outcome, refused};
use crate::live::machine::SYSFS;
use crate::live::text::time;
use crate::{doctor, live, terminal};

const SHORTEST: Time = Time::from_millis(100);
const LONGEST: Time = Time::from_millis(3_600_000);

/// Measure this machine's overheads, and print them as a plan's table; needs CAP_SYS_NICE
///
/// Run it with no plan live, while the machine's devices are as busy as they will ever be.
#[derive(clap::Args)]
pub struct Args {
    /// The CPU to measure [default: the first of the fastest]
    #[arg(long)]
    cpu: Option<u32>,
    /// How long each of the four measurements runs
    #[arg(long, default_value = "5s", value_parser = quantity::time, value_name = "TIME")]
    duration: Time,
    /// What to add to the worst that was seen
    #[arg(long, default_value = "25%", value_parser = quantity::share_ppm, value_name = "SHARE")]
    margin: u32,
    /// Print JSON, with the measurements
    #[arg(long)]
    json: bool,
}

/// What one measurement saw.
#[derive(Clone, Copy, serde::Serialize)]
struct Spread {
    samples: usize,
    median: u64,
    worst: u64,
}

impl Spread {
    fn of(mut samples: Vec<u64>) -> anyhow::Result<Self> {
        samples.sort_unstable();
        let worst = samples.last().ok_or_else(|| {
            refused(anyhow!(
                "the measuring thread never ran; see `multirsv doctor`"
            ))
        })?;
        Ok(Self {
            samples: samples.len(),
            median: samples[samples.len() / 2],
            worst: *worst,
        })
    }
}

#[derive(serde::Serialize)]
struct Measured {
    per_period_ns: Spread,
    latency_ns: Spread,
    interrupt_ppm: Spread,
}

pub fn run(args: Args) -> Outcome {
    ensure!(
        (SHORTEST..=LONGEST).contains(&args.duration),
        "--duration is {}; it must be {SHORTEST} to {LONGEST}",
        args.duration
    );
    let device = live::open()?;
    let (cpu, frequency_khz, speed) = choose_cpu(args.cpu)?;
    take_over(&device, cpu, frequency_khz)?;
    doctor::warn(&device);
    let duration_ns = args.duration.as_nanos();
    let measured = (|| {
        thread::pin(cpu)?;
        anyhow::Ok(Measured {
            interrupt_ppm: Spread::of(probes::interrupt_shares(duration_ns)?)?,
            latency_ns: Spread::of(probes::latencies(duration_ns)?)?,
            per_period_ns: Spread::of(probes::period_costs(&device, duration_ns)?)?,
        })
    })()
    .map_err(refused)?;

    drop(device);
    let change = time_changes(cpu, args.duration).and_then(|timing| match timing {
        Timing::Bounded { change, cost } => {
            Ok((timing, change_overheads(cpu, change, cost, args.margin)))
        }
        _ => Err(anyhow!("{timing}")),
    });

    let overheads = overheads(&measured, speed, args.margin);
    overheads.validate().map_err(refused)?;
    if args.json {
        let change = change.ok().map(|(_, overheads)| overheads);
        terminal::print_json(&serde_json::json!({
            "cpu": cpu,
            "per_period_ns": overheads.per_period.as_nanos(),
            "latency_ns": overheads.latency.as_nanos(),
            "interrupt_ppm": overheads.interrupt_ppm,
            "frequency_change_ns": change.map(|(time, _)| time.as_nanos()),
            "per_change_ns": change.map(|(_, cost)| cost.as_nanos()),
            "measured": measured,
        }))?;
    } else {
        let (seen, keys) = match change {
            Ok((timing, (time, cost))) => (
                format!("# Beside a spinner, {timing}.\n"),
                format!("frequency_change = \"{time}\"\nper_change = \"{cost}\"\n"),
            ),
            Err(cause) => {
                let cause = format!("{cause:#}").replace('\n', "\n# ");
                (
                    format!("# Nothing for adaptive scaling: {cause}\n"),
                    String::new(),
                )
            }
        };
        let comment = comment(&measured, cpu, args.margin);
        terminal::print(comment + &seen + &table(overheads) + &keys)?;
    }
    Ok(ExitCode::SUCCESS)
}

/// The CPU, its top frequency or zero, and its speed there.
fn choose_cpu(wanted: Option<u32>) -> anyhow::Result<(u32, u32, Speed)> {
    let policies = Machine::read(Path::new(SYSFS))?.policies;
    let fastest = policies.iter().map(|p| p.capacity).max().unwrap_or(1);
    let chosen = policies.iter().find_map(|policy| {
        let cpu = match wanted {
            Some(cpu) => policy.cpus.contains(&cpu).then_some(cpu)?,
            None => *policy.cpus.first().filter(|_| policy.capacity == fastest)?,
        };
        let top = policy
            .frequencies
            .iter()
            .max()
            .map_or(0, |top| top.as_khz());
        Some((
            cpu,
            top,
            Speed::new(policy.capacity.into(), fastest.into())?,
        ))
    });
    chosen.ok_or_else(|| refused(anyhow!("CPU {} is offline or missing", wanted.unwrap_or(0))))
}

/// Sets the top frequency and makes the reserve to measure, until `device` is closed.
fn take_over(device: &Device, cpu: u32, frequency_khz: u32) -> anyhow::Result<()> {
    let clock = Clock {
        frequency_khz,
        ..Clock::UNMANAGED
    };
    let plan = kernel::Plan {
        cpus: vec![Cpu::new(cpu, clock)],
        reserves: vec![probes::reserve(cpu)?],
        ..kernel::Plan::default()
    };
    live::take_over(device, plan, Tuning::default(), "calibrating")
}

/// Times changes between the lowest and the highest frequency of `cpu`.
fn time_changes(cpu: u32, duration: Time) -> anyhow::Result<Timing> {
    let machine = Machine::read(Path::new(SYSFS))?;
    let own = machine.policies.iter().filter(|p| p.cpus.contains(&cpu));
    let steps = own
        .flat_map(|policy| &policy.frequencies)
        .map(|step| step.as_khz());
    let (lowest, top) = (steps.clone().min().unwrap_or(0), steps.max().unwrap_or(0));
    ensure!(lowest < top, "CPU {cpu} has one frequency");
    let plan = kernel::Plan {
        cpus: vec![Cpu::new(cpu, Clock::at(top, top))],
        reserves: vec![probes::reserve(cpu)?],
        ..kernel::Plan::default()
    };
    let (mut tuning, mut own) = (Tuning::default(), CpuTuning::default());
    own.cruise = Some(Clock::at(lowest, top));
    tuning.cpus.insert(cpu, own);
    changes::time((&plan, &tuning), &machine, Time::ZERO, duration)
}

/// `frequency_change` and `per_change`. Firmware may go on with a change after the driver has
/// returned, for as long as the driver states.
fn change_overheads(cpu: u32, change: Time, cost: Work, margin_ppm: u32) -> (Time, Work) {
    let micros = |ns: u64| (ns as f64 * (1.0 + f64::from(margin_ppm) / 1e6) / 1e3).ceil() as u64;
    let stated = live::machine::cpufreq_number(cpu, "cpuinfo_transition_latency");
    let stated = stated.filter(|&ns| ns != u32::MAX).unwrap_or(0);
    (
        Time::from_micros(micros(change.as_nanos()) + u64::from(stated).div_ceil(1000)),
        Work::from_micros(micros(cost.as_nanos())),
    )
}

fn overheads(measured: &Measured, speed: Speed, margin_ppm: u32) -> Overheads {
    let padded = |worst: u64| worst as f64 * (1.0 + f64::from(margin_ppm) / 1e6);
    let work = |ns| Work::from_micros((padded(ns) * speed.as_f64() / 1e3).ceil() as u64);
    Overheads {
        per_period: work(measured.per_period_ns.worst),
        latency: work(measured.latency_ns.worst),
        interrupt_ppm: (padded(measured.interrupt_ppm.worst) as u32).next_multiple_of(100),
    }
}

fn comment(measured: &Measured, cpu: u32, margin_ppm: u32) -> String {
    let percent = |ppm: u64| format!("{}%", ppm as f64 / 1e4);
    let line = |name, spread: Spread, show: fn(u64) -> String| {
        let (median, worst) = (show(spread.median), show(spread.worst));
        format!(
            "# {name}: median {median}, worst {worst} of {}\n",
            spread.samples
        )
    };
    format!(
        "# The worst seen on CPU {cpu} at its top frequency, plus {}.\n{}{}{}",
        percent(margin_ppm.into()),
        line("per_period", measured.per_period_ns, time),
        line("latency", measured.latency_ns, time),
        line("interrupts", measured.interrupt_ppm, percent),
    )
}

/// The `[overheads]` table alone, so that it can be appended to a plan.
fn table(overheads: Overheads) -> String {
    let whole = settings_to_toml(&Settings {
        overheads,
        ..Settings::default()
    });
    let table = whole
        .find("[overheads]")
        .map(|start| whole[start..].to_owned());
    table.unwrap_or_else(|| "[overheads]\n".into())
}
