// SPDX-License-Identifier: GPL-2.0
/* cpufreq policies, and QoS for frequency and idling. Without CONFIG_CPU_FREQ there is no policy. */

#include <linux/cpu.h>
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

unsigned int mrsv_policy_first_cpu(struct cpufreq_policy *policy)
{
	return cpumask_first(policy->related_cpus);
}

void mrsv_policy_settle(struct cpufreq_policy *policy)
{
	flush_work(&policy->update);
}

unsigned int mrsv_policy_limit(struct cpufreq_policy *policy)
{
	return READ_ONCE(policy->max);
}

unsigned int mrsv_policy_frequency(struct cpufreq_policy *policy)
{
	return READ_ONCE(policy->cur);
}

unsigned int mrsv_policy_latency_ns(struct cpufreq_policy *policy)
{
	return READ_ONCE(policy->cpuinfo.transition_latency);
}

bool mrsv_policy_has_governor(struct cpufreq_policy *policy)
{
	return READ_ONCE(policy->governor) && !cpumask_empty(policy->cpus);
}

void mrsv_wait_for_hotplug(void)
{
	cpus_read_lock();
	cpus_read_unlock();
}

unsigned int mrsv_frequency(unsigned int cpu)
{
	return cpufreq_quick_get(cpu);
}

struct mrsv_qos {
	struct freq_qos_request min;
	struct freq_qos_request max;
	struct notifier_block min_changed;
	struct notifier_block max_changed;
	struct freq_constraints *constraints;
};

static int on_limit(struct notifier_block *block, unsigned long khz, void *data)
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

void mrsv_qos_add(struct mrsv_qos *qos, struct cpufreq_policy *policy)
{
	qos->constraints = &policy->constraints;
	qos->min_changed.notifier_call = qos->max_changed.notifier_call = on_limit;
	freq_qos_add_request(qos->constraints, &qos->max, FREQ_QOS_MAX, FREQ_QOS_MAX_DEFAULT_VALUE);
	freq_qos_add_request(qos->constraints, &qos->min, FREQ_QOS_MIN, FREQ_QOS_MIN_DEFAULT_VALUE);
	freq_qos_add_notifier(qos->constraints, FREQ_QOS_MIN, &qos->min_changed);
	freq_qos_add_notifier(qos->constraints, FREQ_QOS_MAX, &qos->max_changed);
}

/* Returns the highest minimum that anyone now asks for. */
int mrsv_qos_set_min(struct mrsv_qos *qos, int khz)
{
	freq_qos_update_request(&qos->min, khz);
	return READ_ONCE(qos->constraints->min_freq.target_value);
}

void mrsv_qos_set_max(struct mrsv_qos *qos, int khz)
{
	freq_qos_update_request(&qos->max, khz);
}

void mrsv_qos_remove(struct mrsv_qos *qos)
{
	freq_qos_remove_notifier(qos->constraints, FREQ_QOS_MIN, &qos->min_changed);
	freq_qos_remove_notifier(qos->constraints, FREQ_QOS_MAX, &qos->max_changed);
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

struct dev_pm_qos_request *mrsv_idle_limit_new(unsigned int cpu)
{
	struct dev_pm_qos_request *request = kzalloc(sizeof(*request), GFP_KERNEL);

	if (request && dev_pm_qos_add_request(get_cpu_device(cpu), request,
					      DEV_PM_QOS_RESUME_LATENCY,
					      PM_QOS_RESUME_LATENCY_NO_CONSTRAINT) >= 0)
		return request;
	kfree(request);
	return NULL;
}

/* The kernel ends a request when its CPU is unplugged for good. */
void mrsv_idle_limit_set(struct dev_pm_qos_request *request, int us)
{
	if (dev_pm_qos_request_active(request))
		dev_pm_qos_update_request(request, us);
}

void mrsv_idle_limit_free(struct dev_pm_qos_request *request)
{
	if (dev_pm_qos_request_active(request))
		dev_pm_qos_remove_request(request);
	kfree(request);
}
