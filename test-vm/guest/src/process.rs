// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Child processes that run a closure, and memory shared with them.

use std::io::Write;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result, bail};

use crate::check;

/// A value that stays shared across `fork`. Make it of atomics: it must hold no pointer.
pub struct Shared<T>(NonNull<T>);

// SAFETY: it owns its mapping, as a `Box` would.
unsafe impl<T: Sync> Sync for Shared<T> {}

impl<T> Shared<T> {
    const LENGTH: usize = size_of::<T>() + 1; // A mapping cannot be empty.

    /// Moves `value` to shared memory.
    pub fn new(value: T) -> Self {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
        // SAFETY: a new anonymous mapping overlaps nothing.
        let address =
            unsafe { libc::mmap(std::ptr::null_mut(), Self::LENGTH, access, kind, -1, 0) };
        assert_ne!(address, libc::MAP_FAILED, "out of shared memory");
        let address = NonNull::new(address.cast::<T>()).expect("mmap gave the null page");
        // SAFETY: the mapping is writable, page-aligned and large enough.
        unsafe { address.write(value) };
        Self(address)
    }
}

impl<T: Default> Default for Shared<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: `new` initialised it, and it stays mapped until the drop.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: `new` mapped it, and no reference outlives `self`.
        unsafe { libc::munmap(self.0.as_ptr().cast(), Self::LENGTH) };
    }
}

/// A counter that processes can sleep on, to take steps in a fixed order.
#[derive(Default)]
pub struct Steps(Shared<AtomicU32>);

impl Steps {
    /// Counts one step.
    pub fn advance(&self) {
        self.0.fetch_add(1, Ordering::SeqCst);
        self.futex(libc::FUTEX_WAKE, i32::MAX as u32);
    }

    /// Sleeps until `count` steps have been taken.
    pub fn wait_for(&self, count: u32) {
        loop {
            match self.0.load(Ordering::SeqCst) {
                taken if taken >= count => return,
                taken => self.futex(libc::FUTEX_WAIT, taken),
            }
        }
    }

    fn futex(&self, operation: i32, value: u32) {
        // SAFETY: the word is valid, and the time-out is null.
        unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), operation, value, 0usize) };
    }
}

/// A forked child that yields a `T`. Dropping it kills and reaps the child.
pub struct Process<T: Copy = ()> {
    pid: i32,
    reaped: bool,
    result: Shared<MaybeUninit<T>>,
}

impl<T: Copy> Process<T> {
    /// Runs `body` in a child. `T` is copied back, so it must hold no pointer.
    pub fn spawn(body: impl FnOnce() -> Result<T>) -> Result<Self> {
        let result = Shared::new(MaybeUninit::uninit());
        std::io::stdout().flush()?;
        // SAFETY: glibc keeps the allocator usable in the child, which never returns from here.
        let pid = check(unsafe { libc::fork() }).context("fork")?;
        if pid != 0 {
            let reaped = false;
            return Ok(Self {
                pid,
                reaped,
                result,
            });
        }
        let status = match catch_unwind(AssertUnwindSafe(body)) {
            Ok(Ok(value)) => {
                // SAFETY: the parent reads this only after the child has exited.
                unsafe { result.0.write(MaybeUninit::new(value)) };
                DONE
            }
            Ok(Err(error)) => {
                eprintln!("error: {error:#}");
                1
            }
            Err(_) => 1,
        };
        let _ = std::io::stdout().flush();
        // SAFETY: leaves without running the destructors of what the parent owns.
        unsafe { libc::_exit(status) }
    }

    /// Like [`spawn`](Self::spawn), but the drop also kills all that the child has started.
    pub fn spawn_family(body: impl FnOnce() -> Result<T>) -> Result<Self> {
        // Both sides make the group, so that it exists before either goes on.
        // SAFETY: no pointers.
        let lead_group = |pid| unsafe { libc::setpgid(pid, pid) };
        let process = Self::spawn(|| {
            check(lead_group(0))?;
            body()
        })?;
        lead_group(process.pid);
        Ok(process)
    }

    /// Its process id, which is also its first thread's.
    pub fn pid(&self) -> i32 {
        self.pid
    }

    /// Sends it `signal`.
    pub fn signal(&self, signal: i32) -> Result<()> {
        // SAFETY: the child is not reaped, so the id is still its own.
        check(unsafe { libc::kill(self.pid, signal) }).context("kill")?;
        Ok(())
    }

    /// Waits for the body's result.
    pub fn join(mut self) -> Result<T> {
        let status = self.reap()?;
        if libc::WIFSIGNALED(status) {
            bail!(
                "process {} died of signal {}",
                self.pid,
                libc::WTERMSIG(status)
            );
        }
        if libc::WEXITSTATUS(status) != DONE {
            bail!("process {} failed", self.pid);
        }
        // SAFETY: the child exits with `DONE` only after writing the result.
        Ok(unsafe { self.result.0.read().assume_init() })
    }

    /// Kills it, and its family if it has one.
    fn kill(&self) -> Result<()> {
        self.signal(libc::SIGKILL)?;
        // SAFETY: a group of this id can only be the one that the unreaped child leads.
        unsafe { libc::killpg(self.pid, libc::SIGKILL) };
        Ok(())
    }

    fn reap(&mut self) -> Result<i32> {
        let mut status = 0;
        self.reaped = true;
        // SAFETY: `status` is valid for writes.
        check(unsafe { libc::waitpid(self.pid, &mut status, 0) }).context("waitpid")?;
        Ok(status)
    }
}

/// Not 0, which a body that calls `exit` or `exec` could give without a result.
const DONE: i32 = 77;

impl<T: Copy> Drop for Process<T> {
    fn drop(&mut self) {
        if !self.reaped && self.kill().is_ok() {
            let _ = self.reap();
        }
    }
}

/// Processes that end together. Dropping it kills all before it reaps any, as one that spins
/// could keep another from dying.
#[derive(Default)]
pub struct Cast(Vec<Process>);

impl Cast {
    /// Takes `process` in.
    pub fn add(&mut self, process: Process) {
        self.0.push(process);
    }

    /// Their process ids.
    pub fn pids(&self) -> impl Iterator<Item = i32> {
        self.0.iter().map(Process::pid)
    }
}

impl Drop for Cast {
    fn drop(&mut self) {
        for process in &self.0 {
            let _ = process.kill();
        }
    }
}

/// Runs `body` in a child, so that what it does to itself ends with it.
pub fn in_child<T: Copy>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    Process::spawn(body)?.join()
}

/// The calling thread's id.
pub fn tid() -> i32 {
    // SAFETY: no arguments.
    unsafe { libc::gettid() }
}

/// Faults in and locks all that is mapped, so that no page is read from the host while timing.
pub fn lock_memory() -> Result<()> {
    // SAFETY: no pointers.
    check(unsafe { libc::mlockall(libc::MCL_CURRENT) }).context("mlockall")?;
    Ok(())
}

/// Maps the program's code and some stack. A forked child has neither, and each fault would add
/// 10 to 20 us to its first job. [`lock_memory`] takes far longer, as it copies all data too.
#[inline(never)]
pub fn prefault() {
    unsafe extern "C" {
        static _start: u8;
        static etext: u8;
    }
    std::hint::black_box(&mut [0u8; 16 << 10]);
    let (start, end) = (&raw const _start, &raw const etext);
    for address in (start.expose_provenance()..end.addr()).step_by(4096) {
        // SAFETY: both symbols are in the segment of code, which is readable.
        unsafe { std::ptr::with_exposed_provenance::<u8>(address).read_volatile() };
    }
}

/// Gives up root for good. The first of `groups` is the primary one.
pub fn become_user(uid: u32, groups: &[u32]) -> Result<()> {
    let (&gid, others) = groups.split_first().context("a user needs a group")?;
    // SAFETY: the pointer and the length are one slice's.
    unsafe {
        check(libc::setgroups(others.len(), others.as_ptr())).context("setgroups")?;
        check(libc::setresgid(gid, gid, gid)).context("setresgid")?;
        check(libc::setresuid(uid, uid, uid)).context("setresuid")?;
    }
    Ok(())
}

/// Sets both of the caller's limits on `resource`.
pub fn set_limit(resource: libc::__rlimit_resource_t, limit: u64) -> Result<()> {
    let limits = libc::rlimit {
        rlim_cur: limit,
        rlim_max: limit,
    };
    // SAFETY: `limits` is valid for reads.
    check(unsafe { libc::setrlimit(resource, &limits) }).context("setrlimit")?;
    Ok(())
}

/// Makes `signal` do nothing but interrupt the caller's system calls.
pub fn be_interrupted_by(signal: i32) -> Result<()> {
    extern "C" fn ignore(_: i32) {}
    // SAFETY: the structure is plain numbers, and the handler does nothing.
    check(unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = ignore as *const () as usize;
        libc::sigaction(signal, &action, std::ptr::null_mut())
    })?;
    Ok(())
}

/// A process or kernel thread, as `/proc` shows it.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Its id.
    pub pid: i32,
    /// Its parent's.
    pub parent: i32,
    /// Its name.
    pub name: String,
    /// `R`, `S`, `T` and so on.
    pub state: char,
    /// With any that it has inherited: 20 more than a nice value, or negative if real-time.
    pub priority: i32,
}

impl Entry {
    /// The entry of `pid`, while there is one.
    pub fn of(pid: i32) -> Option<Self> {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let (name, rest) = stat.split_once('(')?.1.rsplit_once(')')?;
        let mut fields = rest.split_whitespace();
        let state = fields.next()?.chars().next()?;
        let parent = fields.next()?.parse().ok()?;
        let priority = fields.nth(13)?.parse().ok()?;
        let name = name.to_owned();
        Some(Self {
            pid,
            parent,
            name,
            state,
            priority,
        })
    }

    /// Every process and kernel thread.
    pub fn all() -> Result<Vec<Self>> {
        let entries = std::fs::read_dir("/proc")?.flatten();
        let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        Ok(pids.filter_map(Self::of).collect())
    }
}
