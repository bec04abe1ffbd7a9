/* SPDX-License-Identifier: GPL-2.0-only */
/* Makes CPUs run slower than they can. */
#ifndef SLOWDOWN_H
#define SLOWDOWN_H

#include <linux/types.h>

#define LOWEST_KHZ 800000
#define FULL_SPEED_KHZ 2000000
#define STEP_KHZ 100000
#define STEPS ((FULL_SPEED_KHZ - LOWEST_KHZ) / STEP_KHZ + 1)

int slowdown_init(void);

/* Every CPU must be back at full speed. */
void slowdown_exit(void);

/* Any context, the scheduler's included. */
void slowdown_set(unsigned int cpu, unsigned int khz);
unsigned int slowdown_get(unsigned int cpu);

/* Adds the time that the CPU has been busy at each step. Process context. */
void slowdown_add_busy_time(unsigned int cpu, u64 busy_ns[STEPS]);

#endif
