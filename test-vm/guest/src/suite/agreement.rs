// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! One workload in the simulator and in the kernel, compared job by job.

use anyhow::{Result, ensure};
use multirsv_analysis::{Level, Overheads, Speed, Task, Time, Work};
use multirsv_client::Membership;
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::cpufreq::FASTEST_KHZ;
use multirsv_guest::process::{Process, lock_memory};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{reserves, tests, work};
use multirsv_simulator::engine::{Clock, Cpu, Member, Outcome};
use multirsv_simulator::recording::{EventKind, Track};
use multirsv_simulator::{Job, Jobs, Load, Pause};

tests! {
    Virtual: the_simulator_foretells_each_job;
}

/// The workload is seven scenes of this length.
const SCENE: u64 = ms(40);
const SPAN: u64 = 7 * SCENE;
const MOST_JOBS: usize = 28;
/// How far the emulated clock can be from its speed, over one job.
const CLOCK_ERROR: u64 = us(60);

/// How one job went.
#[derive(Clone, Copy, Debug, Default)]
struct Ending {
    response: u64,
    demoted: bool,
}

/// Three tasks by falling priority. Amounts are in microseconds of time at `speed`.
///
/// No job ends within 300 us of a release, a deadline or the end of a budget, where overheads could
/// change the order of events. No two tasks are demoted together, where the simulator's equal
/// shares only approximate the kernel's slices.
fn workload(speed: Speed) -> Vec<(Task, Vec<Job>)> {
    let work = |time| Work::from_nanos(us(time) * u64::from(speed.num()) / u64::from(speed.den()));
    let mut fast = Task::new("fast", Time::from_millis(10), work(2000));
    fast.levels.push(Level::new(work(5000), 4));
    let mut middle = Task::new("middle", Time::from_millis(20), work(6000));
    middle.deadline = Some(Time::from_millis(12));
    let slow = Task::new("slow", Time::from_millis(40), work(10_000));

    let scenes = [
        // All within budget.
        ([1000; 4], [4000, 4000], 8000),
        // The fast task's longer window runs out.
        ([1500; 4], [4000, 5500], 7000),
        // The middle one overruns, waits for the slow one, and misses.
        ([1000; 4], [8000, 4000], 8000),
        // The fast one overruns, and ends on its next period's budget.
        ([3000, 600, 500, 400], [5000, 4000], 9000),
        // So does the slow one, in the scene after.
        ([1000; 4], [5000, 5000], 30_000),
        ([1000; 4], [4000, 4000], 3000),
        // The middle one sleeps in its first job, and pays for that.
        ([1000; 4], [5500, 4000], 5000),
    ];
    let jobs = |times: Vec<u64>| times.into_iter().map(|time| Job::new(work(time))).collect();
    let mut middle_jobs: Vec<Job> = jobs(scenes.iter().flat_map(|scene| scene.1).collect());
    middle_jobs[12].pause = Some(Pause {
        after: work(2000),
        length: Time::from_millis(3),
    });
    vec![
        (
            fast,
            jobs(scenes.iter().flat_map(|scene| scene.0).collect()),
        ),
        (middle, middle_jobs),
        (slow, jobs(scenes.iter().map(|scene| scene.2).collect())),
    ]
}

fn priority(rank: usize) -> u32 {
    90 - rank as u32
}

fn simulate(tasks: &[(Task, Vec<Job>)], speed: Speed) -> Result<Outcome> {
    let load = |(_, jobs): &(_, Vec<Job>)| Load::new(Jobs::Listed(jobs.as_slice().into()));
    let loads: Vec<_> = tasks.iter().map(load).collect();
    let member = |rank: usize| Member {
        task: &tasks[rank].0,
        priority: priority(rank),
        load: &loads[rank],
        seed: 0,
    };
    let cpu = Cpu {
        members: &(0..tasks.len()).map(member).collect::<Vec<_>>(),
        background: &[],
        clock: Clock::Fixed(speed),
        duration: Time::from_nanos(SPAN),
        record: Some(Time::ZERO..Time::from_nanos(SPAN)),
    };
    Ok(cpu.simulate()?)
}

fn endings(track: &Track) -> Vec<Ending> {
    let (mut endings, mut demoted) = (Vec::new(), false);
    for event in &track.events {
        match event.kind {
            EventKind::Demote { .. } => demoted = true,
            EventKind::Promote => demoted = false,
            EventKind::JobEnd { response_ns } => endings.push(Ending {
                response: response_ns,
                demoted,
            }),
            _ => {}
        }
    }
    endings
}

/// Does `jobs`, and judges each by the clock and by the scheduler's word.
fn perform(reserve: &str, start: u64, period: u64, jobs: &[Job]) -> Result<[Ending; MOST_JOBS]> {
    let mut endings = [Ending::default(); MOST_JOBS];
    lock_memory()?;
    let member = Membership::join(reserve)?;
    reserves::align(&member, start)?;
    for (number, job) in jobs.iter().enumerate() {
        let mut left = job.work.as_nanos();
        if let Some(pause) = job.pause {
            work::burn(pause.after.as_nanos());
            clock::sleep(pause.length.as_nanos());
            left -= pause.after.as_nanos();
        }
        work::burn(left);
        endings[number] = Ending {
            response: clock::now() - (start + number as u64 * period),
            demoted: !matches!(sched::policy(0)?, Policy::Fifo(_)),
        };
        member.wait()?;
    }
    // Exiting takes time, which must not fall among the last jobs of the others.
    clock::sleep_until(start + SPAN + SCENE);
    Ok(endings)
}

/// What the planner allows for overheads in a response of `time`.
fn stated_overhead(tasks: &[(Task, Vec<Job>)], speed: Speed, time: u64) -> u64 {
    let overheads = Overheads::default();
    let periods = |(task, _): &(Task, _)| time.div_ceil(task.period.as_nanos());
    let work = tasks.iter().map(periods).sum::<u64>() * overheads.per_period.as_nanos();
    let work = Work::from_nanos(work + overheads.latency.as_nanos());
    speed.time_for(work).as_nanos() + time * u64::from(overheads.interrupt_ppm) / 1_000_000
}

fn the_simulator_foretells_each_job() -> Result<()> {
    for khz in [FASTEST_KHZ, 1_600_000] {
        compare_at(khz)?;
    }
    Ok(())
}

fn compare_at(khz: u32) -> Result<()> {
    let speed = Speed::new(khz.into(), FASTEST_KHZ.into()).expect("a step");
    let tasks = workload(speed);
    let simulated = simulate(&tasks, speed)?;

    let name = |task: &Task| format!("{}-{khz}", task.name);
    let reserve = |(rank, (task, _)): (usize, &(Task, _))| {
        let longer = task.levels.iter().map(|l| (l.budget.as_nanos(), l.periods));
        let (budget, period) = (task.budget.as_nanos(), task.period.as_nanos());
        let longer: Vec<_> = longer.collect();
        let mut reserve = reserves::reserve(&name(task), priority(rank), budget, period, &longer);
        reserve.deadline_ns = task.deadline().as_nanos();
        reserve
    };
    reserves::apply_at(
        khz,
        &tasks.iter().enumerate().map(reserve).collect::<Vec<_>>(),
    )?;
    let start = clock::now() + 3 * SCENE;
    let processes = tasks.iter().map(|(task, jobs)| {
        let period = task.period.as_nanos();
        Process::spawn(|| perform(&name(task), start, period, jobs))
    });
    let processes = processes.collect::<Result<Vec<_>>>()?;
    clock::sleep_until(start + SPAN + ms(5));
    let states = tasks.iter().map(|(task, _)| reserves::state(&name(task)));
    let states = states.collect::<Result<Vec<_>>>()?;

    let clock_error = if speed == Speed::FULL {
        us(10)
    } else {
        CLOCK_ERROR
    };
    for (rank, (process, state)) in processes.into_iter().zip(states).enumerate() {
        let ((task, jobs), expected) = (&tasks[rank], simulated.tasks[rank]);
        let (foretold, seen) = (endings(&simulated.tracks[rank]), process.join()?);
        ensure!(
            foretold.len() == jobs.len() && expected.missed > 0 && expected.all_demotions() > 0
        );
        let (mut misses, mut excesses, mut follows_late_job) = (0, Vec::new(), false);
        for (number, (foretold, seen)) in foretold.iter().zip(seen).enumerate() {
            // A job that waits for a late one inherits that one's overheads.
            let period = task.period.as_nanos();
            let span = foretold.response + if follows_late_job { period } else { 0 };
            follows_late_job = foretold.response > period;
            let most = foretold.response + stated_overhead(&tasks, speed, span);
            let allowed = foretold.response - clock_error..=most + clock_error;
            ensure!(
                allowed.contains(&seen.response) && seen.demoted == foretold.demoted,
                "job {number} of {}: simulated {foretold:?}, real {seen:?}, allowed {allowed:?}",
                name(task)
            );
            misses += u64::from(seen.response > task.deadline().as_nanos());
            excesses.push((seen.response as i64 - foretold.response as i64) / 1000);
        }
        let demotions: Vec<_> = state.levels().iter().map(|level| level.demotions).collect();
        println!(
            "{}: {misses} misses, demotions {demotions:?}, responses longer by {excesses:?} us",
            name(task)
        );
        ensure!(
            (misses, state.misses) == (expected.missed, expected.missed),
            "{expected:?}"
        );
        ensure!(
            demotions == expected.demotions[..demotions.len()],
            "{expected:?}"
        );
    }
    Ok(())
}
