// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The host's part: boots, time-outs and the report.

use std::collections::{BTreeMap, VecDeque};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use super::{
    CLOSING, FAILED, Machine, Options, PASSED, SEEDS_PER_BOOT, STARTED, Test, long, stock,
};

const RUN: &str = "test-vm/run";

#[derive(Default)]
struct Report {
    passed: usize,
    /// Each failure's name and output.
    failures: Vec<(String, String)>,
}

fn label(machine: Machine) -> String {
    let value = machine.to_possible_value().expect("no machine is hidden");
    value.get_name().to_owned()
}

fn is_chosen(options: &Options, test: &Test) -> bool {
    let matches = |text: &String| test.name().contains(text.as_str());
    (options.filters.is_empty() || options.filters.iter().any(matches))
        && options.bench == test.name().starts_with("bench::")
        && !options.skip.iter().any(matches)
        && !(options.short && long::TESTS.contains(&test.name()))
        && options
            .machine
            .is_none_or(|machine| machine == test.machine)
}

/// How long each machine's search goes on under `--soak`.
fn search_time() -> Result<Duration> {
    const VARIABLE: &str = "MULTIRSV_SEARCH_MINUTES";
    let text = std::env::var(VARIABLE).unwrap_or_else(|_| "30".into());
    let minutes: u32 = text
        .parse()
        .with_context(|| format!("{VARIABLE} takes a whole number, not {text:?}"))?;
    Ok(Duration::from_secs(60) * minutes)
}

pub(super) fn run(options: &Options, tests: &[Test]) -> Result<bool> {
    let unmet = |test: &Test| test.needs.iter().find(|need| options.lacks.contains(need));
    let (chosen, ignored): (Vec<_>, Vec<_>) = tests
        .iter()
        .filter(|test| is_chosen(options, test))
        .partition(|test| unmet(test).is_none());
    for (test, need) in ignored.iter().filter_map(|test| Some((test, unmet(test)?))) {
        println!(
            "test {} ... ignored: this guest lacks {need:?}",
            test.name()
        );
    }
    ensure!(!chosen.is_empty(), "no test matches and can run");
    if options.list {
        for test in chosen {
            println!("{} ({})", test.name(), label(test.machine));
        }
        return Ok(true);
    }
    ensure!(
        Path::new(RUN).exists(),
        "no {RUN} here: start at the repository's root"
    );

    let search_time = search_time()?;
    let mut boots = BTreeMap::<_, VecDeque<_>>::new();
    for test in &chosen {
        let repeats = options.soak && test.name().starts_with("search::");
        boots
            .entry((repeats, false, test.machine.boot()))
            .or_default()
            .push_back(test.name());
    }
    if options.with_stock {
        stock::check_names(tests)?;
        // These boots are short and come last, so they fill the time that a long one leaves.
        for test in chosen.iter().filter(|test| stock::repeats(test)) {
            let boot = boots.entry((false, true, test.machine.boot()));
            boot.or_default().push_back(test.name());
        }
    }
    let count: usize = boots.values().map(|tests| tests.len() + 1).sum();
    println!("\nrunning {count} tests");
    let (began, boots, report) = (Instant::now(), Mutex::new(boots), Mutex::default());
    let next_boot = || boots.lock().expect("no panic holds it").pop_first();
    std::thread::scope(|scope| {
        for _ in 0..options.jobs {
            scope.spawn(|| {
                while let Some(((repeats, on_stock, machine), pending)) = next_boot() {
                    let (began, mut seed) = (Instant::now(), options.seed);
                    loop {
                        let session = Session {
                            options,
                            machine,
                            on_stock,
                            seed,
                            pending: pending.clone(),
                            report: &report,
                            passed: true,
                        };
                        if !(session.run() && repeats && began.elapsed() < search_time) {
                            break;
                        }
                        seed = seed.wrapping_add(SEEDS_PER_BOOT);
                    }
                }
            });
        }
    });

    let Report { passed, failures } = report.into_inner().expect("no panic held it");
    for (name, output) in &failures {
        println!("\n---- {name} ----\n{}", output.trim_end());
    }
    println!(
        "\ntest result: {}. {passed} passed; {} failed; {} ignored; 0 measured; \
         {} filtered out; finished in {:.2}s\n",
        if failures.is_empty() { "ok" } else { "FAILED" },
        failures.len(),
        ignored.len(),
        tests.len() - chosen.len() - ignored.len(),
        began.elapsed().as_secs_f64(),
    );
    Ok(failures.is_empty())
}

/// One machine's tests, over as many boots as crashes make necessary.
struct Session<'a> {
    options: &'a Options,
    machine: Machine,
    /// Whether it is a repeat for `--with-stock`.
    on_stock: bool,
    seed: u64,
    pending: VecDeque<&'static str>,
    report: &'a Mutex<Report>,
    passed: bool,
}

impl Session<'_> {
    /// Returns whether all passed.
    fn run(mut self) -> bool {
        self.pending.push_back(CLOSING);
        while !self.pending.is_empty() {
            let before = self.pending.len();
            let Err(error) = self.boot() else { continue };
            // If no test began, another boot would fare no better.
            if self.pending.len() == before {
                let mut output = format!("{error:#}");
                while !self.pending.is_empty() {
                    let output = std::mem::replace(&mut output, "the guest did not start".into());
                    self.conclude(false, output, Instant::now());
                }
            }
        }
        self.passed
    }

    fn boot(&mut self) -> Result<()> {
        let options = self.options;
        let program = std::env::current_exe()?;
        let mut command = Command::new(RUN);
        // Time-outs are judged here, test by test.
        command.args(["--package", env!("CARGO_PKG_NAME"), "--timeout", "86400"]);
        let checkers = self.machine.has_checkers() && !self.on_stock;
        command
            .args(self.machine.options())
            .args(checkers.then_some("--debug"))
            .args(self.on_stock.then_some("--kernel=stock"))
            .args(&options.vm_options)
            .arg("--");
        command.arg(program.file_name().context("no program name")?);
        command.args(["--inside", "--machine", &label(self.machine)]);
        command.args(["--seed", &self.seed.to_string()]);
        command
            .args(options.soak.then_some("--soak"))
            .args((!checkers).then_some("--no-checkers"))
            .args(&self.pending);
        let guest = Guest::start(&mut command)?;

        let (mut output, mut began) = (String::new(), None);
        // The first boot may have a kernel to build.
        let mut patience = Duration::from_secs(options.timeout.max(3600));
        let trouble = loop {
            let line = match guest.lines.recv_timeout(patience) {
                Ok(line) => line,
                Err(RecvTimeoutError::Timeout) => break "timed out",
                Err(RecvTimeoutError::Disconnected) => break "the guest stopped",
            };
            if line.contains(STARTED) {
                (output, began) = (String::new(), Some(Instant::now()));
                patience = Duration::from_secs(options.timeout);
            } else if line.contains(PASSED) || line.contains(FAILED) {
                let began = began.take().context("a result came before its start")?;
                self.conclude(line.contains(PASSED), std::mem::take(&mut output), began);
                if self.pending.is_empty() {
                    return Ok(());
                }
            } else {
                if began.is_none() {
                    eprintln!("{line}");
                } else if options.nocapture || options.bench {
                    println!("{line}");
                }
                output = output + &line + "\n";
            }
        };
        output += trouble;
        if let Some(began) = began {
            self.conclude(false, output.clone(), began);
        }
        anyhow::bail!(output)
    }

    /// Records the result of the first pending test.
    fn conclude(&mut self, passed: bool, output: String, began: Instant) {
        let name = self.pending.pop_front().expect("a test is pending");
        let kernel = if self.on_stock { ", stock" } else { "" };
        let name = format!("{name} ({}{kernel})", label(self.machine));
        let (verdict, took) = (if passed { "ok" } else { "FAILED" }, began.elapsed());
        // A benchmark's own lines are its result.
        if !(passed && self.options.bench) {
            println!("test {name} ... {verdict} <{:.1}s>", took.as_secs_f64());
        }
        let mut report = self.report.lock().expect("no panic holds it");
        self.passed &= passed;
        if passed {
            report.passed += 1;
        } else {
            report.failures.push((name, output));
        }
    }
}

/// A running `test-vm/run`, which ends when this is dropped.
struct Guest {
    child: Child,
    /// Its output and its errors, together.
    lines: Receiver<String>,
}

impl Guest {
    fn start(command: &mut Command) -> Result<Self> {
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().with_context(|| format!("start {RUN}"))?;
        let (sender, lines) = mpsc::channel();
        forward(child.stdout.take().expect("piped"), sender.clone());
        forward(child.stderr.take().expect("piped"), sender);
        Ok(Self { child, lines })
    }
}

fn forward(stream: impl Read + Send + 'static, sender: Sender<String>) {
    std::thread::spawn(move || {
        for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
            let _ = sender.send(String::from_utf8_lossy(&line).trim_end().to_owned());
        }
    });
}

impl Drop for Guest {
    fn drop(&mut self) {
        // SAFETY: the child is not reaped, so the id is still its own.
        unsafe { libc::kill(self.child.id() as i32, libc::SIGTERM) };
        let _ = self.child.wait();
    }
}
