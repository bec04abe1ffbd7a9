// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The threads that io_uring starts for a member are members.

use std::fs::File;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

use anyhow::{Context, Result, ensure};
use multirsv_client::Device;
use multirsv_guest::clock::{self, ms};
use multirsv_guest::process::{Entry, Shared};
use multirsv_guest::{check, reserves, sched, tests};

use crate::stage::{Stage, admit, granted, on_cpu, victim};

tests! {
    Virtual: a_worker_runs_on_its_members_budget;
    Smp: a_worker_is_pinned_like_its_member;
}

/// A ring of one entry, whose submissions all go to a worker.
struct Ring {
    file: OwnedFd,
    rings: *const AtomicU32,
    entry: *mut [u64; 8],
    /// Where three counters are, in words from `rings`.
    submission_tail: usize,
    completion_head: usize,
    completions: usize,
}

impl Ring {
    fn new() -> Result<Self> {
        const ENTRIES_OFFSET: i64 = 0x1000_0000;
        // `struct io_uring_params`.
        let mut parameters = [0u32; 30];
        // SAFETY: `parameters` is valid for writes, and the new descriptor is no one else's.
        let file = unsafe {
            let file = libc::syscall(libc::SYS_io_uring_setup, 1, &raw mut parameters);
            OwnedFd::from_raw_fd(check(file).context("io_uring_setup")? as i32)
        };
        let map = |offset| {
            let (anywhere, access) = (std::ptr::null_mut(), libc::PROT_READ | libc::PROT_WRITE);
            // SAFETY: a new mapping overlaps nothing.
            let page = unsafe {
                libc::mmap(
                    anywhere,
                    4096,
                    access,
                    libc::MAP_SHARED,
                    file.as_raw_fd(),
                    offset,
                )
            };
            ensure!(page != libc::MAP_FAILED, "map the ring");
            Ok(page)
        };
        Ok(Self {
            rings: map(0)?.cast(),
            entry: map(ENTRIES_OFFSET)?.cast(),
            submission_tail: parameters[11] as usize / 4,
            completion_head: parameters[20] as usize / 4,
            completions: parameters[25] as usize / 4,
            file,
        })
    }

    fn word(&self, index: usize) -> &AtomicU32 {
        // SAFETY: the kernel's offsets lie within the page, which is never unmapped.
        unsafe { &*self.rings.add(index) }
    }

    /// Has a worker fill `buffer` from `source`, and waits for it.
    fn read(&self, source: &File, buffer: &mut [u8]) -> Result<()> {
        const READ: u64 = 22;
        const ASYNC: u64 = 1 << 4;
        const GET_EVENTS: u32 = 1;
        let request = READ | ASYNC << 8 | (source.as_raw_fd() as u64) << 32;
        let (address, length) = (buffer.as_mut_ptr() as u64, buffer.len() as u64);
        // SAFETY: the entry is mapped, and the kernel is done with the last one.
        unsafe { self.entry.write([request, 0, address, length, 0, 0, 0, 0]) };
        self.word(self.submission_tail).fetch_add(1, SeqCst);
        let file = self.file.as_raw_fd();
        // SAFETY: `buffer` stays borrowed until the read has completed.
        check(unsafe {
            libc::syscall(
                libc::SYS_io_uring_enter,
                file,
                1,
                1,
                GET_EVENTS,
                0usize,
                0usize,
            )
        })?;
        // There are two completions, of four words each.
        let completion = self.word(self.completion_head).fetch_add(1, SeqCst) as usize % 2;
        let result = self
            .word(self.completions + 4 * completion + 2)
            .load(SeqCst) as i32;
        ensure!(result > 0, "the read gave {result}");
        Ok(())
    }
}

fn expect_worker_to_be_a_member(cpu: u32) -> Result<()> {
    let live = admit(vec![
        on_cpu(cpu, granted("a", ms(2), ms(10))),
        on_cpu(cpu, victim("victim", ms(2), ms(20))),
    ])?;
    let reads = Shared::<AtomicU64>::default();
    let mut stage = Stage::set(&live, ms(60))?;
    let member = stage.member("a", |member| {
        let (ring, zeros, mut buffer) = (Ring::new()?, File::open("/dev/zero")?, vec![0; 1 << 18]);
        loop {
            let began = member.wait()?.start_ns;
            while clock::now() < began + ms(3) {
                ring.read(&zeros, &mut buffer)?;
                reads.fetch_add(1, SeqCst);
            }
        }
    })?;
    let span = stage.start..stage.end;
    clock::sleep_until(span.end);
    let threads = std::fs::read_dir(format!("/proc/{member}/task"))?.flatten();
    let threads = threads.filter_map(|entry| Entry::of(entry.file_name().to_str()?.parse().ok()?));
    let workers = threads.filter(|thread| thread.name.starts_with("iou-wrk"));
    let workers: Vec<_> = workers.map(|worker| worker.pid).collect();
    let members = Device::open()?.members(reserves::name("a"))?;
    let cpus: Result<Vec<_>> = workers.iter().map(|&tid| sched::affinity(tid)).collect();
    let timeline = stage.judge()?;

    ensure!(
        reads.load(SeqCst) >= 3 && !workers.is_empty(),
        "no worker worked"
    );
    for (worker, cpus) in workers.iter().copied().zip(cpus?) {
        ensure!(cpus == [cpu], "worker {worker} may run on CPUs {cpus:?}");
        let is_member = members.iter().any(|member| member.tid == worker);
        ensure!(is_member, "worker {worker} is not among {members:?}");
    }
    let priority = live.reserve("a").priority;
    let time = |&worker| timeline.time_at(priority, worker, span.clone());
    let got: u64 = workers.iter().map(time).sum();
    ensure!(
        got > ms(4),
        "workers ran for {got} ns at the reserve's priority"
    );
    Ok(())
}

fn a_worker_runs_on_its_members_budget() -> Result<()> {
    expect_worker_to_be_a_member(0)
}

/// io_uring gives a new worker an affinity of its own, after the fork.
fn a_worker_is_pinned_like_its_member() -> Result<()> {
    expect_worker_to_be_a_member(2)
}
