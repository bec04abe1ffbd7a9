/* SPDX-License-Identifier: GPL-2.0-only */
/* Timers, on every kernel version. */
#ifndef TIMER_H
#define TIMER_H

#include <linux/hrtimer.h>
#include <linux/version.h>

static inline void setup_timer_in(struct hrtimer *timer,
				  enum hrtimer_restart (*function)(struct hrtimer *),
				  enum hrtimer_mode mode)
{
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
	hrtimer_init(timer, CLOCK_MONOTONIC, mode);
	timer->function = function;
#else
	hrtimer_setup(timer, function, CLOCK_MONOTONIC, mode);
#endif
}

/* It expires in an interrupt on its own CPU. */
static inline void setup_hard_timer(struct hrtimer *timer,
				    enum hrtimer_restart (*function)(struct hrtimer *))
{
	setup_timer_in(timer, function, HRTIMER_MODE_ABS_PINNED_HARD);
}

#endif
