// SPDX-License-Identifier: GPL-2.0

//! Any plan, to the module's validation: a refusal points at something in the plan, and what is
//! accepted keeps the header's limits and can be run by the budget state machine.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use multirsv_budget::{Activity, Arrival, Budget, Level, Speed};
use multirsv_fuzz::uapi::*;
use multirsv_fuzz::{kernel_verdict, number, small_number, vary};

const CPU_LIMIT: u32 = 4;

fuzz_target!(|bytes: &[u8]| {
    let _ = check(&mut Unstructured::new(bytes));
});

fn check(input: &mut Unstructured) -> Result<()> {
    let cpus = (0..input.int_in_range(0..=3)?).map(|index| cpu(input, index));
    let cpus = cpus.collect::<Result<Vec<_>>>()?;
    let reserves = (0..input.int_in_range(0..=6)?).map(|index| reserve(input, index));
    let reserves = reserves.collect::<Result<Vec<_>>>()?;

    if let Err(refusal) = kernel_verdict(&cpus, &reserves, CPU_LIMIT) {
        let entries = match refusal.field {
            MULTIRSV_FIELD_NAME.. => reserves.len(),
            _ => cpus.len(),
        };
        assert!((refusal.index as usize) < entries && refusal.level < MULTIRSV_MAX_LEVELS);
        match refusal.cause {
            MULTIRSV_CAUSE_TOO_SMALL => assert!(refusal.value < refusal.limit),
            MULTIRSV_CAUSE_TOO_LARGE => assert!(refusal.value > refusal.limit),
            cause => assert_ne!(cause, MULTIRSV_CAUSE_NONE),
        }
        return Ok(());
    }
    for cpu in &cpus {
        assert!(cpu.cpu < CPU_LIMIT && cpu.clock.speed_num <= cpu.clock.speed_den);
        let here = reserves.iter().filter(|reserve| reserve.cpu == cpu.cpu);
        let releases: u64 = here.map(|reserve| 1_000_000_000 / reserve.period_ns).sum();
        assert!(releases <= MULTIRSV_MAX_RELEASES_PER_SEC.into());
    }
    for reserve in &reserves {
        assert_eq!(
            reserves.iter().filter(|r| r.name == reserve.name).count(),
            1
        );
        assert!(reserve.name[0] != 0 && reserve.name.last() == Some(&0));
        assert!((MULTIRSV_MIN_PRIORITY..=MULTIRSV_MAX_PRIORITY).contains(&reserve.priority));
        let cpu = cpus.iter().find(|cpu| cpu.cpu == reserve.cpu).unwrap();
        run(reserve, &cpu.clock, input)?;
    }
    Ok(())
}

/// Spins in the reserve, from timer to timer: time must move on, and no level be overdrawn.
fn run(reserve: &multirsv_reserve, clock: &multirsv_clock, input: &mut Unstructured) -> Result<()> {
    let level = |level: &multirsv_level| Level {
        work: level.budget_ns,
        periods: level.periods,
        key_jobs: level.key_jobs,
    };
    let levels: Vec<_> = (reserve.levels[..reserve.level_count as usize]
        .iter()
        .map(level))
    .collect();
    let arrival = match reserve.flags & MULTIRSV_RESERVE_ANY_ARRIVAL {
        0 => Arrival::Periodic {
            jitter: reserve.jitter_ns,
        },
        _ => Arrival::Any,
    };
    let speed = Speed::new(clock.speed_num, clock.speed_den).unwrap();
    let mut budget = Budget::new(reserve.period_ns, arrival, &levels, speed).unwrap();
    // The kernel's clock is a signed number, far from its end.
    let mut now = number(input)? >> 2;
    for _ in 0..16 {
        let mut verdict = budget.update(now, Activity::Running);
        if !verdict.promoted {
            verdict = budget.update(now, Activity::Ready);
        }
        assert!(budget.levels().all(|level| level.left <= level.budget));
        let timer = verdict.timer.expect("a runnable reserve has a timer");
        assert!(timer > now);
        now = timer;
    }
    Ok(())
}

fn cpu(input: &mut Unstructured, index: u32) -> Result<multirsv_cpu> {
    let mut cpu = multirsv_cpu {
        cpu: index,
        ..Default::default()
    };
    (cpu.clock.speed_num, cpu.clock.speed_den) = (17, 20);
    for field in [
        &mut cpu.cpu,
        &mut cpu.reserved,
        &mut cpu.clock.frequency_khz,
        &mut cpu.clock.speed_num,
        &mut cpu.clock.speed_den,
        &mut cpu.resting.frequency_khz,
        &mut cpu.resting.speed_num,
        &mut cpu.resting.speed_den,
        &mut cpu.cruise.frequency_khz,
        &mut cpu.cruise.speed_num,
        &mut cpu.cruise.speed_den,
        &mut cpu.change_ns,
        &mut cpu.flags,
        &mut cpu.idle_limit_us,
    ] {
        vary(input, field, small_number)?;
    }
    Ok(cpu)
}

fn reserve(input: &mut Unstructured, index: u8) -> Result<multirsv_reserve> {
    let mut reserve = multirsv_reserve {
        priority: 50,
        level_count: input.int_in_range(1..=MULTIRSV_MAX_LEVELS)?,
        period_ns: 10_000_000,
        deadline_ns: 100_000,
        ..Default::default()
    };
    reserve.name[0] = b'a' + index;
    vary(input, &mut reserve.name[0], Unstructured::arbitrary)?;
    vary(input, &mut reserve.name, Unstructured::arbitrary)?;
    for (level, rank) in reserve.levels.iter_mut().zip(0..) {
        if rank < reserve.level_count {
            (level.budget_ns, level.periods) = (10_000 << rank, 3u32.pow(rank));
        }
        vary(input, &mut level.budget_ns, number)?;
        vary(input, &mut level.periods, small_number)?;
        vary(input, &mut level.key_jobs, small_number)?;
    }
    for field in [
        &mut reserve.flags,
        &mut reserve.cpu,
        &mut reserve.priority,
        &mut reserve.max_members,
        &mut reserve.uid,
        &mut reserve.gid,
        &mut reserve.level_count,
        &mut reserve.reserved,
    ] {
        vary(input, field, small_number)?;
    }
    for field in [
        &mut reserve.period_ns,
        &mut reserve.deadline_ns,
        &mut reserve.jitter_ns,
        &mut reserve.blocking_ns,
        &mut reserve.horizon_ns,
        &mut reserve.interference_ns[0],
    ] {
        vary(input, field, number)?;
    }
    Ok(reserve)
}
