// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Adaptive scaling, judged by the tasks' own clocks and by the driver's count of time at each step.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, ensure};
use multirsv_analysis::{FairServer, Plan, Scaling, Task, Time, Work};
use multirsv_client::{Device, Membership, sys};
use multirsv_guest::clock::{self, eventually, ms, secs, us};
use multirsv_guest::cpufreq::{self, Driver, FASTEST_KHZ};
use multirsv_guest::kernel::{self, Log};
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::process::{Process, Shared};
use multirsv_guest::reserves::{self, member_from};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::tool::{self, multirsv};
use multirsv_guest::{tests, work};

use crate::enforcement::{WITNESS, preside};
use crate::frequency::expect_released;
use crate::planned::{self, Live, nearly, task};
use crate::stage::on_cpu;

tests! {
    Virtual: peak_jobs_are_on_time_under_every_governor, a_program_with_its_own_timer_is_on_time,
        a_job_that_is_put_off_still_gets_its_sprint, a_job_that_naps_is_on_time,
        budgets_are_exact_in_work_across_changes, a_late_change_is_a_lost_guarantee,
        status_and_trace_show_the_speed, a_one_off_holds_the_clock_while_it_lasts,
        a_cap_is_never_exceeded;
    Debug: cpus_that_share_a_clock_sprint_together;
}

const CHANGE: u64 = ms(2);
pub const FRAME: u64 = ms(40);
const PEAK: u64 = ms(20);
pub const GOP: u64 = 6;

pub fn tasks() -> Vec<Task> {
    vec![
        task("control", ms(2), ms(10), &[]),
        task("video", PEAK, FRAME, &[(ms(36), GOP as u32)]),
        task("runaway", ms(8), ms(100), &[]),
    ]
}

/// Applies `tasks`, and returns their cruise and sprint frequencies too.
pub fn admit(tasks: Vec<Task>) -> Result<(Live, [u32; 2])> {
    let live = planned::apply_scaled(&Plan::new(tasks), Scaling::Adaptive)?;
    let cruise = live.tuning.cpu(live.plan.cpus[0].cpu).cruise;
    let cruise = cruise.with_context(|| format!("the clock is fixed:\n{}", live.messages))?;
    let sprint = live.plan.cpus[0].clock;
    Ok((live, [cruise, sprint].map(|clock| clock.frequency_khz)))
}

/// On the host's clock a change can take any time. `apply` times none while a plan is live.
pub fn admit_untimed(plan: &Plan) -> Result<Live> {
    reserves::apply(&[reserves::reserve("live", 50, ms(1), secs(1), &[])])?;
    planned::apply_scaled(plan, Scaling::Adaptive)
}

/// The emulated driver slows a job only this exactly.
fn filling(budget: u64) -> u64 {
    nearly(budget) - budget / 100 - us(30)
}

pub fn frame(number: u64) -> u64 {
    match number % GOP {
        0 => filling(PEAK),
        _ => ms(2),
    }
}

pub fn lost() -> Result<u32> {
    Ok(Device::open()?.cpu_state(0)?.lost.0)
}

/// Plays three GOPs beside the other tasks, and checks them and the clock.
fn play_beside_hostile_neighbours(
    live: &Live,
    [cruise, sprint]: [u32; 2],
    video: impl FnOnce(Periodic) -> Result<Outcome>,
) -> Result<()> {
    let (start, span) = (clock::now() + GOP * FRAME + ms(40), 3 * GOP * FRAME);
    let video = Process::spawn(|| video(live.jobs("video", start, span)))?;
    let control = live.spawn("control", start, span)?;
    let runaway = member_from::<()>("runaway", start, |_| work::spin())?;
    // It holds the policy's lock for much of the time, and is preempted there.
    let reader = Process::<()>::spawn(|| {
        clock::sleep_until(start);
        loop {
            cpufreq::current(0)?;
            work::burn(us(20));
        }
    })?;
    clock::sleep_until(start - ms(1));
    let (before, changes) = (cpufreq::busy_times(0)?, cpufreq::transitions(0)?);
    clock::sleep_until(start + span);
    let (after, changes) = (cpufreq::busy_times(0)?, cpufreq::transitions(0)? - changes);
    drop((reader, runaway));
    video.join()?.expect_no_miss("video")?;
    control.join()?.expect_no_miss("control")?;

    let time_at = |khz| after[&khz] - before[&khz];
    let (slow, fast) = (time_at(cruise), time_at(sprint));
    println!("{slow} ns at {cruise} kHz, {fast} ns at {sprint} kHz, {changes} changes");
    ensure!(slow + fast > span, "it ran at other frequencies");
    ensure!(fast > 0 && fast < span / 5 && (6..=14).contains(&changes));
    ensure!(lost()? == 0);
    Ok(())
}

fn peak_jobs_are_on_time_under_every_governor() -> Result<()> {
    preside()?;
    // Only schedutil changes the speed from within the scheduler, and only with a quick driver.
    let cases = [
        ("performance", CHANGE),
        ("powersave", CHANGE),
        ("schedutil", CHANGE),
        ("schedutil", 0),
    ];
    for (governor, change) in cases {
        println!("{governor}, with changes of {change} ns");
        let _driver = Driver::changing_in(change)?;
        cpufreq::set_governor(0, governor)?;
        let (live, steps) = admit(tasks())?;
        play_beside_hostile_neighbours(&live, steps, |jobs| jobs.run_in("video", frame))?;
        Device::open()?.clear()?;
        cpufreq::set_governor(0, "performance")?;
        expect_released(0)?;
    }
    Ok(())
}

fn a_program_with_its_own_timer_is_on_time() -> Result<()> {
    preside()?;
    let _driver = Driver::changing_in(CHANGE)?;
    let (live, steps) = admit(tasks())?;
    play_beside_hostile_neighbours(&live, steps, |jobs| {
        let _member = Membership::join("video")?;
        jobs.run(frame)
    })
}

/// The module does nothing for `low` while `high` runs, and by then it would be too late.
fn a_job_that_is_put_off_still_gets_its_sprint() -> Result<()> {
    let _driver = Driver::changing_in(CHANGE)?;
    let rare = |name, budget, period| task(name, budget, period, &[(budget + ms(1), 4)]);
    let mut high = rare("high", ms(15), ms(50));
    high.deadline = Some(Time::from_millis(39));
    let mut low = rare("low", ms(19), ms(50));
    low.deadline = Some(Time::from_millis(41));
    let (live, _) = admit(vec![high, low])?;
    ensure!(live.tuning.reserve(reserves::name("high")).horizon_ns == 0);
    for waits in [true, false] {
        let start = clock::now() + ms(450);
        let one_in_four = |budget| move |job| if job % 4 == 0 { filling(budget) } else { 0 };
        let high = live.jobs("high", start, ms(400));
        let high = Process::spawn(|| high.run_in("high", one_in_four(ms(15))))?;
        let low = live.jobs("low", start + us(500), ms(400));
        let low = Process::spawn(|| match waits {
            true => low.run_in("low", one_in_four(ms(19))),
            false => Membership::join("low")
                .map_err(Into::into)
                .and_then(|_member| low.run(one_in_four(ms(19)))),
        })?;
        high.join()?.expect_no_miss("high")?;
        low.join()?.expect_no_miss("low")?;
    }
    Ok(())
}

/// It is asleep when its sprint is due, and again while that lasts.
fn a_job_that_naps_is_on_time() -> Result<()> {
    let _driver = Driver::changing_in(CHANGE)?;
    let mut tasks = tasks();
    tasks[1].levels[0].budget = Work::from_millis(21);
    let (live, _) = admit(tasks)?;
    let (start, span) = (clock::now() + GOP * FRAME + ms(40), 3 * GOP * FRAME);
    let control = live.spawn("control", start, span)?;
    let video = member_from("video", start, |member| {
        let mut worst = 0;
        for job in 0..span / FRAME {
            for _ in (0..10).filter(|_| job % GOP == 0) {
                clock::sleep(us(300));
                work::burn(filling(PEAK) / 10 - us(400));
            }
            worst = worst.max(clock::now() - start - job * FRAME);
            member.wait()?;
        }
        Ok(worst)
    })?;
    let (worst, bound) = (video.join()?, live.reserve("video").bound_ns);
    ensure!(
        Some(worst) <= bound && worst > FRAME * 3 / 4,
        "{worst} ns, with a bound of {bound:?}"
    );
    ensure!(reserves::state("video")?.demotions == 0);
    control.join()?.expect_no_miss("control")
}

/// The work that a spinner in `video` does in each of seven periods, by its own count. Beside the
/// witness it works only at its reserve's priority.
fn work_of_a_spinner() -> Result<Vec<u64>> {
    const LAP: u64 = us(50);
    let (start, done) = (
        clock::now() + GOP * FRAME + ms(40),
        Shared::<AtomicU64>::default(),
    );
    let _spinner = member_from::<()>("video", start, |_| {
        loop {
            work::burn(LAP);
            done.fetch_add(LAP, Relaxed);
        }
    })?;
    clock::sleep_until(start - ms(5));
    let _witness = work::hog(0, WITNESS)?;
    let in_period = |period| {
        clock::sleep_until(start + period * FRAME - ms(1));
        done.swap(0, Relaxed)
    };
    Ok((1..=GOP + 1).map(in_period).collect())
}

/// Its counting and the ticks take some of a budget on any clock, so a fixed one is the measure.
fn budgets_are_exact_in_work_across_changes() -> Result<()> {
    preside()?;
    let _driver = Driver::changing_in(CHANGE)?;
    let mut tasks = tasks();
    tasks[1].deadline = Some(Time::from_millis(32));
    planned::apply(&Plan::new(tasks.clone()))?;
    let fixed = work_of_a_spinner()?;
    let (_live, steps) = admit(tasks)?;
    let before = cpufreq::busy_times(0)?;
    let adaptive = work_of_a_spinner()?;
    let after = cpufreq::busy_times(0)?;
    println!("fixed: {fixed:?}\nadaptive: {adaptive:?}");
    ensure!(
        steps
            .iter()
            .all(|khz| after[khz] - before[khz] > 2 * CHANGE)
    );
    let budgets = [PEAK, ms(16), 0, 0, 0, 0, PEAK];
    for ((fixed, adaptive), budget) in fixed.into_iter().zip(adaptive).zip(budgets) {
        ensure!(adaptive <= budget && adaptive.abs_diff(fixed) <= budget / 100);
    }
    Ok(())
}

fn a_late_change_is_a_lost_guarantee() -> Result<()> {
    let (live, [cruise, sprint]) = admit(tasks())?;
    let (_driver, mut log) = (Driver::changing_in(2 * CHANGE)?, Log::follow()?);
    let (start, span) = (clock::now() + GOP * FRAME + ms(40), FRAME);
    let control = live.spawn("control", start, span)?;
    Process::spawn(|| live.jobs("video", start, span).run_in("video", frame))?.join()?;
    control.join()?;
    clock::sleep(ms(100));
    ensure!(lost()? == sys::MULTIRSV_LOST_LATE_CHANGE);
    ensure!(cpufreq::current(0)? == sprint);
    let status = multirsv(&["status", "--json"])?.expect(0)?.json()?;
    ensure!(status["guaranteed"] == false && status["cpus"][0]["lost"][0] == "late_change");
    ensure!(
        multirsv(&["doctor"])?
            .expect(1)?
            .stdout
            .contains("frequency_change")
    );
    ensure!(log.news()?.iter().any(|line| line.contains("came late")));

    // The driver now states its 4 ms, and the next plan allows for them.
    let (live, [slower, _]) = admit(tasks())?;
    ensure!(u64::from(live.tuning.cpu(0).change_ns) > 2 * CHANGE && slower >= cruise);
    clock::sleep(ms(20));
    ensure!(lost()? == 0);
    ensure!(cpufreq::current(0)? == slower);
    Ok(())
}

fn status_and_trace_show_the_speed() -> Result<()> {
    let (_live, [cruise, sprint]) = admit(tasks())?;
    let status = multirsv(&["status", "--json"])?.expect(0)?.json()?;
    let cpu = &status["cpus"][0];
    ensure!(
        cpu["scaling"] == "adaptive" && cpu["cruise_khz"] == cruise,
        "{cpu}"
    );
    ensure!(
        cpu["frequency_khz"] == sprint && cpu["current_khz"] == cruise,
        "{cpu}"
    );
    ensure!(multirsv(&["status"])?.stdout.contains("CPU 0: adaptive, "));
    ensure!(
        multirsv(&["doctor"])?
            .stdout
            .contains("no frequency cap is in the way")
    );

    let start = clock::now() + GOP * FRAME + ms(40);
    let _spinners = [
        member_from::<()>("video", start, |_| work::spin())?,
        member_from::<()>("control", start, |_| work::spin())?,
    ];
    preside()?;
    clock::sleep_until(start);
    let mut trace = std::process::Command::new("chrt");
    trace.args([
        "-f",
        "1",
        "multirsv",
        "trace",
        "--json",
        "--duration",
        "480ms",
    ]);
    let cpu = &tool::run(&mut trace)?.expect(0)?.json()?["cpus"][0];
    let steps = [0, 1].map(|step| &cpu["frequencies"][step]["frequency_khz"]);
    ensure!(
        steps == [cruise, sprint] && cpu["changes"].as_u64() >= Some(3),
        "{cpu}"
    );
    Ok(())
}

fn a_one_off_holds_the_clock_while_it_lasts() -> Result<()> {
    let (live, [cruise, _]) = admit(tasks())?;
    let file = cpufreq::file(0, "scaling_cur_freq");
    let script = format!("sleep 0.05; cat {}", file.display());
    let ran = multirsv(&["run", "--reserve", "20ms/1s", "--", "sh", "-c", &script])?.expect(0)?;
    ensure!(ran.stdout.trim().parse::<u32>()? > cruise, "{ran:?}");
    eventually("it cruises again", secs(5), || {
        Ok(cpufreq::current(0)? == cruise)
    })?;
    ensure!(Device::open()?.tuned_plan()?.1 == live.tuning);
    Ok(())
}

fn a_cap_is_never_exceeded() -> Result<()> {
    let (live, [cruise, _]) = admit(tasks())?;
    let cap = cruise + 100_000;
    kernel::write(cpufreq::file(0, "scaling_max_freq"), cap)?;
    eventually("the loss is seen", secs(5), || {
        Ok(lost()? == sys::MULTIRSV_LOST_FREQUENCY_CAP)
    })?;
    let (start, before) = (clock::now() + GOP * FRAME + ms(40), cpufreq::busy_times(0)?);
    let control = live.spawn("control", start, FRAME)?;
    Process::spawn(|| live.jobs("video", start, FRAME).run_in("video", frame))?.join()?;
    control.join()?;
    let after = cpufreq::busy_times(0)?;
    ensure!(
        after.range(cap + 1..).eq(before.range(cap + 1..)),
        "it ran above the cap"
    );
    ensure!(
        multirsv(&["doctor"])?
            .expect(1)?
            .stdout
            .contains("cannot sprint")
    );

    kernel::write(cpufreq::file(0, "scaling_max_freq"), FASTEST_KHZ)?;
    eventually("it cruises again", secs(5), || {
        Ok(lost()? == 0 && cpufreq::current(0)? == cruise)
    })
}

/// CPUs 0 and 1 share a clock. Time here is the host's, so the periods are long.
fn cpus_that_share_a_clock_sprint_together() -> Result<()> {
    let _driver = Driver::stating(ms(100))?;
    let bursty = task("bursty", ms(700), secs(1), &[(ms(710), 4)]);
    let tasks = vec![
        on_cpu(0, task("light", ms(10), secs(1), &[])),
        on_cpu(1, bursty),
    ];
    let mut plan = Plan::new(tasks);
    plan.settings.fair_server = FairServer::OFF;
    let live = admit_untimed(&plan)?;
    let cruise = live
        .tuning
        .cpu(0)
        .cruise
        .context("the clock is fixed")?
        .frequency_khz;
    eventually("the clock cruises", secs(20), || {
        Ok(cpufreq::current(0)? == cruise)
    })?;
    // A look at the frequency itself could fall between the sprints each time.
    let sprint = live.plan.cpus[0].clock.frequency_khz;
    let time_sprinting = || anyhow::Ok(cpufreq::times(0)?[&sprint]);
    let before = time_sprinting()?;
    sched::set_affinity(0, &[2])?;
    let spinner = work::hog(1, Policy::ORDINARY)?;
    reserves::join("bursty", spinner.pid())?;
    eventually("the clock sprints", secs(20), || {
        Ok(time_sprinting()? > before)
    })?;
    drop(spinner);
    let device = Device::open()?;
    eventually("both CPUs have followed", secs(20), || {
        Ok(device.cpu_state(0)?.changes >= 2 && device.cpu_state(1)?.changes >= 2)
    })?;
    expect_released(2)?;
    kernel::set_online(1, false)?;
    kernel::set_online(1, true)?;
    device.clear()?;
    expect_released(0)
}
