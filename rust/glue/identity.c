// SPDX-License-Identifier: GPL-2.0
/* What tells tasks apart: their names, processes and cgroups. */

#include <linux/cgroup.h>
#include <linux/pid.h>
#include <linux/pid_namespace.h>
#include <linux/printk.h>
#include <linux/sched.h>

#include "glue.h"

void mrsv_task_name(struct task_struct *task, char *name)
{
	memcpy(name, task->comm, TASK_COMM_LEN);
}

u64 mrsv_task_process(struct task_struct *task, int *number)
{
	guard(rcu)();
	*number = task->tgid;
	/* The leader of a thread that has been released may be gone. */
	return pid_alive(task) ? READ_ONCE(task->group_leader)->start_time : 0;
}

void mrsv_task_cgroup(struct task_struct *task, char *path, unsigned int size)
{
#ifdef CONFIG_CGROUPS
	guard(rcu)();
	cgroup_path(task_dfl_cgroup(task), path, size);
#endif
}

struct task_struct *mrsv_task_from(int *number)
{
	struct pid *pid;

	guard(rcu)();
	/* A number can outlive its thread, as that of a session does. */
	for (; (pid = find_ge_pid(*number, &init_pid_ns)); ++*number) {
		struct task_struct *task = get_pid_task(pid, PIDTYPE_PID);

		*number = pid_nr(pid);
		if (task)
			return task;
	}
	return NULL;
}

void mrsv_log_stray(struct task_struct *task, const char *reserve, unsigned int cpu)
{
	pr_warn_ratelimited("multirsv: thread %d of reserve \"%s\" may not run on CPU %u, and is an ordinary task until it may\n",
			    task_pid_nr(task), reserve, cpu);
}
