/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What Rust cannot call by itself: macros, inline functions, and facilities
 * that the kernel crate has no bindings for. The wrappers in rust/os say
 * which contexts may call each.
 */
#ifndef MULTIRSV_GLUE_H
#define MULTIRSV_GLUE_H

struct task_struct;
struct cpufreq_policy;
struct dev_pm_qos_request;
struct hrtimer;
struct hrtimer_clock_base;
struct mrsv_lock;
struct mrsv_qos;
struct mrsv_timer;

/* affinity.c */
#define MRSV_AFFINITY_WORDS 4

void mrsv_task_affinity(struct task_struct *task, unsigned long long *words);
int mrsv_task_set_affinity(struct task_struct *task, const unsigned long long *words);
_Bool mrsv_task_request(struct task_struct *task, unsigned long long *words);
void mrsv_task_set_request(struct task_struct *task, const unsigned long long *words);
_Bool mrsv_task_cpuset(struct task_struct *task, unsigned long long *words);

/* task.c */
struct mrsv_priorities {
	int effective;
	int own;
	struct task_struct *top_waiter;
};

struct mrsv_task_view {
	unsigned int policy;
	unsigned int priority;
	unsigned int cpus_allowed;
	_Bool allowed_on_cpu;
	_Bool reset_on_fork;
	_Bool runnable;
	_Bool pi_blocked;
	_Bool exiting;
	_Bool dead;
	_Bool zombie;
	_Bool kernel_thread;
};

void mrsv_task_view(struct task_struct *task, unsigned int cpu, struct mrsv_task_view *view);
struct task_struct *mrsv_task_find(int tid);
_Bool mrsv_task_is_new(struct task_struct *task);
unsigned int mrsv_task_flags(struct task_struct *task);
unsigned long long mrsv_task_switches(struct task_struct *task);
int mrsv_task_tid(struct task_struct *task);
int mrsv_task_pid(struct task_struct *task);
_Bool mrsv_task_is_callers(struct task_struct *task);
_Bool mrsv_task_outranks_caller(struct task_struct *task);
_Bool mrsv_task_may_nice(struct task_struct *task);
unsigned long long mrsv_task_priority_limit(struct task_struct *task);
unsigned long long mrsv_task_rt_time_limit_us(struct task_struct *task);
void mrsv_task_reset_rt_time(struct task_struct *task);
int mrsv_task_set_policy(struct task_struct *task, unsigned int policy, unsigned int priority,
			 _Bool in_place);
int mrsv_task_nice(struct task_struct *task);
unsigned long long mrsv_task_timer_slack(struct task_struct *task);
void mrsv_task_set_timer_slack(struct task_struct *task, unsigned long long slack, _Bool inherited);
_Bool mrsv_task_pi_blocked(struct task_struct *task);
void mrsv_task_priorities(struct task_struct *task, struct mrsv_priorities *priorities);
void mrsv_current_lock_priority(void);
void mrsv_current_unlock_priority(void);
unsigned int mrsv_task_running_on(struct task_struct *task);
void mrsv_task_recompute_priority(struct task_struct *task);
void mrsv_task_renew_boost(struct task_struct *task);
_Bool mrsv_has_in_place(void);
_Bool mrsv_caller_may_nice(void);
unsigned int mrsv_caller_uid(void);
_Bool mrsv_caller_in_group(unsigned int gid);
void mrsv_preempt_current(void);
void mrsv_prepare_to_sleep(void);
void mrsv_sleep(void);
void mrsv_sleep_us(unsigned int us);

/* cpu.c */
#define MRSV_ENFORCER 0
#define MRSV_GUARD 1
#define MRSV_CLOCK 2

unsigned long long mrsv_now(void);
unsigned int mrsv_this_cpu(void);
unsigned int mrsv_cpu_limit(void);
_Bool mrsv_cpu_online(unsigned int cpu);
unsigned int mrsv_wakeup_cost_ns(void);
unsigned int mrsv_release_lead_ns(void);
void mrsv_rcu_lock(void);
void mrsv_rcu_unlock(void);
void mrsv_preempt_disable(void);
void mrsv_preempt_enable(void);
struct mrsv_lock *mrsv_lock_new(void);
void mrsv_lock_free(struct mrsv_lock *lock);
void mrsv_lock(struct mrsv_lock *lock);
void mrsv_unlock(struct mrsv_lock *lock);
void mrsv_warn_once(const char *file, int file_length, unsigned int line);
struct mrsv_timer *mrsv_timer_new(unsigned int cpu);
void mrsv_timer_free(struct mrsv_timer *timer);
void mrsv_timer_start(struct mrsv_timer *timer, unsigned long long at);
void mrsv_timer_stop(struct mrsv_timer *timer);
void mrsv_timer_interrupt(struct mrsv_timer *timer);
int mrsv_threads_start(unsigned int role);
void mrsv_threads_stop(unsigned int role);
void mrsv_thread_wake(unsigned int cpu, unsigned int role);
_Bool mrsv_thread_is_current(unsigned int cpu, unsigned int role);
struct task_struct *mrsv_timer_thread_start(const char *reserve);
void mrsv_timer_thread_stop(struct task_struct *timer_thread);
int mrsv_worker_start(void);
void mrsv_worker_stop(void);
void mrsv_worker_wake(void);

/* identity.c */
void mrsv_task_name(struct task_struct *task, char *name);
unsigned long long mrsv_task_process(struct task_struct *task, int *number);
void mrsv_task_cgroup(struct task_struct *task, char *path, unsigned int size);
struct task_struct *mrsv_task_from(int *number);
void mrsv_log_stray(struct task_struct *task, const char *reserve, unsigned int cpu);

/* hrtimer.c */
#define MRSV_NAME_SIZE 40

struct mrsv_hrtimer {
	struct hrtimer *timer;
	struct hrtimer_clock_base *base;
	void *function;
	/* The task whose sleep it ends, if it does. */
	struct task_struct *sleeper;
	/* Its place in its queue, and its expiry by CLOCK_MONOTONIC. */
	long long key;
	long long expiry;
};

struct mrsv_started {
	struct task_struct *task;
	struct mrsv_hrtimer sleep;
	struct mrsv_hrtimer others[16];
	unsigned long long count;
};

void mrsv_hrtimers_init(void);
struct mrsv_started *mrsv_started_here(void);
_Bool mrsv_hrtimer_is_tasks(struct hrtimer *timer);
void mrsv_hrtimer_describe(struct hrtimer *timer, struct mrsv_hrtimer *seen);
_Bool mrsv_hrtimer_is_queued(const struct mrsv_hrtimer *seen);
_Bool mrsv_hrtimer_is_monotonic(struct hrtimer *timer);
long long mrsv_hrtimer_time_left(struct hrtimer *timer);
void mrsv_hrtimer_restart(struct hrtimer *timer);
void mrsv_hrtimer_deliver(const struct mrsv_hrtimer *seen);
_Bool mrsv_sleeper_take(const struct mrsv_hrtimer *seen, struct task_struct *task);
void mrsv_sleeper_soften(struct hrtimer *timer);
void mrsv_sleeper_expire(struct hrtimer *timer);
void mrsv_function_name(void *function, char *name);
unsigned long long mrsv_clock_offsets(void);

/* hrtimer_trial.c */
#define MRSV_CLOCKS 4
#define MRSV_BLOCKER_SECONDS 3600

struct mrsv_trial {
	/* The last start that the probe saw, and whether its queue was locked then. */
	struct mrsv_hrtimer seen;
	/* Runs of the callback that a cancel would have waited for. */
	unsigned int sound_runs;
	/* The index of the timer's queue, and the one that softening would give it. */
	unsigned int queue;
	unsigned int softened_queue;
	_Bool seen_locked;
	_Bool is_subject;
	_Bool active;
	_Bool sleep_ended;
	/* The queue is where its index says, and is marked as having timers. */
	_Bool queue_in_use;
	_Bool padding[7];
};

_Bool mrsv_take_timers(void);
unsigned int mrsv_fail_timer_check(void);
void mrsv_trial_watch(_Bool on);
_Bool mrsv_trial_notes(struct hrtimer *timer);
void mrsv_trial_reset(void);
void mrsv_trial_start(unsigned int clock, void *sleeper, long long delay, long long slack,
		      unsigned int repeats);
void mrsv_trial_view(struct mrsv_trial *view);

/* probes.c */
#define MRSV_PROBES 8
/* The last, as the module can do without it. */
#define MRSV_TIMER_PROBE 7

int mrsv_probe_register(unsigned int probe);
void mrsv_probe_unregister(unsigned int probe);
void mrsv_probes_synchronize(void);

/* cpufreq.c */
struct cpufreq_policy *mrsv_policy_get(unsigned int cpu);
void mrsv_policy_put(struct cpufreq_policy *policy);
unsigned int mrsv_policy_lowest(struct cpufreq_policy *policy);
unsigned int mrsv_policy_highest(struct cpufreq_policy *policy);
unsigned int mrsv_policy_first_cpu(struct cpufreq_policy *policy);
void mrsv_policy_settle(struct cpufreq_policy *policy);
unsigned int mrsv_policy_limit(struct cpufreq_policy *policy);
unsigned int mrsv_policy_frequency(struct cpufreq_policy *policy);
unsigned int mrsv_policy_latency_ns(struct cpufreq_policy *policy);
_Bool mrsv_policy_has_governor(struct cpufreq_policy *policy);
void mrsv_wait_for_hotplug(void);
unsigned int mrsv_frequency(unsigned int cpu);
struct mrsv_qos *mrsv_qos_new(void);
void mrsv_qos_free(struct mrsv_qos *qos);
void mrsv_qos_add(struct mrsv_qos *qos, struct cpufreq_policy *policy);
int mrsv_qos_set_min(struct mrsv_qos *qos, int khz);
void mrsv_qos_set_max(struct mrsv_qos *qos, int khz);
void mrsv_qos_remove(struct mrsv_qos *qos);
int mrsv_policies_watch(void);
void mrsv_policies_unwatch(void);
struct dev_pm_qos_request *mrsv_idle_limit_new(unsigned int cpu);
void mrsv_idle_limit_set(struct dev_pm_qos_request *request, int us);
void mrsv_idle_limit_free(struct dev_pm_qos_request *request);

/* governor.c */
void mrsv_governor_init(void);
int mrsv_governor_register(void);
void mrsv_governor_unregister(void);
_Bool mrsv_governor_has(struct cpufreq_policy *policy);
void mrsv_governor_take(struct cpufreq_policy *policy, unsigned int khz);
void mrsv_governor_give_back(struct cpufreq_policy *policy);
unsigned int mrsv_governor_set(struct cpufreq_policy *policy, unsigned int khz);

/* device.c */
int mrsv_device_register(void);
void mrsv_device_deregister(void);
void mrsv_wake_pollers(void);

#ifndef __BINDGEN__
/* rust/entry.rs */
void multirsv_on_switch(struct task_struct *prev, struct task_struct *next, _Bool boosted);
void multirsv_on_wakeup(struct task_struct *task);
void multirsv_on_fork(struct task_struct *parent, struct task_struct *child);
void multirsv_on_boost(struct task_struct *owner, struct task_struct *waiter);
void multirsv_on_timer_start(struct task_struct *task, struct hrtimer *timer);
_Bool multirsv_timer_thread_work(void);
void multirsv_on_rename(struct task_struct *task, const char *name);
void multirsv_on_cgroup_change(void);
void multirsv_on_interrupt(unsigned int cpu, _Bool timer);
_Bool multirsv_thread_has_work(unsigned int cpu, unsigned int role);
void multirsv_thread_work(unsigned int cpu, unsigned int role);
void multirsv_on_hotplug(unsigned int cpu, _Bool online);
void multirsv_worker_work(void);
void multirsv_on_policy_removal(struct cpufreq_policy *policy);
void multirsv_on_governor_event(unsigned int cpu);
void *multirsv_open(void);
void multirsv_release(void *file);
int multirsv_ioctl(void *file, unsigned int command, unsigned long long argument);
_Bool multirsv_poll(void *file);
#endif

#endif /* MULTIRSV_GLUE_H */
