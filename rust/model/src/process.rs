// SPDX-License-Identifier: GPL-2.0

//! Gives each scenario a process: the module has statics, and may panic or loop for ever.

use crate::linux::{kernel, mix, now};
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;

/// Of CPU time.
const PATIENCE_SECONDS: u64 = 30;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub events: u64,
    pub covered_jobs: u64,
    pub digest: u64,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.events += other.events;
        self.covered_jobs += other.covered_jobs;
        self.digest = mix(self.digest, other.digest);
    }
}

/// An error says what the breach is.
pub type Outcome = Result<Tally, String>;

thread_local! {
    static PARENT: RefCell<Option<File>> = const { RefCell::new(None) };
}

fn report(outcome: &Outcome) -> ! {
    if let (Some(mut parent), Ok(text)) = (PARENT.take(), ron::to_string(outcome)) {
        let _ = parent.write_all(text.as_bytes());
    }
    std::process::exit(0)
}

pub fn fail(why: std::fmt::Arguments) -> ! {
    report(&Err(format!("at {:.3} µs, {why}", now() as f64 / 1e3)))
}

/// Runs `scenario`, which boots a kernel, in a child. The caller must have no other thread.
pub fn run(scenario: impl FnOnce()) -> Outcome {
    let mut pipe = [0; 2];
    // SAFETY: The pipe's ends are new, and each gets one owner. There is only this thread.
    let (mut reader, writer, child) = unsafe {
        assert_eq!(libc::pipe(pipe.as_mut_ptr()), 0, "no pipe");
        (
            File::from_raw_fd(pipe[0]),
            File::from_raw_fd(pipe[1]),
            libc::fork(),
        )
    };
    assert!(child >= 0, "cannot fork");
    if child == 0 {
        PARENT.set(Some(writer));
        std::panic::set_hook(Box::new(|panic| report(&Err(panic.to_string()))));
        let limit = libc::rlimit {
            rlim_cur: PATIENCE_SECONDS,
            rlim_max: PATIENCE_SECONDS,
        };
        // SAFETY: The limit outlives the call.
        unsafe { libc::setrlimit(libc::RLIMIT_CPU, &limit) };
        scenario();
        let kernel = kernel();
        report(&Ok(Tally {
            events: kernel.events.get(),
            covered_jobs: kernel.judge.covered_jobs(),
            digest: kernel.digest.get(),
        }));
    }
    drop(writer);
    let (mut text, mut status) = (String::new(), 0);
    let _ = reader.read_to_string(&mut text);
    // SAFETY: It is our child, and the status outlives the call.
    unsafe { libc::waitpid(child, &mut status, 0) };
    ron::from_str(&text).unwrap_or_else(|_| {
        Err(format!(
            "a crash or an endless loop: signal {}",
            libc::WTERMSIG(status)
        ))
    })
}
