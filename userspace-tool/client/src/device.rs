// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! `/dev/multirsv`, with one safe method for each ioctl.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::Path;

use crate::{
    Cpu, CpuState, Error, Info, Job, Member, Name, Period, Plan, Refusal, Reserve, Result,
    Selector, State, Tuning, sys::*,
};

/// Where the module's device is.
pub const DEVICE_PATH: &str = "/dev/multirsv";
/// It exists while the module is loaded, even where `/dev` is private.
const MODULE_PATH: &str = "/sys/module/multirsv/initstate";

/// A thread to move into or out of a reserve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Thread {
    /// The one that makes the call.
    Caller,
    /// The one with this id, as `gettid` returns it.
    Id(i32),
}

impl Thread {
    fn tid(self) -> i32 {
        match self {
            Self::Caller => 0,
            Self::Id(tid) => tid,
        }
    }
}

/// The ioctl number of `command` with the request `T`.
pub const fn ioctl_number<T>(command: multirsv_command) -> libc::Ioctl {
    libc::_IOWR::<T>(MULTIRSV_IOCTL_TYPE, command)
}

/// An open `/dev/multirsv`. It is closed on `exec`, and while it is open the module stays loaded.
#[derive(Debug)]
pub struct Device(File);

impl Device {
    /// Opens the device and checks the module's ABI version.
    pub fn open() -> Result<Self> {
        let file = File::options().read(true).write(true).open(DEVICE_PATH);
        let device = Self(file.map_err(|error| match error.raw_os_error() {
            Some(libc::ENOENT) if Path::new(MODULE_PATH).exists() => Error::Hidden,
            Some(libc::ENOENT | libc::ENODEV | libc::ENXIO) => Error::NotLoaded,
            _ => Error::Open(error),
        })?);
        match device.info()?.abi_version {
            MULTIRSV_ABI_VERSION => Ok(device),
            other => Err(Error::AbiVersion(other)),
        }
    }

    /// The module's version and features, and the live plan's generation.
    pub fn info(&self) -> Result<Info> {
        let request = self.ask(MULTIRSV_NR_INFO, multirsv_info::default())?;
        Ok(Info::from_sys(&request))
    }

    /// Replaces the live plan or changes nothing, and returns the new generation.
    ///
    /// `plan.generation` must be the live one. The module checks fields, not schedulability.
    pub fn apply(&self, plan: &Plan) -> Result<u64> {
        self.apply_tuned(plan, &Tuning::default())
    }

    /// As [`Self::apply`], with what else the plan says.
    pub fn apply_tuned(&self, plan: &Plan, tuning: &Tuning) -> Result<u64> {
        if !tuning.is_default() && !self.info()?.scales {
            return Err(Error::CannotScale);
        }
        let mut cpus: Vec<_> = plan.cpus.iter().map(Cpu::to_sys).collect();
        let mut reserves: Vec<_> = plan.reserves.iter().map(Reserve::to_sys).collect();
        tuning.add_to(&mut cpus, &mut reserves);
        let mut notes = plan.notes.clone();
        let mut request = multirsv_plan {
            generation: plan.generation,
            flags: if plan.forced { MULTIRSV_PLAN_FORCED } else { 0 },
            cpus: room_in(&mut cpus),
            reserves: room_in(&mut reserves),
            notes: room_in(&mut notes),
            ..Default::default()
        };
        let culprit = |refusal: &Refusal| Some(plan.reserves.get(refusal.reserve_index()?)?.name);
        // SAFETY: The arrays are the three vectors above, which outlive the call.
        unsafe { self.call(MULTIRSV_NR_APPLY, &mut request) }.map_err(|e| e.about(culprit))?;
        Ok(request.generation)
    }

    /// The live plan, which is empty if there is none.
    pub fn plan(&self) -> Result<Plan> {
        Ok(self.tuned_plan()?.0)
    }

    /// As [`Self::plan`], with what else it says.
    pub fn tuned_plan(&self) -> Result<(Plan, Tuning)> {
        let (mut cpus, mut reserves, mut notes) = (Vec::new(), Vec::new(), Vec::new());
        loop {
            let mut request = multirsv_plan {
                cpus: room_in(&mut cpus),
                reserves: room_in(&mut reserves),
                notes: room_in(&mut notes),
                ..Default::default()
            };
            // SAFETY: The arrays are the three vectors above, which outlive the call.
            unsafe { self.call(MULTIRSV_NR_GET_PLAN, &mut request) }?;
            let fitted = [
                fit(&mut cpus, request.cpus),
                fit(&mut reserves, request.reserves),
                fit(&mut notes, request.notes),
            ];
            if fitted == [true; 3] {
                let plan = Plan {
                    generation: request.generation,
                    forced: request.flags & MULTIRSV_PLAN_FORCED != 0,
                    cpus: cpus.iter().map(Cpu::from_sys).collect(),
                    reserves: reserves.iter().map(Reserve::from_sys).collect(),
                    notes,
                };
                return Ok((plan, Tuning::from_sys(&cpus, &reserves)));
            }
        }
    }

    /// Removes every reserve, restores their members and releases the frequencies.
    pub fn clear(&self) -> Result<()> {
        self.ask(MULTIRSV_NR_CLEAR, multirsv_clear::default())?;
        Ok(())
    }

    /// Puts `thread` in a reserve, out of any other. What it then starts is in the reserve too.
    ///
    /// Membership outlives this `Device`.
    pub fn join(&self, reserve: Name, thread: Thread) -> Result<()> {
        self.join_with(reserve, thread.tid(), 0)
    }

    /// As [`Self::join`], for an interrupt's thread or a kernel thread that is bound to no CPU.
    /// Needs `CAP_SYS_NICE`.
    pub fn join_kernel_thread(&self, reserve: Name, tid: i32) -> Result<()> {
        self.join_with(reserve, tid, MULTIRSV_JOIN_KERNEL_THREAD)
    }

    fn join_with(&self, reserve: Name, tid: i32, flags: u32) -> Result<()> {
        let request = multirsv_join {
            name: reserve.0,
            tid,
            flags,
            ..Default::default()
        };
        self.ask_about(reserve, MULTIRSV_NR_JOIN, request)?;
        Ok(())
    }

    /// Takes `thread` out of its reserve, and gives it back its policy and affinity.
    pub fn leave(&self, thread: Thread) -> Result<()> {
        let request = multirsv_leave {
            tid: thread.tid(),
            ..Default::default()
        };
        self.ask(MULTIRSV_NR_LEAVE, request)?;
        Ok(())
    }

    /// Replaces a reserve's own selector, which outlasts [`Self::apply`]. Needs `CAP_SYS_NICE`.
    ///
    /// The matching threads of its cgroup are members from now on. Without a cgroup it takes none,
    /// and only tells [`Self::selector`]'s callers which threads the reserve is meant for.
    pub fn set_selector(&self, reserve: Name, selector: &Selector) -> Result<()> {
        self.select_with(reserve, 0, 0, selector)
    }

    /// A reserve's own selector. It is the default if there is none, or the module takes none.
    pub fn selector(&self, reserve: Name) -> Result<Selector> {
        let request = multirsv_select {
            name: reserve.0,
            ..Default::default()
        };
        match self.ask_about(reserve, MULTIRSV_NR_GET_SELECTOR, request) {
            Err(error) if error.errno() == libc::ENOTTY => Ok(Selector::default()),
            answer => Ok(Selector::from_sys(&answer?)),
        }
    }

    /// Keeps the matching threads of process `pid`, and of those that it then starts, in a reserve.
    ///
    /// Process 0 is the caller's. It needs what [`Self::join`] does, and takes no cgroup.
    pub fn select(&self, reserve: Name, pid: i32, selector: &Selector) -> Result<()> {
        self.select_with(reserve, pid, MULTIRSV_SELECT_PROCESS, selector)
    }

    /// Ends what [`Self::select`] began for process `pid`, in one reserve or in all.
    pub fn stop_selecting(&self, reserve: Option<Name>, pid: i32) -> Result<()> {
        let flags = MULTIRSV_SELECT_PROCESS | MULTIRSV_SELECT_STOP;
        let reserve = reserve.unwrap_or(Name::EMPTY);
        match self.select_with(reserve, pid, flags, &Selector::default()) {
            Err(Error::CannotSelect) => Ok(()),
            result => result,
        }
    }

    fn select_with(&self, reserve: Name, pid: i32, flags: u32, selector: &Selector) -> Result<()> {
        let mut request = selector.to_sys()?;
        (request.name, request.pid) = (reserve.0, pid);
        request.flags |= flags;
        match self.ask_about(reserve, MULTIRSV_NR_SELECT, request) {
            Err(error) if error.errno() == libc::ENOTTY => Err(Error::CannotSelect),
            answer => answer.map(drop),
        }
    }

    /// Ends the caller's job and starts `next`, sleeping until its period starts.
    ///
    /// After [`Error::Interrupted`], the same call goes on waiting for the same period.
    pub fn wait(&self, next: Job) -> Result<Period> {
        let request = self.ask(MULTIRSV_NR_WAIT, next.to_sys())?;
        Ok(Period {
            number: request.period,
            start_ns: request.start_ns,
            missed: request.periods_missed,
        })
    }

    /// A reserve's budgets and counters.
    pub fn state(&self, reserve: Name) -> Result<State> {
        let request = multirsv_state {
            name: reserve.0,
            ..Default::default()
        };
        let request = self.ask_about(reserve, MULTIRSV_NR_STATE, request)?;
        Ok(State::from_sys(&request))
    }

    /// The budgets and counters of the caller's reserve.
    pub fn own_state(&self) -> Result<State> {
        self.state(Name::EMPTY)
    }

    /// The threads in a reserve.
    pub fn members(&self, reserve: Name) -> Result<Vec<Member>> {
        let mut members = vec![multirsv_member::default(); MULTIRSV_DEFAULT_MEMBERS as usize];
        loop {
            let mut request = multirsv_members {
                name: reserve.0,
                members: room_in(&mut members),
                ..Default::default()
            };
            // SAFETY: The array is `members`, which outlives the call.
            unsafe { self.call(MULTIRSV_NR_MEMBERS, &mut request) }
                .map_err(|error| error.about(|_| Some(reserve)))?;
            if fit(&mut members, request.members) {
                return Ok(members.iter().map(Member::from_sys).collect());
            }
            // With no room to spare, a reserve that is growing would outgrow every retry.
            members.resize(2 * members.len(), multirsv_member::default());
        }
    }

    /// A CPU's frequency, and whether its guarantees hold.
    pub fn cpu_state(&self, cpu: u32) -> Result<CpuState> {
        let request = multirsv_cpu_state {
            cpu,
            ..Default::default()
        };
        let request = self.ask(MULTIRSV_NR_CPU_STATE, request)?;
        Ok(CpuState::from_sys(&request))
    }

    /// Has the module record every kind of [`Event`](crate::Event) while this `Device` is open.
    pub fn set_tracing(&self, on: bool) -> Result<()> {
        self.watch(Name::EMPTY, if on { MULTIRSV_WATCH_TRACE } else { 0 })?;
        Ok(())
    }

    pub(crate) fn watch(&self, reserve: Name, flags: u32) -> Result<multirsv_watch> {
        let request = multirsv_watch {
            name: reserve.0,
            flags,
            ..Default::default()
        };
        self.ask_about(reserve, MULTIRSV_NR_WATCH, request)
    }

    /// Makes a raw ioctl, and turns its refusal into an error.
    ///
    /// # Safety
    ///
    /// `T` must start with a [`multirsv_refusal`] and be valid for any bytes. Each array that
    /// `command` finds in `request` must be memory that the kernel may write.
    pub unsafe fn call<T>(&self, command: multirsv_command, request: &mut T) -> Result<()> {
        let request = std::ptr::from_mut(request);
        // SAFETY: The ioctl number holds the size of `T`; the caller vouches for the rest.
        if unsafe { libc::ioctl(self.0.as_raw_fd(), ioctl_number::<T>(command), request) } >= 0 {
            return Ok(());
        }
        let error = io::Error::last_os_error();
        // SAFETY: `T` starts with a refusal.
        let detail = unsafe { request.cast::<multirsv_refusal>().read_unaligned() };
        Err(match error.raw_os_error() {
            Some(errno) if detail.cause != MULTIRSV_CAUSE_NONE => Error::Refused(Refusal {
                detail,
                errno,
                reserve: None,
            }),
            _ => Error::from_os(error),
        })
    }

    /// Makes an ioctl whose request, one of the ABI's, holds no array.
    fn ask<T>(&self, command: multirsv_command, mut request: T) -> Result<T> {
        // SAFETY: Every request of the ABI is plain numbers that start with a refusal.
        unsafe { self.call(command, &mut request) }?;
        Ok(request)
    }

    fn ask_about<T>(&self, reserve: Name, command: multirsv_command, request: T) -> Result<T> {
        self.ask(command, request)
            .map_err(|error| error.about(|_| Some(reserve)))
    }
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub(crate) fn room_in<T>(entries: &mut [T]) -> multirsv_array {
    multirsv_array {
        address: entries.as_mut_ptr().expose_provenance() as u64,
        count: entries.len().try_into().unwrap_or(u32::MAX),
        stride: size_of::<T>() as u32,
    }
}

/// Resizes `entries` to the count that the module reported, and says whether all had fitted.
fn fit<T: Clone + Default>(entries: &mut Vec<T>, reported: multirsv_array) -> bool {
    let fitted = reported.count as usize <= entries.len();
    entries.resize(reported.count as usize, T::default());
    fitted
}
