// SPDX-License-Identifier: GPL-2.0-only
/*
 * Traces each change of a running task's effective priority.
 *
 * Linux traces the changes that inheritance makes, but not those of policy.
 * Before either kind it accounts for the time that the task has run, so each
 * stretch that sched_stat_runtime reports was run at a single priority.
 */
#include <linux/module.h>
#include <linux/percpu.h>
#include <linux/sched.h>

#include "probe.h"

#define CREATE_TRACE_POINTS
#include "rank_changes.h"

/* The priority that the trace has shown last. The CPU's run-queue lock guards it. */
static DEFINE_PER_CPU(int, shown);

static void on_switch(void *data, bool preempt, struct task_struct *prev,
		      struct task_struct *next, unsigned int prev_state)
{
	__this_cpu_write(shown, next->prio);
}

static void on_runtime(void *data, struct task_struct *task, u64 runtime)
{
	int cpu = task_cpu(task);

	if (per_cpu(shown, cpu) == task->prio)
		return;
	per_cpu(shown, cpu) = task->prio;
	trace_rank_change(cpu, task->prio, runtime);
}

static struct probe switches = { "sched_switch", on_switch };
static struct probe runtimes = { "sched_stat_runtime", on_runtime };

static int __init rank_changes_init(void)
{
	int error = probe_attach(&switches);

	if (error)
		return error;
	error = probe_attach(&runtimes);
	if (error)
		probe_detach(&switches);
	return error;
}
module_init(rank_changes_init);

static void __exit rank_changes_exit(void)
{
	probe_detach(&runtimes);
	probe_detach(&switches);
}
module_exit(rank_changes_exit);

MODULE_DESCRIPTION("Traces changes of priority that come without a switch");
MODULE_LICENSE("GPL");
