// SPDX-License-Identifier: GPL-2.0
/* Per-CPU machinery: the raw lock, the timer, and the threads. */

#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/moduleparam.h>
#include <linux/sched.h>
#include <linux/sched/task.h>
#include <linux/slab.h>
#include <linux/smp.h>
#include <linux/smpboot.h>
#include <linux/version.h>
#include <linux/workqueue.h>
#include <uapi/linux/sched/types.h>

#include "glue.h"

static unsigned int wakeup_cost_ns = 12000;
module_param(wakeup_cost_ns, uint, 0644);
MODULE_PARM_DESC(wakeup_cost_ns,
		 "Work charged for each wake-up of a reserve after its first in a period");

static unsigned int release_lead_ns = 11000;
module_param(release_lead_ns, uint, 0444);
MODULE_PARM_DESC(release_lead_ns, "How long before its period a waiter is woken (at most 50000)");

u64 mrsv_now(void)
{
	return ktime_get_ns();
}

unsigned int mrsv_this_cpu(void)
{
	return raw_smp_processor_id();
}

unsigned int mrsv_cpu_limit(void)
{
	return nr_cpu_ids;
}

bool mrsv_cpu_online(unsigned int cpu)
{
	return cpu_online(cpu);
}

unsigned int mrsv_wakeup_cost_ns(void)
{
	return READ_ONCE(wakeup_cost_ns);
}

unsigned int mrsv_release_lead_ns(void)
{
	return release_lead_ns;
}

void mrsv_rcu_lock(void)
{
	rcu_read_lock();
}

void mrsv_rcu_unlock(void)
{
	rcu_read_unlock();
}

void mrsv_preempt_disable(void)
{
	preempt_disable();
}

void mrsv_preempt_enable(void)
{
	preempt_enable();
}

void mrsv_warn_once(const char *file, int file_length, unsigned int line)
{
	WARN_ONCE(true, "multirsv: impossible state at %.*s:%u\n", file_length, file, line);
}

struct mrsv_lock {
	raw_spinlock_t lock;
	unsigned long flags;
} ____cacheline_aligned;

struct mrsv_lock *mrsv_lock_new(void)
{
	struct mrsv_lock *reserves = kzalloc(sizeof(*reserves), GFP_KERNEL);

	if (reserves)
		raw_spin_lock_init(&reserves->lock);
	return reserves;
}

void mrsv_lock_free(struct mrsv_lock *lock)
{
	kfree(lock);
}

void mrsv_lock(struct mrsv_lock *lock)
{
	unsigned long flags;

	raw_spin_lock_irqsave(&lock->lock, flags);
	lock->flags = flags;
}

void mrsv_unlock(struct mrsv_lock *lock)
{
	raw_spin_unlock_irqrestore(&lock->lock, lock->flags);
}

struct mrsv_timer {
	struct hrtimer timer;
	call_single_data_t call;
	unsigned int cpu;
};

static enum hrtimer_restart on_timer(struct hrtimer *timer)
{
	multirsv_on_interrupt(container_of(timer, struct mrsv_timer, timer)->cpu, true);
	return HRTIMER_NORESTART;
}

static void on_call(void *timer)
{
	multirsv_on_interrupt(((struct mrsv_timer *)timer)->cpu, false);
}

struct mrsv_timer *mrsv_timer_new(unsigned int cpu)
{
	struct mrsv_timer *t = kzalloc(sizeof(*t), GFP_KERNEL);

	if (!t)
		return NULL;
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
	hrtimer_init(&t->timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
	t->timer.function = on_timer;
#else
	hrtimer_setup(&t->timer, on_timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
#endif
	INIT_CSD(&t->call, on_call, t);
	t->cpu = cpu;
	return t;
}

static void do_nothing(void *unused)
{
}

void mrsv_timer_free(struct mrsv_timer *t)
{
	/* A call is unlocked as it begins, and has ended once a later one has run. */
	smp_cond_load_acquire(&t->call.node.u_flags, !(VAL & CSD_FLAG_LOCK));
	smp_call_function_single(t->cpu, do_nothing, NULL, true);
	hrtimer_cancel(&t->timer);
	kfree(t);
}

void mrsv_timer_start(struct mrsv_timer *t, u64 at)
{
	hrtimer_start(&t->timer, at, HRTIMER_MODE_ABS_PINNED_HARD);
}

void mrsv_timer_stop(struct mrsv_timer *t)
{
	hrtimer_try_to_cancel(&t->timer);
}

void mrsv_timer_interrupt(struct mrsv_timer *t)
{
	smp_call_function_single_async(t->cpu, &t->call);
}

static DEFINE_PER_CPU(struct task_struct *, enforcers);
static DEFINE_PER_CPU(struct task_struct *, guards);
static DEFINE_PER_CPU(struct task_struct *, clock_threads);

static const struct sched_attr top_fifo = {
	.size = sizeof(top_fifo),
	.sched_policy = SCHED_FIFO,
	.sched_priority = MAX_RT_PRIO - 1,
};

/*
 * With the flag that schedutil's threads use (SCHED_FLAG_SUGOV), a deadline
 * task is never throttled, so long as its deadline is its period. A short one
 * puts it ahead of other deadline tasks. Its bandwidth must round to zero:
 * Linux 6.12 counts it whenever it rebuilds its domains, and then refuses to
 * take the last CPU of one offline.
 */
static const struct sched_attr top_deadline = {
	.size = sizeof(top_deadline),
	.sched_policy = SCHED_DEADLINE,
	.sched_flags = 0x10000000,
	.sched_runtime = 1,
	.sched_deadline = 1100 * NSEC_PER_USEC,
	.sched_period = 1100 * NSEC_PER_USEC,
};

/*
 * The same, behind the guard. A driver's lock can pass this policy to its owner, for which Linux
 * refills one runtime at a time, so that must not be tiny.
 */
static const struct sched_attr late_deadline = {
	.size = sizeof(late_deadline),
	.sched_policy = SCHED_DEADLINE,
	.sched_flags = 0x10000000,
	.sched_runtime = 100 * NSEC_PER_USEC,
	.sched_deadline = 110 * NSEC_PER_SEC,
	.sched_period = 110 * NSEC_PER_SEC,
};

static void enforcer_create(unsigned int cpu)
{
	sched_setattr_nocheck(per_cpu(enforcers, cpu), &top_fifo);
}

static int enforcer_has_work(unsigned int cpu)
{
	return multirsv_thread_has_work(cpu, MRSV_ENFORCER);
}

static void enforcer_work(unsigned int cpu)
{
	multirsv_thread_work(cpu, MRSV_ENFORCER);
}

static void enforcer_unpark(unsigned int cpu)
{
	multirsv_on_hotplug(cpu, true);
}

static void enforcer_park(unsigned int cpu)
{
	multirsv_on_hotplug(cpu, false);
}

static void guard_create(unsigned int cpu)
{
	sched_setattr_nocheck(per_cpu(guards, cpu),
			      IS_ENABLED(CONFIG_CPU_FREQ_GOV_SCHEDUTIL) ? &top_deadline : &top_fifo);
}

static int guard_has_work(unsigned int cpu)
{
	return multirsv_thread_has_work(cpu, MRSV_GUARD);
}

static void guard_work(unsigned int cpu)
{
	multirsv_thread_work(cpu, MRSV_GUARD);
}

static void clock_thread_create(unsigned int cpu)
{
	sched_setattr_nocheck(per_cpu(clock_threads, cpu),
			      IS_ENABLED(CONFIG_CPU_FREQ_GOV_SCHEDUTIL) ? &late_deadline : &top_fifo);
}

static int clock_thread_has_work(unsigned int cpu)
{
	return multirsv_thread_has_work(cpu, MRSV_CLOCK);
}

static void clock_thread_work(unsigned int cpu)
{
	multirsv_thread_work(cpu, MRSV_CLOCK);
}

static struct smp_hotplug_thread threads[] = {
	[MRSV_ENFORCER] = {
		.store = &enforcers,
		.create = enforcer_create,
		.thread_should_run = enforcer_has_work,
		.thread_fn = enforcer_work,
		.setup = enforcer_unpark,
		.unpark = enforcer_unpark,
		.park = enforcer_park,
		.thread_comm = "multirsv/%u",
	},
	[MRSV_GUARD] = {
		.store = &guards,
		.create = guard_create,
		.thread_should_run = guard_has_work,
		.thread_fn = guard_work,
		.thread_comm = "multirsv-guard/%u",
	},
	[MRSV_CLOCK] = {
		.store = &clock_threads,
		.create = clock_thread_create,
		.thread_should_run = clock_thread_has_work,
		.thread_fn = clock_thread_work,
		.thread_comm = "multirsv-clock/%u",
	},
};

int mrsv_threads_start(unsigned int role)
{
	return smpboot_register_percpu_thread(&threads[role]);
}

void mrsv_threads_stop(unsigned int role)
{
	smpboot_unregister_percpu_thread(&threads[role]);
}

void mrsv_thread_wake(unsigned int cpu, unsigned int role)
{
	struct task_struct *thread;

	/* The pointer is cleared before its thread stops, and RCU frees threads. */
	guard(rcu)();
	thread = READ_ONCE(*per_cpu_ptr(threads[role].store, cpu));
	if (thread)
		wake_up_process(thread);
}

bool mrsv_thread_is_current(unsigned int cpu, unsigned int role)
{
	return READ_ONCE(*per_cpu_ptr(threads[role].store, cpu)) == current;
}

/* It is woken only once it has been switched out, so no wake-up is lost. */
static int timer_thread_main(void *unused)
{
	while (!kthread_should_stop()) {
		if (multirsv_timer_thread_work())
			continue;
		set_current_state(TASK_INTERRUPTIBLE);
		if (!kthread_should_stop())
			schedule();
		__set_current_state(TASK_RUNNING);
	}
	return 0;
}

struct task_struct *mrsv_timer_thread_start(const char *reserve)
{
	struct task_struct *timer_thread = kthread_run(timer_thread_main, NULL, "multirsv:%s", reserve);

	return IS_ERR(timer_thread) ? NULL : get_task_struct(timer_thread);
}

void mrsv_timer_thread_stop(struct task_struct *timer_thread)
{
	kthread_stop(timer_thread);
}

static struct workqueue_struct __rcu *worker;

static void worker_work(struct work_struct *work)
{
	multirsv_worker_work();
}

static DECLARE_WORK(work_item, worker_work);

/*
 * Not WQ_HIGHPRI. A heavy task that wakes at each demotion drags the fair class's
 * virtual time backwards, and the demoted member then starves ordinary tasks.
 * Freezable, as it must not change a governor during suspend.
 */
int mrsv_worker_start(void)
{
	struct workqueue_struct *queue = alloc_ordered_workqueue("multirsv-worker", WQ_FREEZABLE);

	rcu_assign_pointer(worker, queue);
	return queue ? 0 : -ENOMEM;
}

void mrsv_worker_stop(void)
{
	struct workqueue_struct *queue = rcu_replace_pointer(worker, NULL, true);

	synchronize_rcu();
	destroy_workqueue(queue);
}

void mrsv_worker_wake(void)
{
	struct workqueue_struct *queue;

	guard(rcu)();
	queue = rcu_dereference(worker);
	if (queue)
		queue_work(queue, &work_item);
}
