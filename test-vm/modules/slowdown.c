// SPDX-License-Identifier: GPL-2.0-only
/*
 * Makes a CPU run at a fraction S of its speed.
 *
 * Each nanosecond of work runs up a debt of 1/S - 1. A hard timer collects it
 * once a slice, by spinning in the interrupt. So work takes 1/S as long, give
 * or take what one slice steals: 60 us at worst with the usual slice.
 *
 * A slow CPU still takes its interrupts on time. The timer therefore stops
 * spinning before another hard timer is due, never holds up a pending switch or
 * a kernel thread, and collects the rest later. It is off while the CPU is idle
 * or at full speed.
 *
 * A reserve would have preempted a kernel thread below it, and not waited. So
 * such a thread passes on no more debt than one slice's.
 *
 * Each CPU changes its own state, with interrupts off; only `wanted_khz`
 * is written from elsewhere.
 */
#include <linux/cpu.h>
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/sched.h>
#include <linux/smp.h>
#include <linux/version.h>
#if __has_include(<linux/hrtimer_bases.h>)
#include <linux/hrtimer_bases.h>
#endif

#include "probe.h"
#include "slowdown.h"
#include "timer.h"

#define SHORTEST_SLICE_NS (100 * NSEC_PER_USEC)
/* At 95% speed, a tick's own cost must fit into the 5% that it steals. */
#define SLICE_IN_TICK_COSTS 25
/* Debt that cannot be collected for this many slices is forgiven. */
#define MOST_DEBT_IN_SLICES 4

struct thief {
	struct hrtimer timer;
	call_single_data_t call;
	unsigned int wanted_khz;
	unsigned int khz;
	bool idle;
	bool ticking;
	/* Work up to this instant is in `debt`. */
	ktime_t since;
	s64 debt;
	/* Time up to `updated` is in `busy_ns`, unless it was idle. */
	ktime_t updated;
	u64 busy_ns[STEPS];
};

static DEFINE_PER_CPU(struct thief, thieves);

/* Measured at load, as they depend on the emulator's clock and the kernel. */
static s64 spin_round_ps;
/* What a tick takes outside its handler, where it cannot see the clock. */
static s64 tick_cost_ns;
static unsigned int trim_ns;
module_param(trim_ns, uint, 0644);
MODULE_PARM_DESC(trim_ns, "How much more a tick takes when it interrupts a program");
static long slice_ns;
module_param(slice_ns, long, 0444);
MODULE_PARM_DESC(slice_ns, "Time from one theft to the next (default: by the cost of an interrupt)");

/* No-ops advance an instruction-counted clock at almost no cost to the host. */
static noinline void spin(u64 rounds)
{
	while (rounds--)
		asm volatile(".rept 128\n nop\n .endr");
}

static ktime_t spin_until(ktime_t now, ktime_t end)
{
	s64 rounds;

	while ((rounds = (end - now) * 1000 / spin_round_ps) > 0) {
		spin(rounds);
		now = ktime_get();
	}
	return now;
}

#if LINUX_VERSION_CODE < KERNEL_VERSION(7, 1, 0)
#define first_timer timerqueue_getnext
#else
#define first_timer timerqueue_linked_first
#endif

/* When this CPU's next hard timer is due. A running timer is not queued. */
static ktime_t next_hard_timer(struct hrtimer_cpu_base *cpu_base)
{
	ktime_t next = KTIME_MAX;

	guard(raw_spinlock)(&cpu_base->lock);
	for (int i = 0; i < HRTIMER_BASE_MONOTONIC_SOFT; i++) {
		struct hrtimer_clock_base *base = &cpu_base->clock_base[i];
		__auto_type first = first_timer(&base->active);

		if (first)
			next = min(next, first->expires - base->offset);
	}
	return next;
}

static void add_debt(struct thief *thief, s64 work)
{
	thief->debt += work * (FULL_SPEED_KHZ - thief->khz) / thief->khz;
	thief->debt = clamp(thief->debt, -slice_ns, MOST_DEBT_IN_SLICES * slice_ns);
}

static s64 work_per_slice(const struct thief *thief)
{
	return slice_ns * thief->khz / FULL_SPEED_KHZ;
}

static enum hrtimer_restart collect(struct hrtimer *timer)
{
	struct thief *thief = container_of(timer, struct thief, timer);
	ktime_t start = ktime_get(), now = start;
	s64 cost = tick_cost_ns + READ_ONCE(trim_ns);

	if (!thief->ticking)
		return HRTIMER_NORESTART;
	add_debt(thief, start - thief->since - cost);
	thief->debt -= cost;
	if (!need_resched() && !(current->flags & PF_KTHREAD)) {
		ktime_t limit = next_hard_timer(timer->base->cpu_base) - tick_cost_ns;

		now = spin_until(now, min(now + thief->debt, limit));
	}
	thief->debt -= now - start;
	thief->since = now;
	hrtimer_set_expires(timer, now + work_per_slice(thief));
	return HRTIMER_RESTART;
}

/* Follows a change of speed or of idleness on this CPU. */
static void update(struct thief *thief, bool idle)
{
	unsigned int khz = READ_ONCE(thief->wanted_khz);
	bool tick = !idle && khz < FULL_SPEED_KHZ;
	ktime_t now = ktime_get();

	if (!thief->idle)
		thief->busy_ns[(thief->khz - LOWEST_KHZ) / STEP_KHZ] += now - thief->updated;
	if (thief->ticking)
		add_debt(thief, now - thief->since);
	thief->since = thief->updated = now;
	thief->khz = khz;
	thief->idle = idle;

	if (tick && !thief->ticking) {
		/* Resume the slice, or short jobs would never pay. */
		s64 worked = thief->debt * khz / (FULL_SPEED_KHZ - khz);
		s64 slice = work_per_slice(thief);

		hrtimer_start(&thief->timer, now + clamp(slice - worked, slice / 4, slice),
			      HRTIMER_MODE_ABS_PINNED_HARD);
	} else if (!tick && thief->ticking) {
		hrtimer_try_to_cancel(&thief->timer);
	}
	thief->ticking = tick;
}

static void forgive(struct thief *thief)
{
	update(thief, thief->idle);
	thief->debt = min(thief->debt, slice_ns - work_per_slice(thief));
}

static void on_switch(void *data, bool preempt, struct task_struct *prev,
		      struct task_struct *next, unsigned int prev_state)
{
	struct thief *thief = this_cpu_ptr(&thieves);
	bool idle = !next->pid;

	if (thief->ticking && (prev->flags & PF_KTHREAD) && prev->prio >= MAX_RT_PRIO / 2)
		forgive(thief);
	if (idle != thief->idle)
		update(thief, idle);
}

static void refresh(void *data)
{
	struct thief *thief = this_cpu_ptr(&thieves);

	update(thief, thief->idle);
}

static void __init begin(void *data)
{
	update(this_cpu_ptr(&thieves), is_idle_task(current));
}

static struct probe switches = { "sched_switch", on_switch };

void slowdown_set(unsigned int cpu, unsigned int khz)
{
	struct thief *thief = per_cpu_ptr(&thieves, cpu);

	WRITE_ONCE(thief->wanted_khz, khz);
	/* If a call is already on its way, that one will see the new speed. */
	smp_call_function_single_async(cpu, &thief->call);
}

unsigned int slowdown_get(unsigned int cpu)
{
	return READ_ONCE(per_cpu(thieves, cpu).wanted_khz);
}

void slowdown_add_busy_time(unsigned int cpu, u64 busy_ns[STEPS])
{
	smp_call_function_single(cpu, refresh, NULL, true);
	for (int i = 0; i < STEPS; i++)
		busy_ns[i] += READ_ONCE(per_cpu(thieves, cpu).busy_ns[i]);
}

/* The quickest of a few tries is the one that nothing else interrupted. */
#define TRIES 5
#define TRIAL_ROUNDS 1024

static struct hrtimer trial_timer __initdata;

/* Like collect(), it reads the clock once outside the time it accounts for. */
static enum hrtimer_restart __init trial_tick(struct hrtimer *timer)
{
	hrtimer_set_expires(timer, ktime_get() + NSEC_PER_SEC);
	return HRTIMER_RESTART;
}

static s64 __init time_spin(u64 rounds, bool with_tick)
{
	s64 best = S64_MAX;

	for (int i = 0; i < TRIES; i++) {
		ktime_t start, due = ktime_get() + rounds * spin_round_ps / 2000;

		if (with_tick)
			hrtimer_start(&trial_timer, due, HRTIMER_MODE_ABS_PINNED_HARD);
		start = ktime_get();
		spin(rounds);
		best = min(best, ktime_get() - start);
		hrtimer_cancel(&trial_timer);
	}
	return best;
}

static void __init calibrate(void)
{
	s64 undisturbed;

	setup_hard_timer(&trial_timer, trial_tick);
	guard(preempt)();
	undisturbed = time_spin(TRIAL_ROUNDS, false);
	spin_round_ps = max(undisturbed * 1000 / TRIAL_ROUNDS, 1);
	tick_cost_ns = max(time_spin(TRIAL_ROUNDS, true) - undisturbed, 0);
	/* On the host's clock the trial is over before its tick can arrive. */
	if (tick_cost_ns < 100)
		tick_cost_ns = 20 * NSEC_PER_USEC;
	slice_ns = max3((s64)slice_ns, (s64)SHORTEST_SLICE_NS, SLICE_IN_TICK_COSTS * tick_cost_ns);
	pr_info("emulated_cpufreq: a tick costs %lld ns; slices are %ld ns\n", tick_cost_ns, slice_ns);
}

int __init slowdown_init(void)
{
	unsigned int cpu;
	int error;

	calibrate();
	for_each_possible_cpu(cpu) {
		struct thief *thief = per_cpu_ptr(&thieves, cpu);

		setup_hard_timer(&thief->timer, collect);
		INIT_CSD(&thief->call, refresh, NULL);
		thief->idle = true;
		thief->khz = thief->wanted_khz = FULL_SPEED_KHZ;
	}
	error = probe_attach(&switches);
	if (!error)
		on_each_cpu(begin, NULL, true);
	return error;
}

void slowdown_exit(void)
{
	unsigned int cpu;

	probe_detach(&switches);
	/* Calls are handled in order, so none of ours is left after this one. */
	kick_all_cpus_sync();
	for_each_possible_cpu(cpu)
		hrtimer_cancel(&per_cpu(thieves, cpu).timer);
}
