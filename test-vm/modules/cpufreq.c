// SPDX-License-Identifier: GPL-2.0-only
/*
 * A cpufreq driver for QEMU, which has none: 800 to 2000 MHz in steps of 100.
 * The CPUs really slow down; see slowdown.c. It can imitate the drivers of real
 * boards; see boards.c.
 */
#include <linux/cpu.h>
#include <linux/cpufreq.h>
#include <linux/delay.h>
#include <linux/energy_model.h>
#include <linux/module.h>
#include <linux/topology.h>
#include <linux/version.h>

#include "boards.h"
#include "slowdown.h"
#include "symbol.h"

static unsigned int policies = 1;
module_param(policies, uint, 0444);
MODULE_PARM_DESC(policies, "How many groups of neighbouring CPUs have a clock of their own");

static unsigned int change_us;
module_param(change_us, uint, 0644);
MODULE_PARM_DESC(change_us, "How long a change sleeps, as for a voltage regulator");

static unsigned int reach_khz = FULL_SPEED_KHZ;
module_param(reach_khz, uint, 0644);
MODULE_PARM_DESC(reach_khz, "Changes to a higher frequency fail");

static unsigned int stated_us;

/* schedutil looks at this only as it starts. */
static int set_stated_us(const char *text, const struct kernel_param *parameter)
{
	unsigned int cpu;

	if (param_set_uint(text, parameter))
		return -EINVAL;
	for_each_online_cpu(cpu) {
		struct cpufreq_policy *policy = cpufreq_cpu_get(cpu);

		if (!policy)
			continue;
		policy->cpuinfo.transition_latency = max(stated_us, 10U) * NSEC_PER_USEC;
		policy->fast_switch_possible = !stated_us;
		cpufreq_cpu_put(policy);
	}
	return 0;
}
module_param_call(stated_us, set_stated_us, param_get_uint, &stated_us, 0644);
MODULE_PARM_DESC(stated_us, "How long it says that a change takes; 0 allows fast switching");

static struct cpufreq_frequency_table steps[STEPS + 1];

/*
 * Schedutil needs frequency invariance. Other architectures get it from the
 * cpufreq core; x86 expects counters that QEMU lacks.
 */
#ifdef CONFIG_X86
static void set_invariance(bool on)
{
	struct static_key_false *key = unexported(arch_scale_freq_key);

	if (WARN_ON(!key))
		return;
	if (on)
		static_branch_enable(key);
	else
		static_branch_disable(key);
}

static void report_speed(unsigned int cpu, unsigned int khz)
{
	per_cpu(arch_freq_scale, cpu) = khz * SCHED_CAPACITY_SCALE / FULL_SPEED_KHZ;
}
#else
static void set_invariance(bool on) {}
static void report_speed(unsigned int cpu, unsigned int khz) {}
#endif

unsigned int set_speed(struct cpufreq_policy *policy, unsigned int khz)
{
	unsigned int cpu;

	for_each_cpu(cpu, policy->related_cpus) {
		slowdown_set(cpu, khz);
		report_speed(cpu, khz);
	}
	return khz;
}

/* The voltage rises before the clock does, and falls after it. */
static int target_index(struct cpufreq_policy *policy, unsigned int index)
{
	unsigned int khz = steps[index].frequency, us = READ_ONCE(change_us);

	if (khz > READ_ONCE(reach_khz))
		return -EIO;
	if (khz < policy->cur)
		set_speed(policy, khz);
	if (us)
		usleep_range(us, us);
	set_speed(policy, khz);
	return 0;
}

static const struct board emulated = {
	.name = "emulated",
	.target_index = target_index,
	.fast_switch = set_speed,
	.stated_us = 10,
};
static const struct board *board = &emulated;

static unsigned int policy_of(unsigned int cpu)
{
	return cpu * policies / num_possible_cpus();
}

static int init_policy(struct cpufreq_policy *policy)
{
	unsigned int cpu;

	for_each_possible_cpu(cpu)
		if (policy_of(cpu) == policy_of(policy->cpu))
			cpumask_set_cpu(cpu, policy->cpus);
	policy->freq_table = board->target_index ? steps : NULL;
	policy->min = policy->cpuinfo.min_freq = LOWEST_KHZ;
	policy->max = policy->cpuinfo.max_freq = FULL_SPEED_KHZ;
	policy->cur = slowdown_get(policy->cpu);
	policy->cpuinfo.transition_latency = board->stated_us * NSEC_PER_USEC;
	policy->transition_delay_us = USEC_PER_MSEC;
	policy->fast_switch_possible = board->fast_switch;
	policy->dvfs_possible_from_any_cpu = true;
	return 0;
}

static void exit_policy(struct cpufreq_policy *policy)
{
	if (board != &emulated)
		boards_settle();
	set_speed(policy, FULL_SPEED_KHZ);
}

/* A made-up but typical core: C f V^2, at 0.9 V to 1.25 V, 1.25 W at the top. */
static int active_power(struct device *dev, unsigned long *microwatts, unsigned long *khz)
{
	u64 millivolts;

	*khz = clamp(roundup(*khz, STEP_KHZ), LOWEST_KHZ, FULL_SPEED_KHZ);
	millivolts = 900 + 350 * (*khz - LOWEST_KHZ) / (FULL_SPEED_KHZ - LOWEST_KHZ);
	*microwatts = *khz * millivolts * millivolts / 2500000;
	return 0;
}

static void register_energy_model(struct cpufreq_policy *policy)
{
	struct em_data_callback callback = EM_DATA_CB(active_power);

	em_dev_register_perf_domain(get_cpu_device(policy->cpu), STEPS, &callback,
				    policy->related_cpus, true);
}

/* Lines of "KHZ NANOSECONDS", summed over the policy's CPUs: for modelling energy. */
static ssize_t show_busy_time_in_state(struct cpufreq_policy *policy, char *page)
{
	u64 busy_ns[STEPS] = {};
	unsigned int cpu;
	int length = 0;

	for_each_cpu(cpu, policy->related_cpus)
		slowdown_add_busy_time(cpu, busy_ns);
	for (int i = 0; i < STEPS; i++)
		length += sysfs_emit_at(page, length, "%u %llu\n", steps[i].frequency, busy_ns[i]);
	return length;
}
cpufreq_freq_attr_ro(busy_time_in_state);

static struct freq_attr *attributes[] = {
	&busy_time_in_state,
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 15, 0)
	&cpufreq_freq_attr_scaling_available_freqs,
#endif
	NULL,
};

static struct freq_attr *attributes_without_steps[] = { &busy_time_in_state, NULL };

static struct cpufreq_driver driver;

static int register_driver(void)
{
	bool has_steps = board->target_index;
	int error = board == &emulated ? 0 : boards_init();

	if (error)
		return error;
	driver = (struct cpufreq_driver){
		.flags = CPUFREQ_CONST_LOOPS | (has_steps ? 0 : CPUFREQ_NEED_UPDATE_LIMITS),
		.init = init_policy,
		.exit = exit_policy,
		.verify = board->verify ?: cpufreq_generic_frequency_table_verify,
		.target_index = board->target_index,
		.target = board->target,
		.fast_switch = board->fast_switch,
		.adjust_perf = board->adjust_perf,
		/* Intel's and AMD's passive drivers cannot read the frequency back. */
		.get = has_steps ? slowdown_get : NULL,
		.register_em = register_energy_model,
		.attr = has_steps ? attributes : attributes_without_steps,
	};
	strscpy(driver.name, board->name);
	return cpufreq_register_driver(&driver);
}

static void unregister_driver(void)
{
	cpufreq_unregister_driver(&driver);
	if (board != &emulated)
		boards_exit();
}

/* The driver goes and comes back as another, with new policies. */
static int set_board(const char *name, const struct kernel_param *unused)
{
	const struct board *chosen = sysfs_streq(name, emulated.name) ? &emulated : board_named(name);

	if (!chosen || !driver.init)
		return chosen == board ? 0 : -EINVAL;
	unregister_driver();
	board = chosen;
	return register_driver();
}

static int get_board(char *text, const struct kernel_param *unused)
{
	return sprintf(text, "%s\n", board->name);
}
module_param_call(board, set_board, get_board, NULL, 0644);
MODULE_PARM_DESC(board, "Whose driver to imitate, once loaded: a name from boards.c, or emulated");

static int __init emulated_cpufreq_init(void)
{
	int error;

	if (!policies || policies > num_possible_cpus())
		return -EINVAL;
	for (int i = 0; i < STEPS; i++)
		steps[i].frequency = LOWEST_KHZ + i * STEP_KHZ;
	steps[STEPS].frequency = CPUFREQ_TABLE_END;

	error = slowdown_init();
	if (error)
		return error;
	error = register_driver();
	if (error) {
		slowdown_exit();
		return error;
	}
	set_invariance(true);
	return 0;
}
module_init(emulated_cpufreq_init);

static void __exit emulated_cpufreq_exit(void)
{
	set_invariance(false);
	unregister_driver();
	slowdown_exit();
}
module_exit(emulated_cpufreq_exit);

MODULE_DESCRIPTION("Emulated CPU frequency scaling for the test guest");
MODULE_LICENSE("GPL");
