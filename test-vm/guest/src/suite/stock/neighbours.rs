// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What a program shares its CPU with: a reserve above, one below, and ordinary busy loops.

use anyhow::{Result, ensure};
use multirsv_formats::plan;
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::periodic::Periodic;
use multirsv_guest::process::{Entry, Process};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{reserves, tool, work};

use crate::planned::{self, Live};

const ORDINARY_LOOPS: usize = 4;

pub struct Neighbour {
    pub name: &'static str,
    pub budget: u64,
    pub period: u64,
}

/// Their periods divide no program's, so they meet it at ever new phases.
pub const NEIGHBOURS: [Neighbour; 2] = [
    Neighbour {
        name: "above",
        budget: us(200),
        period: us(940),
    },
    Neighbour {
        name: "below",
        budget: ms(8),
        period: ms(47),
    },
];

/// Applies a plan of the neighbours and `entry`, which is as `profile` printed it.
pub fn apply_with(entry: &str) -> Result<Live> {
    let task = |other: &Neighbour| planned::task(other.name, other.budget, other.period, &[]);
    let others = planned::at_full_speed(NEIGHBOURS.iter().map(task).collect());
    let file = tool::scratch_file("plan.toml", plan::to_toml(&others) + entry)?;
    let ran = tool::multirsv(&["apply", &file])?.expect(0)?;
    Ok(Live {
        tuning: Default::default(),
        plan: multirsv_client::Device::open()?.plan()?,
        messages: ran.stdout + &ran.stderr,
    })
}

pub fn join(neighbour: &Neighbour, pid: i32) -> Result<()> {
    reserves::join(neighbour.name, pid)
}

/// Runs them all for `span`. They spin if they `overrun`, and otherwise use 80% of their budgets.
///
/// The caller is an ordinary task, so that its forks delay no job. `place` may raise it.
pub fn run(span: u64, overrun: bool, place: impl Fn(&Neighbour, i32) -> Result<()>) -> Result<()> {
    let start = clock::now() + ms(20);
    let spawn = |neighbour: Option<&Neighbour>| {
        Process::spawn(|| {
            if let Some(neighbour) = neighbour.filter(|_| !overrun) {
                let jobs = Periodic::new(start, neighbour.period, span + secs(1));
                jobs.run(|_| neighbour.budget * 8 / 10)?;
            }
            clock::sleep_until(start);
            work::spin()
        })
    };
    let load = (0..NEIGHBOURS.len() + ORDINARY_LOOPS).map(|n| spawn(NEIGHBOURS.get(n)));
    let load: Vec<Process> = load.collect::<Result<_>>()?;
    for (neighbour, process) in NEIGHBOURS.iter().zip(&load) {
        place(neighbour, process.pid())?;
    }
    clock::sleep_until(start + span);
    // Their exits are no part of the trial.
    for process in &load[..NEIGHBOURS.len()] {
        sched::set_policy(process.pid(), Policy::ORDINARY)?;
    }
    sched::set_policy(0, Policy::ORDINARY)?;
    let lives = |process: &Process| Entry::of(process.pid()).is_some_and(|e| e.state != 'Z');
    ensure!(load.iter().all(lives), "a neighbour has died");
    Ok(())
}
