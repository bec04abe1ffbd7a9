/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The ABI of /dev/multirsv.
 *
 * Every structure has one layout on 32 and 64 bits: no implicit padding, and
 * pointers travel as 64-bit numbers. Times are nanoseconds and instants are
 * CLOCK_MONOTONIC. "Work" is time at the highest sustained frequency; "time"
 * is time at the plan's frequency, or at the faster of an adaptive clock's two.
 *
 * Structures only grow, at the end. An ioctl number or a stride says how much
 * of one the caller knows, which is at least its first version. The kernel takes
 * missing fields as zero, and accepts unknown ones while they are zero. Reserved
 * fields and flags must be zero.
 */
#ifndef _UAPI_MULTIRSV_H
#define _UAPI_MULTIRSV_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define MULTIRSV_ABI_VERSION		1

#define MULTIRSV_NAME_SIZE		64	/* with the closing NUL */
#define MULTIRSV_CGROUP_SIZE		256	/* with the closing NUL */
#define MULTIRSV_PATTERNS_SIZE		256	/* with each one's closing NUL */
#define MULTIRSV_MAX_SELECTIONS		4096	/* of processes, at once */
#define MULTIRSV_MAX_LEVELS		8	/* with the period's own */
#define MULTIRSV_MAX_CPUS		256
#define MULTIRSV_MAX_RESERVES_PER_CPU	256
#define MULTIRSV_MAX_RESERVES		4096
#define MULTIRSV_MAX_MEMBERS		1024
#define MULTIRSV_DEFAULT_MEMBERS	128
#define MULTIRSV_MAX_PROMOTED		8	/* members at SCHED_FIFO at once */
#define MULTIRSV_MIN_PRIORITY		1
#define MULTIRSV_MAX_PRIORITY		98	/* 99 is the enforcer's */
#define MULTIRSV_MIN_BUDGET_NS		1000ULL
#define MULTIRSV_MIN_PERIOD_NS		100000ULL
#define MULTIRSV_MAX_PERIOD_NS		3600000000000ULL
#define MULTIRSV_MAX_WINDOW_NS		86400000000000ULL
#define MULTIRSV_MAX_WINDOW_PERIODS	1000000
#define MULTIRSV_MAX_RELEASES_PER_SEC	40000	/* on one CPU */
#define MULTIRSV_MAX_SLOWDOWN		1024
#define MULTIRSV_MAX_CHANGE_NS		1000000000	/* of a frequency */
#define MULTIRSV_MAX_BACKLOG		64	/* periods that one job draws budget in */
#define MULTIRSV_KNOTS			16
#define MULTIRSV_MAX_NOTES_SIZE		65536
#define MULTIRSV_MAX_STRUCT_SIZE	4096

/* Why a call was refused, and the errno that goes with it. */
enum multirsv_cause {
	MULTIRSV_CAUSE_NONE = 0,
	MULTIRSV_CAUSE_TOO_SMALL = 1,		/* EINVAL: value < limit */
	MULTIRSV_CAUSE_TOO_LARGE = 2,		/* EINVAL: value > limit */
	MULTIRSV_CAUSE_RESERVED = 3,		/* EINVAL: unknown bits or bytes */
	MULTIRSV_CAUSE_BAD_NAME = 4,		/* EINVAL: empty, unclosed, control bytes */
	MULTIRSV_CAUSE_DUPLICATE = 5,		/* EINVAL: same as entry number limit */
	MULTIRSV_CAUSE_BAD_ADDRESS = 6,		/* EFAULT */
	MULTIRSV_CAUSE_NO_MEMORY = 7,		/* ENOMEM */
	MULTIRSV_CAUSE_NEEDS_CAP_SYS_NICE = 8,	/* EPERM */
	MULTIRSV_CAUSE_NOT_GRANTED = 9,		/* EPERM: value is the caller's uid */
	MULTIRSV_CAUSE_NOT_YOUR_TASK = 10,	/* EPERM */
	MULTIRSV_CAUSE_STALE_GENERATION = 11,	/* ESTALE: limit is the live one */
	MULTIRSV_CAUSE_NO_SUCH_RESERVE = 12,	/* ENOENT */
	MULTIRSV_CAUSE_NO_SUCH_TASK = 13,	/* ESRCH */
	MULTIRSV_CAUSE_NOT_A_MEMBER = 14,	/* ENOENT */
	MULTIRSV_CAUSE_RESERVE_FULL = 15,	/* ENOSPC: limit is max_members */
	MULTIRSV_CAUSE_UNSUITABLE_TASK = 16,	/* EINVAL: kernel thread, SCHED_DEADLINE */
	MULTIRSV_CAUSE_CPU_OFFLINE = 17,	/* ENODEV: value is the CPU */
	MULTIRSV_CAUSE_CPU_NOT_IN_PLAN = 18,	/* EINVAL: value is the CPU */
	MULTIRSV_CAUSE_NO_CPUFREQ = 19,		/* ENODEV: value is the CPU */
	MULTIRSV_CAUSE_SHARED_CLOCK = 20,	/* EINVAL: CPU value differs from CPU limit */
	MULTIRSV_CAUSE_BAD_TEXT = 21,		/* EINVAL: at byte number value */
	MULTIRSV_CAUSE_NO_GOVERNOR = 22,	/* ENODEV: the driver of CPU value takes none */
};

/* The field that a refusal is about. */
enum multirsv_field {
	MULTIRSV_FIELD_NONE = 0,
	MULTIRSV_FIELD_SIZE = 1,		/* of the request, or a stride */
	MULTIRSV_FIELD_FLAGS = 2,
	MULTIRSV_FIELD_GENERATION = 3,
	MULTIRSV_FIELD_CPUS = 4,
	MULTIRSV_FIELD_RESERVES = 5,
	MULTIRSV_FIELD_NOTES = 6,
	MULTIRSV_FIELD_TID = 7,
	MULTIRSV_FIELD_START = 8,
	MULTIRSV_FIELD_BUFFER = 9,
	MULTIRSV_FIELD_CGROUP = 10,
	MULTIRSV_FIELD_THREADS = 11,
	MULTIRSV_FIELD_SELECTIONS = 12,
	/* From here, index is an entry of the plan's CPUs. */
	MULTIRSV_FIELD_CPU = 32,
	MULTIRSV_FIELD_FREQUENCY = 33,
	MULTIRSV_FIELD_SPEED = 34,
	MULTIRSV_FIELD_RESERVES_PER_CPU = 35,
	MULTIRSV_FIELD_RELEASES_PER_SEC = 36,
	MULTIRSV_FIELD_CPU_FLAGS = 37,
	MULTIRSV_FIELD_CRUISE = 38,
	MULTIRSV_FIELD_CHANGE = 39,
	/* From here, index is an entry of the plan's reserves. */
	MULTIRSV_FIELD_NAME = 64,
	MULTIRSV_FIELD_RESERVE_FLAGS = 65,
	MULTIRSV_FIELD_RESERVE_CPU = 66,
	MULTIRSV_FIELD_PRIORITY = 67,
	MULTIRSV_FIELD_PERIOD = 68,
	MULTIRSV_FIELD_DEADLINE = 69,
	MULTIRSV_FIELD_JITTER = 70,
	MULTIRSV_FIELD_BLOCKING = 71,
	MULTIRSV_FIELD_MAX_MEMBERS = 72,
	MULTIRSV_FIELD_GRANT = 73,
	MULTIRSV_FIELD_LEVELS = 74,
	MULTIRSV_FIELD_HORIZON = 75,
	/* From here, level is set too. */
	MULTIRSV_FIELD_BUDGET = 96,
	MULTIRSV_FIELD_PERIODS = 97,
	MULTIRSV_FIELD_WINDOW = 98,
	MULTIRSV_FIELD_KEY_JOBS = 99,
};

/* Heads every request. Ignored on entry; on failure, all that is written. */
struct multirsv_refusal {
	__u32 cause;
	__u32 field;
	__u32 index;
	__u32 level;
	__aligned_u64 value;
	__aligned_u64 limit;
};

/* An array in the caller's memory. */
struct multirsv_array {
	__aligned_u64 address;
	/* Entries given. To be filled: in, the room; out, how many there are. */
	__u32 count;
	__u32 stride;
};

#define MULTIRSV_FEATURE_IN_PLACE	(1U << 0)	/* a patched kernel */
#define MULTIRSV_FEATURE_KERNEL_THREADS	(1U << 1)	/* JOIN_KERNEL_THREAD works */
#define MULTIRSV_FEATURE_SELECT		(1U << 2)	/* SELECT works */
/* Every field of multirsv_cpu and multirsv_reserve below, and their flags. */
#define MULTIRSV_FEATURE_SCALING	(1U << 3)
/* Members' timers are NOT taken over: they expire as any other task's do. */
#define MULTIRSV_FEATURE_LEAVES_TIMERS	(1U << 4)
/* CPU_TRANSIENT_CRUISE, CPU_EXERCISE, late_raises and longest_change_ns */
#define MULTIRSV_FEATURE_GOVERNOR	(1U << 5)

struct multirsv_info {
	struct multirsv_refusal refusal;
	__u32 abi_version;
	__u32 features;
	__aligned_u64 generation;	/* rises whenever the plan changes */
	__u32 cpu_limit;		/* CPU numbers are below this */
	__u32 reserved;
};

/* A frequency and what it does: time = work * speed_den / speed_num. */
struct multirsv_clock {
	__u32 frequency_khz;		/* 0 leaves cpufreq alone */
	__u32 speed_num;
	__u32 speed_den;
};

/* The governor may go above the frequency. Not with cruise. */
#define MULTIRSV_CPU_FLOOR		(1U << 0)
#define MULTIRSV_CPU_IDLE_LIMIT		(1U << 1)
/* With cruise and resting: cruise is used now, and goes when clock does. */
#define MULTIRSV_CPU_TRANSIENT_CRUISE	(1U << 2)
/* With TRANSIENT_CRUISE: slow down and speed up again and again, to time that. */
#define MULTIRSV_CPU_EXERCISE		(1U << 3)

struct multirsv_cpu {
	__u32 cpu;
	__u32 reserved;
	struct multirsv_clock clock;
	/* Replaces clock when the last transient reserve goes; all zero: never. */
	struct multirsv_clock resting;
	/*
	 * A slower clock, to run at except when a job needs the other; all zero:
	 * none. It is used only while resting is all zero, but see the flags.
	 */
	struct multirsv_clock cruise;
	/* With cruise, the longest from asking for a clock to having it; else 0. */
	__u32 change_ns;
	__u32 flags;
	/* With IDLE_LIMIT, the longest to leave an idle state; else 0. */
	__u32 idle_limit_us;
};

struct multirsv_level {
	__aligned_u64 budget_ns;	/* work */
	__u32 periods;			/* 1 for level 0, then rising */
	/* Whole period budgets that each window keeps for key jobs; 0 on level 0. */
	__u32 key_jobs;
};

#define MULTIRSV_RESERVE_ANY_ARRIVAL	(1U << 0)
/* Goes when the open file that first applied it is closed. */
#define MULTIRSV_RESERVE_TRANSIENT	(1U << 1)
#define MULTIRSV_RESERVE_GRANT_USER	(1U << 2)
#define MULTIRSV_RESERVE_GRANT_GROUP	(1U << 3)
/* Members without real-time priority have SCHED_IDLE. */
#define MULTIRSV_RESERVE_OVERRUN_IDLE	(1U << 4)

struct multirsv_reserve {
	__u8 name[MULTIRSV_NAME_SIZE];	/* NUL-padded */
	__u32 flags;
	__u32 cpu;
	__u32 priority;			/* of SCHED_FIFO */
	__u32 max_members;		/* 0: MULTIRSV_DEFAULT_MEMBERS */
	__u32 uid;			/* with GRANT_USER, else 0 */
	__u32 gid;			/* with GRANT_GROUP, else 0 */
	__u32 level_count;
	__u32 reserved;
	__aligned_u64 period_ns;
	/*
	 * Later jobs count as misses. Beyond the period, and with neither
	 * ANY_ARRIVAL nor key_jobs, a job keeps its budget until then.
	 */
	__aligned_u64 deadline_ns;
	__aligned_u64 jitter_ns;	/* sleep this early in a period is free */
	/* The kernel keeps these three for the tools and does not act on them. */
	__aligned_u64 blocking_ns;
	__aligned_u64 bound_ns;		/* analysed response time; 0: none */
	__aligned_u64 resting_bound_ns;	/* replaces it with the resting clock */
	struct multirsv_level levels[MULTIRSV_MAX_LEVELS];
	/*
	 * While its CPU cruises, the clock is raised in time for each job to end
	 * this long after its period starts; 0: never. Entry k is the most time that
	 * others take from a span of k + 1 times horizon_ns / MULTIRSV_KNOTS,
	 * rounded up.
	 */
	__aligned_u64 horizon_ns;
	__aligned_u64 interference_ns[MULTIRSV_KNOTS];
};

/* The analysis did not admit this plan. */
#define MULTIRSV_PLAN_FORCED		(1U << 0)

/*
 * APPLY replaces the whole plan, or changes nothing. Reserves are matched by
 * name and keep their members, counters and spent budget. GET_PLAN fills the
 * same structure.
 */
struct multirsv_plan {
	struct multirsv_refusal refusal;
	/* In: the one that this plan was computed from. Out: the live one. */
	__aligned_u64 generation;
	__u32 flags;
	__u32 reserved;
	struct multirsv_array cpus;	/* struct multirsv_cpu */
	struct multirsv_array reserves;	/* struct multirsv_reserve */
	struct multirsv_array notes;	/* bytes kept for the tools; stride 1 */
};

struct multirsv_clear {
	struct multirsv_refusal refusal;
	__u32 flags;
	__u32 reserved;
};

/*
 * The thread may be the kernel's: an interrupt's, or one that is bound to no
 * CPU. Needs CAP_SYS_NICE.
 */
#define MULTIRSV_JOIN_KERNEL_THREAD	(1U << 8)

/*
 * Puts one thread in a reserve, out of any other. The threads and processes
 * that it then starts are members too. Membership outlives the open file.
 */
struct multirsv_join {
	struct multirsv_refusal refusal;
	__u8 name[MULTIRSV_NAME_SIZE];
	__s32 tid;			/* 0: the caller */
	__u32 flags;
};

struct multirsv_leave {
	struct multirsv_refusal refusal;
	__s32 tid;			/* 0: the caller */
	__u32 flags;
};

/* Take threads that have, or have asked for, SCHED_FIFO or SCHED_RR. */
#define MULTIRSV_SELECT_REAL_TIME	(1U << 0)
/* The selector is for the process pid, and for those that it then starts. */
#define MULTIRSV_SELECT_PROCESS		(1U << 1)
/* With PROCESS: end its selection for this reserve or, with no name, for all. */
#define MULTIRSV_SELECT_STOP		(1U << 2)

/*
 * Has the module keep the threads that match in a reserve, as they start, are
 * named, take a policy or change their cgroup. A thread matches if its name
 * fits a pattern or, with REAL_TIME, by its policy; with neither, all do. One
 * that JOIN has put in a reserve is left alone.
 *
 * Without PROCESS it replaces the reserve's own selector, which outlasts APPLY,
 * and needs CAP_SYS_NICE. That takes the matching threads of its cgroup, and
 * none if it has no cgroup. With PROCESS it needs what JOIN does, and comes
 * before any cgroup. Next, one that goes by name or policy comes before one that
 * takes all. Of two that still tie, the reserve of higher priority wins.
 *
 * The threads that match already are members when it returns. GET_SELECTOR
 * fills in the reserve's own.
 */
struct multirsv_select {
	struct multirsv_refusal refusal;
	__u8 name[MULTIRSV_NAME_SIZE];
	__s32 pid;			/* with PROCESS; 0: the caller's */
	__u32 flags;
	/* NUL-padded: "/", or "/a/b" from the root of cgroup v2. Not with PROCESS. */
	__u8 cgroup[MULTIRSV_CGROUP_SIZE];
	/* Patterns, each closed by a NUL, then NULs. * and ? are wildcards. */
	__u8 threads[MULTIRSV_PATTERNS_SIZE];
};

/* The job that this call starts is a key job. */
#define MULTIRSV_WAIT_KEY		(1U << 0)
/*
 * Start the next period and every window together: at start_ns, or when the
 * current windows end if that is later.
 */
#define MULTIRSV_WAIT_ALIGN		(1U << 1)

/*
 * Ends the caller's job and starts its next: at the next period start, or at
 * once if a period began during the job. That is the latest such period, or the
 * earliest whose job still has its budget. The first call after joining always
 * sleeps. After EINTR, the same call goes on waiting for the same period.
 */
struct multirsv_wait {
	struct multirsv_refusal refusal;
	__u32 flags;
	__u32 reserved;
	/* In: with ALIGN, the earliest start; else 0. Out: this period's start. */
	__aligned_u64 start_ns;
	__aligned_u64 period;		/* out: its number */
	__aligned_u64 periods_missed;	/* out: periods in which no job started */
};

struct multirsv_level_state {
	__aligned_u64 budget_ns;	/* time */
	__aligned_u64 left_ns;		/* time, with any held for key jobs */
	__aligned_u64 window_end_ns;
	__aligned_u64 demotions;
};

#define MULTIRSV_STATE_DEMOTED		(1U << 0)	/* nothing to spend now */
#define MULTIRSV_STATE_KEY		(1U << 1)	/* a key job's period */

/* Budgets and counters at now_ns, with the time that is running charged. */
struct multirsv_state {
	struct multirsv_refusal refusal;
	/* In: a reserve, or empty for the caller's. Out: its name. */
	__u8 name[MULTIRSV_NAME_SIZE];
	__aligned_u64 id;		/* names it in events; never reused */
	__aligned_u64 now_ns;
	__aligned_u64 period;
	__aligned_u64 period_start_ns;
	__aligned_u64 period_ns;
	__aligned_u64 available_ns;	/* time that it may spend now */
	__aligned_u64 charged_ns;	/* time charged in all */
	__aligned_u64 jobs;
	__aligned_u64 misses;
	__aligned_u64 worst_response_ns;
	__aligned_u64 demotions;
	/* Members seen with a policy or affinity that the module did not give. */
	__aligned_u64 corrections;
	/* Children left outside, as ordinary tasks, by a full reserve. */
	__aligned_u64 overflows;
	__u32 flags;
	__u32 cpu;
	__u32 member_count;
	__u32 level_count;
	struct multirsv_level_state levels[MULTIRSV_MAX_LEVELS];
	/* Demotions for budget that went on sleep or on wake-ups, not on running. */
	__aligned_u64 sleep_demotions;
	/* Running means of the time between wake-ups, and of its deviation. */
	__aligned_u64 wakeup_interval_ns;
	__aligned_u64 wakeup_deviation_ns;
};

#define MULTIRSV_MEMBER_RUNNABLE	(1U << 0)
#define MULTIRSV_MEMBER_WAITING		(1U << 1)
/* Not pinned to the reserve's CPU, so it runs as an ordinary task. */
#define MULTIRSV_MEMBER_AWAY		(1U << 2)

struct multirsv_member {
	__s32 tid;			/* 0: outside the caller's PID namespace */
	__s32 pid;
	__u32 policy;			/* the scheduler's own values */
	__u32 priority;
	__u32 flags;
	__u32 reserved;
};

struct multirsv_members {
	struct multirsv_refusal refusal;
	__u8 name[MULTIRSV_NAME_SIZE];
	struct multirsv_array members;	/* struct multirsv_member */
};

/* Why a CPU's guarantees do not hold now. */
#define MULTIRSV_LOST_FREQUENCY_CAP	(1U << 0)
#define MULTIRSV_LOST_CPUFREQ		(1U << 1)	/* the driver went away */
#define MULTIRSV_LOST_OFFLINE		(1U << 2)
/* A raise was refused or took over change_ns, and none has been in time since. */
#define MULTIRSV_LOST_LATE_CHANGE	(1U << 3)
/* The driver has not reported the frequency that it was asked for. */
#define MULTIRSV_LOST_UNCONFIRMED	(1U << 4)

struct multirsv_cpu_state {
	struct multirsv_refusal refusal;
	__u32 cpu;			/* in */
	__u32 lost;
	__u32 frequency_khz;		/* as cpufreq has it; 0 without */
	__u32 cap_khz;			/* with LOST_FREQUENCY_CAP */
	__aligned_u64 timer_wakeups;
	__aligned_u64 next_event;	/* the cursor of the next event */
	__aligned_u64 changes;		/* between cruise and clock, in all */
	__aligned_u64 late_raises;	/* late or refused, under this plan */
	__aligned_u64 longest_change_ns;	/* of its clock, under this plan */
};

/* Kinds marked (t) are recorded only while some open file traces. */
enum multirsv_event_kind {
	MULTIRSV_EVENT_PERIOD = 1,	/* (t) value: its start */
	MULTIRSV_EVENT_RUN = 2,		/* (t) value: 1 if promoted, 0 if not */
	MULTIRSV_EVENT_STOP = 3,	/* (t) value: 1 if still runnable */
	MULTIRSV_EVENT_JOB_END = 4,	/* (t) value: response time */
	MULTIRSV_EVENT_PROMOTE = 5,	/* (t) budget is back after a demotion */
	MULTIRSV_EVENT_DEMOTE = 6,	/* value: the level that ran out */
	MULTIRSV_EVENT_MISS = 7,	/* value: response time */
	MULTIRSV_EVENT_GUARANTEE = 8,	/* value: MULTIRSV_LOST_*; 0: it is back */
	MULTIRSV_EVENT_REST = 9,	/* value: how long all reserves pause */
	MULTIRSV_EVENT_SPEED = 10,	/* (t) value: an adaptive clock's kHz */
};

struct multirsv_event {
	__aligned_u64 time_ns;
	__aligned_u64 reserve;		/* its id; 0 if about the CPU */
	__aligned_u64 value;
	__u32 kind;
	__u32 reserved;
	__aligned_u64 left_ns[MULTIRSV_MAX_LEVELS];
};

/* Reads one CPU's ring of events without blocking. Needs CAP_SYS_NICE. */
struct multirsv_events {
	struct multirsv_refusal refusal;
	__u32 cpu;
	__u32 reserved;
	__aligned_u64 cursor;		/* in: first wanted; out: next to ask for */
	__aligned_u64 lost;		/* out: overwritten before this read */
	struct multirsv_array events;	/* struct multirsv_event; out: those read */
};

/* Record the kinds of event marked (t). Needs CAP_SYS_NICE. */
#define MULTIRSV_WATCH_TRACE		(1U << 0)

/*
 * Makes poll() on this open file report POLLIN from the next demotion or miss
 * of the named reserve, its removal, or a change of any CPU's guarantee, until
 * the next WATCH. With an empty name, guarantees alone are watched.
 */
struct multirsv_watch {
	struct multirsv_refusal refusal;
	__u8 name[MULTIRSV_NAME_SIZE];
	__u32 flags;
	__u32 lost;			/* out: MULTIRSV_LOST_* of its CPU, or of all */
	__aligned_u64 demotions;	/* out: the reserve's totals */
	__aligned_u64 misses;
};

#define MULTIRSV_IOCTL_TYPE 0xB9

enum multirsv_command {
	MULTIRSV_NR_INFO = 0x40,
	MULTIRSV_NR_APPLY = 0x41,
	MULTIRSV_NR_GET_PLAN = 0x42,
	MULTIRSV_NR_CLEAR = 0x43,
	MULTIRSV_NR_JOIN = 0x44,
	MULTIRSV_NR_LEAVE = 0x45,
	MULTIRSV_NR_WAIT = 0x46,
	MULTIRSV_NR_STATE = 0x47,
	MULTIRSV_NR_MEMBERS = 0x48,
	MULTIRSV_NR_CPU_STATE = 0x49,
	MULTIRSV_NR_EVENTS = 0x4A,
	MULTIRSV_NR_WATCH = 0x4B,
	MULTIRSV_NR_SELECT = 0x4C,
	MULTIRSV_NR_GET_SELECTOR = 0x4D,
};

#define MULTIRSV_IOWR(nr, type) \
	_IOWR(MULTIRSV_IOCTL_TYPE, MULTIRSV_NR_##nr, struct multirsv_##type)

#define MULTIRSV_IOC_INFO	MULTIRSV_IOWR(INFO, info)
#define MULTIRSV_IOC_APPLY	MULTIRSV_IOWR(APPLY, plan)
#define MULTIRSV_IOC_GET_PLAN	MULTIRSV_IOWR(GET_PLAN, plan)
#define MULTIRSV_IOC_CLEAR	MULTIRSV_IOWR(CLEAR, clear)
#define MULTIRSV_IOC_JOIN	MULTIRSV_IOWR(JOIN, join)
#define MULTIRSV_IOC_LEAVE	MULTIRSV_IOWR(LEAVE, leave)
#define MULTIRSV_IOC_WAIT	MULTIRSV_IOWR(WAIT, wait)
#define MULTIRSV_IOC_STATE	MULTIRSV_IOWR(STATE, state)
#define MULTIRSV_IOC_MEMBERS	MULTIRSV_IOWR(MEMBERS, members)
#define MULTIRSV_IOC_CPU_STATE	MULTIRSV_IOWR(CPU_STATE, cpu_state)
#define MULTIRSV_IOC_EVENTS	MULTIRSV_IOWR(EVENTS, events)
#define MULTIRSV_IOC_WATCH	MULTIRSV_IOWR(WATCH, watch)
#define MULTIRSV_IOC_SELECT	MULTIRSV_IOWR(SELECT, select)
#define MULTIRSV_IOC_GET_SELECTOR MULTIRSV_IOWR(GET_SELECTOR, select)

#endif /* _UAPI_MULTIRSV_H */
