// SPDX-License-Identifier: GPL-2.0

//! The kernel's timers that tasks start: for a sleep, a timerfd, a POSIX timer and their like.

use super::glue;
use super::task::{raw, Task};
use core::ffi::c_void;
use core::ptr::NonNull;

/// Callbacks that run in any thread as they do in the softirq. Those of timerfd, POSIX timers,
/// `setitimer()`, alarm timers, and io_uring's time-outs and waits.
const DELIVERABLE: [&[u8]; 7] = [
    b"timerfd_tmrproc",
    b"posix_timer_fn",
    b"it_real_fn",
    b"alarmtimer_fired",
    b"io_timeout_fn",
    b"io_cqring_timer_wakeup",
    b"io_cqring_min_timer_wakeup",
];

/// A timer as it was when it was started. It may have been cancelled or freed since, so each use
/// first looks for it in the kernel's queue.
///
/// # Invariants
///
/// `base` is one of the kernel's per-CPU clock bases, which are never freed.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Seen(pub(super) glue::mrsv_hrtimer);

// SAFETY: Its pointers are only compared, until the kernel's own lock shows that they are alive.
unsafe impl Send for Seen {}

impl Seen {
    /// In nanoseconds of `CLOCK_MONOTONIC`.
    pub(crate) fn expiry(&self) -> u64 {
        self.0.expiry.max(0) as u64
    }
}

/// Changes whenever another clock jumps against `CLOCK_MONOTONIC`.
pub(crate) fn clock_offsets() -> u64 {
    // SAFETY: It has no preconditions.
    unsafe { glue::mrsv_clock_offsets() }
}

/// A timer's callback.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Callback(usize);

impl Callback {
    pub(super) fn of(timer: &Seen) -> Self {
        Self(timer.0.function as usize)
    }

    /// It searches the kernel's symbols, so keep the answer.
    pub(super) fn is_one_of(self, names: &[&[u8]]) -> bool {
        let mut name = [0u8; glue::MRSV_NAME_SIZE as usize];
        // SAFETY: The address is only looked up, and `name` has the room that the glue fills.
        unsafe { glue::mrsv_function_name(self.0 as _, name.as_mut_ptr().cast()) };
        // A compiler may add a suffix after a dot.
        let name = name.split(|&byte| byte == 0 || byte == b'.').next();
        name.is_some_and(|name| names.contains(&name))
    }
}

/// Remembers which callbacks can be delivered.
#[derive(Default)]
pub(crate) struct Callbacks {
    known: [(Callback, bool); 16],
}

impl Callbacks {
    pub(crate) fn check(&mut self, timer: Seen) -> Option<Deliverable> {
        let callback = Callback::of(&timer);
        let known = self.known.iter().find(|known| known.0 == callback).copied();
        let (_, deliverable) = known.unwrap_or_else(|| {
            self.known.rotate_right(1);
            let [newest, ..] = &mut self.known;
            *newest = (callback, callback.is_one_of(&DELIVERABLE));
            *newest
        });
        deliverable.then_some(Deliverable(timer))
    }
}

/// A timer that expires in the softirq, and whose callback another thread may run instead.
#[derive(Clone, Copy)]
pub(crate) struct Deliverable(pub(super) Seen);

impl Deliverable {
    /// In nanoseconds of `CLOCK_MONOTONIC`.
    pub(crate) fn expiry(&self) -> u64 {
        self.0.expiry()
    }

    /// Whether both are starts of one timer.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.0 .0.timer == other.0 .0.timer
    }

    /// Whether it has yet to expire or be cancelled. Any context.
    pub(crate) fn is_pending(&self) -> bool {
        // SAFETY: The base is alive, by the invariant of `Seen`.
        unsafe { glue::mrsv_hrtimer_is_queued(&self.0 .0) }
    }

    /// Runs its callback, if it is pending and due. Process context.
    pub(crate) fn deliver(&self) {
        // SAFETY: The base is alive, and the callback is one of `DELIVERABLE` or the trial's.
        unsafe { glue::mrsv_hrtimer_deliver(&self.0 .0) };
    }
}

/// The timer that ends a task's sleep, out of the kernel's queue. Dropping it puts it back.
///
/// # Invariants
///
/// The timer is a sleeper's, on the stack of a task that does not run while this value lives.
pub(crate) struct Sleeper(NonNull<glue::hrtimer>);

// SAFETY: A timer can be started from any CPU.
unsafe impl Send for Sleeper {}

impl Sleeper {
    /// Takes `timer` from the kernel, if it is still queued to end a sleep of `task`'s.
    ///
    /// # Safety
    ///
    /// `task` is being switched out, and does not run again until the result is dropped.
    pub(crate) unsafe fn take(timer: &Seen, task: &Task) -> Option<Self> {
        // SAFETY: The base is alive. A sleeper lives until its task has run again.
        let taken = unsafe { glue::mrsv_sleeper_take(&timer.0, raw(task)) };
        NonNull::new(timer.0.timer).filter(|_| taken).map(Self)
    }

    /// Whether its clock is `CLOCK_MONOTONIC`. The others can jump.
    pub(crate) fn is_monotonic(&self) -> bool {
        // SAFETY: The timer is alive, by the invariant.
        unsafe { glue::mrsv_hrtimer_is_monotonic(self.0.as_ptr()) }
    }

    /// Nanoseconds until it is due, by its own clock.
    pub(crate) fn time_left(&self) -> u64 {
        // SAFETY: The timer is alive, by the invariant.
        unsafe { glue::mrsv_hrtimer_time_left(self.0.as_ptr()) }.max(0) as u64
    }

    /// Makes it an ordinary task's, which expires in the softirq and not in an interrupt.
    pub(crate) fn soften(&mut self) {
        // SAFETY: The timer is alive and in no queue, by the invariant.
        unsafe { glue::mrsv_sleeper_soften(self.0.as_ptr()) };
    }

    /// Ends the sleep as the timer would have. The caller must then wake the task.
    pub(crate) fn expire(self) {
        let this = core::mem::ManuallyDrop::new(self);
        // SAFETY: The timer is alive and a sleeper's, by the invariant.
        unsafe { glue::mrsv_sleeper_expire(this.0.as_ptr()) };
    }

    /// Puts it back for `task`, which is about to run on this CPU and may go on with the same sleep.
    ///
    /// # Safety
    ///
    /// Interrupts are off, and it is `task`'s.
    pub(crate) unsafe fn give_back(self, task: &Task) {
        let timer = self.0;
        drop(self);
        // SAFETY: The task has yet to run, so its timer is alive.
        unsafe { Started::with(|started| started.note(timer.as_ptr().cast(), task)) };
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        // SAFETY: The timer is alive, by the invariant.
        unsafe { glue::mrsv_hrtimer_restart(self.0.as_ptr()) };
    }
}

/// The timers that the task on this CPU has started since it took the CPU.
///
/// A timer starts under its queue's lock, where a CPU's state cannot be locked. So it is noted
/// here, and taken out at the next switch.
#[repr(transparent)]
pub(crate) struct Started(glue::mrsv_started);

impl Started {
    /// # Safety
    ///
    /// Interrupts are off, and `work` does not call this again.
    #[inline]
    pub(crate) unsafe fn with<R>(work: impl FnOnce(&mut Self) -> R) -> R {
        // SAFETY: Only this CPU uses its own, and nothing can interrupt it.
        work(unsafe { &mut *glue::mrsv_started_here().cast() })
    }

    /// Notes a `timer` that `task` is starting.
    ///
    /// # Safety
    ///
    /// `timer` is alive.
    pub(crate) unsafe fn note(&mut self, timer: *mut c_void, task: &Task) {
        let mut seen = glue::mrsv_hrtimer::default();
        // SAFETY: By the caller's promise.
        unsafe { glue::mrsv_hrtimer_describe(timer.cast(), &mut seen) };
        let this = &mut self.0;
        if core::mem::replace(&mut this.task, raw(task)) != raw(task) {
            (this.sleep.timer, this.count) = (core::ptr::null_mut(), 0);
        }
        if seen.sleeper == raw(task) {
            this.sleep = seen;
        } else if seen.sleeper.is_null() {
            self.add(seen);
        }
    }

    /// With no room, the timer that is due last is left to the kernel.
    fn add(&mut self, seen: glue::mrsv_hrtimer) {
        let (this, count) = (&mut self.0.others, self.0.count as usize);
        let noted = this.iter().take(count).position(|t| t.timer == seen.timer);
        if let Some(place) = this.get_mut(noted.unwrap_or(count)) {
            *place = seen;
            self.0.count = self.0.count.saturating_add(noted.is_none().into());
        } else if let Some(last) = this.iter_mut().max_by_key(|t| t.expiry) {
            if last.expiry > seen.expiry {
                *last = seen;
            }
        }
    }

    /// Takes out what `task` has started: its last sleep, and the other timers.
    #[inline]
    pub(crate) fn take(&mut self, task: &Task) -> Option<(Option<Seen>, &[Seen])> {
        let this = &mut self.0;
        if core::mem::replace(&mut this.task, core::ptr::null_mut()) != raw(task) {
            return None;
        }
        let sleep = Seen(this.sleep);
        let others = this.others.get(..this.count as usize)?;
        // SAFETY: `Seen` is a transparent `mrsv_hrtimer`, and `note` filled each of these.
        let others = unsafe { &*(core::ptr::from_ref(others) as *const [Seen]) };
        Some(((!this.sleep.timer.is_null()).then_some(sleep), others))
    }
}
