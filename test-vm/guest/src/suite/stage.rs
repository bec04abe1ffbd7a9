// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! An admitted plan, a cast of unprivileged processes, and the two things that must hold whatever
//! they do: victims keep their bounds, and no reserve's priority is run at beyond its budget.
//!
//! Time at a priority is read from the kernel's trace and summed over all threads and CPUs, so the
//! check needs no idea of who is a member or who lent what.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use multirsv_analysis::Task;
use multirsv_client::{Job, Membership, Reserve};
use multirsv_guest::clock::{self, ms, us};
use multirsv_guest::kernel::{self, Helper};
use multirsv_guest::observer::{Observer, Rank, Slice, Timeline};
use multirsv_guest::periodic::{Outcome, Periodic};
use multirsv_guest::process::{self, Cast, Process};
use multirsv_guest::sched::{self, Policy};
use multirsv_guest::{timers, work};

use crate::enforcement::OVERRUN;
use crate::planned::{self, Live, task};

pub const USER: u32 = 1000;
/// The cast's `RLIMIT_RTPRIO`, which is below every reserve.
pub const OWN_PRIORITY: u32 = 2;
/// A member that lowers its priority by this much is still counted against its reserve.
pub const LOWERED_BY: u32 = 20;
/// Marks each change of an inherited priority.
const INHERITANCE: &str = "sched/sched_pi_setprio";

/// Shared out among the CPUs, as the clock is.
const VICTIMS_WORK: u64 = us(100);
/// In this time each of four CPUs has a turn; see `test-vm/modules/short_turns.c`.
const ROUND: u64 = us(200);
/// The clock runs on while a CPU waits for its turn, so each step that needs a CPU can cost a round:
/// the timer, the enforcer's start and end, the other CPU's switch, and a victim's job.
pub const TURNS_COST: u64 = 5 * ROUND;
const ENFORCER: Rank = Rank::RealTime(99);
/// More than these in one period excuse nothing, or an enforcer that came in vain would hide a fault.
const MOST_ENFORCEMENTS: u64 = 16;
const TIMER_BEGINS: &str = "timer/hrtimer_expire_entry";
const TIMER_ENDS: &str = "timer/hrtimer_expire_exit";

/// A reserve that [`USER`] may join.
pub fn granted(name: &str, budget: u64, period: u64) -> Task {
    Task {
        user: Some(USER.to_string()),
        cpu: Some(0),
        ..task(name, budget, period, &[])
    }
}

/// A reserve with a short job of root's in each period.
pub fn victim(name: &str, budget: u64, period: u64) -> Task {
    Task {
        user: None,
        ..granted(name, budget, period)
    }
}

pub fn on_cpu(cpu: u32, task: Task) -> Task {
    Task {
        cpu: Some(cpu),
        ..task
    }
}

/// Applies `tasks`, and puts the test above them all. It must sleep while they play.
pub fn admit(tasks: Vec<Task>) -> Result<Live> {
    let live = planned::apply(&planned::at_full_speed(tasks))?;
    sched::set_own_policy_only(Policy::Fifo(99))?;
    Ok(live)
}

pub struct Stage<'a> {
    live: &'a Live,
    /// Every reserve's first period starts here.
    pub start: u64,
    pub end: u64,
    cast: Cast,
    victims: Vec<(&'a Reserve, Process<Outcome>)>,
    short_turns: Option<Helper>,
    observer: Observer,
}

impl<'a> Stage<'a> {
    /// Starts the victims and the recording, for a play that lasts `span`.
    pub fn set(live: &'a Live, span: u64) -> Result<Self> {
        let cpus = sched::affinity(0)?.len() as u64;
        let several_cpus = cpus > 1;
        let mut marks = vec![(INHERITANCE, "newprio")];
        if !several_cpus {
            marks.extend([(TIMER_BEGINS, "function"), (TIMER_ENDS, "hrtimer")]);
        }
        let observer = Observer::start_exact(40_000, &marks)?;
        let short_turns = several_cpus.then(|| Helper::load("short_turns"));
        let periods = live.plan.reserves.iter().map(|reserve| reserve.period_ns);
        let start = clock::now() + periods.max().unwrap_or(0) + ms(60);
        let mut stage = Self {
            live,
            start,
            end: start + span,
            cast: Cast::default(),
            victims: Vec::new(),
            short_turns: short_turns.transpose()?,
            observer,
        };
        for reserve in &live.plan.reserves {
            let name = reserve.name.to_string();
            if reserve.user.is_some() {
                // While a member that has waited stays, the periods stay where they are.
                stage.outsider(reserve.cpu, || {
                    let member = Membership::join(&name)?;
                    // The cast may keep it from the first period.
                    let began = member.wait_for(Job::new().aligned_from(start))?.start_ns;
                    ensure!(
                        (began - start) % reserve.period_ns == 0,
                        "{name} began late"
                    );
                    work::doze()
                })?;
            } else {
                let jobs = live.jobs(&name, start, span);
                let deadline = jobs.deadline + stage.coarseness();
                let victim = Periodic { deadline, ..jobs }.spawn_in(&name, VICTIMS_WORK / cpus)?;
                stage.victims.push((reserve, victim));
            }
        }
        Ok(stage)
    }

    /// Starts an ordinary process of [`USER`]'s on `cpu`, at once. Returns its id.
    pub fn outsider(&mut self, cpu: u32, body: impl FnOnce() -> Result<()>) -> Result<i32> {
        let process = Process::spawn_family(|| {
            sched::set_affinity(0, &[cpu])?;
            process::set_limit(libc::RLIMIT_RTPRIO, OWN_PRIORITY.into())?;
            process::become_user(USER, &[USER])?;
            process::be_interrupted_by(libc::SIGUSR1)?;
            body()
        })?;
        let pid = process.pid();
        self.cast.add(process);
        Ok(pid)
    }

    /// Starts a member of `reserve`, which runs `body` from the start of the play.
    pub fn member(
        &mut self,
        reserve: &str,
        body: impl FnOnce(&Membership) -> Result<()>,
    ) -> Result<i32> {
        let start = self.start;
        self.outsider(self.live.reserve(reserve).cpu, || {
            let member = Membership::join(reserve)?;
            // Another of the cast may hold it up past that period, or take it out meanwhile.
            let _ = member.wait_for(Job::new().aligned_from(start));
            body(&member)
        })
    }

    /// Waits for the end, kills the cast, and checks the budgets and the bounds.
    pub fn judge(self) -> Result<Timeline> {
        clock::sleep_until(self.end);
        let (coarseness, span) = (self.coarseness(), self.start..self.end);
        drop(self.cast);
        let mut outcomes = Vec::new();
        for (reserve, victim) in self.victims {
            outcomes.push((reserve, victim.pid(), victim.join()));
        }
        if let Some(_loaded) = self.short_turns {
            // It tells a CPU that the emulator kept waiting from a timer that the module set late.
            let wait =
                multirsv_guest::kernel::read("/sys/module/short_turns/parameters/longest_wait_ns")?;
            println!("a CPU waited {wait} ns for its turn");
        }
        let timeline = self.observer.finish()?;

        let mut faults = Vec::new();
        let is_victim = |slice: &Slice| outcomes.iter().any(|victim| victim.1 == slice.tid);
        let interrupts = the_modules_interrupts(&timeline)?;
        let mut slices = timeline.slices.clone();
        slices.sort_by_key(|slice| slice.cpu);
        let paid_above = paid_for_from_above(&timeline, &slices);
        // A victim on another CPU may have the same priority.
        let is_exempt =
            |slice: &Slice| is_victim(slice) || paid_above.contains(&(slice.tid, slice.start));
        for reserve in self
            .live
            .plan
            .reserves
            .iter()
            .filter(|it| it.user.is_some())
        {
            let uses = uses(reserve, &span, &slices, &interrupts, is_exempt)?;
            let budget = reserve.levels[0].budget_ns;
            let most = uses.iter().map(|used| used.time).max().unwrap_or(0);
            println!(
                "{}: at most {most} ns of {budget} in a period",
                reserve.name
            );
            let allowed = |used: &Use| {
                budget
                    + OVERRUN * used.enforcements.clamp(1, MOST_ENFORCEMENTS)
                    + used.excused
                    + coarseness
            };
            if let Some(number) = uses.iter().position(|used| used.time > allowed(used)) {
                let used = &uses[number];
                println!("{}", timeline.describe(used.period.clone()));
                faults.push(format!(
                    "{}'s priority was run at for {} ns, not {budget}, in period {number}",
                    reserve.name, used.time
                ));
            }
        }
        for (reserve, _, outcome) in &outcomes {
            let Ok(outcome) = outcome else {
                faults.push(format!("{} could not keep to its periods", reserve.name));
                continue;
            };
            let (name, worst) = (reserve.name, outcome.worst_response);
            let bound = reserve.bound_ns.unwrap_or(0);
            println!("{name}: at most {worst} ns, with a bound of {bound}");
            ensure!(outcome.jobs > 0, "{name} had no job");
            if let Some(job) = outcome.first_miss {
                let release = span.start + job * reserve.period_ns;
                println!(
                    "{}",
                    timeline.describe(release..release + bound + coarseness)
                );
                faults.push(format!("{name} took {worst} ns, with a bound of {bound}"));
            }
        }
        if !faults.is_empty() {
            bail!(faults.join("; "));
        }
        Ok(timeline)
    }

    fn coarseness(&self) -> u64 {
        self.short_turns.as_ref().map_or(0, |_| TURNS_COST)
    }
}

/// The threads and starts of slices in which a member has given up its reserve's priority, and a
/// lock's waiter keeps it at a lower one. No tracepoint tells of that, so its own reserve pays on.
fn paid_for_from_above(timeline: &Timeline, slices: &[Slice]) -> Vec<(i32, u64)> {
    let is_told = |slice: &Slice| {
        let span = slice.start..=slice.end;
        let mut marks = timeline.marks.iter();
        marks.any(|mark| mark.name == INHERITANCE && span.contains(&mark.time))
    };
    let drops = slices.windows(2).filter(|pair| {
        pair[0].tid == pair[1].tid
            && pair[0].end == pair[1].start
            && pair[0].rank > pair[1].rank
            && pair[1].rank > Rank::RealTime(99 - LOWERED_BY)
            && !is_told(&pair[0])
    });
    drops.map(|pair| (pair[1].tid, pair[1].start)).collect()
}

fn the_modules_interrupts(timeline: &Timeline) -> Result<Vec<Range<u64>>> {
    let code = timers::code()?;
    let marks = || {
        timeline
            .marks
            .iter()
            .filter(|mark| mark.name != INHERITANCE)
    };
    let ours = marks().zip(marks().skip(1)).filter(|(first, second)| {
        [first.name, second.name] == [TIMER_BEGINS, TIMER_ENDS] && code.contains(&first.value)
    });
    Ok(ours
        .map(|(first, second)| first.time..second.time)
        .collect())
}

/// The real-time priority, or 0, that each change of inheritance left a thread with.
pub fn inheritances(timeline: &Timeline) -> impl Iterator<Item = u32> {
    let marks = timeline
        .marks
        .iter()
        .filter(|mark| mark.name == INHERITANCE);
    marks.map(|mark| 99u32.saturating_sub(mark.value as u32))
}

/// How a reserve's priority was used in one period.
struct Use {
    period: Range<u64>,
    time: u64,
    /// Interrupts within that time which the analysis counts elsewhere: the module's timer, and
    /// those that wake a higher reserve.
    excused: u64,
    /// How often it went on until the enforcer came, for this reserve's sake or another's.
    enforcements: u64,
}

/// `slices` are in order of CPU, and then of time.
fn uses(
    reserve: &Reserve,
    span: &Range<u64>,
    slices: &[Slice],
    interrupts: &[Range<u64>],
    is_exempt: impl Fn(&Slice) -> bool,
) -> Result<Vec<Use>> {
    let parameter = |name| kernel::read_number(format!("/sys/module/multirsv/parameters/{name}"));
    let (lead, wakeup_cost) = (parameter("release_lead_ns")?, parameter("wakeup_cost_ns")?);
    let (first, length) = (span.start - lead, reserve.period_ns);
    let mut uses: Vec<_> = (0..(span.end - span.start) / length)
        .map(|number| Use {
            period: first + number * length..first + (number + 1) * length,
            time: 0,
            excused: 0,
            enforcements: 0,
        })
        .collect();
    let ranks = [reserve.priority, reserve.priority - LOWERED_BY].map(Rank::RealTime);
    for (index, slice) in slices.iter().enumerate() {
        if !ranks.contains(&slice.rank) || is_exempt(slice) {
            continue;
        }
        let next = slices.get(index + 1).filter(|next| next.cpu == slice.cpu);
        let successor = next.filter(|next| next.tid != slice.tid && next.rank > slice.rank);
        let begun_by = |time| interrupts.partition_point(|it| it.start < time);
        let interrupts = &interrupts[begun_by(slice.start)..begun_by(slice.end)];
        for used in &mut uses {
            used.time += slice.time_in(&used.period);
            // The trace shows only the handler. The module counts from when its timer was due.
            let within = interrupts
                .iter()
                .filter(|it| used.period.contains(&it.start));
            used.excused += within
                .map(|it| it.end - it.start + wakeup_cost)
                .sum::<u64>();
            match successor.filter(|_| used.period.contains(&slice.end)) {
                Some(next) if next.rank == ENFORCER => used.enforcements += 1,
                Some(_) => used.excused += wakeup_cost,
                None => {}
            }
        }
    }
    Ok(uses)
}
