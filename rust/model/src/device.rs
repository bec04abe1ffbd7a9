// SPDX-License-Identifier: GPL-2.0

//! Loads the module, and calls `/dev/multirsv` as a program does.

use crate::glue::c;
use crate::judge::ensure;
use crate::linux::cpu::spend;
use crate::linux::{kernel, trace, Cost};
use multirsv_client::sys::*;
use std::cell::Cell;
use std::ffi::c_void;

/// Whom unprivileged tasks belong to, and reserves are granted to.
pub const USER: u32 = 1000;

/// An errno.
pub type Result<T> = std::result::Result<T, i32>;

#[derive(Clone, Copy)]
pub struct File(*mut c_void);

thread_local! {
    static SHARED: Cell<Option<File>> = const { Cell::new(None) };
}

/// The file that every task has open while the module is loaded.
pub fn device() -> File {
    SHARED.get().expect("the module is loaded")
}

pub fn load() {
    // SAFETY: It is not loaded.
    let status = unsafe { c::shim::multirsv_load() };
    ensure!(status == 0, "the module does not load");
    SHARED.set(Some(File::open()));
    let watched = device().watch("", MULTIRSV_WATCH_TRACE);
    ensure!(watched.is_ok(), "the module does not trace");
    kernel().judge.watch(true);
}

/// No task may be in a call.
pub fn unload() {
    kernel().judge.watch(false);
    SHARED.take().inspect(|file| file.close());
    // SAFETY: It is loaded, and has no open file.
    unsafe { c::shim::multirsv_unload() };
    kernel().judge.check_unloaded();
}

pub fn text<const N: usize>(text: &str) -> [u8; N] {
    let mut padded = [0; N];
    padded[..text.len()].copy_from_slice(text.as_bytes());
    padded
}

pub fn array<T>(values: &mut [T]) -> multirsv_array {
    multirsv_array {
        address: values.as_mut_ptr() as u64,
        count: values.len() as u32,
        stride: size_of::<T>() as u32,
    }
}

/// Makes the call `$number` with a request that has these fields, and zero in the others.
macro_rules! call {
    ($file:expr, $number:ident, $type:ident { $($fields:tt)* }) => {
        $file.ioctl($number, $type { $($fields)*, ..Default::default() })
    };
}

impl File {
    pub fn open() -> Self {
        // SAFETY: The module is loaded.
        Self(unsafe { c::multirsv_open() })
    }

    pub fn close(self) {
        // SAFETY: It is open, and not used again.
        unsafe { c::multirsv_release(self.0) };
    }

    pub fn poll(self) -> bool {
        // SAFETY: It is open.
        unsafe { c::multirsv_poll(self.0) }
    }

    pub fn ioctl<T>(self, number: u32, mut request: T) -> Result<T> {
        let command =
            (3 << 30) | ((size_of::<T>() as u32) << 16) | (MULTIRSV_IOCTL_TYPE << 8) | number;
        spend(Cost::Syscall);
        // SAFETY: It is open, and the request has the size that the command says.
        let status = unsafe { c::multirsv_ioctl(self.0, command, &raw mut request as u64) };
        if number != MULTIRSV_NR_EVENTS {
            trace!("ioctl {number:#x} returns {status}");
        }
        (status == 0).then_some(request).ok_or(-status)
    }

    pub fn apply(self, cpus: &mut [multirsv_cpu], reserves: &mut [multirsv_reserve]) -> Result<()> {
        let generation = self
            .ioctl(MULTIRSV_NR_INFO, multirsv_info::default())?
            .generation;
        call!(
            self,
            MULTIRSV_NR_APPLY,
            multirsv_plan {
                generation,
                cpus: array(cpus),
                reserves: array(reserves)
            }
        )
        .map(drop)
    }

    /// The thread 0 is the caller.
    pub fn join(self, name: &str, tid: usize) -> Result<()> {
        call!(
            self,
            MULTIRSV_NR_JOIN,
            multirsv_join {
                name: text(name),
                tid: tid as i32
            }
        )
        .map(drop)
    }

    pub fn leave(self, tid: usize) -> Result<()> {
        call!(self, MULTIRSV_NR_LEAVE, multirsv_leave { tid: tid as i32 }).map(drop)
    }

    pub fn wait(self, flags: u32, start_ns: u64) -> Result<multirsv_wait> {
        call!(self, MULTIRSV_NR_WAIT, multirsv_wait { flags, start_ns })
    }

    /// Without a name, that of the caller's reserve.
    pub fn state(self, name: &str) -> Result<multirsv_state> {
        call!(self, MULTIRSV_NR_STATE, multirsv_state { name: text(name) })
    }

    pub fn cpu_state(self, cpu: usize) -> Result<multirsv_cpu_state> {
        call!(
            self,
            MULTIRSV_NR_CPU_STATE,
            multirsv_cpu_state { cpu: cpu as u32 }
        )
    }

    pub fn members(self, name: &str) -> Result<Vec<multirsv_member>> {
        let mut all = vec![multirsv_member::default(); MULTIRSV_DEFAULT_MEMBERS as usize];
        let answer = call!(
            self,
            MULTIRSV_NR_MEMBERS,
            multirsv_members {
                name: text(name),
                members: array(&mut all)
            }
        )?;
        all.truncate(answer.members.count as usize);
        Ok(all)
    }

    pub fn select(self, name: &str, flags: u32, cgroup: &str, threads: &str) -> Result<()> {
        call!(
            self,
            MULTIRSV_NR_SELECT,
            multirsv_select {
                name: text(name),
                flags,
                cgroup: text(cgroup),
                threads: text(threads)
            }
        )
        .map(drop)
    }

    pub fn watch(self, name: &str, flags: u32) -> Result<multirsv_watch> {
        call!(
            self,
            MULTIRSV_NR_WATCH,
            multirsv_watch {
                name: text(name),
                flags
            }
        )
    }

    pub fn events(
        self,
        cpu: usize,
        cursor: u64,
        room: &mut [multirsv_event],
    ) -> Result<multirsv_events> {
        call!(
            self,
            MULTIRSV_NR_EVENTS,
            multirsv_events {
                cpu: cpu as u32,
                cursor,
                events: array(room)
            }
        )
    }
}
