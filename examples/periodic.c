// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Runs 24 jobs in the reserve that the command line names, one a period.
 *
 *	cc periodic.c -o periodic $(pkg-config --cflags --libs multirsv)
 *	sudo multirsv apply periodic.toml && sudo ./periodic video
 */
#include <inttypes.h>
#include <multirsv.h>
#include <stdio.h>
#include <stdlib.h>

#define JOBS 24
#define JOBS_PER_WINDOW 12

static void check(int result)
{
	if (result < 0) {
		fprintf(stderr, "error: %s\n", multirsv_last_error());
		exit(1);
	}
}

int main(int argc, char **argv)
{
	struct multirsv_client *reserve;
	struct multirsv_period period;
	struct multirsv_budgets budgets;
	struct multirsv_alerts alerts;
	uint64_t missed = 0;

	/* Without a name, stay in the reserve that `multirsv run` gave us. */
	check(multirsv_join(argc > 1 ? argv[1] : NULL, &reserve));

	/* The windows start with the first job. */
	check(multirsv_wait_for(reserve, MULTIRSV_JOB_KEY | MULTIRSV_JOB_ALIGN, 0, &period));
	for (int job = 1; job < JOBS; job++) {
		/* The job's work goes here. */
		check(multirsv_wait_for(reserve, job % JOBS_PER_WINDOW ? 0 : MULTIRSV_JOB_KEY, 0,
					&period));
		missed += period.missed;
	}

	check(multirsv_read_budgets(reserve, &budgets));
	check(multirsv_poll(reserve, &alerts));
	multirsv_leave(reserve);

	printf("%d jobs, %" PRIu64 " periods missed, %" PRIu64 " demotions, %" PRIu64 " late\n",
	       JOBS, missed, alerts.demotions, alerts.misses);
	for (unsigned int level = 0; level < budgets.level_count; level++)
		printf("level %u: %" PRIu64 " of %" PRIu64 " ns left\n", level,
		       budgets.levels[level].left_ns, budgets.levels[level].budget_ns);
	return 0;
}
