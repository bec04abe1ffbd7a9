// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Holds libmultirsv to its header, in the reserve "check": 2 ms in 10 ms, and
 * 8 ms in 100 ms.
 */
#undef NDEBUG
#include <assert.h>
#include <errno.h>
#include <multirsv.h>
#include <poll.h>
#include <sched.h>
#include <stddef.h>
#include <string.h>
#include <time.h>

#define MS 1000000ULL

static unsigned long allocations;

/* The library's allocations come here too. */
void *malloc(size_t size)
{
	extern void *__libc_malloc(size_t size);

	allocations++;
	return __libc_malloc(size);
}

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000 * MS + time.tv_nsec;
}

static void spin_until(uint64_t end)
{
	while (now() < end)
		for (volatile int lap = 0; lap < 2000; lap++)
			;
}

static int has_news(const struct multirsv_client *client)
{
	struct pollfd wanted = { .fd = multirsv_fd(client), .events = POLLIN };

	return poll(&wanted, 1, 0);
}

int main(void)
{
	struct multirsv_client *client, *same;
	struct multirsv_period first, next;
	struct multirsv_budgets budgets;
	struct multirsv_alerts alerts;
	uint64_t start;

	assert(multirsv_join("absent", &client) == -ENOENT && !client);
	assert(strstr(multirsv_last_error(), "\"absent\": not in the live plan"));
	assert(multirsv_join(NULL, &client) == -ENOENT);
	assert(multirsv_wait(NULL, NULL) == -EINVAL);

	allocations = 0;
	assert(multirsv_join("check", &client) == 0 && allocations > 0);
	assert(multirsv_join(NULL, &same) == 0);
	allocations = 0;
	assert(multirsv_wait_for(client, 1U << 7, 0, NULL) == -EINVAL);

	/* An aligned job starts every window, and what it runs shows at once. */
	start = now() + 150 * MS;
	assert(multirsv_wait_for(client, MULTIRSV_JOB_ALIGN, start, &first) == 0);
	assert(first.start_ns == start && multirsv_poll(client, &alerts) == 0);
	spin_until(start + MS);
	assert(multirsv_read_budgets(client, &budgets) == 0);
	assert(budgets.period_ns == 10 * MS && budgets.level_count == 2);
	assert(budgets.levels[0].budget_ns == 2 * MS && budgets.levels[1].budget_ns == 8 * MS);
	assert(budgets.levels[1].window_end_ns == start + 100 * MS);
	assert(budgets.available_ns > MS * 8 / 10 && budgets.available_ns < MS * 11 / 10);
	assert(budgets.levels[1].left_ns == budgets.available_ns + 6 * MS);
	assert(!has_news(client));

	/* This job runs out in each of three periods, and no job starts in the second. */
	spin_until(start + 25 * MS);
	assert(multirsv_wait(client, &next) == 0);
	assert(next.number == first.number + 2 && next.missed == 1);
	assert(has_news(client) && multirsv_poll(client, &alerts) == 0);
	assert(alerts.demotions == 3 && alerts.misses >= 1 && !alerts.lost);
	assert(!has_news(client) && allocations == 0);

	multirsv_leave(client);
	assert(sched_getscheduler(0) == SCHED_OTHER);
	assert(multirsv_wait(same, NULL) == -ENOENT);
	assert(strstr(multirsv_last_error(), "in no reserve"));
	multirsv_leave(same);
	return 0;
}
