// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Seeded random ioctls from several threads at once: good requests, most of them then damaged.

use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use multirsv_client::sys::*;
use multirsv_client::{Arrival, Clock, Device, Reserve};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::harness::{random, scaled};
use multirsv_guest::reserves::{self, clock_at, reserve};
use multirsv_guest::sched::Standing;
use multirsv_guest::{process, tests, work};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64;

use crate::raw::{self, COMMANDS, Fenced, Plain, RawPlan};
use crate::subject::{self, Habit, Subject};

tests! {
    Debug: random_ioctls_harm_nothing;
}

const THREADS: usize = 3;
const NAMES: [&str; 5] = ["a", "b", "c", "d", ""];
const EDGES: [u64; 10] = [
    0,
    1,
    2,
    8,
    99,
    1 << 12,
    1 << 31,
    u32::MAX as u64,
    1 << 63,
    u64::MAX,
];

/// How often `command` is chosen.
fn weight(command: multirsv_command) -> u32 {
    // These take tens of milliseconds on the debug kernel, so the long run has a smaller share.
    let slow = scaled(10, 1);
    match command {
        MULTIRSV_NR_APPLY => 20 * slow,
        MULTIRSV_NR_CLEAR => slow,
        MULTIRSV_NR_JOIN => 70 * slow,
        MULTIRSV_NR_LEAVE | MULTIRSV_NR_SELECT => 25 * slow,
        MULTIRSV_NR_WAIT => 8 * slow,
        _ => 250,
    }
}

struct Caller<'a> {
    random: Pcg64,
    device: Device,
    /// The only threads that requests may name, apart from some that cannot join.
    tids: &'a [AtomicI32],
    request: Fenced,
    arrays: [Fenced; 3],
}

impl Caller<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).expect("there are choices")
    }

    fn some_reserve(&mut self, name: &str) -> Reserve {
        let period = self.pick(&[ms(2), ms(5), ms(20)]);
        let budget = self.pick(&[us(1), us(200), ms(1), period]);
        let longer = [(2 * budget, 3), (3 * budget, 7)];
        let levels = self.random.random_range(0..=2);
        let mut reserve = reserve(
            name,
            self.pick(&[1, 50, 98]),
            budget,
            period,
            &longer[..levels],
        );
        if let Some(level) = reserve.levels.get_mut(1) {
            level.key_jobs = self.pick(&[0, 1]);
        }
        Reserve {
            cpu: self.random.random_range(0..4),
            arrival: self.pick(&[Arrival::Periodic, Arrival::Any]),
            max_members: self.pick(&[0, 1, 2]),
            transient: self.random.random_bool(0.2),
            ..reserve
        }
    }

    /// The live plan with one reserve changed or removed, so that members live through it.
    fn some_plan(&mut self) -> Result<multirsv_plan> {
        let (mut live, name) = (self.device.plan()?, self.pick(&NAMES[..4]));
        live.reserves
            .retain(|r| r.name != reserves::name(name) && NAMES.contains(&&*r.name.to_string()));
        for name in &NAMES[..4] {
            let is_missing = live.reserves.iter().all(|r| r.name != reserves::name(name));
            if is_missing && self.random.random_bool(0.85) {
                live.reserves.push(self.some_reserve(name));
            }
        }
        let clock = self.pick(&[Clock::UNMANAGED, clock_at(1_900_000), clock_at(2_000_000)]);
        let mut plan = reserves::plan(clock, &live.reserves);
        let resting = self.pick(&[None, Some(clock_at(1_800_000))]);
        plan.cpus.iter_mut().for_each(|cpu| cpu.resting = resting);
        let (plan, notes) = (RawPlan::new(&plan), self.pick(&[0, 100]));
        Ok(multirsv_plan {
            generation: live.generation,
            cpus: self.arrays[0].array(&plan.cpus, size_of::<multirsv_cpu>()),
            reserves: self.arrays[1].array(&plan.reserves, size_of::<multirsv_reserve>()),
            notes: self.arrays[2].room(notes, 1),
            ..plan.head
        })
    }

    fn room<T>(&mut self, which: usize) -> multirsv_array {
        let count = self.pick(&[0, 1, 8]);
        self.arrays[which].room(count, size_of::<T>())
    }

    fn some_subject(&mut self) -> i32 {
        self.tids[self.random.random_range(THREADS..self.tids.len())].load(Relaxed)
    }

    fn good_request(&mut self, command: multirsv_command, size: usize) -> Result<Vec<u8>> {
        let (name, cpu) = (raw::name(self.pick(&NAMES)), self.random.random_range(0..4));
        let tid = match self
            .tids
            .get(self.random.random_range(0..self.tids.len() + 3))
        {
            Some(tid) => tid.load(Relaxed),
            None => self.pick(&[0, 0, 0, 2, -1, i32::MAX]),
        };
        macro_rules! request {
            ($request:ident { $($field:ident $(: $value:expr)?),* }) => {
                $request { $($field $(: $value)?,)* ..Default::default() }.bytes().to_vec()
            };
        }
        Ok(match command {
            MULTIRSV_NR_APPLY => self.some_plan()?.bytes().to_vec(),
            MULTIRSV_NR_GET_PLAN => request!(multirsv_plan {
                cpus: self.room::<multirsv_cpu>(0),
                reserves: self.room::<multirsv_reserve>(1),
                notes: self.room::<u8>(2)
            }),
            MULTIRSV_NR_JOIN => request!(multirsv_join { name, tid }),
            MULTIRSV_NR_LEAVE => request!(multirsv_leave { tid }),
            MULTIRSV_NR_WAIT => request!(multirsv_wait {
                flags: self.random.random_range(0..4)
            }),
            MULTIRSV_NR_STATE => request!(multirsv_state { name }),
            MULTIRSV_NR_MEMBERS => request!(multirsv_members {
                name,
                members: self.room::<multirsv_member>(0)
            }),
            MULTIRSV_NR_CPU_STATE => request!(multirsv_cpu_state { cpu }),
            MULTIRSV_NR_EVENTS => {
                request!(multirsv_events {
                    cpu,
                    cursor: self.pick(&EDGES),
                    events: self.room::<multirsv_event>(0)
                })
            }
            MULTIRSV_NR_WATCH => request!(multirsv_watch {
                name,
                flags: self.pick(&[0, 1])
            }),
            MULTIRSV_NR_SELECT => {
                let flags = self.pick(&[0, 1, 2, 2, 3, 6]);
                let for_process = flags & MULTIRSV_SELECT_PROCESS != 0;
                request!(multirsv_select {
                    name,
                    flags,
                    // Whole processes: the callers' own has a thread that must go on signalling.
                    pid: if for_process { self.some_subject() } else { 0 },
                    cgroup: raw::padded(if for_process { "" } else { "/no/such/group" }),
                    threads: raw::padded(self.pick(&["", "*", "a?\0multi*"]))
                })
            }
            MULTIRSV_NR_GET_SELECTOR => request!(multirsv_select { name }),
            _ => vec![0; size],
        })
    }

    /// Puts a bit, an edge value or noise in one word of `bytes`.
    fn damage(random: &mut Pcg64, bytes: &mut [u8]) {
        let width = *[4, 8].choose(random).expect("there are choices");
        let at = random.random_range(0..bytes.len() / width) * width;
        let value = match random.random_range(0..4) {
            0 => {
                return bytes[at + random.random_range(0..width)] ^= 1 << random.random_range(0..8);
            }
            1 => random.random(),
            _ => *EDGES.choose(random).expect("there are choices"),
        };
        bytes[at..at + width].copy_from_slice(&value.to_le_bytes()[..width]);
    }

    /// Keeps a damaged request from naming memory or threads that are not this test's to spoil.
    fn confine(&mut self, command: multirsv_command, good: &[u8], request: &mut [u8]) {
        use std::mem::offset_of as at;
        let (addresses, tid): (&[usize], _) = match command {
            MULTIRSV_NR_APPLY | MULTIRSV_NR_GET_PLAN => (
                &[
                    at!(multirsv_plan, cpus),
                    at!(multirsv_plan, reserves),
                    at!(multirsv_plan, notes),
                ],
                None,
            ),
            MULTIRSV_NR_MEMBERS => (&[at!(multirsv_members, members)], None),
            MULTIRSV_NR_EVENTS => (&[at!(multirsv_events, events)], None),
            MULTIRSV_NR_JOIN => (&[], Some(at!(multirsv_join, tid))),
            MULTIRSV_NR_LEAVE => (&[], Some(at!(multirsv_leave, tid))),
            MULTIRSV_NR_SELECT => (&[], Some(at!(multirsv_select, pid))),
            _ => (&[], None),
        };
        if command == MULTIRSV_NR_SELECT {
            // The root cgroup has every thread, and process 0 is the test itself.
            let mut select = multirsv_select::from_bytes(request);
            if select.cgroup[..2] == *b"/\0" {
                select.cgroup[1] = b'x';
            }
            if multirsv_select::from_bytes(good).pid == 0 {
                select.flags &= !MULTIRSV_SELECT_PROCESS;
            }
            request.copy_from_slice(select.bytes());
        }
        for word in addresses.iter().map(|&at| at..at + 8) {
            if request[word.clone()] != good[word.clone()] {
                let bad = self.pick(&[0, self.arrays[0].fence() - 20, 1 << 63, u64::MAX - 3]);
                request[word].copy_from_slice(&bad.to_le_bytes());
            }
        }
        if let Some(word) = tid.map(|at| at..at + 4) {
            request[word.clone()].copy_from_slice(&good[word]);
        }
    }

    /// Makes one call, and returns which of [`COMMANDS`] it was and whether it succeeded.
    fn call(&mut self) -> Result<(usize, bool)> {
        let which = *Vec::from_iter(0..COMMANDS.len())
            .choose_weighted(&mut self.random, |&at| weight(COMMANDS[at].0))?;
        let (command, mut size) = COMMANDS[which];
        let good = self.good_request(command, size)?;
        let mut request = good.clone();
        for _ in 0..self.pick(&[0, 0, 1, 1, 2, 6]) {
            let inside_plan = command == MULTIRSV_NR_APPLY && self.random.random_bool(0.7);
            let (array, length) = self.pick(&[(0, 64), (1, 512), (1, 256)]);
            let bytes = if inside_plan {
                &mut self.arrays[array].bytes()[..length]
            } else {
                &mut request
            };
            Self::damage(&mut self.random, bytes);
        }
        self.confine(command, &good, &mut request);
        if self.random.random_bool(0.05) {
            size = self.pick(&[0, 31, 32, size - 8, size + 8, 4096, 4097, (1 << 14) - 1]);
        }
        self.request.bytes()[..2048].fill(0);
        self.request.bytes()[..request.len()].copy_from_slice(&request);
        self.request.bytes()[..size_of::<multirsv_refusal>()].fill(0);

        // SAFETY: the request and every address in it are fenced or unmapped.
        let errno = unsafe {
            raw::ioctl(
                &self.device,
                raw::number(command, size),
                self.request.address(),
            )
        };
        let refusal = multirsv_refusal::from_bytes(self.request.bytes());
        let explained = match (errno, refusal.cause) {
            (0 | libc::EINTR, MULTIRSV_CAUSE_NONE) => true,
            (libc::EINVAL, MULTIRSV_CAUSE_NONE) => size < size_of::<multirsv_refusal>(),
            (_, cause) => cause != MULTIRSV_CAUSE_NONE && errno == raw::errno_of(cause),
        };
        ensure!(
            explained,
            "command {command:#x} of {size} bytes: errno {errno} with {refusal:?}"
        );
        if self.random.random_bool(0.003) {
            self.device = Device::open()?;
        }
        Ok((which, errno == 0))
    }
}

/// Makes `SIGUSR1` end a wait, which a damaged request can make hours long.
fn let_signals_interrupt() {
    extern "C" fn ignore(_: i32) {}
    // SAFETY: all zeros is a valid `sigaction`, without `SA_RESTART`, and the handler does nothing.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = ignore as extern "C" fn(i32) as usize;
        libc::sigaction(libc::SIGUSR1, &action, std::ptr::null_mut());
    }
}

fn random_ioctls_harm_nothing() -> Result<()> {
    let calls = scaled(4_000, 1_000_000);
    reserves::apply(&[subject::its_reserve()])?;
    let napper = process::Process::spawn(|| {
        loop {
            work::burn(ms(1));
            clock::sleep(ms(4));
        }
    })?;
    let subjects = [
        Subject::join(Habit::Sleeps)?,
        Subject::join(Habit::Waits)?,
        Subject::adopt(napper, multirsv_guest::sched::Policy::Idle)?,
    ];
    let tids = [0; THREADS]
        .into_iter()
        .chain(subjects.iter().map(Subject::pid));
    let tids: Vec<_> = tids.map(AtomicI32::new).collect();
    let (made, tally) = (
        AtomicU64::new(0),
        <[[AtomicU64; 2]; COMMANDS.len()]>::default(),
    );
    let (before, all_done) = (Standing::of(0)?, std::sync::Barrier::new(THREADS));
    let_signals_interrupt();

    let make_calls = |thread: usize| {
        tids[thread].store(process::tid(), Relaxed);
        let (random, arrays) = (random(thread as u64), [4, 4, 1].map(Fenced::new));
        let mut caller = Caller {
            random,
            device: Device::open()?,
            tids: &tids,
            request: Fenced::new(4),
            arrays,
        };
        loop {
            let number = made.fetch_add(1, Relaxed);
            if number >= calls {
                return anyhow::Ok(());
            } else if number % 10_000 == 0 {
                println!("{number} calls");
            }
            let (which, succeeded) = caller.call().inspect_err(|_| made.store(calls, Relaxed))?;
            tally[which][usize::from(succeeded)].fetch_add(1, Relaxed);
        }
    };
    let run = |thread| {
        let result = make_calls(thread);
        all_done.wait();
        Device::open()?.clear()?;
        result.and_then(|()| subject::expect_standing(0, &before))
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS)
            .map(|thread| scope.spawn(move || run(thread)))
            .collect();
        while !threads.iter().all(|thread| thread.is_finished()) {
            clock::sleep(ms(25));
            for tid in &tids[..THREADS] {
                // SAFETY: no pointers, and the signal can reach only this process.
                unsafe {
                    libc::syscall(
                        libc::SYS_tgkill,
                        libc::getpid(),
                        tid.load(Relaxed),
                        libc::SIGUSR1,
                    )
                };
            }
        }
        threads
            .into_iter()
            .try_for_each(|thread| thread.join().expect("no panic"))
    })?;

    println!("refused and accepted, by command: {tally:?}");
    ensure!(
        tally.iter().flatten().all(|count| count.load(Relaxed) > 0),
        "some outcome never came"
    );
    subjects.iter().try_for_each(Subject::expect_restored)?;
    reserves::apply(&[subject::its_reserve()])?;
    subject::expect_enforced(Subject::join(Habit::Spins)?.pid())
}
