// SPDX-License-Identifier: GPL-2.0
/* The timers that members start: noting, holding and delivering them. */

#include <linux/cpu.h>
#include <linux/debugobjects.h>
#include <linux/hrtimer.h>
#include <linux/kallsyms.h>
#include <linux/sched.h>
#include <linux/version.h>
#if __has_include(<linux/hrtimer_bases.h>)
#include <linux/hrtimer_bases.h>
#endif

#include "glue.h"

/* Timers of one expiry that a search looks through. */
#define MOST_TWINS 1024

#if LINUX_VERSION_CODE < KERNEL_VERSION(7, 1, 0)
#define timer_of(rb) container_of(rb, struct hrtimer, node.node)

static bool unqueue(struct hrtimer *timer, struct hrtimer_clock_base *base)
{
	WRITE_ONCE(timer->state, HRTIMER_STATE_INACTIVE);
	return timerqueue_del(&base->active, &timer->node);
}
#else
#define timer_of(rb) container_of(rb, struct hrtimer, node.node.node)

static bool unqueue(struct hrtimer *timer, struct hrtimer_clock_base *base)
{
	bool others;

	WRITE_ONCE(timer->is_queued, false);
	others = timerqueue_linked_del(&base->active, &timer->node);
	base->expires_next = others ? timerqueue_linked_first(&base->active)->expires : KTIME_MAX;
	return others;
}
#endif

static void *sleeper_function;
static DEFINE_PER_CPU(struct mrsv_started, started);

void mrsv_hrtimers_init(void)
{
	struct hrtimer_sleeper sleeper;

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
	hrtimer_init_sleeper_on_stack(&sleeper, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
#else
	hrtimer_setup_sleeper_on_stack(&sleeper, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
#endif
	sleeper_function = sleeper.timer.function;
	destroy_hrtimer_on_stack(&sleeper.timer);
}

bool mrsv_hrtimer_is_tasks(struct hrtimer *timer)
{
	return (timer->is_soft || timer->function == sleeper_function) && in_task();
}

u64 mrsv_clock_offsets(void)
{
	return ktime_mono_to_any(0, TK_OFFS_REAL) + ktime_mono_to_any(0, TK_OFFS_BOOT) +
	       ktime_mono_to_any(0, TK_OFFS_TAI);
}

struct mrsv_started *mrsv_started_here(void)
{
	return this_cpu_ptr(&started);
}

void mrsv_hrtimer_describe(struct hrtimer *timer, struct mrsv_hrtimer *seen)
{
	seen->timer = timer;
	seen->base = timer->base;
	seen->function = timer->function;
	seen->key = hrtimer_get_expires(timer);
	seen->expiry = ktime_sub(hrtimer_get_softexpires(timer), timer->base->offset);
	seen->sleeper = NULL;
	if (seen->function == sleeper_function)
		seen->sleeper = container_of(timer, struct hrtimer_sleeper, timer)->task;
}

/*
 * A timer that was seen earlier may have been freed since. One that is in its
 * queue is alive, for as long as the queue's lock is held.
 */
static bool is_queued(const struct mrsv_hrtimer *seen)
{
	struct rb_node *node = seen->base->active.rb_root.rb_root.rb_node, *first = NULL;

	while (node) {
		if (hrtimer_get_expires(timer_of(node)) < seen->key) {
			node = node->rb_right;
		} else {
			first = node;
			node = node->rb_left;
		}
	}
	for (int i = 0; first && i < MOST_TWINS; i++, first = rb_next(first)) {
		if (hrtimer_get_expires(timer_of(first)) != seen->key)
			break;
		if (timer_of(first) == seen->timer)
			return seen->timer->function == seen->function;
	}
	return false;
}

bool mrsv_hrtimer_is_queued(const struct mrsv_hrtimer *seen)
{
	guard(raw_spinlock_irqsave)(&seen->base->cpu_base->lock);
	return is_queued(seen);
}

bool mrsv_sleeper_take(const struct mrsv_hrtimer *seen, struct task_struct *task)
{
	scoped_guard(raw_spinlock_irqsave, &seen->base->cpu_base->lock) {
		if (!is_queued(seen) || seen->function != sleeper_function ||
		    container_of(seen->timer, struct hrtimer_sleeper, timer)->task != task)
			return false;
	}
	return hrtimer_try_to_cancel(seen->timer) == 1;
}

void mrsv_hrtimer_restart(struct hrtimer *timer)
{
	hrtimer_start_expires(timer, timer->is_hard ? HRTIMER_MODE_ABS_HARD : HRTIMER_MODE_ABS);
}

/* Each hard clock base has a soft twin, in the second half of its CPU's array. */
void mrsv_sleeper_soften(struct hrtimer *timer)
{
	if (timer->is_soft)
		return;
	timer->is_hard = false;
	timer->is_soft = true;
	WRITE_ONCE(timer->base, timer->base + HRTIMER_BASE_MONOTONIC_SOFT);
}

void mrsv_sleeper_expire(struct hrtimer *timer)
{
	WRITE_ONCE(container_of(timer, struct hrtimer_sleeper, timer)->task, NULL);
}

bool mrsv_hrtimer_is_monotonic(struct hrtimer *timer)
{
	return timer->base->clockid == CLOCK_MONOTONIC;
}

s64 mrsv_hrtimer_time_left(struct hrtimer *timer)
{
	return ktime_sub(hrtimer_get_softexpires(timer), hrtimer_cb_get_time(timer));
}

void mrsv_function_name(void *function, char *name)
{
	char symbol[KSYM_SYMBOL_LEN];

	sprint_symbol_no_offset(symbol, (unsigned long)function);
	strscpy_pad(name, symbol, MRSV_NAME_SIZE);
}

/* What __remove_hrtimer() and its debugging do, which modules cannot call. */
static void dequeue(struct hrtimer *timer, struct hrtimer_clock_base *base)
{
#ifdef CONFIG_DEBUG_OBJECTS_TIMERS
	static const struct debug_obj_descr kind = { .name = "hrtimer" };

	debug_object_deactivate(timer, &kind);
#endif
	if (!unqueue(timer, base))
		base->cpu_base->active_bases &= ~BIT(base->index);
}

/* As __run_hrtimer() does it, so that a cancel waits for the callback. */
static void run(const struct mrsv_hrtimer *seen)
{
	struct hrtimer_clock_base *base = seen->base;
	struct hrtimer *timer = seen->timer;

	scoped_guard(raw_spinlock_irq, &base->cpu_base->lock) {
		if (!is_queued(seen) || !timer->is_soft || mrsv_hrtimer_time_left(timer) > 0)
			return;
		base->running = timer;
		raw_write_seqcount_barrier(&base->seq);
		dequeue(timer, base);
	}
	if (timer->function(timer) == HRTIMER_RESTART && !hrtimer_is_queued(timer))
		mrsv_hrtimer_restart(timer);
	scoped_guard(raw_spinlock_irq, &base->cpu_base->lock) {
		raw_write_seqcount_barrier(&base->seq);
		base->running = NULL;
	}
}

/*
 * The softirq holds the expiry lock while it runs timers, and hands it to any
 * waiter between two of them. So this waits for one callback at most, however
 * many timers or packets the softirq has before it.
 */
void mrsv_hrtimer_deliver(const struct mrsv_hrtimer *seen)
{
	struct hrtimer_cpu_base *cpu_base = seen->base->cpu_base;
	bool remote;

	/* The timer's CPU must stay online. Ours does while we cannot migrate. */
	migrate_disable();
	remote = cpu_base->cpu != smp_processor_id();
	if (!remote || cpus_read_trylock()) {
		atomic_inc(&cpu_base->timer_waiters);
		spin_lock(&cpu_base->softirq_expiry_lock);
		atomic_dec(&cpu_base->timer_waiters);
		run(seen);
		spin_unlock(&cpu_base->softirq_expiry_lock);
		if (remote)
			cpus_read_unlock();
	}
	migrate_enable();
}
