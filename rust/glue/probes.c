// SPDX-License-Identifier: GPL-2.0
/* The kernel's tracepoints, which modules can reach only by name. */

#include <linux/cgroup.h>
#include <linux/oom.h>
#include <linux/string.h>
#include <linux/tracepoint.h>
#ifdef CONFIG_CGROUPS
#include <trace/events/cgroup.h>
#endif
#include <trace/events/sched.h>
#include <trace/events/task.h>
#include <trace/events/timer.h>

#include "glue.h"

/*
 * Every probe needs preemption off. Linux 6.12 turns it off around a tracepoint and 7.3 does not,
 * so the probes that are called under no raw lock do it themselves.
 */

static void on_switch(void *data, bool preempt, struct task_struct *prev,
		      struct task_struct *next, unsigned int prev_state)
{
	multirsv_on_switch(prev, next, next->prio < next->normal_prio);
}

static void on_wakeup(void *data, struct task_struct *task)
{
	multirsv_on_wakeup(task);
}

/* Of two probes, the one that has the prototype of this kernel's tracepoint. */
#define FITTING(tracepoint, first, second)						\
	__builtin_choose_expr(__same_type(check_trace_callback_type_##tracepoint,	\
					  *(void (*)(typeof(&first)))NULL), first, second)

static void on_fork_u64(void *data, struct task_struct *child, u64 flags)
{
	guard(preempt)();
	multirsv_on_fork(current, child);
}

static __maybe_unused void on_fork_long(void *data, struct task_struct *child, unsigned long flags)
{
	on_fork_u64(data, child, flags);
}

#define on_fork FITTING(task_newtask, on_fork_long, on_fork_u64)

static void on_start(void *data, struct hrtimer *timer, enum hrtimer_mode mode)
{
	if (mrsv_hrtimer_is_tasks(timer) && !mrsv_trial_notes(timer))
		multirsv_on_timer_start(current, timer);
}

static __maybe_unused void on_restart(void *data, struct hrtimer *timer, enum hrtimer_mode mode,
				      bool was_armed)
{
	on_start(data, timer, mode);
}

#define on_timer_start FITTING(hrtimer_start, on_start, on_restart)

static void on_boost(void *data, struct task_struct *owner, struct task_struct *waiter)
{
	multirsv_on_boost(owner, waiter);
}

static void on_rename(void *data, struct task_struct *task, const char *name)
{
	char padded[TASK_COMM_LEN];

	strscpy_pad(padded, name);
	guard(preempt)();
	multirsv_on_rename(task, padded);
}

static void on_cgroup_change(void *data, struct cgroup *cgroup, const char *path,
			     struct task_struct *task, bool whole_process)
{
	guard(preempt)();
	multirsv_on_cgroup_change();
}

static struct probe {
	const char *name;
	void *function;
	struct tracepoint *tracepoint;
} probes[MRSV_PROBES] = {
	{ "sched_switch", on_switch },
	{ "sched_wakeup", on_wakeup },
	{ "sched_wakeup_new", on_wakeup },
	/* Unlike sched_process_fork, it also sees io_uring's workers. */
	{ "task_newtask", on_fork },
	{ "sched_pi_setprio", on_boost },
	{ "task_rename", on_rename },
	{ "cgroup_attach_task", IS_ENABLED(CONFIG_CGROUPS) ? on_cgroup_change : NULL },
	[MRSV_TIMER_PROBE] = { "hrtimer_start", on_timer_start },
};

static void match(struct tracepoint *tracepoint, void *data)
{
	struct probe *probe = data;

	if (!strcmp(tracepoint->name, probe->name))
		probe->tracepoint = tracepoint;
}

int mrsv_probe_register(unsigned int index)
{
	struct probe *probe = &probes[index];

	/* These do nothing, but stop the build if a prototype has changed. */
	check_trace_callback_type_sched_switch(on_switch);
	check_trace_callback_type_sched_wakeup(on_wakeup);
	check_trace_callback_type_sched_wakeup_new(on_wakeup);
	check_trace_callback_type_task_newtask(on_fork);
	check_trace_callback_type_sched_pi_setprio(on_boost);
	check_trace_callback_type_hrtimer_start(on_timer_start);
	check_trace_callback_type_task_rename(on_rename);
#ifdef CONFIG_CGROUPS
	check_trace_callback_type_cgroup_attach_task(on_cgroup_change);
#endif

	if (!probe->function)
		return 0;
	for_each_kernel_tracepoint(match, probe);
	if (!probe->tracepoint)
		return -ENOENT;
	return tracepoint_probe_register(probe->tracepoint, probe->function, NULL);
}

void mrsv_probe_unregister(unsigned int index)
{
	struct probe *probe = &probes[index];

	if (probe->function)
		tracepoint_probe_unregister(probe->tracepoint, probe->function, NULL);
}

void mrsv_probes_synchronize(void)
{
	tracepoint_synchronize_unregister();
}
