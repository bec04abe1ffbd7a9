// SPDX-License-Identifier: GPL-2.0
/* cpufreq policies and frequency QoS. Without CONFIG_CPU_FREQ there is no policy. */

#include <linux/cpufreq.h>
#include <linux/pm_qos.h>
#include <linux/slab.h>

#include "glue.h"

struct cpufreq_policy *mrsv_policy_get(unsigned int cpu)
{
	return cpufreq_cpu_get(cpu);
}

void mrsv_policy_put(struct cpufreq_policy *policy)
{
	cpufreq_cpu_put(policy);
}

unsigned int mrsv_policy_lowest(struct cpufreq_policy *policy)
{
	return policy->cpuinfo.min_freq;
}

unsigned int mrsv_policy_highest(struct cpufreq_policy *policy)
{
	return policy->cpuinfo.max_freq;
}

unsigned int mrsv_policy_cap(struct cpufreq_policy *policy)
{
	/* A policy takes up changed requests from a work item. */
	flush_work(&policy->update);
	return READ_ONCE(policy->max);
}

unsigned int mrsv_frequency(unsigned int cpu)
{
	return cpufreq_quick_get(cpu);
}

struct mrsv_qos {
	struct freq_qos_request min;
	struct freq_qos_request max;
	struct notifier_block cap_changed;
	struct freq_constraints *constraints;
};

static int on_cap(struct notifier_block *block, unsigned long khz, void *data)
{
	mrsv_worker_wake();
	return NOTIFY_OK;
}

struct mrsv_qos *mrsv_qos_new(void)
{
	return kzalloc(sizeof(struct mrsv_qos), GFP_KERNEL);
}

void mrsv_qos_free(struct mrsv_qos *qos)
{
	kfree(qos);
}

void mrsv_qos_add(struct mrsv_qos *qos, struct cpufreq_policy *policy, unsigned int khz)
{
	qos->constraints = &policy->constraints;
	qos->cap_changed.notifier_call = on_cap;
	freq_qos_add_request(qos->constraints, &qos->max, FREQ_QOS_MAX, khz);
	freq_qos_add_request(qos->constraints, &qos->min, FREQ_QOS_MIN, khz);
	freq_qos_add_notifier(qos->constraints, FREQ_QOS_MAX, &qos->cap_changed);
}

void mrsv_qos_update(struct mrsv_qos *qos, unsigned int khz)
{
	/* The maximum wins a conflict, so the clock moves once either way. */
	freq_qos_update_request(&qos->min, khz);
	freq_qos_update_request(&qos->max, khz);
}

void mrsv_qos_remove(struct mrsv_qos *qos)
{
	freq_qos_remove_notifier(qos->constraints, FREQ_QOS_MAX, &qos->cap_changed);
	freq_qos_remove_request(&qos->min);
	freq_qos_remove_request(&qos->max);
}

static int on_policy(struct notifier_block *block, unsigned long event, void *policy)
{
	if (event == CPUFREQ_REMOVE_POLICY)
		multirsv_on_policy_removal(policy);
	mrsv_worker_wake();
	return NOTIFY_OK;
}

static struct notifier_block policies = { .notifier_call = on_policy };

int mrsv_policies_watch(void)
{
	return cpufreq_register_notifier(&policies, CPUFREQ_POLICY_NOTIFIER);
}

void mrsv_policies_unwatch(void)
{
	cpufreq_unregister_notifier(&policies, CPUFREQ_POLICY_NOTIFIER);
}
