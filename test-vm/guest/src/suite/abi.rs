// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How the ABI grows: older and newer callers both work, and no kernel byte slips out.

use anyhow::{Result, ensure};
use multirsv_client::sys::*;
use multirsv_client::{Device, Job};
use multirsv_guest::{reserves, tests};

use crate::input::good_plan;
use crate::raw::{self, Fenced, Plain, RawPlan};

tests! {
    Virtual: a_newer_caller_works_while_its_new_fields_are_zero, the_first_versions_sizes_are_the_least,
        foreign_ioctl_numbers_are_refused, every_byte_that_comes_out_is_meant,
        a_refusal_writes_only_itself;
}

fn a_newer_caller_works_while_its_new_fields_are_zero() -> Result<()> {
    let device = Device::open()?;
    let live = good_plan(&device)?;
    for (command, size) in raw::COMMANDS {
        let mut request = vec![0; size + 40];
        request[size + 39] = 1;
        let answer = raw::call(&device, command, &request);
        answer.expect_refusal(MULTIRSV_CAUSE_RESERVED, MULTIRSV_FIELD_SIZE)?;
        let answer = raw::call(
            &device,
            command,
            &[0; MULTIRSV_MAX_STRUCT_SIZE as usize + 8],
        );
        answer.expect_refusal(MULTIRSV_CAUSE_TOO_LARGE, MULTIRSV_FIELD_SIZE)?;
    }
    let answer = raw::call(
        &device,
        MULTIRSV_NR_INFO,
        &[0; MULTIRSV_MAX_STRUCT_SIZE as usize],
    );
    ensure!(answer.read::<multirsv_info>()?.generation == live.generation);
    ensure!(
        answer.bytes[size_of::<multirsv_info>()..]
            .iter()
            .all(|&byte| byte == 0)
    );

    let (plan, stride) = (RawPlan::new(&live), size_of::<multirsv_reserve>() + 24);
    let answer = plan.apply(&device, |request, memory| {
        request.reserves = memory.array(&plan.reserves, stride);
        memory.bytes()[2 * stride - 1] = 1;
    });
    ensure!(
        answer.refusal().cause == MULTIRSV_CAUSE_RESERVED,
        "{:?}",
        answer.refusal()
    );
    let answer = plan.apply(&device, |request, memory| {
        request.reserves = memory.array(&plan.reserves, stride)
    });
    answer.read::<multirsv_plan>()?;
    ensure!(device.plan()?.reserves == live.reserves);
    Ok(())
}

/// A structure that grows must go on accepting the size that it has here.
fn the_first_versions_sizes_are_the_least() -> Result<()> {
    const FIRST_SIZES: [usize; 14] = [56, 96, 96, 40, 104, 40, 64, 472, 112, 64, 72, 120, 616, 616];
    let device = Device::open()?;
    for ((command, _), size) in raw::COMMANDS.into_iter().zip(FIRST_SIZES) {
        // Each request ends at a fence, so one byte more would fault.
        let answer = raw::call(&device, command, &vec![0; size]);
        ensure!(answer.errno != libc::EFAULT && answer.refusal().field != MULTIRSV_FIELD_SIZE);
        let answer = raw::call(&device, command, &vec![0; size - 8]);
        answer.expect_refusal(MULTIRSV_CAUSE_TOO_SMALL, MULTIRSV_FIELD_SIZE)?;
        let too_short_to_answer = raw::call(&device, command, &[0; 8]);
        ensure!(too_short_to_answer.errno == libc::EINVAL && too_short_to_answer.bytes == [0; 8]);
    }
    Ok(())
}

/// Only on x86-64 can a 64-bit program make a 32-bit call.
#[cfg(target_arch = "x86_64")]
pub mod compat {
    use super::*;

    tests! {
        Virtual + X86: a_32_bit_caller_works;
    }

    fn a_32_bit_caller_works() -> Result<()> {
        let device = Device::open()?;
        ensure!(good_plan(&device)?.generation == info_by_32_bit_call(&device)?);
        Ok(())
    }

    fn info_by_32_bit_call(device: &Device) -> Result<u64> {
        use std::os::fd::{AsFd, AsRawFd};
        const IOCTL: i32 = 54;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_32BIT;
        let result: i32;
        let number = raw::number(MULTIRSV_NR_INFO, size_of::<multirsv_info>());
        // SAFETY: the request is a new page of zeros. `rbx` is swapped back, and the kernel may clear
        // only the registers named.
        unsafe {
            let request = libc::mmap(std::ptr::null_mut(), raw::PAGE, access, kind, -1, 0);
            std::arch::asm!(
                "xchg {fd}, rbx", "int 0x80", "xchg {fd}, rbx",
                fd = inout(reg) device.as_fd().as_raw_fd() as u64 => _,
                inout("eax") IOCTL => result, in("ecx") number, in("edx") request as u32,
                out("r8") _, out("r9") _, out("r10") _, out("r11") _,
            );
            ensure!(result == 0, "the 32-bit call gave {result}");
            Ok(request.cast::<multirsv_info>().read().generation)
        }
    }
}

fn foreign_ioctl_numbers_are_refused() -> Result<()> {
    let (device, memory) = (Device::open()?, Fenced::new(1));
    let info = raw::number(MULTIRSV_NR_INFO, size_of::<multirsv_info>());
    // Another command, type and direction.
    for number in [
        info - 1,
        info + raw::COMMANDS.len() as u32,
        info ^ 1 << 8,
        info ^ 1 << 30,
        info ^ 1 << 31,
    ] {
        // SAFETY: the memory is fenced.
        let errno = unsafe { raw::ioctl(&device, number, memory.address()) };
        ensure!(errno == libc::ENOTTY, "{number:#x} gave errno {errno}");
    }
    Ok(())
}

/// Has the kernel fill an array whose entries are longer than it knows, and returns them.
fn fill<T: Plain, R: Plain>(
    device: &Device,
    command: multirsv_command,
    request: impl Fn(multirsv_array) -> R,
    count: impl Fn(R) -> u32,
) -> Result<Vec<T>> {
    let (mut memory, stride) = (Fenced::new(8), size_of::<T>() + 16);
    memory.bytes().fill(0xaa);
    let answer = raw::call(device, command, request(memory.room(64, stride)).bytes());
    let count = count(answer.read()?) as usize;
    ensure!(count > 0, "command {command:#x} gave nothing to check");
    let (entries, rest) = memory.bytes().split_at(count * stride);
    ensure!(
        rest.iter().all(|&byte| byte == 0xaa),
        "it wrote past its entries"
    );
    let mut tails = entries
        .chunks(stride)
        .flat_map(|entry| &entry[size_of::<T>()..]);
    ensure!(
        tails.all(|&byte| byte == 0),
        "the fields that it does not know are not zero"
    );
    Ok(entries.chunks(stride).map(T::from_bytes).collect())
}

fn every_byte_that_comes_out_is_meant() -> Result<()> {
    let device = Device::open()?;
    let live = good_plan(&device)?;
    let (sent, name) = (RawPlan::new(&live), raw::name("first"));
    device.set_tracing(true)?;
    reserves::join("first", 0)?;
    device.wait(Job::new())?;

    let get = |reserves| multirsv_plan {
        reserves,
        ..Default::default()
    };
    let got: Vec<multirsv_reserve> =
        fill(&device, MULTIRSV_NR_GET_PLAN, get, |r| r.reserves.count)?;
    ensure!(
        got.iter()
            .map(Plain::bytes)
            .eq(sent.reserves.iter().map(Plain::bytes))
    );
    let get = |cpus| multirsv_plan {
        cpus,
        ..Default::default()
    };
    let got: Vec<multirsv_cpu> = fill(&device, MULTIRSV_NR_GET_PLAN, get, |r| r.cpus.count)?;
    ensure!(got[0].bytes() == sent.cpus[0].bytes());

    let get = |members| multirsv_members {
        name,
        members,
        ..Default::default()
    };
    let got: Vec<multirsv_member> = fill(&device, MULTIRSV_NR_MEMBERS, get, |r| r.members.count)?;
    ensure!(
        got.iter()
            .all(|member| member.reserved == 0 && member.flags < 8),
        "{got:?}"
    );
    let get = |events| multirsv_events {
        events,
        ..Default::default()
    };
    let got: Vec<multirsv_event> = fill(&device, MULTIRSV_NR_EVENTS, get, |r| r.events.count)?;
    ensure!(
        got.iter()
            .all(|event| event.reserved == 0 && event.left_ns[3..] == [0; 5]),
        "{got:?}"
    );

    let mut request = multirsv_state::from_bytes(&[0xaa; size_of::<multirsv_state>()]);
    request.name = raw::name("");
    let answer = raw::call(&device, MULTIRSV_NR_STATE, request.bytes());
    ensure!(answer.read::<multirsv_state>()?.name == name);
    let end = std::mem::offset_of!(multirsv_state, sleep_demotions);
    let unused = &answer.bytes[end - 5 * size_of::<multirsv_level_state>()..end];
    ensure!(
        unused.iter().all(|&byte| byte == 0),
        "unused levels hold {unused:?}"
    );
    let first = raw::call(&device, MULTIRSV_NR_STATE, &request.bytes()[..end]);
    ensure!(
        first.errno == 0 && first.bytes[32..96] == name,
        "the first size is not served"
    );

    let mut request = multirsv_select::from_bytes(&[0xaa; size_of::<multirsv_select>()]);
    request.name = name;
    let answer = raw::call(&device, MULTIRSV_NR_GET_SELECTOR, request.bytes());
    let none = multirsv_select {
        name,
        ..Default::default()
    };
    ensure!(answer.bytes == none.bytes(), "{:?}", answer.bytes);
    Ok(())
}

fn a_refusal_writes_only_itself() -> Result<()> {
    let mut request = multirsv_state::from_bytes(&[0xaa; size_of::<multirsv_state>()]);
    request.name = raw::name("missing");
    let answer = raw::call(&Device::open()?, MULTIRSV_NR_STATE, request.bytes());
    let cause = MULTIRSV_CAUSE_NO_SUCH_RESERVE;
    request.refusal = multirsv_refusal {
        cause,
        field: answer.refusal().field,
        ..Default::default()
    };
    ensure!(answer.bytes == request.bytes(), "{:?}", answer.refusal());
    Ok(())
}
