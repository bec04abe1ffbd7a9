// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! Response times of the tasks on one CPU at one speed. Tasks are numbered most urgent first.

use crate::demand::{Demand, job_work};
use crate::fuel::{EVALUATION, Fuel, GLANCE, OutOfFuel, SET_UP};
use crate::rules::Rules;
use crate::sweep::{MILLION, Sweep, Withheld};
use crate::ticks::Ticks;
use crate::{Arrival, FairServer, Speed, Task, Time, Work};

/// The kernel stops the fair server at a scheduler tick, and `CONFIG_HZ` may be as low as 100.
const LONGEST_TICK: Time = Time::from_millis(10);
/// The module pauses every reserve for [`REST`] when they have kept a CPU busy for this long.
pub const LONGEST_BUSY: Time = Time::from_nanos(multirsv_budget::LONGEST_BUSY_NS);
pub const REST: Time = Time::from_nanos(multirsv_budget::PAUSE_NS);
/// How many parts an open job is cut into, to find the worst place for a refill to cut it.
const SLICES: usize = 16;
/// A busy span is followed for at most this many ticks, so that no sum overflows.
const LONGEST_QUEUE: u64 = 1 << 56;

/// One task's own job, in ticks.
#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub work: u64,
    pub blocking: u64,
    /// From its latest release to its deadline.
    pub allowed: u64,
    pub open: bool,
    /// It may wait for earlier jobs of its task.
    pub queues: bool,
}

/// One CPU's tasks at one speed.
pub struct CpuModel {
    pub ticks: Ticks,
    pub jobs: Vec<Job>,
    pub priority_count: usize,
    pub withheld: Withheld,
    pub fair_server_counted: bool,
    /// The reserves can leave ordinary tasks so little that the kernel or the module steps in.
    pub starves: bool,
    /// Those of the whole CPU, and then for each task the cost of enforcing it, if there is any,
    /// and its own demand.
    demands: Vec<Demand>,
    /// Demands of the whole CPU.
    first: usize,
    /// Demands for each task.
    stride: usize,
}

impl CpuModel {
    pub fn new(
        rules: &Rules,
        tasks: &[&Task],
        speed: Speed,
        fuel: &mut Fuel,
    ) -> Result<Self, OutOfFuel> {
        fuel.burn(tasks.len(), SET_UP)?;
        fuel.burn(
            tasks.iter().copied().map(Demand::extra_set_up).sum(),
            GLANCE,
        )?;
        let (ticks, overheads) = (rules.ticks(speed), rules.overheads);
        let is_enforced = overheads.per_period > Work::ZERO;
        let job = |task: &&Task| Job {
            work: ticks.of_work(job_work(task, rules.analysis)),
            blocking: ticks.of_work(task.blocking),
            allowed: ticks
                .of_deadline(task)
                .saturating_sub(ticks.of_time(task.jitter)),
            open: task.arrival == Arrival::Any,
            queues: task.longest_job() > task.period,
        };
        let changing = rules
            .changes
            .map(|changes| Demand::of_changing(changes, ticks));
        let stride = 1 + usize::from(is_enforced);
        let mut demands = Vec::with_capacity(1 + stride * tasks.len());
        demands.extend(changing);
        let first = demands.len();
        for task in tasks {
            if is_enforced {
                demands.push(Demand::of_enforcing(task, overheads.per_period, ticks));
            }
            demands.push(Demand::of_task(task, rules.analysis, ticks));
        }
        let waking = ticks.of_work(overheads.latency) + ticks.of_time(rules.idle_exit);
        let mut model = Self {
            ticks,
            jobs: tasks.iter().map(job).collect(),
            priority_count: rules.priority_count(),
            withheld: Withheld {
                burst: waking + ticks.of_work(rules.bystanders),
                ppm: overheads.interrupt_ppm,
            },
            fair_server_counted: false,
            starves: false,
            first,
            demands,
            stride,
        };
        if !rules.ideal {
            model.allow_for_starvation(rules.fair_server, fuel)?;
        }
        Ok(model)
    }

    /// Counts the two things that take the CPU from reserves that leave too little of it.
    fn allow_for_starvation(
        &mut self,
        server: FairServer,
        fuel: &mut Fuel,
    ) -> Result<(), OutOfFuel> {
        let ticks = self.ticks;
        let (runtime, period) = (ticks.of_time(server.runtime), ticks.of_time(server.period));
        // The server's timer fires `period - runtime` after it is set, and is set anew whenever
        // ordinary tasks or idleness have had `runtime`.
        if runtime > 0 && !self.leaves(runtime, period - runtime, fuel)? {
            self.fair_server_counted = true;
            self.withhold(runtime, period);
            self.withheld.burst += ticks.of_time(LONGEST_TICK);
        }
        let longest_busy = ticks.of_time(LONGEST_BUSY);
        if !self.leaves(1, longest_busy, fuel)? {
            self.withhold(ticks.of_time(REST), longest_busy);
        }
        Ok(())
    }

    /// Whether the reserves leave `free` in every span of length `span`.
    fn leaves(&self, free: u64, span: u64, fuel: &mut Fuel) -> Result<bool, OutOfFuel> {
        let mut sweep = self.sweep();
        self.include(&mut sweep, self.jobs.len(), fuel);
        Ok(sweep.settle(free, span, fuel)?.is_some())
    }

    fn withhold(&mut self, amount: u64, every: u64) {
        self.starves = true;
        self.withheld.burst += amount;
        self.withheld.ppm += (amount * u64::from(MILLION)).div_ceil(every) as u32;
    }

    /// What each of the first `count` tasks costs to enforce. Those below a task cost it nothing,
    /// as the module puts their work off.
    pub fn enforcing(&self, count: usize) -> impl Iterator<Item = &Demand> + Clone {
        let tasks = self.demands[self.first..].chunks(self.stride).take(count);
        tasks.flat_map(|demands| &demands[..self.stride - 1])
    }

    /// What each task can run for.
    pub fn running(&self) -> impl Iterator<Item = &Demand> + Clone {
        self.demands[self.first..]
            .chunks(self.stride)
            .flat_map(<[_]>::last)
    }

    pub fn sweep(&self) -> Sweep<'_> {
        Sweep::new(&self.demands, self.withheld)
    }

    /// Makes `sweep` include the first `count` tasks.
    pub fn include(&self, sweep: &mut Sweep, count: usize, fuel: &mut Fuel) {
        sweep.include(self.first + count * self.stride, fuel);
    }

    /// Makes `sweep` include all that delays `task`: the tasks above, and its own enforcement.
    pub fn include_above(&self, sweep: &mut Sweep, task: usize, fuel: &mut Fuel) {
        sweep.include(self.above(task).len(), fuel);
    }

    /// All that delays `task`.
    pub fn above(&self, task: usize) -> &[Demand] {
        &self.demands[..self.first + (task + 1) * self.stride - 1]
    }

    /// The response of `task` at a priority of its own, below the tasks in `above`, unless that is
    /// over `limit`.
    pub fn alone(
        &self,
        task: usize,
        above: &mut Sweep,
        limit: u64,
        fuel: &mut Fuel,
    ) -> Result<Option<u64>, OutOfFuel> {
        let job = self.jobs[task];
        if job.open {
            job.across_a_refill(above.branch(fuel)?, limit, fuel)
        } else if job.queues {
            let own = &self.demands[self.above(task).len()];
            job.in_a_queue(own, above.branch(fuel)?, limit, fuel)
        } else {
            job.settle(above, job.work, limit, fuel)
        }
    }
}

impl Job {
    /// Its response at a shared priority, with the whole of `level` above or beside it.
    ///
    /// An equal can hold the head of the queue across its own refill, so the job is bounded only by
    /// the level's longest busy span; an open job, by one on each side of its refill.
    pub fn sharing(
        self,
        level: &mut Sweep,
        limit: u64,
        fuel: &mut Fuel,
    ) -> Result<Option<u64>, OutOfFuel> {
        let spans = if self.open { 2 } else { 1 };
        let busy = self.settle(level, 0, limit / spans, fuel)?;
        Ok(busy.map(|busy| busy * spans))
    }

    fn settle(
        self,
        sweep: &mut Sweep,
        work: u64,
        limit: u64,
        fuel: &mut Fuel,
    ) -> Result<Option<u64>, OutOfFuel> {
        match self.blocking {
            0 => sweep.settle(work, limit, fuel),
            // Later tasks may be blocked for less, so their sweep must not see this.
            blocking => sweep
                .branch(fuel)?
                .settle(work.saturating_add(blocking), limit, fuel),
        }
    }

    /// Any job of a busy span may be the worst, so each is followed until one ends before the next
    /// comes (Lehoczky, RTSS 1990).
    fn in_a_queue(
        self,
        own: &Demand,
        mut above: Sweep,
        limit: u64,
        fuel: &mut Fuel,
    ) -> Result<Option<u64>, OutOfFuel> {
        let mut worst = 0;
        for earlier in 0.. {
            fuel.burn(own.evaluations(), EVALUATION)?;
            let ((work, next_release), release) =
                (own.of_jobs(earlier + 1), earlier * own.period());
            if release > LONGEST_QUEUE {
                return Err(OutOfFuel);
            }
            let work = work.max(self.work).saturating_add(self.blocking);
            let Some(end) = above.settle(work, release + limit, fuel)? else {
                return Ok(None);
            };
            worst = worst.max(end.saturating_sub(release));
            if end <= next_release {
                break;
            }
        }
        Ok(Some(worst))
    }

    /// A job that a refill cuts takes its second part from the next period's budget. So the next
    /// job, a period later, can be held at the same cut and meet the tasks above a second time.
    fn across_a_refill(
        self,
        mut above: Sweep,
        limit: u64,
        fuel: &mut Fuel,
    ) -> Result<Option<u64>, OutOfFuel> {
        let mut delays = [0; SLICES];
        for (slices, delay) in (1..).zip(&mut delays) {
            let part = (u128::from(self.work) * slices).div_ceil(SLICES as u128) as u64;
            match above.settle(part.saturating_add(self.blocking), limit, fuel)? {
                Some(response) => *delay = response - part,
                None => return Ok(None),
            }
        }
        let cuts = delays.iter().zip(delays.iter().rev());
        let worst = cuts.map(|(before, after)| self.work + before + after).max();
        Ok(worst.filter(|&response| response <= limit))
    }
}
