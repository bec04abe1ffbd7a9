// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The functions of `include/multirsv.h`, which documents them.
//!
//! References stand for pointers that C passes, so a null one arrives as `None`.

mod last_error;

use std::ffi::{CStr, c_char, c_int};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd};

use last_error::fail;
use multirsv_client::{Job, Membership, Result, sys::MULTIRSV_MAX_LEVELS};

const JOB_KEY: u32 = 1 << 0;
const JOB_ALIGN: u32 = 1 << 1;

/// Where C wants a result.
type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

#[repr(C)]
struct Period {
    number: u64,
    start_ns: u64,
    missed: u64,
    reserved: [u64; 3],
}

#[repr(C)]
#[derive(Default)]
struct Budget {
    budget_ns: u64,
    left_ns: u64,
    window_end_ns: u64,
    demotions: u64,
}

#[repr(C)]
#[derive(Default)]
struct Budgets {
    now_ns: u64,
    period_ns: u64,
    available_ns: u64,
    reserved: [u64; 4],
    level_count: u64,
    levels: [Budget; MULTIRSV_MAX_LEVELS as usize],
}

#[repr(C)]
struct Alerts {
    demotions: u64,
    misses: u64,
    lost: u64,
    reserved: [u64; 3],
}

fn deliver<T>(result: Result<T>, out: Out<T>) -> c_int {
    match (result, out) {
        (Err(error), _) => return fail(error.errno(), error),
        (Ok(value), Some(out)) => _ = out.write(value),
        (Ok(_), None) => {}
    }
    0
}

fn null_argument() -> c_int {
    fail(libc::EINVAL, "an argument that is needed is NULL")
}

/// # Safety
///
/// `name` is null or a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn multirsv_join(
    name: *const c_char,
    client: Out<Option<Box<Membership>>>,
) -> c_int {
    let Some(client) = client else {
        return null_argument();
    };
    client.write(None);
    let joined = if name.is_null() {
        Membership::current()
    } else {
        // SAFETY: It is not null, so it is a C string.
        Membership::join(&unsafe { CStr::from_ptr(name) }.to_string_lossy())
    };
    deliver(joined.map(|joined| Some(Box::new(joined))), Some(client))
}

#[unsafe(no_mangle)]
extern "C" fn multirsv_leave(client: Option<Box<Membership>>) {
    drop(client);
}

#[unsafe(no_mangle)]
extern "C" fn multirsv_wait(client: Option<&Membership>, period: Out<Period>) -> c_int {
    multirsv_wait_for(client, 0, 0, period)
}

#[unsafe(no_mangle)]
extern "C" fn multirsv_wait_for(
    client: Option<&Membership>,
    flags: u32,
    start_ns: u64,
    period: Out<Period>,
) -> c_int {
    let Some(client) = client else {
        return null_argument();
    };
    if flags & !(JOB_KEY | JOB_ALIGN) != 0 {
        return fail(libc::EINVAL, format_args!("unknown job flags {flags:#x}"));
    }
    let mut next = Job::new().key(flags & JOB_KEY != 0);
    if flags & JOB_ALIGN != 0 {
        next = next.aligned_from(start_ns);
    } else if start_ns != 0 {
        return fail(libc::EINVAL, "start_ns needs MULTIRSV_JOB_ALIGN");
    }
    let started = client.wait_interruptibly(next).map(|started| Period {
        number: started.number,
        start_ns: started.start_ns,
        missed: started.missed,
        reserved: [0; 3],
    });
    deliver(started, period)
}

#[unsafe(no_mangle)]
extern "C" fn multirsv_read_budgets(client: Option<&Membership>, out: Out<Budgets>) -> c_int {
    let (Some(client), Some(_)) = (client, &out) else {
        return null_argument();
    };
    let budgets = client.budgets().map(|state| {
        let mut budgets = Budgets {
            now_ns: state.now_ns,
            period_ns: state.period_ns,
            available_ns: state.available_ns,
            level_count: state.levels().len() as u64,
            ..Budgets::default()
        };
        for (slot, level) in budgets.levels.iter_mut().zip(state.levels()) {
            *slot = Budget {
                budget_ns: level.budget_ns,
                left_ns: level.left_ns,
                window_end_ns: level.window_end_ns,
                demotions: level.demotions,
            };
        }
        budgets
    });
    deliver(budgets, out)
}

#[unsafe(no_mangle)]
extern "C" fn multirsv_poll(client: Option<&mut Membership>, out: Out<Alerts>) -> c_int {
    let (Some(client), Some(_)) = (client, &out) else {
        return null_argument();
    };
    let alerts = client.poll().map(|alerts| Alerts {
        demotions: alerts.demotions,
        misses: alerts.misses,
        lost: alerts.lost.0.into(),
        reserved: [0; 3],
    });
    deliver(alerts, out)
}

#[unsafe(no_mangle)]
extern "C" fn multirsv_fd(client: Option<&Membership>) -> c_int {
    client.map_or_else(null_argument, |client| client.as_fd().as_raw_fd())
}
