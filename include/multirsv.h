/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * libmultirsv: run one job a period in a CPU reserve.
 *
 *	cc app.c $(pkg-config --cflags --libs multirsv)
 *
 * Calls return 0, or a negative errno value; multirsv_last_error() then has the
 * cause in words. Only joining allocates. Times are nanoseconds at the plan's
 * frequency, and instants are CLOCK_MONOTONIC.
 *
 * Each call acts on the thread that makes it, so keep a handle on one thread.
 */
#ifndef MULTIRSV_H
#define MULTIRSV_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A thread's place in a reserve. */
struct multirsv_client;

/*
 * Puts the calling thread in the reserve called name. Threads and processes
 * that it then starts share the reserve. If name is NULL, gives a handle on the
 * reserve that the thread is in already, as under `multirsv run`.
 */
int multirsv_join(const char *name, struct multirsv_client **client);

/*
 * Frees client, which may be NULL. If it joined by name, the thread leaves the
 * reserve and gets back its policy and affinity.
 */
void multirsv_leave(struct multirsv_client *client);

struct multirsv_period {
	uint64_t number;
	uint64_t start_ns;
	uint64_t missed;	/* periods since the last job's with no job */
	uint64_t reserved[3];
};

/* The next job is a key job: it may spend the budget held back for those. */
#define MULTIRSV_JOB_KEY	(1U << 0)
/*
 * Start every window with the next job: at start_ns, or when the current
 * windows end if that is later. For a stream's first I-frame, and after a seek.
 */
#define MULTIRSV_JOB_ALIGN	(1U << 1)

/*
 * Ends this job and sleeps until the next period, or returns at once if that
 * has begun. period may be NULL. Returns -ENOENT if the thread is no longer in
 * a reserve. After -EINTR, the same call goes on waiting for the same period.
 */
int multirsv_wait(struct multirsv_client *client, struct multirsv_period *period);

/* The same, with MULTIRSV_JOB_* flags. start_ns is 0 without ALIGN. */
int multirsv_wait_for(struct multirsv_client *client, uint32_t flags, uint64_t start_ns,
		      struct multirsv_period *period);

struct multirsv_budget {
	uint64_t budget_ns;	/* in each window */
	uint64_t left_ns;	/* with any held for key jobs */
	uint64_t window_end_ns;
	uint64_t demotions;
};

struct multirsv_budgets {
	uint64_t now_ns;
	uint64_t period_ns;
	uint64_t available_ns;	/* what may be spent now; 0 while demoted */
	uint64_t reserved[4];
	uint64_t level_count;
	struct multirsv_budget levels[8];	/* the period's own first */
};

/* What is left of each level, counting the time that is running now. */
int multirsv_read_budgets(struct multirsv_client *client, struct multirsv_budgets *budgets);

struct multirsv_alerts {
	uint64_t demotions;
	uint64_t misses;
	/* Not 0 while the CPU's guarantees are lost: MULTIRSV_LOST_* of the ABI. */
	uint64_t lost;
	uint64_t reserved[3];
};

/* Demotions and misses since the last poll. It does not block. */
int multirsv_poll(struct multirsv_client *client, struct multirsv_alerts *alerts);

/*
 * A descriptor that is readable when multirsv_poll() has news, for poll(2) or
 * an event loop. It belongs to client.
 */
int multirsv_fd(const struct multirsv_client *client);

/* Why this thread's last failed call failed. Valid until its next failure. */
const char *multirsv_last_error(void);

#ifdef __cplusplus
}
#endif

#endif /* MULTIRSV_H */
