// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Stock programs keep time in a reserve, beside a hog that stops them once they are detached.

use std::io::Read;
use std::ops::Range;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result, ensure};
use multirsv_client::Thread;
use multirsv_guest::clock::{self, ms};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{tests, work};

use super::*;

tests! {
    Virtual: ffmpeg_keeps_its_rate, gstreamer_keeps_its_rate, rt_app_meets_its_deadlines;
}

/// One grey picture of 64 by 48.
const FRAME_BYTES: usize = 64 * 48;
const FRAME_TIME: u64 = ms(40);

/// When a program was in its reserve beside the hog, and when it was out of it.
struct Phases {
    reserved: Range<u64>,
    detached: Range<u64>,
}

/// Starts a hog, and later detaches the program. `pass_time` returns at the instant that it gets.
fn beside_a_hog(reserve: &str, mut pass_time: impl FnMut(u64) -> Result<()>) -> Result<Phases> {
    sched::set_policy(0, Policy::Fifo(2))?;
    let _hog = work::hog(0, Policy::Fifo(1))?;
    let mut phase = |length| {
        let start = clock::now();
        pass_time(start + length).map(|()| start..start + length)
    };
    let reserved = phase(ms(600))?;
    // Not by the tool: reading it from the host needs ordinary kernel threads.
    for member in members(reserve)? {
        Device::open()?.leave(Thread::Id(member.tid))?;
    }
    // Both phases end before the fair server would come to the program's aid.
    let detached = phase(ms(120))?;
    Ok(Phases { reserved, detached })
}

/// Runs `program`, which writes 25 frames a second to its output, and times them as they come.
fn expect_steady_frames(program: &str) -> Result<()> {
    let mut command = Command::new("multirsv");
    command.args(["run", "--reserve", "30ms/40ms,150ms/480ms", "player", "--"]);
    command
        .args(program.split_whitespace())
        .current_dir(tool::scratch_dir());
    let mut tool = Background::spawn(command.stdout(Stdio::piped()))?;
    let mut output = tool.0.stdout.take().context("no pipe")?;

    // Starting up takes far more than a frame's budget, and frames then come at once to catch up.
    let (mut frame, mut last, mut steady) = ([0; FRAME_BYTES], 0, 0);
    while steady < 3 {
        output.read_exact(&mut frame)?;
        let gap = clock::now() - std::mem::replace(&mut last, clock::now());
        steady = if gap > FRAME_TIME / 2 { steady + 1 } else { 0 };
    }
    let window_end = reserves::state("player")?.levels()[1].window_end_ns;

    let mut arrivals = Vec::new();
    let mut read_until = |end: u64| {
        while let Some(left) = end.checked_sub(clock::now()) {
            let mut wanted = libc::pollfd {
                fd: output.as_raw_fd(),
                events: libc::POLLIN,
                revents: 0,
            };
            // SAFETY: `wanted` is one valid entry.
            if unsafe { libc::poll(&mut wanted, 1, left.div_ceil(ms(1)) as i32) } > 0 {
                output.read_exact(&mut frame)?;
                arrivals.push(clock::now());
            }
        }
        Ok(())
    };
    // Starting up may have spent the window's budget.
    read_until(window_end + 2 * FRAME_TIME)?;
    let threads = members("player")?.len();
    let phases = beside_a_hog("player", read_until)?;

    let longest_gap = |span: Range<u64>| {
        let inside = arrivals.iter().copied().filter(|at| span.contains(at));
        let edges: Vec<_> = [span.start]
            .into_iter()
            .chain(inside)
            .chain([span.end])
            .collect();
        let gaps = edges.windows(2).map(|pair| pair[1] - pair[0]);
        gaps.max().unwrap_or(0)
    };
    let (reserved, detached) = (longest_gap(phases.reserved), longest_gap(phases.detached));
    println!(
        "{threads} threads; longest gap {reserved} ns in the reserve, {detached} ns out of it"
    );
    ensure!(reserved < FRAME_TIME * 5 / 4, "frames at {arrivals:?}");
    ensure!(
        detached > FRAME_TIME * 2,
        "the hog is no threat: frames at {arrivals:?}"
    );
    Ok(())
}

fn ffmpeg_keeps_its_rate() -> Result<()> {
    expect_steady_frames(
        "ffmpeg -nostdin -v error -re -f lavfi -i testsrc=size=64x48:rate=25 \
         -pix_fmt gray -f rawvideo -flush_packets 1 -",
    )
}

fn gstreamer_keeps_its_rate() -> Result<()> {
    // Scanning every plugin takes long under emulation.
    let plugins = format!(
        "/usr/lib/{}-linux-gnu/gstreamer-1.0",
        std::env::consts::ARCH
    );
    expect_steady_frames(&format!(
        "env GST_REGISTRY_DISABLE=yes gst-launch-1.0 -q --no-fault \
         --gst-plugin-load={plugins}/libgstcoreelements.so,{plugins}/libgstvideotestsrc.so \
         videotestsrc ! video/x-raw,format=GRAY8,width=64,height=48,framerate=25/1 \
         ! queue max-size-buffers=1 ! fdsink sync=true"
    ))
}

/// rt-app keeps its own time, and a periodic reserve lines up with it.
fn rt_app_meets_its_deadlines() -> Result<()> {
    let workload = serde_json::json!({
        "global": { "calibration": 100, "logdir": tool::scratch_dir(), "log_basename": "log" },
        "tasks": { "loop": {
            "loop": 1,
            "phases": { "only": {
                "loop": 100,
                "runtime": 1000,
                "timer": { "ref": "own", "period": 10_000, "mode": "absolute" },
            } },
        } },
    });
    let file = tool::scratch_file("workload.json", workload.to_string())?;
    apply(&task("loop", "2ms", "10ms", "jitter = \"1ms\""))?;
    let mut tool = Background::start(&["loop", "--", "rt-app", &file])?;
    eventually("its thread runs", secs(30), || {
        Ok(members("loop")?.len() == 2)
    })?;
    clock::sleep(ms(100));
    let phases = beside_a_hog("loop", |end| {
        clock::sleep_until(end);
        Ok(())
    })?;
    ensure!(tool.wait()?.success());

    let (reserved, later): (Vec<_>, Vec<_>) = super::rt_app_log::read("loop", 0)?
        .into_iter()
        .filter(|job| job.start >= phases.reserved.start)
        .partition(|job| job.start < phases.reserved.end - ms(10));
    ensure!(
        reserved.len() >= 58 && reserved.iter().all(|job| job.slack > 0),
        "{reserved:?}"
    );
    ensure!(
        later.iter().any(|job| job.slack < 0),
        "the hog is no threat: {later:?}"
    );
    Ok(())
}
