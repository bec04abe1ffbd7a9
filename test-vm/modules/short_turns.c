// SPDX-License-Identifier: GPL-2.0-only
/*
 * Makes the CPUs take short and fair turns on the virtual clock.
 *
 * QEMU runs each CPU until the next timer of any, which can be a whole tick
 * away. The CPU after it then finds no time left and misses its turn, and can
 * do so again and again. So a timer on every CPU ends each turn after TURN_NS,
 * and each CPU gives way unless the next turn is its own.
 */
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/percpu.h>
#include <linux/smp.h>

#include "timer.h"

#define TURN_NS		(50 * NSEC_PER_USEC)
/* QEMU also moves on whenever a CPU sets a timer, so once is not enough. */
#define GIVE_WAY	8

static DEFINE_PER_CPU(struct hrtimer, timers);

static DEFINE_PER_CPU(bool, busy);

static long longest_wait_ns;
module_param(longest_wait_ns, long, 0444);
MODULE_PARM_DESC(longest_wait_ns, "The longest that any CPU has waited for its next turn");

static enum hrtimer_restart end_turn(struct hrtimer *timer)
{
	ktime_t now;

	/* A task that has woken on an idle CPU needs a whole turn to be switched to. */
	__this_cpu_write(busy, !is_idle_task(current) || need_resched());
	for (int tries = 0;;) {
		unsigned int owner;

		now = ktime_get();
		owner = now / TURN_NS % num_online_cpus();
		if (owner == smp_processor_id())
			break;
		/* An idle CPU that waits here has interrupts off, so its timers wait too. */
		if (now - hrtimer_get_expires(timer) > TURN_NS * num_online_cpus())
			__this_cpu_write(busy, true);
		/* A busy CPU's turn is never taken, or the same CPU could lose every one. */
		if (!READ_ONCE(per_cpu(busy, owner)) && ++tries > GIVE_WAY)
			break;
		/* This makes QEMU move on to the next CPU. */
		cpu_relax();
	}
	longest_wait_ns = max_t(long, longest_wait_ns, now - hrtimer_get_expires(timer));
	hrtimer_forward(timer, now, TURN_NS);
	return HRTIMER_RESTART;
}

static void start(void *first)
{
	hrtimer_start(this_cpu_ptr(&timers), *(ktime_t *)first, HRTIMER_MODE_ABS_PINNED_HARD);
}

static int __init short_turns_init(void)
{
	ktime_t first = roundup(ktime_get_ns(), TURN_NS);
	int cpu;

	for_each_possible_cpu(cpu)
		setup_hard_timer(per_cpu_ptr(&timers, cpu), end_turn);
	on_each_cpu(start, &first, true);
	return 0;
}
module_init(short_turns_init);

static void __exit short_turns_exit(void)
{
	int cpu;

	for_each_possible_cpu(cpu)
		hrtimer_cancel(per_cpu_ptr(&timers, cpu));
}
module_exit(short_turns_exit);

MODULE_DESCRIPTION("Makes the test guest's CPUs take short turns");
MODULE_LICENSE("GPL");
