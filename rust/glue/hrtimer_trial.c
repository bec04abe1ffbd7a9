// SPDX-License-Identifier: GPL-2.0
/* Timers of the module's own, on which rust/os/hrtimer_check.rs tries what hrtimer.c does. */

#include <linux/hrtimer.h>
#include <linux/moduleparam.h>
#include <linux/sched.h>
#include <linux/version.h>
#if __has_include(<linux/hrtimer_bases.h>)
#include <linux/hrtimer_bases.h>
#endif

#include "glue.h"

static bool take_timers = true;
module_param(take_timers, bool, 0444);
MODULE_PARM_DESC(take_timers, "Serve members' timers at their reserve's priority");

static unsigned int fail_timer_check;
module_param(fail_timer_check, uint, 0444);
MODULE_PARM_DESC(fail_timer_check, "For tests: which check of the kernel's timers is to fail");

static const clockid_t clocks[MRSV_CLOCKS] = {
	CLOCK_MONOTONIC, CLOCK_REALTIME, CLOCK_BOOTTIME, CLOCK_TAI
};

static struct task_struct *watched;
static struct mrsv_trial trial;
/* Its timer serves as the soft one too. */
static struct hrtimer_sleeper subject;
static struct hrtimer blocker;
static bool is_set_up;
static unsigned int restarts;

bool mrsv_take_timers(void)
{
	return take_timers;
}

unsigned int mrsv_fail_timer_check(void)
{
	return fail_timer_check;
}

void mrsv_trial_watch(bool on)
{
	WRITE_ONCE(watched, on ? current : NULL);
}

/* Whether the caller's timers are the trial's, and not a member's. */
bool mrsv_trial_notes(struct hrtimer *timer)
{
	if (likely(current != READ_ONCE(watched)))
		return false;
	mrsv_hrtimer_describe(timer, &trial.seen);
	trial.seen_locked = irqs_disabled() && raw_spin_is_locked(&timer->base->cpu_base->lock);
	return true;
}

static enum hrtimer_restart on_expiry(struct hrtimer *timer)
{
	struct hrtimer_clock_base *base = timer->base;

	if (timer == &blocker)
		return HRTIMER_NORESTART;
	if (base->running == timer && !hrtimer_is_queued(timer) &&
	    spin_is_locked(&base->cpu_base->softirq_expiry_lock) &&
	    hrtimer_try_to_cancel(timer) < 0)
		WRITE_ONCE(trial.sound_runs, trial.sound_runs + 1);
	if (!restarts)
		return HRTIMER_NORESTART;
	restarts--;
	return HRTIMER_RESTART;
}

static void start(struct hrtimer *timer, void *function, clockid_t clock, enum hrtimer_mode mode,
		  s64 delay, s64 slack)
{
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
	hrtimer_init(timer, clock, mode);
	timer->function = function;
#else
	hrtimer_setup(timer, function, clock, mode);
#endif
	hrtimer_start_range_ns(timer, hrtimer_cb_get_time(timer) + delay, slack, mode);
}

void mrsv_trial_reset(void)
{
	if (is_set_up) {
		hrtimer_cancel(&subject.timer);
		hrtimer_cancel(&blocker);
	}
	trial = (struct mrsv_trial){};
}

/*
 * With a @sleeper's callback the timer is hard, as a real-time task's is. The blocker is queued on
 * the same CPU. The softirq stops at the first timer of a queue that is not due, so it never
 * reaches a timer whose slack puts it behind the blocker.
 */
void mrsv_trial_start(unsigned int clock, void *sleeper, s64 delay, s64 slack, unsigned int repeats)
{
	mrsv_trial_reset();
	is_set_up = true;
	restarts = repeats;
	subject.task = current;
	migrate_disable();
	start(&blocker, on_expiry, clocks[clock], HRTIMER_MODE_ABS_PINNED_SOFT,
	      MRSV_BLOCKER_SECONDS * NSEC_PER_SEC, 0);
	start(&subject.timer, sleeper ?: (void *)on_expiry, clocks[clock],
	      sleeper ? HRTIMER_MODE_ABS_PINNED_HARD : HRTIMER_MODE_ABS_PINNED_SOFT, delay, slack);
	migrate_enable();
}

/* It only reads. */
void mrsv_trial_view(struct mrsv_trial *view)
{
	struct hrtimer_clock_base *base = READ_ONCE(subject.timer.base);

	*view = trial;
	if (!is_set_up)
		return;
	view->is_subject = view->seen.timer == &subject.timer && view->seen.base == base;
	view->active = hrtimer_active(&subject.timer);
	view->sleep_ended = !READ_ONCE(subject.task);
	view->queue = base->index;
	view->softened_queue = base->index + HRTIMER_BASE_MONOTONIC_SOFT;
	guard(raw_spinlock_irq)(&base->cpu_base->lock);
	view->queue_in_use = base->index < HRTIMER_MAX_CLOCK_BASES &&
			     base == &base->cpu_base->clock_base[base->index] &&
			     (base->cpu_base->active_bases & BIT(base->index));
}
