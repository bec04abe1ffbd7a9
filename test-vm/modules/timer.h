/* SPDX-License-Identifier: GPL-2.0-only */
/* Timers that expire in an interrupt on their own CPU, on every kernel version. */
#ifndef TIMER_H
#define TIMER_H

#include <linux/hrtimer.h>
#include <linux/version.h>

static inline void setup_hard_timer(struct hrtimer *timer,
				    enum hrtimer_restart (*function)(struct hrtimer *))
{
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
	hrtimer_init(timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
	timer->function = function;
#else
	hrtimer_setup(timer, function, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
#endif
}

#endif
