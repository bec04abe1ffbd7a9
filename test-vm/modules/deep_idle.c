// SPDX-License-Identifier: GPL-2.0-only
/*
 * Idle states for CPU 0, which QEMU lacks, listed in sysfs as cpuidle lists them.
 *
 * The CPU always takes the deepest state that its QoS limit allows, and spins
 * for that state's latency as it leaves.
 */
#include <linux/cpu.h>
#include <linux/module.h>
#include <linux/pm_qos.h>
#include <linux/sched.h>

#include "probe.h"

static const int latencies_us[] = { 0, 2, 150, 890 };

#define STATES ARRAY_SIZE(latencies_us)

static struct kobject *folder, *states[STATES];
static int chosen_us;

static void on_switch(void *data, bool preempt, struct task_struct *prev,
		      struct task_struct *next, unsigned int prev_state)
{
	if (smp_processor_id())
		return;
	if (!next->pid) {
		int limit = READ_ONCE(get_cpu_device(0)->power.qos->resume_latency.target_value);

		for (int i = 0; i < STATES && latencies_us[i] <= limit; i++)
			chosen_us = latencies_us[i];
	} else if (!prev->pid) {
		u64 end = ktime_get_ns() + chosen_us * NSEC_PER_USEC;

		while (ktime_get_ns() < end)
			asm volatile(".rept 500\n nop\n .endr");
	}
}

static struct probe switches = { "sched_switch", on_switch };

static ssize_t latency_show(struct kobject *state, struct kobj_attribute *attribute, char *page)
{
	for (int i = 0; i < STATES; i++)
		if (states[i] == state)
			return sysfs_emit(page, "%d\n", latencies_us[i]);
	return -ENOENT;
}

static struct kobj_attribute latency = __ATTR_RO(latency);

static void remove_states(void)
{
	for (int i = 0; i < STATES; i++)
		kobject_put(states[i]);
	kobject_put(folder);
}

static int __init deep_idle_init(void)
{
	int error = 0;
	char name[8];

	folder = kobject_create_and_add("cpuidle", &get_cpu_device(0)->kobj);
	if (!folder)
		return -EEXIST;
	for (int i = 0; i < STATES && !error; i++) {
		snprintf(name, sizeof(name), "state%d", i);
		states[i] = kobject_create_and_add(name, folder);
		error = states[i] ? sysfs_create_file(states[i], &latency.attr) : -ENOMEM;
	}
	if (!error)
		error = probe_attach(&switches);
	if (error)
		remove_states();
	return error;
}
module_init(deep_idle_init);

static void __exit deep_idle_exit(void)
{
	probe_detach(&switches);
	remove_states();
}
module_exit(deep_idle_exit);

MODULE_DESCRIPTION("Emulated idle states for the test guest");
MODULE_LICENSE("GPL");
