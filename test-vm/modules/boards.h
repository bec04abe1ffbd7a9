/* SPDX-License-Identifier: GPL-2.0-only */
/* Makes the emulated driver behave as those of real boards do. */
#ifndef BOARDS_H
#define BOARDS_H

#include <linux/cpufreq.h>

struct board {
	const char *name;
	/* A board has either steps to choose from, or a range. */
	int (*target_index)(struct cpufreq_policy *policy, unsigned int index);
	int (*target)(struct cpufreq_policy *policy, unsigned int khz, unsigned int relation);
	unsigned int (*fast_switch)(struct cpufreq_policy *policy, unsigned int khz);
	int (*verify)(struct cpufreq_policy_data *limits);
	typeof_member(struct cpufreq_driver, adjust_perf) adjust_perf;
	unsigned int stated_us;
};

/* cpufreq.c: what the hardware does. Any context. */
unsigned int set_speed(struct cpufreq_policy *policy, unsigned int khz);

const struct board *board_named(const char *name);
int boards_init(void);
/* Waits until no firmware is at work. */
void boards_settle(void);
void boards_exit(void);

#endif
