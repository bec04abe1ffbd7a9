// SPDX-License-Identifier: GPL-2.0
/* Tasks: their scheduling state and credentials. */

#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/delay.h>
#include <linux/pid.h>
#include <linux/sched.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/user_namespace.h>
#include <uapi/linux/sched/types.h>

#include "glue.h"

#if __has_include(<linux/sched/reserve.h>)
#include <linux/sched/reserve.h>
#define HAS_IN_PLACE true
#else
#define HAS_IN_PLACE false
#define sched_rt_reserve_setattr(task, attr) (-EOPNOTSUPP)
#endif

static_assert(BITS_PER_LONG == 64);

void mrsv_task_view(struct task_struct *task, unsigned int cpu, struct mrsv_task_view *view)
{
	unsigned int flags = READ_ONCE(task->flags);

	view->policy = READ_ONCE(task->policy);
	view->priority = READ_ONCE(task->rt_priority);
	view->cpus_allowed = READ_ONCE(task->nr_cpus_allowed);
	view->allowed_on_cpu = cpumask_test_cpu(cpu, &task->cpus_mask);
	view->reset_on_fork = task->sched_reset_on_fork;
	view->runnable = task_is_runnable(task);
	view->pi_blocked = READ_ONCE(task->pi_blocked_on);
	view->exiting = flags & PF_EXITING;
	view->dead = READ_ONCE(task->__state) == TASK_DEAD;
	view->zombie = READ_ONCE(task->exit_state) == EXIT_ZOMBIE;
	view->kernel_thread = flags & (PF_KTHREAD | PF_NO_SETAFFINITY);
}

struct task_struct *mrsv_task_find(int tid)
{
	guard(rcu)();
	return get_pid_task(find_vpid(tid), PIDTYPE_PID);
}

bool mrsv_task_is_new(struct task_struct *task)
{
	return READ_ONCE(task->__state) == TASK_NEW;
}

unsigned int mrsv_task_flags(struct task_struct *task)
{
	return READ_ONCE(task->flags);
}

u64 mrsv_task_switches(struct task_struct *task)
{
	return 2 * (READ_ONCE(task->nvcsw) + READ_ONCE(task->nivcsw)) + READ_ONCE(task->on_cpu);
}

int mrsv_task_tid(struct task_struct *task)
{
	return task_pid_vnr(task);
}

int mrsv_task_pid(struct task_struct *task)
{
	return task_tgid_vnr(task);
}

bool mrsv_task_is_callers(struct task_struct *task)
{
	const struct cred *cred;

	guard(rcu)();
	cred = __task_cred(task);
	return uid_eq(current_euid(), cred->euid) || uid_eq(current_euid(), cred->uid);
}

/* What security_task_setscheduler() asks of capabilities. Modules cannot call that. */
bool mrsv_task_outranks_caller(struct task_struct *task)
{
	const struct cred *cred;

	guard(rcu)();
	cred = __task_cred(task);
	return !cap_issubset(cred->cap_permitted, current_cred()->cap_permitted) &&
	       !ns_capable(cred->user_ns, CAP_SYS_NICE);
}

bool mrsv_task_may_nice(struct task_struct *task)
{
	const struct cred *cred;

	guard(rcu)();
	cred = __task_cred(task);
	return cred->user_ns == &init_user_ns && cap_raised(cred->cap_effective, CAP_SYS_NICE);
}

u64 mrsv_task_priority_limit(struct task_struct *task)
{
	return task_rlimit(task, RLIMIT_RTPRIO);
}

u64 mrsv_task_rt_time_limit_us(struct task_struct *task)
{
	return task_rlimit(task, RLIMIT_RTTIME);
}

void mrsv_task_reset_rt_time(struct task_struct *task)
{
	WRITE_ONCE(task->rt.timeout, 0);
}

int mrsv_task_set_policy(struct task_struct *task, unsigned int policy, unsigned int priority,
			 bool in_place)
{
	struct sched_attr attr = {
		.size = sizeof(attr),
		.sched_policy = policy,
		.sched_priority = priority,
		.sched_flags = task->sched_reset_on_fork ? SCHED_FLAG_RESET_ON_FORK : 0,
		.sched_nice = task_nice(task),
		.sched_runtime = task->se.custom_slice ? task->se.slice : 0,
	};

	return in_place ? sched_rt_reserve_setattr(task, &attr) :
			  sched_setattr_nocheck(task, &attr);
}

int mrsv_task_nice(struct task_struct *task)
{
	return task_nice(task);
}

u64 mrsv_task_timer_slack(struct task_struct *task)
{
	return READ_ONCE(task->timer_slack_ns);
}

void mrsv_task_set_timer_slack(struct task_struct *task, u64 slack, bool inherited)
{
	WRITE_ONCE(task->timer_slack_ns, slack);
	if (inherited)
		task->default_timer_slack_ns = slack;
}

bool mrsv_task_pi_blocked(struct task_struct *task)
{
	return READ_ONCE(task->pi_blocked_on);
}

void mrsv_task_priorities(struct task_struct *task, struct mrsv_priorities *priorities)
{
	priorities->effective = READ_ONCE(task->prio);
	priorities->own = READ_ONCE(task->normal_prio);
	priorities->top_waiter = READ_ONCE(task->pi_top_task);
}

void mrsv_current_lock_priority(void)
{
	raw_spin_lock(&current->pi_lock);
}

void mrsv_current_unlock_priority(void)
{
	raw_spin_unlock(&current->pi_lock);
}

unsigned int mrsv_task_running_on(struct task_struct *task)
{
	return READ_ONCE(task->on_cpu) ? task_cpu(task) : UINT_MAX;
}

/*
 * Modules cannot call rt_mutex_adjust_pi(), but any change of policy does. This
 * asks for another policy, and with KEEP_PARAMS does not get it.
 */
void mrsv_task_renew_boost(struct task_struct *task)
{
	unsigned int policy = READ_ONCE(task->policy);
	struct sched_attr attr = {
		.size = sizeof(attr),
		.sched_policy = policy == SCHED_NORMAL ? SCHED_BATCH : SCHED_NORMAL,
		.sched_flags = SCHED_FLAG_KEEP_PARAMS |
			       (task->sched_reset_on_fork ? SCHED_FLAG_RESET_ON_FORK : 0),
		.sched_nice = task_nice(task),
	};

	/* A deadline task would lose its bandwidth, and outranks any reserve anyway. */
	if (policy != SCHED_DEADLINE)
		sched_setattr_nocheck(task, &attr);
}

/*
 * Linux takes a request for the default slice as a change, even if the task has that slice, and
 * works its priority out afresh. The policy -1 keeps the one that it has under the kernel's lock.
 */
void mrsv_task_recompute_priority(struct task_struct *task)
{
	mrsv_task_set_policy(task, -1, 0, false);
}

bool mrsv_has_in_place(void)
{
	return HAS_IN_PLACE;
}

bool mrsv_caller_may_nice(void)
{
	return capable(CAP_SYS_NICE);
}

unsigned int mrsv_caller_uid(void)
{
	return __kuid_val(current_euid());
}

bool mrsv_caller_in_group(unsigned int gid)
{
	return in_egroup_p(KGIDT_INIT(gid));
}

void mrsv_preempt_current(void)
{
	set_tsk_need_resched(current);
	set_preempt_need_resched();
}

void mrsv_prepare_to_sleep(void)
{
	set_current_state(TASK_INTERRUPTIBLE);
}

void mrsv_sleep(void)
{
	schedule();
}

void mrsv_sleep_us(unsigned int us)
{
	usleep_range(us, 2 * us);
}
