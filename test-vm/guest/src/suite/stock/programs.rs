// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The programs under test, each of which logs its jobs by its own clock.

use anyhow::Result;
use multirsv_guest::clock::ms;

use crate::commands::libraries::built;

pub struct Program {
    /// A shell command that logs a line a job to its standard output, until SIGTERM.
    pub script: String,
    /// Its start-up is over by then, once its files are in memory.
    pub warm_up: u64,
    /// Long enough to see each kind of job.
    pub profile_for: u64,
    pub period: f64,
    /// It reads the clock and sleeps for what is left, so a preemption between the two delays its timer.
    pub sleeps_for_intervals: bool,
    /// From a line of the log, if that is a job's.
    pub reading: fn(&str) -> Option<u64>,
    pub meaning: Meaning,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    /// A reading is how late the job was.
    Lateness,
    /// It is when the job ran.
    Instant,
}

fn number(text: &str) -> Option<u64> {
    text.trim().parse().ok()
}

/// From `H:MM:SS.FRACTION`.
fn clock_time(text: &str) -> Option<u64> {
    let add = |sum: f64, part: &str| Some(sum * 60.0 + part.trim().parse::<f64>().ok()?);
    Some((text.split(':').try_fold(0.0, add)? * 1e9) as u64)
}

/// `c/paced.c`, whose jobs take `work_us` in each of `stages` threads.
pub fn paced(
    timer: &str,
    period_us: u64,
    work_us: u64,
    stages: u64,
    helper_us: u64,
) -> Result<Program> {
    let path = built("paced")?;
    let path = path.display();
    Ok(Program {
        script: format!("exec '{path}' {timer} {period_us} {work_us} {stages} {helper_us}"),
        warm_up: ms(50),
        profile_for: ms(400),
        period: period_us as f64 * 1e3,
        sleeps_for_intervals: false,
        reading: number,
        meaning: Meaning::Lateness,
    })
}

pub fn cyclictest(options: &str) -> Program {
    Program {
        script: format!("exec stdbuf -oL cyclictest --default-system -p80 -i5000 -Nv {options}"),
        warm_up: ms(100),
        profile_for: ms(400),
        period: 5e6,
        sleeps_for_intervals: false,
        reading: |line| number(line.split(':').nth(2)?),
        meaning: Meaning::Lateness,
    }
}

/// A sound server with its dummy driver, and a client that is built here.
fn sound(variables: &str, server: &str, client: &str) -> Result<Program> {
    Ok(Program {
        script: format!(
            "export {variables}; {server} >&2 & server=$!
            '{}' & trap \"kill -KILL $! $server; wait; rm -f pipewire-0\" TERM; wait",
            built(client)?.display()
        ),
        warm_up: ms(500),
        profile_for: ms(400),
        period: 256.0 / 48_000.0 * 1e9,
        sleeps_for_intervals: false,
        reading: number,
        meaning: Meaning::Instant,
    })
}

pub fn pipewire() -> Result<Program> {
    let settings = std::fs::canonicalize("test-vm/guest/pipewire.conf")?;
    let server = format!(
        "env -u PIPEWIRE_CONFIG_NAME pipewire -c '{}'",
        settings.display()
    );
    let variables = "XDG_RUNTIME_DIR=. PIPEWIRE_CONFIG_NAME=client-rt.conf";
    sound(variables, &server, "pipewire-cycles")
}

pub fn jack() -> Result<Program> {
    let variables = format!("LD_PRELOAD='{}'", built("semaphore.so")?.display());
    let server = "jackd --no-mlock -P80 -p16 -d dummy -r48000 -p256";
    Ok(Program {
        sleeps_for_intervals: true,
        ..sound(&variables, server, "jack-cycles")?
    })
}

/// A thread for the source, and one for each of `queues`. The sink logs each frame that it renders.
pub fn gstreamer(queues: usize) -> Program {
    // Scanning every plugin takes long under emulation.
    let arch = std::env::consts::ARCH;
    let plugins = format!("/usr/lib/{arch}-linux-gnu/gstreamer-1.0");
    let queues = "! queue max-size-buffers=1 ".repeat(queues);
    Program {
        script: format!(
            "GST_REGISTRY_DISABLE=yes GST_DEBUG=GST_QOS:5 GST_DEBUG_NO_COLOR=1 \
             exec gst-launch-1.0 -q --no-fault --no-position \
             --gst-plugin-load={plugins}/libgstcoreelements.so,{plugins}/libgstvideotestsrc.so \
             videotestsrc ! video/x-raw,format=GRAY8,width=64,height=48,framerate=50/1 \
             {queues}! fakesink sync=true qos=true 2>&1"
        ),
        warm_up: ms(400),
        profile_for: ms(400),
        period: 20e6,
        sleeps_for_intervals: false,
        reading: |line| clock_time(line.split_once(' ').filter(|_| line.contains("entered"))?.0),
        meaning: Meaning::Instant,
    }
}

/// The `realtime` filter sets the pace, and each frame is then stamped with the time.
pub fn ffmpeg() -> Program {
    Program {
        script: "exec ffmpeg -nostdin -v error -f lavfi -i testsrc=size=64x48:rate=50 \
                 -vf realtime,settb=AVTB,setpts=RTCTIME-RTCSTART -fps_mode passthrough \
                 -enc_time_base 1/1000000 -flush_packets 1 -f framecrc -"
            .into(),
        warm_up: ms(1000),
        // Twice a second, which is every 25th job, it also works out its progress.
        profile_for: ms(560),
        period: 20e6,
        sleeps_for_intervals: true,
        reading: |line| Some(number(line.split(',').nth(2)?)? * 1000),
        meaning: Meaning::Instant,
    }
}
