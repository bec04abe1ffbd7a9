// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The kernel checks every field itself, names the one at fault, and changes nothing.

use anyhow::{Context, Result, ensure};
use multirsv_client::sys::*;
use multirsv_client::{Device, Plan};
use multirsv_guest::clock::{ms, secs, us};
use multirsv_guest::reserves::{self, clock_at, reserve};
use multirsv_guest::tests;

use crate::raw::{self, Fenced, Plain, RawPlan};

tests! {
    Debug: each_bad_field_of_a_plan_is_named, bad_arrays_are_refused,
        each_bad_field_of_the_other_calls_is_named, values_at_the_limits_are_accepted;
}

const SMALL: multirsv_cause = MULTIRSV_CAUSE_TOO_SMALL;
const LARGE: multirsv_cause = MULTIRSV_CAUSE_TOO_LARGE;
const RESERVED: multirsv_cause = MULTIRSV_CAUSE_RESERVED;
const BAD_NAME: multirsv_cause = MULTIRSV_CAUSE_BAD_NAME;
const BAD_ADDRESS: multirsv_cause = MULTIRSV_CAUSE_BAD_ADDRESS;

/// Applies a good plan of two reserves, and returns it as it is live.
pub fn good_plan(device: &Device) -> Result<Plan> {
    let levels = [(ms(5), 4), (ms(8), 8)];
    let plan = ["first", "second"].map(|name| reserve(name, 50, ms(2), ms(10), &levels));
    reserves::replace(device, reserves::plan(clock_at(1_900_000), &plan))?;
    Ok(device.plan()?)
}

/// Replaces the plan's reserves with `count` of one level and `period`.
fn multiply(plan: &mut RawPlan, count: u32, period: u64) {
    let one = |number| reserve(&format!("r{number}"), 50, us(1), period, &[]).to_sys();
    plan.reserves = (0..count).map(one).collect();
}

/// Gives the first CPU a sound cruise clock.
fn cruise(plan: &mut RawPlan) -> &mut multirsv_cpu {
    let cpu = &mut plan.cpus[0];
    (
        cpu.cruise.frequency_khz,
        cpu.cruise.speed_num,
        cpu.cruise.speed_den,
    ) = (800_000, 8, 20);
    cpu
}

type Fault = (
    &'static str,
    fn(&mut RawPlan),
    multirsv_cause,
    multirsv_field,
);

/// `plan => change, cause, field`: the text of the change names the case.
macro_rules! faults {
    ($plan:ident: $($change:expr, $cause:expr, $field:expr;)+) => {
        &[$((stringify!($change), |$plan| $change, $cause, $field)),+]
    };
}

const FAULTS: &[Fault] = faults! { p:
    p.head.flags = 2, RESERVED, MULTIRSV_FIELD_FLAGS;
    p.head.reserved = 1, RESERVED, MULTIRSV_FIELD_FLAGS;
    p.head.generation += 1, MULTIRSV_CAUSE_STALE_GENERATION, MULTIRSV_FIELD_GENERATION;
    p.cpus[0].cpu = u32::MAX, LARGE, MULTIRSV_FIELD_CPU;
    p.cpus[0].reserved = 1, RESERVED, MULTIRSV_FIELD_CPU;
    p.cpus.push(p.cpus[0]), MULTIRSV_CAUSE_DUPLICATE, MULTIRSV_FIELD_CPU;
    p.cpus[0].clock.speed_num = 0, SMALL, MULTIRSV_FIELD_SPEED;
    p.cpus[0].clock.speed_den = 0, SMALL, MULTIRSV_FIELD_SPEED;
    p.cpus[0].clock.speed_num = 1, SMALL, MULTIRSV_FIELD_SPEED;
    p.cpus[0].clock.speed_num = u32::MAX, LARGE, MULTIRSV_FIELD_SPEED;
    p.cpus[0].resting.speed_den = 1, SMALL, MULTIRSV_FIELD_SPEED;
    p.cpus[0].clock.frequency_khz = u32::MAX, LARGE, MULTIRSV_FIELD_FREQUENCY;
    p.cpus[0].flags = 1 << 2, RESERVED, MULTIRSV_FIELD_CPU_FLAGS;
    p.cpus[0].idle_limit_us = 1, RESERVED, MULTIRSV_FIELD_CPU_FLAGS;
    p.cpus[0].change_ns = 1, RESERVED, MULTIRSV_FIELD_CHANGE;
    p.cpus[0].cruise = p.cpus[0].clock, LARGE, MULTIRSV_FIELD_CRUISE;
    cruise(p).cruise.frequency_khz = 0, SMALL, MULTIRSV_FIELD_CRUISE;
    cruise(p).cruise.frequency_khz = 1, SMALL, MULTIRSV_FIELD_FREQUENCY;
    cruise(p).cruise.speed_num = 20, LARGE, MULTIRSV_FIELD_SPEED;
    cruise(p).change_ns = u32::MAX, LARGE, MULTIRSV_FIELD_CHANGE;
    cruise(p).flags = MULTIRSV_CPU_FLOOR, RESERVED, MULTIRSV_FIELD_CPU_FLAGS;
    multiply(p, 257, secs(1)), LARGE, MULTIRSV_FIELD_RESERVES_PER_CPU;
    multiply(p, 5, us(100)), LARGE, MULTIRSV_FIELD_RELEASES_PER_SEC;
    p.reserves[1].name = raw::name(""), BAD_NAME, MULTIRSV_FIELD_NAME;
    p.reserves[1].name = [b'x'; 64], BAD_NAME, MULTIRSV_FIELD_NAME;
    p.reserves[1].name = raw::name("a\nb"), BAD_NAME, MULTIRSV_FIELD_NAME;
    p.reserves[1].name = raw::name("a\0b"), BAD_NAME, MULTIRSV_FIELD_NAME;
    p.reserves[1].name = raw::name("first"), MULTIRSV_CAUSE_DUPLICATE, MULTIRSV_FIELD_NAME;
    p.reserves[1].flags = 1 << 5, RESERVED, MULTIRSV_FIELD_RESERVE_FLAGS;
    p.reserves[1].reserved = 1, RESERVED, MULTIRSV_FIELD_RESERVE_FLAGS;
    p.reserves[1].cpu = 1, MULTIRSV_CAUSE_CPU_NOT_IN_PLAN, MULTIRSV_FIELD_RESERVE_CPU;
    p.reserves[1].cpu = u32::MAX, MULTIRSV_CAUSE_CPU_NOT_IN_PLAN, MULTIRSV_FIELD_RESERVE_CPU;
    p.reserves[1].priority = 0, SMALL, MULTIRSV_FIELD_PRIORITY;
    p.reserves[1].priority = 99, LARGE, MULTIRSV_FIELD_PRIORITY;
    p.reserves[1].period_ns = 0, SMALL, MULTIRSV_FIELD_PERIOD;
    p.reserves[1].period_ns = us(100) - 1, SMALL, MULTIRSV_FIELD_PERIOD;
    p.reserves[1].period_ns = u64::MAX, LARGE, MULTIRSV_FIELD_PERIOD;
    p.reserves[1].deadline_ns = 0, SMALL, MULTIRSV_FIELD_DEADLINE;
    p.reserves[1].deadline_ns = secs(3600) + 1, LARGE, MULTIRSV_FIELD_DEADLINE;
    p.reserves[1].horizon_ns = ms(10) + 1, LARGE, MULTIRSV_FIELD_HORIZON;
    p.reserves[1].interference_ns[15] = 1, RESERVED, MULTIRSV_FIELD_HORIZON;
    p.reserves[1].jitter_ns = u64::MAX, LARGE, MULTIRSV_FIELD_JITTER;
    p.reserves[1].max_members = 1025, LARGE, MULTIRSV_FIELD_MAX_MEMBERS;
    p.reserves[1].uid = 1000, RESERVED, MULTIRSV_FIELD_GRANT;
    p.reserves[1].gid = 1000, RESERVED, MULTIRSV_FIELD_GRANT;
    p.reserves[1].level_count = 0, SMALL, MULTIRSV_FIELD_LEVELS;
    p.reserves[1].level_count = 9, LARGE, MULTIRSV_FIELD_LEVELS;
    p.reserves[1].levels[7].periods = 1, RESERVED, MULTIRSV_FIELD_BUDGET;
    p.reserves[1].levels[0].budget_ns = 0, SMALL, MULTIRSV_FIELD_BUDGET;
    p.reserves[1].levels[0].budget_ns = us(1) - 1, SMALL, MULTIRSV_FIELD_BUDGET;
    p.reserves[1].levels[0].budget_ns = ms(10) + 1, LARGE, MULTIRSV_FIELD_BUDGET;
    p.reserves[1].levels[2].budget_ns = u64::MAX, LARGE, MULTIRSV_FIELD_BUDGET;
    p.reserves[1].levels[0].periods = 0, SMALL, MULTIRSV_FIELD_PERIODS;
    p.reserves[1].levels[0].periods = 2, LARGE, MULTIRSV_FIELD_PERIODS;
    p.reserves[1].levels[2].periods = 4, SMALL, MULTIRSV_FIELD_PERIODS;
    p.reserves[1].levels[2].periods = u32::MAX, LARGE, MULTIRSV_FIELD_PERIODS;
    (p.reserves[1].period_ns, p.reserves[1].levels[2].periods) = (secs(3600), 25), LARGE, MULTIRSV_FIELD_WINDOW;
    p.reserves[1].levels[0].key_jobs = 1, LARGE, MULTIRSV_FIELD_KEY_JOBS;
    p.reserves[1].levels[1].key_jobs = u32::MAX, LARGE, MULTIRSV_FIELD_KEY_JOBS;
};

/// Reports every case that fails, not only the first.
fn all_of<'a>(cases: impl Iterator<Item = (&'a str, Result<()>)>) -> Result<()> {
    let failed = cases.filter_map(|(case, result)| Some(format!("{case}: {:#}", result.err()?)));
    let failed: Vec<_> = failed.collect();
    ensure!(failed.is_empty(), "{}", failed.join("\n"));
    Ok(())
}

fn each_bad_field_of_a_plan_is_named() -> Result<()> {
    let device = Device::open()?;
    let mut live = good_plan(&device)?;
    let mut try_fault = |&(_, change, cause, field): &Fault| {
        let mut plan = RawPlan::new(&live);
        change(&mut plan);
        let answer = plan.apply(&device, |_, _| ());
        if device.plan()? != live {
            live = good_plan(&device)?;
            anyhow::bail!("the live plan changed");
        }
        answer.expect_refusal(cause, field)?;
        ensure!(
            field < MULTIRSV_FIELD_NAME || answer.refusal().index == 1,
            "the wrong reserve"
        );
        Ok(())
    };
    all_of(FAULTS.iter().map(|fault| (fault.0, try_fault(fault))))
}

fn bad_arrays_are_refused() -> Result<()> {
    type Change = fn(&mut multirsv_plan, &mut Fenced);
    const KERNEL: u64 = 0xffff_ffff_8100_0000;
    let faults: [(Change, _, _); 11] = [
        (
            |p, _| p.cpus.address = 0,
            BAD_ADDRESS,
            MULTIRSV_FIELD_BUFFER,
        ),
        (
            |p, _| p.reserves.address = KERNEL,
            BAD_ADDRESS,
            MULTIRSV_FIELD_BUFFER,
        ),
        (
            |p, _| p.reserves.address = u64::MAX - 8,
            BAD_ADDRESS,
            MULTIRSV_FIELD_BUFFER,
        ),
        (
            |p, memory| p.reserves.address = memory.fence() - 8,
            BAD_ADDRESS,
            MULTIRSV_FIELD_BUFFER,
        ),
        (|p, _| p.notes.count = 1, BAD_ADDRESS, MULTIRSV_FIELD_BUFFER),
        (|p, _| p.cpus.count = u32::MAX, LARGE, MULTIRSV_FIELD_CPUS),
        (
            |p, _| p.reserves.count = MULTIRSV_MAX_RESERVES + 1,
            LARGE,
            MULTIRSV_FIELD_RESERVES,
        ),
        (
            |p, _| p.notes.count = MULTIRSV_MAX_NOTES_SIZE + 1,
            LARGE,
            MULTIRSV_FIELD_NOTES,
        ),
        (|p, _| p.reserves.stride = 0, SMALL, MULTIRSV_FIELD_SIZE),
        (
            |p, _| p.reserves.stride = MULTIRSV_MAX_STRUCT_SIZE + 1,
            LARGE,
            MULTIRSV_FIELD_SIZE,
        ),
        (|p, _| p.cpus.stride = u32::MAX, LARGE, MULTIRSV_FIELD_SIZE),
    ];
    let device = Device::open()?;
    let live = good_plan(&device)?;
    for (case, (change, cause, field)) in faults.into_iter().enumerate() {
        let answer = RawPlan::new(&live).apply(&device, change);
        answer
            .expect_refusal(cause, field)
            .with_context(|| format!("case {case}"))?;
    }
    let reserves = multirsv_array {
        address: KERNEL,
        count: 2,
        stride: size_of::<multirsv_reserve>() as u32,
    };
    let request = multirsv_plan {
        reserves,
        ..Default::default()
    };
    ensure!(raw::call(&device, MULTIRSV_NR_GET_PLAN, request.bytes()).errno == libc::EFAULT);

    let memory = Fenced::new(1);
    for (command, size) in raw::COMMANDS {
        for address in [0, KERNEL, memory.fence() - 8, u64::MAX] {
            // SAFETY: none of these addresses holds a whole request.
            let errno = unsafe { raw::ioctl(&device, raw::number(command, size), address) };
            ensure!(
                errno == libc::EFAULT,
                "command {command:#x} at {address:#x}: errno {errno}"
            );
        }
    }
    ensure!(device.plan()? == live);
    Ok(())
}

fn each_bad_field_of_the_other_calls_is_named() -> Result<()> {
    let device = Device::open()?;
    let live = good_plan(&device)?;
    reserves::join("first", 0)?;
    let (first, missing) = (raw::name("first"), raw::name("missing"));
    macro_rules! case {
        ($command:ident, $request:ident { $($name:ident: $value:expr),* }, $cause:expr, $field:expr) => {{
            let request = $request { $($name: $value,)* ..Default::default() };
            let answer = raw::call(&device, $command, request.bytes());
            (stringify!($request { $($name: $value),* }), answer.expect_refusal($cause, $field))
        }};
    }
    let (flags, name) = (MULTIRSV_FIELD_FLAGS, MULTIRSV_FIELD_NAME);
    let (no_reserve, no_task) = (MULTIRSV_CAUSE_NO_SUCH_RESERVE, MULTIRSV_CAUSE_NO_SUCH_TASK);
    let cases = [
        case!(
            MULTIRSV_NR_INFO,
            multirsv_info { reserved: 1 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_CLEAR,
            multirsv_clear { flags: 1 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_CLEAR,
            multirsv_clear { reserved: 1 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_JOIN,
            multirsv_join {
                name: first,
                flags: 1
            },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_JOIN,
            multirsv_join { name: [b'x'; 64] },
            BAD_NAME,
            name
        ),
        case!(
            MULTIRSV_NR_JOIN,
            multirsv_join { name: missing },
            no_reserve,
            name
        ),
        case!(
            MULTIRSV_NR_JOIN,
            multirsv_join {
                name: first,
                tid: i32::MAX
            },
            no_task,
            MULTIRSV_FIELD_TID
        ),
        case!(
            MULTIRSV_NR_LEAVE,
            multirsv_leave { tid: i32::MIN },
            no_task,
            MULTIRSV_FIELD_TID
        ),
        case!(
            MULTIRSV_NR_LEAVE,
            multirsv_leave { flags: 1 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_WAIT,
            multirsv_wait { flags: 4 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_WAIT,
            multirsv_wait { reserved: 1 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_WAIT,
            multirsv_wait { start_ns: 1 },
            RESERVED,
            MULTIRSV_FIELD_START
        ),
        case!(
            MULTIRSV_NR_WAIT,
            multirsv_wait {
                flags: MULTIRSV_WAIT_ALIGN,
                start_ns: u64::MAX
            },
            LARGE,
            MULTIRSV_FIELD_START
        ),
        case!(
            MULTIRSV_NR_STATE,
            multirsv_state { name: missing },
            no_reserve,
            name
        ),
        case!(
            MULTIRSV_NR_MEMBERS,
            multirsv_members { name: missing },
            no_reserve,
            name
        ),
        case!(
            MULTIRSV_NR_CPU_STATE,
            multirsv_cpu_state { cpu: u32::MAX },
            LARGE,
            MULTIRSV_FIELD_CPU
        ),
        case!(
            MULTIRSV_NR_EVENTS,
            multirsv_events { cpu: u32::MAX },
            LARGE,
            MULTIRSV_FIELD_CPU
        ),
        case!(
            MULTIRSV_NR_EVENTS,
            multirsv_events { reserved: 1 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_WATCH,
            multirsv_watch { flags: 2 },
            RESERVED,
            flags
        ),
        case!(
            MULTIRSV_NR_WATCH,
            multirsv_watch { name: missing },
            no_reserve,
            name
        ),
    ];
    all_of(cases.into_iter())?;

    let (text, tid) = (MULTIRSV_CAUSE_BAD_TEXT, MULTIRSV_FIELD_TID);
    let (cgroup, threads) = (MULTIRSV_FIELD_CGROUP, MULTIRSV_FIELD_THREADS);
    let (process, stop) = (MULTIRSV_SELECT_PROCESS, MULTIRSV_SELECT_STOP);
    let selector = crate::selection::named("kept");
    device.set_selector(reserves::name("first"), &selector)?;
    #[rustfmt::skip]
    let cases = [
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, flags: 8 }, RESERVED, flags),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, flags: stop }, RESERVED, flags),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, pid: 1 }, RESERVED, tid),
        case!(MULTIRSV_NR_SELECT, multirsv_select { flags: process }, BAD_NAME, name),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: missing }, no_reserve, name),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, flags: process, pid: -1 }, no_task, tid),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, flags: process, cgroup: raw::padded("/a") }, RESERVED, cgroup),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, cgroup: raw::padded("a") }, text, cgroup),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, cgroup: raw::padded("/a/") }, text, cgroup),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, threads: [b'x'; 256] }, text, threads),
        case!(MULTIRSV_NR_SELECT, multirsv_select { name: first, threads: raw::padded("a\0\0b") }, text, threads),
        case!(MULTIRSV_NR_GET_SELECTOR, multirsv_select { name: missing }, no_reserve, name),
        case!(MULTIRSV_NR_GET_SELECTOR, multirsv_select { name: [b'x'; 64] }, BAD_NAME, name),
    ];
    all_of(cases.into_iter())?;
    ensure!(device.selector(reserves::name("first"))? == selector);
    ensure!(device.plan()? == live && device.own_state()?.member_count == 1);
    Ok(())
}

/// The largest and smallest of everything, where sums would overflow if anywhere.
fn values_at_the_limits_are_accepted() -> Result<()> {
    let slowest = multirsv_client::Clock {
        frequency_khz: 0,
        speed_num: 1,
        speed_den: MULTIRSV_MAX_SLOWDOWN,
    };
    let mut longest = reserve(
        &"x".repeat(63),
        98,
        secs(3600),
        secs(3600),
        &[(secs(86_400), 24)],
    );
    (longest.max_members, longest.bound_ns) = (MULTIRSV_MAX_MEMBERS, Some(u64::MAX));
    let mut shortest = reserve(
        "\u{b5}",
        1,
        us(1),
        us(100),
        &[(us(2), MULTIRSV_MAX_WINDOW_PERIODS)],
    );
    shortest.deadline_ns = 1;
    let mut plan = reserves::plan(slowest, &[longest, shortest]);
    plan.notes = vec![0xa5; MULTIRSV_MAX_NOTES_SIZE as usize];

    let device = Device::open()?;
    plan.generation = reserves::replace(&device, plan.clone())?;
    ensure!(device.plan()? == plan, "it came back changed");
    for reserve in &plan.reserves {
        device.join(reserve.name, multirsv_client::Thread::Caller)?;
        let expected = reserve.levels[1].budget_ns * u64::from(MULTIRSV_MAX_SLOWDOWN);
        ensure!(device.own_state()?.levels()[1].budget_ns == expected);
    }
    Ok(())
}
