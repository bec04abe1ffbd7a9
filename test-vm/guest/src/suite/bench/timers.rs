// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! How late timers are, and what lower reserves cost a loop, beside Linux's own policies.

use anyhow::Result;
use multirsv_analysis::Arrival;
use multirsv_client::Device;
use multirsv_guest::alarm::Alarm;
use multirsv_guest::clock::{self, ms, secs, us};
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::process::{Process, in_child};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{tests, tool};

use super::overhead::row;
use crate::enforcement::preside;
use crate::member_timers::{PERIOD, WORK, beside_a_lower_spinner, flood, spawn_member};
use crate::planned::nearly;
use crate::shielding::*;

tests! {
    Virtual: lateness, bound_beside_light_reserves, response_beside_light_reserves, planner_overheads;
}

fn lateness() -> Result<()> {
    let (_live, _load) = beside_a_lower_spinner(Arrival::Any)?;
    let _flood = flood()?;
    for kind in [Alarm::Timerfd, Alarm::Posix] {
        let jobs = || Periodic::new(clock::now() + ms(100), PERIOD, secs(1));
        let ours = spawn_member("app", || kind.pace(jobs(), WORK))?.join()?;
        let fifo = in_child(|| {
            sched::set_policy(0, Policy::Fifo(98))?;
            kind.pace(jobs(), WORK)
        })?;
        let measure = format!("Worst lateness of a {kind:?} timer under load, over SCHED_FIFO's");
        row(
            &measure,
            ours.worst_latency as f64,
            fifo.worst_latency as f64,
            0.02,
        );
    }
    Ok(())
}

fn bound_beside_light_reserves() -> Result<()> {
    let bound = |count| anyhow::Ok(loop_above(count)?.jobs("top", 0, 0).deadline as f64);
    for count in [40, 255] {
        let measure = format!("A 1 kHz loop's bound beside {count} light reserves, over alone");
        row(&measure, bound(count)?, bound(0)?, 1.5);
    }
    Ok(())
}

fn response_beside_light_reserves() -> Result<()> {
    const SPAN: u64 = 3 * LIGHT_PERIOD;
    let show = |who: &str, count, run: &dyn Fn(usize) -> Result<Outcome>| {
        let measure = format!("Its worst response beside {count} due at once, over alone: {who}");
        let (beside, alone) = (run(count)?.worst_response, run(0)?.worst_response);
        row(&measure, beside as f64, alone as f64, 1.2);
        anyhow::Ok(())
    };
    let soon = |count| clock::now() + ms(200) + count as u64 * ms(3);
    preside()?;
    for count in [40, 255] {
        show("ours", count, &|count| {
            let (live, instant) = (loop_above(count)?, soon(count));
            let _members = light_members(&live, count, instant + ms(20))?;
            run_loop(&live, instant + ms(20), SPAN)
        })?;
    }
    Device::open()?.clear()?;
    let deadline = |runtime, period| Policy::Deadline { runtime, period };
    let peers = [
        ("SCHED_FIFO", Policy::Fifo(90), Policy::Fifo(60)),
        (
            "SCHED_DEADLINE",
            deadline(LOOP_BUDGET + us(200), LOOP_PERIOD),
            deadline(LIGHT_BUDGET, LIGHT_PERIOD),
        ),
    ];
    for (who, top, light) in peers {
        show(who, 40, &|count| {
            let instant = soon(count);
            let run = |policy, jobs: Periodic, work| {
                Process::spawn(|| {
                    sched::set_policy(0, policy)?;
                    jobs.run(|_| work)
                })
            };
            let jobs = Periodic::new(instant, LIGHT_PERIOD, SPAN);
            let members = (0..count).map(|_| run(light, jobs, nearly(LIGHT_BUDGET) / 2));
            let _members = members.collect::<Result<Vec<_>>>()?;
            let jobs = Periodic::new(instant - LOOP_PERIOD - us(50), LOOP_PERIOD, SPAN);
            run(top, jobs, nearly(LOOP_BUDGET))?.join()
        })?;
    }
    Ok(())
}

fn planner_overheads() -> Result<()> {
    println!(
        "\n`multirsv calibrate`:\n\n{}",
        tool::multirsv(&["calibrate", "--duration", "300ms"])?
            .expect(0)?
            .stdout
    );
    Ok(())
}
