// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `multirsv top`.

mod screen;
mod view;

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::ensure;
use multirsv_analysis::Time;
use multirsv_formats::quantity;
use nix::sys::signal::Signal::{SIGTSTP, SIGWINCH};

use crate::exit::Outcome;
use crate::live;
use crate::live::signals::{ENDING, Signals, Wake};
use crate::live::snapshot::Snapshot;
use screen::{Key, Screen};
use view::View;

const SHORTEST_INTERVAL: Time = Time::from_millis(10);

/// Watch the reserves live: load, use of each level, demotions, misses and members
#[derive(clap::Args)]
pub struct Args {
    /// Time between updates
    #[arg(long, default_value = "1s", value_parser = quantity::time, value_name = "TIME")]
    interval: Time,
}

pub fn run(args: Args) -> Outcome {
    ensure!(
        args.interval >= SHORTEST_INTERVAL,
        "--interval is {}; it must be at least {SHORTEST_INTERVAL}",
        args.interval
    );
    ensure!(
        io::stdin().is_terminal() && io::stdout().is_terminal(),
        "top needs a terminal; `multirsv status` prints the same once"
    );
    let interval = Duration::from_nanos(args.interval.as_nanos());
    let mut view = View::new(look()?);
    let signals = Signals::hold(ENDING.into_iter().chain([SIGWINCH, SIGTSTP]))?;
    let screen = Screen::enter()?;
    let mut looked = Instant::now();
    loop {
        let (width, height) = screen.size();
        screen.draw(&view.lines(width, height))?;
        let remaining = interval.saturating_sub(looked.elapsed());
        match signals.wait(Some(io::stdin().as_fd()), Some(remaining))? {
            Wake::Signal {
                signal: SIGTSTP, ..
            } => screen.suspend()?,
            Wake::Signal {
                signal: SIGWINCH, ..
            }
            | Wake::Timeout => {}
            Wake::Signal { .. } => return Ok(ExitCode::SUCCESS),
            Wake::Readable => {
                let page = height as isize / 2;
                for key in screen.keys() {
                    match key {
                        Key::Quit => return Ok(ExitCode::SUCCESS),
                        Key::Members => view.toggle_members(),
                        Key::Lines(lines) => view.scroll(lines),
                        Key::Pages(pages) => view.scroll(pages * page),
                    }
                }
            }
        }
        if looked.elapsed() >= interval {
            view.update(look()?);
            looked = Instant::now();
        }
    }
}

/// The device is open only for the look, as an open one would block `rmmod`.
fn look() -> anyhow::Result<Snapshot> {
    Snapshot::take(&live::open()?)
}
