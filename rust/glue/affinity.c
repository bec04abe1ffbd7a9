// SPDX-License-Identifier: GPL-2.0
/* Where a task may run: its affinity, what was asked for it, and its cpuset. */

#include <linux/cgroup.h>
#include <linux/kernfs.h>
#include <linux/sched.h>
#include <linux/seq_file.h>
#include <linux/slab.h>

#include "glue.h"

/* Giving a mask back must not fail for want of memory. */
static DEFINE_MUTEX(scratch_lock);
static struct cpumask scratch;

void mrsv_task_affinity(struct task_struct *task, u64 *words)
{
	bitmap_to_arr64(words, cpumask_bits(&task->cpus_mask), nr_cpu_ids);
}

int mrsv_task_set_affinity(struct task_struct *task, const u64 *words)
{
	guard(mutex)(&scratch_lock);
	bitmap_from_arr64(cpumask_bits(&scratch), words, nr_cpu_ids);
	return set_cpus_allowed_ptr(task, &scratch);
}

bool mrsv_task_request(struct task_struct *task, u64 *words)
{
	guard(raw_spinlock_irq)(&task->pi_lock);
	if (task->user_cpus_ptr)
		bitmap_to_arr64(words, cpumask_bits(task->user_cpus_ptr), nr_cpu_ids);
	return task->user_cpus_ptr;
}

void mrsv_task_set_request(struct task_struct *task, const u64 *words)
{
	/* The scheduler may free it by RCU, and keeps the head in the mask. */
	size_t size = max_t(size_t, cpumask_size(), sizeof(struct rcu_head));
	struct cpumask *spare = words ? kzalloc(size, GFP_KERNEL | __GFP_NOWARN) : NULL;

	scoped_guard(raw_spinlock_irq, &task->pi_lock) {
		if (!words || !task->user_cpus_ptr)
			swap(task->user_cpus_ptr, spare);
		if (task->user_cpus_ptr)
			bitmap_from_arr64(cpumask_bits(task->user_cpus_ptr), words, nr_cpu_ids);
	}
	kfree(spare);
}

#ifdef CONFIG_CPUSETS
/* Modules have no call for a cpuset's CPUs, so this reads the file that shows them. */
static bool read_cpus(struct task_struct *task, struct cgroup_subsys_state *css,
		      const char *name, u64 *words)
{
	static char text[1024];
	struct kernfs_open_file open = { .kn = kernfs_find_and_get(css->cgroup->kn, name) };
	struct seq_file file = { .buf = text, .size = sizeof(text) - 1, .private = &open };
	bool shown;

	if (!open.kn)
		return false;
	guard(mutex)(&scratch_lock);
	/* A cpuset goes offline only a grace period after its last task has left. */
	rcu_read_lock();
	shown = task_css(task, cpuset_cgrp_id) == css &&
		!((struct cftype *)open.kn->priv)->seq_show(&file, NULL);
	rcu_read_unlock();
	kernfs_put(open.kn);
	text[file.count] = '\0';
	if (!shown || cpulist_parse(text, &scratch))
		return false;
	bitmap_to_arr64(words, cpumask_bits(&scratch), nr_cpu_ids);
	return true;
}

bool mrsv_task_cpuset(struct task_struct *task, u64 *words)
{
	struct cgroup_subsys_state *css = task_get_css(task, cpuset_cgrp_id);
	/* Its names in cgroup v2, in v1, and in v1 mounted with noprefix. */
	bool found = css->parent && (read_cpus(task, css, "cpuset.cpus.effective", words) ||
				     read_cpus(task, css, "cpuset.effective_cpus", words) ||
				     read_cpus(task, css, "effective_cpus", words));

	css_put(css);
	return found;
}
#else
bool mrsv_task_cpuset(struct task_struct *task, u64 *words)
{
	return false;
}
#endif
