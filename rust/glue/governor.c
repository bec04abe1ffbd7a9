// SPDX-License-Identifier: GPL-2.0
/*
 * The module's cpufreq governor, which sets whatever frequency it is told to.
 *
 * Linux selects a governor only through a policy's sysfs attribute, so this calls that attribute's
 * own methods. The governor has no owner, or it would pin the module: every policy is given back
 * before it is unregistered. While the system sleeps cpufreq would swap governors without telling
 * them, so only a task that the freezer stops may take a policy or give it back.
 */

#include <linux/cpufreq.h>
#include <linux/module.h>
#include <linux/sysfs.h>

#include "glue.h"

#ifdef CONFIG_CPU_FREQ

#define TUNABLES 12
#define VALUE_SIZE 24

/* What a policy had, as sysfs showed it. Linux forgets a governor's settings when it is replaced. */
struct displaced {
	char governor[CPUFREQ_NAME_LEN];
	char speed[VALUE_SIZE];
	char tunables[TUNABLES][VALUE_SIZE];
};

struct seat {
	/* Held for a change, so that stopping waits for it. */
	struct mutex lock;
	bool is_started;
	bool is_taken;
	/* Nobody else may select the governor. */
	struct task_struct *taker;
	struct displaced displaced;
};

static DEFINE_PER_CPU(struct seat, seats);
/* sysfs shows values only into a whole page. */
static char *page;

static struct seat *seat_of(struct cpufreq_policy *policy)
{
	return per_cpu_ptr(&seats, mrsv_policy_first_cpu(policy));
}

static int on_init(struct cpufreq_policy *policy)
{
	if (READ_ONCE(seat_of(policy)->taker) != current)
		return -EBUSY;
	WRITE_ONCE(seat_of(policy)->is_taken, true);
	return 0;
}

static void on_exit(struct cpufreq_policy *policy)
{
	/* Its last CPU is going offline, and the plan may be gone when that is back. */
	if (policy_is_inactive(policy))
		strscpy(policy->last_governor, seat_of(policy)->displaced.governor);
	WRITE_ONCE(seat_of(policy)->is_taken, false);
	mrsv_worker_wake();
}

static void on_limits(struct cpufreq_policy *policy)
{
	multirsv_on_governor_event(policy->cpu);
}

static void set_started(struct cpufreq_policy *policy, bool is_started)
{
	guard(mutex)(&seat_of(policy)->lock);
	seat_of(policy)->is_started = is_started;
}

/* cpufreq announces the limits next. */
static int on_start(struct cpufreq_policy *policy)
{
	set_started(policy, true);
	return 0;
}

static void on_stop(struct cpufreq_policy *policy)
{
	set_started(policy, false);
	multirsv_on_governor_event(policy->cpu);
}

static struct cpufreq_governor governor = {
	.name = "multirsv",
	/* Or hardware that manages its own P-states would take a frequency as a hint. */
	.flags = CPUFREQ_GOV_STRICT_TARGET,
	.init = on_init,
	.exit = on_exit,
	.start = on_start,
	.stop = on_stop,
	.limits = on_limits,
};

static struct attribute *attribute_at(struct kobject *object, unsigned int index)
{
	const struct attribute_group **groups = object->ktype->default_groups;

	return groups && groups[0] ? groups[0]->attrs[index] : NULL;
}

static struct attribute *attribute_named(struct kobject *object, const char *name)
{
	struct attribute *attribute;

	for (int i = 0; (attribute = attribute_at(object, i)); i++)
		if (!strcmp(attribute->name, name))
			break;
	return attribute;
}

static void save(struct kobject *object, struct attribute *attribute, char *value)
{
	memset(page, 0, VALUE_SIZE);
	if (attribute->mode & 0200)
		object->ktype->sysfs_ops->show(object, attribute, page);
	strscpy(value, page, VALUE_SIZE);
}

static void store(struct kobject *object, struct attribute *attribute, char *value)
{
	if (attribute && *value)
		object->ktype->sysfs_ops->store(object, attribute, value, strlen(value));
}

/* A governor's tunables are in a folder of its name, which the policy's lock keeps. */
static void for_each_tunable(struct cpufreq_policy *policy,
			     void (*copy)(struct kobject *, struct attribute *, char *))
{
	struct displaced *displaced = &seat_of(policy)->displaced;
	struct kernfs_node *folder = NULL;

	guard(rwsem_read)(&policy->rwsem);
	if (mrsv_policy_has_governor(policy) && !strcmp(policy->governor->name, displaced->governor))
		folder = sysfs_get_dirent(get_governor_parent_kobj(policy)->sd, displaced->governor);
	for (int i = 0; folder && i < TUNABLES && attribute_at(folder->priv, i); i++)
		copy(folder->priv, attribute_at(folder->priv, i), displaced->tunables[i]);
	sysfs_put(folder);
}

static void select_governor(struct cpufreq_policy *policy, char *name)
{
	store(&policy->kobj, attribute_named(&policy->kobj, "scaling_governor"), name);
}

bool mrsv_governor_has(struct cpufreq_policy *policy)
{
	return READ_ONCE(seat_of(policy)->is_taken);
}

void mrsv_governor_take(struct cpufreq_policy *policy, unsigned int khz)
{
	struct seat *seat = seat_of(policy);

	memset(&seat->displaced, 0, sizeof(seat->displaced));
	scoped_guard(rwsem_read, &policy->rwsem)
		if (mrsv_policy_has_governor(policy))
			strscpy(seat->displaced.governor, policy->governor->name);
	snprintf(seat->displaced.speed, VALUE_SIZE, "%u", khz);
	for_each_tunable(policy, save);
	WRITE_ONCE(seat->taker, current);
	select_governor(policy, governor.name);
	WRITE_ONCE(seat->taker, NULL);
}

void mrsv_governor_give_back(struct cpufreq_policy *policy)
{
	struct displaced *displaced = &seat_of(policy)->displaced;
	/* The first may have been unloaded. One of the others is the kernel's default. */
	char *names[] = { displaced->governor, "performance", "schedutil", "userspace", "powersave" };

	for (int i = 0; i < ARRAY_SIZE(names) && mrsv_governor_has(policy); i++)
		select_governor(policy, names[i]);
	for_each_tunable(policy, store);
	store(&policy->kobj, attribute_named(&policy->kobj, "scaling_setspeed"), displaced->speed);
}

unsigned int mrsv_governor_set(struct cpufreq_policy *policy, unsigned int khz)
{
	guard(mutex)(&seat_of(policy)->lock);
	if (!seat_of(policy)->is_started)
		return 0;
	__cpufreq_driver_target(policy, khz, CPUFREQ_RELATION_L);
	/* A driver may end the change after it has returned. */
	wait_event_timeout(policy->transition_wait, !READ_ONCE(policy->transition_ongoing), HZ);
	return READ_ONCE(policy->cur);
}

void mrsv_governor_init(void)
{
	unsigned int cpu;

	for_each_possible_cpu(cpu)
		mutex_init(&per_cpu_ptr(&seats, cpu)->lock);
}

int mrsv_governor_register(void)
{
	int error;

	page = (char *)__get_free_page(GFP_KERNEL);
	error = page ? cpufreq_register_governor(&governor) : -ENOMEM;
	if (error)
		free_page((unsigned long)page);
	return error;
}

void mrsv_governor_unregister(void)
{
	unsigned int cpu;

	cpufreq_unregister_governor(&governor);
	free_page((unsigned long)page);
	/* Whoever has found the governor holds a policy's lock, or that of hotplug. */
	mrsv_wait_for_hotplug();
	for_each_possible_cpu(cpu) {
		struct cpufreq_policy *policy = cpufreq_cpu_get(cpu);

		if (!policy)
			continue;
		down_read(&policy->rwsem);
		up_read(&policy->rwsem);
		cpufreq_cpu_put(policy);
	}
}

#else

bool mrsv_governor_has(struct cpufreq_policy *policy) { return false; }
void mrsv_governor_take(struct cpufreq_policy *policy, unsigned int khz) {}
void mrsv_governor_give_back(struct cpufreq_policy *policy) {}
unsigned int mrsv_governor_set(struct cpufreq_policy *policy, unsigned int khz) { return 0; }
void mrsv_governor_init(void) {}
int mrsv_governor_register(void) { return -ENODEV; }
void mrsv_governor_unregister(void) {}

#endif
