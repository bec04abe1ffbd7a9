// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Requests that the client library would never make.

use std::os::fd::{AsFd, AsRawFd};

use multirsv_client::sys::*;
use multirsv_client::{Device, Plan};

use multirsv_guest::check;

pub const PAGE: usize = 4096;

/// Every command, with the size of its request.
pub const COMMANDS: [(multirsv_command, usize); 14] = [
    (MULTIRSV_NR_INFO, size_of::<multirsv_info>()),
    (MULTIRSV_NR_APPLY, size_of::<multirsv_plan>()),
    (MULTIRSV_NR_GET_PLAN, size_of::<multirsv_plan>()),
    (MULTIRSV_NR_CLEAR, size_of::<multirsv_clear>()),
    (MULTIRSV_NR_JOIN, size_of::<multirsv_join>()),
    (MULTIRSV_NR_LEAVE, size_of::<multirsv_leave>()),
    (MULTIRSV_NR_WAIT, size_of::<multirsv_wait>()),
    (MULTIRSV_NR_STATE, size_of::<multirsv_state>()),
    (MULTIRSV_NR_MEMBERS, size_of::<multirsv_members>()),
    (MULTIRSV_NR_CPU_STATE, size_of::<multirsv_cpu_state>()),
    (MULTIRSV_NR_EVENTS, size_of::<multirsv_events>()),
    (MULTIRSV_NR_WATCH, size_of::<multirsv_watch>()),
    (MULTIRSV_NR_SELECT, size_of::<multirsv_select>()),
    (MULTIRSV_NR_GET_SELECTOR, size_of::<multirsv_select>()),
];

/// The ioctl number of `command` for a request of `size` bytes.
pub fn number(command: multirsv_command, size: usize) -> u32 {
    const READ_AND_WRITE: u32 = 3 << 30;
    READ_AND_WRITE | (size as u32) << 16 | MULTIRSV_IOCTL_TYPE << 8 | command
}

/// The `errno` that goes with `cause`.
pub fn errno_of(cause: multirsv_cause) -> i32 {
    match cause {
        MULTIRSV_CAUSE_BAD_ADDRESS => libc::EFAULT,
        MULTIRSV_CAUSE_NO_MEMORY => libc::ENOMEM,
        MULTIRSV_CAUSE_NEEDS_CAP_SYS_NICE
        | MULTIRSV_CAUSE_NOT_GRANTED
        | MULTIRSV_CAUSE_NOT_YOUR_TASK => libc::EPERM,
        MULTIRSV_CAUSE_STALE_GENERATION => libc::ESTALE,
        MULTIRSV_CAUSE_NO_SUCH_RESERVE | MULTIRSV_CAUSE_NOT_A_MEMBER => libc::ENOENT,
        MULTIRSV_CAUSE_NO_SUCH_TASK => libc::ESRCH,
        MULTIRSV_CAUSE_RESERVE_FULL => libc::ENOSPC,
        MULTIRSV_CAUSE_CPU_OFFLINE | MULTIRSV_CAUSE_NO_CPUFREQ | MULTIRSV_CAUSE_NO_GOVERNOR => {
            libc::ENODEV
        }
        _ => libc::EINVAL,
    }
}

/// A structure of the ABI.
///
/// # Safety
///
/// It must have no padding and be valid for any bytes.
pub unsafe trait Plain: Copy {
    fn bytes(&self) -> &[u8] {
        // SAFETY: it has no padding.
        unsafe { std::slice::from_raw_parts(std::ptr::from_ref(self).cast(), size_of::<Self>()) }
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        // SAFETY: the slice is long enough, and any bytes are valid.
        unsafe {
            bytes[..size_of::<Self>()]
                .as_ptr()
                .cast::<Self>()
                .read_unaligned()
        }
    }
}

macro_rules! plain {
    ($($name:ident)+) => {$(
        // SAFETY: the ABI's structures are integers with no implicit padding.
        unsafe impl Plain for $name {}
    )+};
}
plain!(multirsv_refusal multirsv_array multirsv_info multirsv_cpu multirsv_reserve multirsv_plan
    multirsv_clear multirsv_join multirsv_leave multirsv_wait multirsv_state multirsv_member
    multirsv_members multirsv_cpu_state multirsv_event multirsv_events multirsv_watch
    multirsv_select);

pub fn name(text: &str) -> [u8; MULTIRSV_NAME_SIZE as usize] {
    padded(text)
}

pub fn padded<const SIZE: usize>(text: &str) -> [u8; SIZE] {
    std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0))
}

/// Memory that ends at pages which cannot be touched, so that the kernel can be told any size.
pub struct Fenced {
    start: *mut u8,
    length: usize,
}

impl Fenced {
    /// Wider than the longest stride or request.
    const FENCE: usize = 8 * PAGE;

    pub fn new(pages: usize) -> Self {
        let (length, kind) = (pages * PAGE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping overlaps nothing, and only its own start is opened.
        let start = unsafe {
            let start = libc::mmap(
                std::ptr::null_mut(),
                length + Self::FENCE,
                libc::PROT_NONE,
                kind,
                -1,
                0,
            );
            assert_eq!(
                libc::mprotect(start, length, libc::PROT_READ | libc::PROT_WRITE),
                0
            );
            start.cast()
        };
        Self { start, length }
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: `new` mapped this much.
        unsafe { std::slice::from_raw_parts_mut(self.start, self.length) }
    }

    pub fn address(&self) -> u64 {
        self.start as u64
    }

    /// The first address that cannot be touched.
    pub fn fence(&self) -> u64 {
        self.address() + self.length as u64
    }

    /// Stores `entries`, cut or padded with zeros to `stride`.
    pub fn array<T: Plain>(&mut self, entries: &[T], stride: usize) -> multirsv_array {
        for (slot, entry) in self.bytes().chunks_mut(stride).zip(entries) {
            let shared = stride.min(size_of::<T>());
            slot[..shared].copy_from_slice(&entry.bytes()[..shared]);
            slot[shared..].fill(0);
        }
        self.room(entries.len() as u32, stride)
    }

    pub fn room(&self, count: u32, stride: usize) -> multirsv_array {
        multirsv_array {
            address: self.address(),
            count,
            stride: stride as u32,
        }
    }
}

impl Drop for Fenced {
    fn drop(&mut self) {
        // SAFETY: `new` mapped it.
        unsafe { libc::munmap(self.start.cast(), self.length + Self::FENCE) };
    }
}

/// Makes any ioctl, and returns its `errno` or 0.
///
/// # Safety
///
/// All that the kernel may write, at `address` and through it, must be fenced or unmapped.
pub unsafe fn ioctl(device: &Device, number: u32, address: u64) -> i32 {
    // SAFETY: by the caller's word.
    let result = check(unsafe { libc::ioctl(device.as_fd().as_raw_fd(), number as _, address) });
    result
        .err()
        .and_then(|error| error.raw_os_error())
        .unwrap_or(0)
}

/// What a call gave.
pub struct Answer {
    pub errno: i32,
    pub bytes: Vec<u8>,
}

impl Answer {
    pub fn read<T: Plain>(&self) -> anyhow::Result<T> {
        anyhow::ensure!(
            self.errno == 0,
            "errno {}: {:?}",
            self.errno,
            self.refusal()
        );
        Ok(T::from_bytes(&self.bytes))
    }

    pub fn refusal(&self) -> multirsv_refusal {
        Plain::from_bytes(&self.bytes)
    }

    pub fn expect_refusal(
        &self,
        cause: multirsv_cause,
        field: multirsv_field,
    ) -> anyhow::Result<()> {
        let (errno, found) = (self.errno, self.refusal());
        anyhow::ensure!(
            (errno, found.cause, found.field) == (errno_of(cause), cause, field),
            "expected cause {cause} in field {field}, got errno {errno} and {found:?}"
        );
        Ok(())
    }
}

/// Sends `request` as the whole of `command`'s structure. Its arrays must be [`Fenced`] or unmapped.
pub fn call(device: &Device, command: multirsv_command, request: &[u8]) -> Answer {
    let mut memory = Fenced::new(4);
    let at = memory.length - request.len();
    memory.bytes()[at..].copy_from_slice(request);
    // SAFETY: the request ends at the fence, and tests make arrays only of fenced memory.
    let errno = unsafe {
        ioctl(
            device,
            number(command, request.len()),
            memory.address() + at as u64,
        )
    };
    Answer {
        errno,
        bytes: memory.bytes()[at..].to_vec(),
    }
}

/// A plan in the ABI's form, open to any change.
pub struct RawPlan {
    pub head: multirsv_plan,
    pub cpus: Vec<multirsv_cpu>,
    pub reserves: Vec<multirsv_reserve>,
}

impl RawPlan {
    pub fn new(plan: &Plan) -> Self {
        Self {
            head: multirsv_plan {
                generation: plan.generation,
                ..Default::default()
            },
            cpus: plan.cpus.iter().map(|cpu| cpu.to_sys()).collect(),
            reserves: plan
                .reserves
                .iter()
                .map(|reserve| reserve.to_sys())
                .collect(),
        }
    }

    /// Applies it, once `adjust` has seen the request and the memory of its reserves.
    pub fn apply(
        &self,
        device: &Device,
        adjust: impl FnOnce(&mut multirsv_plan, &mut Fenced),
    ) -> Answer {
        let pages = 4 + size_of_val(&self.reserves[..]) / PAGE;
        let (mut cpus, mut reserves) = (Fenced::new(4), Fenced::new(pages));
        let mut request = multirsv_plan {
            cpus: cpus.array(&self.cpus, size_of::<multirsv_cpu>()),
            reserves: reserves.array(&self.reserves, size_of::<multirsv_reserve>()),
            notes: multirsv_array {
                stride: 1,
                ..Default::default()
            },
            ..self.head
        };
        adjust(&mut request, &mut reserves);
        call(device, MULTIRSV_NR_APPLY, request.bytes())
    }
}
