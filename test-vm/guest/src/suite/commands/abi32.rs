// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The ABI is the same for a 32-bit program, `c/abi32.c`.

use std::process::Command;

use anyhow::{Result, ensure};
use multirsv_client::sys::*;
use multirsv_client::{Device, Level, ioctl_number};
use multirsv_guest::clock::{ms, secs};
use multirsv_guest::{cpufreq, tests};

use super::libraries::built;

tests! {
    Virtual: a_32_bit_program_speaks_the_same_abi;
}

#[repr(C)]
struct Written {
    numbers: [u32; 14],
    reserve: multirsv_reserve,
    wait: multirsv_wait,
    state: multirsv_state,
    selector: multirsv_select,
}

fn a_32_bit_program_speaks_the_same_abi() -> Result<()> {
    let output = Command::new(built("abi32")?).output()?;
    ensure!(output.status.success(), "errno {}", output.status);
    assert_eq!(output.stdout.len(), size_of::<Written>());
    // SAFETY: there are enough bytes, and any will do.
    let written = unsafe { output.stdout.as_ptr().cast::<Written>().read_unaligned() };

    let numbers = [
        ioctl_number::<multirsv_info>(MULTIRSV_NR_INFO),
        ioctl_number::<multirsv_plan>(MULTIRSV_NR_APPLY),
        ioctl_number::<multirsv_plan>(MULTIRSV_NR_GET_PLAN),
        ioctl_number::<multirsv_clear>(MULTIRSV_NR_CLEAR),
        ioctl_number::<multirsv_join>(MULTIRSV_NR_JOIN),
        ioctl_number::<multirsv_leave>(MULTIRSV_NR_LEAVE),
        ioctl_number::<multirsv_wait>(MULTIRSV_NR_WAIT),
        ioctl_number::<multirsv_state>(MULTIRSV_NR_STATE),
        ioctl_number::<multirsv_members>(MULTIRSV_NR_MEMBERS),
        ioctl_number::<multirsv_cpu_state>(MULTIRSV_NR_CPU_STATE),
        ioctl_number::<multirsv_events>(MULTIRSV_NR_EVENTS),
        ioctl_number::<multirsv_watch>(MULTIRSV_NR_WATCH),
        ioctl_number::<multirsv_select>(MULTIRSV_NR_SELECT),
        ioctl_number::<multirsv_select>(MULTIRSV_NR_GET_SELECTOR),
    ];
    assert_eq!(written.numbers, numbers.map(|number| number as u32));

    let live = &Device::open()?.plan()?.reserves[0];
    assert_eq!(
        live.levels,
        [Level::new(ms(2), 1), Level::new(secs(5), 5000)]
    );
    assert_eq!((live.deadline_ns, live.bound_ns), (ms(9), Some(1 << 33)));
    assert_eq!(
        format!("{:?}", written.reserve),
        format!("{:?}", live.to_sys())
    );
    assert_eq!(cpufreq::current(0)?, 1_000_000);
    assert_eq!(written.state.period_start_ns, written.wait.start_ns);
    assert_eq!(written.state.levels[1].budget_ns, secs(10));
    let selector = Device::open()?.selector(live.name)?;
    assert!(selector.real_time && selector.threads == ["a*", "b"]);
    assert_eq!(written.selector.cgroup, crate::raw::padded("/narrow"));
    Ok(())
}
