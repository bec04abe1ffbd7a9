// SPDX-License-Identifier: GPL-2.0-only
/*
 * What real cpufreq drivers wait for, latch and round, as read in their source. The times that
 * the buses and the firmware take are made up.
 */
#include <linux/completion.h>
#include <linux/interrupt.h>
#include <linux/irq.h>
#include <linux/module.h>
#include <linux/workqueue.h>

#include "boards.h"
#include "slowdown.h"
#include "timer.h"

static unsigned int device_us = 100;
module_param(device_us, uint, 0644);
MODULE_PARM_DESC(device_us, "How long a bus or the firmware takes over a request");

static unsigned int step_khz(struct cpufreq_policy *policy, unsigned int index)
{
	return policy->freq_table[index].frequency;
}

/* One device serves all policies. It may change a clock, and may then interrupt. */
static DEFINE_MUTEX(bus);
static DECLARE_COMPLETION(answered);
static struct hrtimer device;
static int irq;
static struct {
	struct cpufreq_policy *policy;
	unsigned int khz;
	bool interrupts;
} request;

static enum hrtimer_restart serve(struct hrtimer *unused)
{
	if (request.khz)
		set_speed(request.policy, request.khz);
	if (request.interrupts)
		generic_handle_irq(irq);
	return HRTIMER_NORESTART;
}

/* PREEMPT_RT runs it in a thread at priority 50, as it does the handlers of I2C and of mailboxes. */
static irqreturn_t on_answer(int number, void *unused)
{
	complete(&answered);
	return IRQ_HANDLED;
}

static void send(struct cpufreq_policy *policy, unsigned int khz, bool interrupts)
{
	request = (typeof(request)){ policy, khz, interrupts };
	hrtimer_start(&device, ktime_add_us(ktime_get(), READ_ONCE(device_us)),
		      HRTIMER_MODE_ABS_PINNED_HARD);
}

static void transfer(void)
{
	guard(mutex)(&bus);
	send(NULL, 0, true);
	wait_for_completion(&answered);
}

/* cpufreq-dt with a regulator on I2C, whose register is read and then written. */
static int i2c_target(struct cpufreq_policy *policy, unsigned int index)
{
	unsigned int khz = step_khz(policy, index);

	if (khz < policy->cur)
		set_speed(policy, khz);
	transfer();
	transfer();
	set_speed(policy, khz);
	return 0;
}

/* Tegra and Qualcomm write a register, and ask firmware for bandwidth. An interrupt confirms that. */
static int confirmed_target(struct cpufreq_policy *policy, unsigned int index)
{
	set_speed(policy, step_khz(policy, index));
	transfer();
	return 0;
}

/* A Raspberry Pi's mailbox has no interrupt for "sent": a soft timer of the sender's CPU polls. */
static struct hrtimer poll;
static DECLARE_COMPLETION(sent);

static enum hrtimer_restart on_poll(struct hrtimer *unused)
{
	complete(&sent);
	return HRTIMER_NORESTART;
}

static void mail(struct cpufreq_policy *policy, unsigned int khz)
{
	guard(mutex)(&bus);
	send(policy, khz, true);
	hrtimer_start(&poll, 0, HRTIMER_MODE_REL);
	wait_for_completion(&sent);
	wait_for_completion(&answered);
}

/* The clock framework sets the rate, and then reads it back. */
static int pi_target(struct cpufreq_policy *policy, unsigned int index)
{
	mail(policy, step_khz(policy, index));
	mail(policy, 0);
	return 0;
}

/* SCMI's fast channel is a word of shared memory. The firmware acts later, and confirms nothing. */
static unsigned int scmi_fast_switch(struct cpufreq_policy *policy, unsigned int khz)
{
	send(policy, khz, false);
	return khz;
}

static int scmi_target(struct cpufreq_policy *policy, unsigned int index)
{
	scmi_fast_switch(policy, step_khz(policy, index));
	return 0;
}

/* No real board's: it waits for an ordinary worker, to which nobody can lend a priority. */
static long do_nothing(void *unused)
{
	return 0;
}

static int queued_target(struct cpufreq_policy *policy, unsigned int index)
{
	work_on_cpu(policy->cpu, do_nothing, NULL);
	set_speed(policy, step_khz(policy, index));
	return 0;
}

/* intel_cpufreq keeps the limits that it last verified, and clamps every request to those. */
static DEFINE_PER_CPU(unsigned int, verified_min);
static DEFINE_PER_CPU(unsigned int, verified_max);

static int intel_verify(struct cpufreq_policy_data *limits)
{
	struct cpufreq_policy *policy = cpufreq_cpu_get_raw(limits->cpu);
	unsigned int cpu;

	cpufreq_verify_within_cpu_limits(limits);
	for_each_cpu(cpu, policy->related_cpus) {
		per_cpu(verified_min, cpu) = rounddown(limits->min, STEP_KHZ);
		per_cpu(verified_max, cpu) = rounddown(limits->max, STEP_KHZ);
	}
	return 0;
}

static unsigned int intel_fast_switch(struct cpufreq_policy *policy, unsigned int khz)
{
	khz = max(roundup(khz, STEP_KHZ), per_cpu(verified_min, policy->cpu));
	return set_speed(policy, min(khz, per_cpu(verified_max, policy->cpu)));
}

static int announce(struct cpufreq_policy *policy, unsigned int khz,
		    unsigned int (*change)(struct cpufreq_policy *, unsigned int))
{
	struct cpufreq_freqs freqs = { .old = policy->cur, .new = khz };

	cpufreq_freq_transition_begin(policy, &freqs);
	freqs.new = change(policy, khz);
	cpufreq_freq_transition_end(policy, &freqs, false);
	return 0;
}

static int intel_target(struct cpufreq_policy *policy, unsigned int khz, unsigned int relation)
{
	return announce(policy, khz, intel_fast_switch);
}

/* With HWP, schedutil passes a share of the capacity, and cpufreq never learns the frequency. */
static void hwp_adjust(struct cpufreq_policy *policy, unsigned long least, unsigned long wanted,
		       unsigned long most, unsigned long capacity)
{
	intel_fast_switch(policy, FULL_SPEED_KHZ * min(max(least, wanted), most) / capacity);
}

static __maybe_unused void hwp_adjust_cpu(unsigned int cpu, unsigned long least,
					  unsigned long wanted, unsigned long capacity)
{
	hwp_adjust(cpufreq_cpu_get_raw(cpu), least, wanted, capacity, capacity);
}

/* amd-pstate has units of performance. Linux 7.3 rounds up to one, and reports that one's frequency. */
#define AMD_UNITS 166

static int amd_verify(struct cpufreq_policy_data *limits)
{
	cpufreq_verify_within_cpu_limits(limits);
	return 0;
}

static unsigned int amd_fast_switch(struct cpufreq_policy *policy, unsigned int khz)
{
	unsigned int units = DIV_ROUND_UP(khz * AMD_UNITS, FULL_SPEED_KHZ);

	return set_speed(policy, DIV_ROUND_UP(units * FULL_SPEED_KHZ, AMD_UNITS));
}

static int amd_target(struct cpufreq_policy *policy, unsigned int khz, unsigned int relation)
{
	return announce(policy, khz, amd_fast_switch);
}

#define INTEL .target = intel_target, .fast_switch = intel_fast_switch, .verify = intel_verify

static const struct board boards[] = {
	{ "i2c", i2c_target, .stated_us = 150 },
	{ "tegra", confirmed_target, .stated_us = 300 },
	{ "pi", pi_target },
	{ "scmi", scmi_target, .fast_switch = scmi_fast_switch, .stated_us = 100 },
	{ "queued", queued_target },
	{ "intel", INTEL, .stated_us = 20 },
	{ "hwp", INTEL, .stated_us = 20,
	  .adjust_perf = __builtin_choose_expr(__same_type(&hwp_adjust, boards->adjust_perf),
					       hwp_adjust, hwp_adjust_cpu) },
	{ "amd", .target = amd_target, .fast_switch = amd_fast_switch, .verify = amd_verify },
};

const struct board *board_named(const char *name)
{
	for (int i = 0; i < ARRAY_SIZE(boards); i++)
		if (sysfs_streq(name, boards[i].name))
			return &boards[i];
	return NULL;
}

/* The interrupt and its thread exist only while a board is imitated. */
int boards_init(void)
{
	int error;

	setup_hard_timer(&device, serve);
	setup_timer_in(&poll, on_poll, HRTIMER_MODE_REL);
	/* With no owner, or requesting it would keep this module from being unloaded. */
	irq = __irq_alloc_descs(-1, 0, 1, NUMA_NO_NODE, NULL, NULL);
	if (irq < 0)
		return irq;
	irq_set_chip_and_handler(irq, &dummy_irq_chip, handle_simple_irq);
	irq_clear_status_flags(irq, IRQ_NOREQUEST);
	error = request_irq(irq, on_answer, 0, "board", &device);
	if (error)
		irq_free_desc(irq);
	return error;
}

void boards_settle(void)
{
	hrtimer_cancel(&device);
	hrtimer_cancel(&poll);
}

void boards_exit(void)
{
	free_irq(irq, &device);
	irq_free_desc(irq);
}
