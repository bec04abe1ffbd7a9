// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! What `import` makes of a workload, against what rt-app itself does with it.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use multirsv_formats::import::{self, Options};
use multirsv_guest::clock::secs;
use multirsv_guest::{tests, tool};

use super::rt_app_log::{self, Loop};

tests! {
    Virtual: rt_app_asks_for_the_imported_share;
}

/// With this calibration the work takes no time, so the threads act as if each had a CPU.
const WORKLOAD: &str = r#"{
  "global": { "duration": 3, "calibration": 1000000, "log_basename": "log", "logdir": "." },
  "tasks": {
    "prefixes": { "run": 100, "run_fft": 2000, "timer_x": { "ref": "unique", "period": 8000 } },
    "two_timers": { "run0": 1000, "timer0": { "ref": "unique0", "period": 8000 },
                    "run1": 2000, "timer1": { "ref": "unique1", "period": 8000 } },
    "timer_twice": { "run0": 1000, "timer0": { "ref": "unique", "period": 8000 },
                     "run1": 2000, "timer1": { "ref": "unique", "period": 8000 } },
    "in_turns": { "instance": 3, "run": 2000, "timer": { "ref": "shared", "period": 5000 } },
    "phases": { "phases": {
      "light": { "loop": 3, "run": 500, "timer": { "ref": "unique", "period": 5000 } },
      "heavy": { "loop": 2, "run": 4000, "timer": { "ref": "unique", "period": 5000 } } } },
    "waker": { "phases": {
      "burst": { "loop": 3, "run": 100, "resume": "woken", "timer": { "ref": "unique", "period": 4000 } },
      "rest": { "timer": { "ref": "unique", "period": 8000 } } } },
    "woken": { "suspend": "woken", "run": 3000 },
    "clock": { "run": 100, "resume": "two_waits", "timer": { "ref": "unique", "period": 8000 } },
    "two_waits": { "suspend0": "two_waits", "run0": 1000, "suspend1": "two_waits", "run1": 4000 },
    "leader": { "run": 1000, "barrier": "both", "timer": { "ref": "unique", "period": 8000 } },
    "follower": { "barrier": "both", "run": 3000 }
  }
}"#;

/// The share that a thread asked for in the last second of its log.
fn logged_share(mut loops: Vec<Loop>) -> Result<f64> {
    // The last one is cut short by the exit.
    loops.pop();
    let last = loops.last().context("it never ran")?.end;
    let recent = loops.iter().filter(|it| it.end + secs(1) > last);
    Ok(recent.map(|it| it.work).sum::<u64>() as f64 / secs(1) as f64)
}

fn rt_app_asks_for_the_imported_share() -> Result<()> {
    let file = tool::scratch_file("workload.json", WORKLOAD)?;
    let mut rt_app = Command::new("rt-app");
    tool::run(rt_app.arg(file).current_dir(tool::scratch_dir()))?.expect(0)?;

    let tasks = import::parse(WORKLOAD, &Options::default())?.plan.tasks;
    ensure!(tasks.len() == 13, "{tasks:?}");
    let mut wrong = Vec::new();
    for (number, task) in tasks.iter().enumerate() {
        let kind = task.name.split('-').next().context("no name")?;
        let imported = task.utilisation();
        let logged = logged_share(rt_app_log::read(kind, number)?)?;
        println!("{}: imported {imported:.4}, logged {logged:.4}", task.name);
        // A second does not hold a whole number of each thread's rounds.
        if (imported / logged - 1.0).abs() > 0.025 {
            wrong.push(&task.name);
        }
    }
    ensure!(wrong.is_empty(), "wrong for {wrong:?}");
    Ok(())
}
