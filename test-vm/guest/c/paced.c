// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * paced sleep|timerfd|signal PERIOD_US WORK_US STAGES HELPER_US
 *
 * A control loop that knows nothing of reserves. Each job passes through STAGES
 * threads named "servo", and the last prints how long after its release it
 * ended, in nanoseconds. A thread named "helper" works ten times a second.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#define SECOND 1000000000L
#define MOST_STAGES 32

static long start, period, work, stages, helper_work;
static sem_t turns[MOST_STAGES];

static long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

static struct timespec spec(long time)
{
	return (struct timespec){ time / SECOND, time % SECOND };
}

static void sleep_until(long instant)
{
	struct timespec time = spec(instant);

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

/* A lap takes a microsecond on the virtual clock. */
static void burn(long laps)
{
	while (laps--)
		asm volatile(".rept 498\nnop\n.endr");
}

static void do_stage(long stage, long job)
{
	burn(work);
	if (stage + 1 < stages)
		sem_post(&turns[stage + 1]);
	else
		printf("%ld\n", now() - start - job * period);
}

static void *later_stage(void *stage)
{
	for (long job = 0; !sem_wait(&turns[(long)stage]); job++)
		do_stage((long)stage, job);
	return NULL;
}

static void *helper(void *name)
{
	pthread_setname_np(pthread_self(), name);
	for (;;) {
		usleep(100000 - helper_work);
		burn(helper_work);
	}
	return NULL;
}

int main(int count, char **words)
{
	struct itimerspec beat;
	pthread_t thread;
	sigset_t alarm;
	timer_t timer;
	int file = -1;

	if (count != 6 || atol(words[4]) > MOST_STAGES)
		return 2;
	period = atol(words[2]) * 1000;
	work = atol(words[3]);
	stages = atol(words[4]);
	helper_work = atol(words[5]);
	setlinebuf(stdout);
	sigemptyset(&alarm);
	sigaddset(&alarm, SIGALRM);
	sigprocmask(SIG_BLOCK, &alarm, NULL);
	if (helper_work)
		pthread_create(&thread, NULL, helper, "helper");
	pthread_setname_np(pthread_self(), "servo");
	for (long stage = 1; stage < stages; stage++) {
		sem_init(&turns[stage], 0, 0);
		pthread_create(&thread, NULL, later_stage, (void *)stage);
	}

	start = now() + period;
	beat = (struct itimerspec){ spec(period), spec(start) };
	if (!strcmp(words[1], "timerfd")) {
		file = timerfd_create(CLOCK_MONOTONIC, 0);
		timerfd_settime(file, TFD_TIMER_ABSTIME, &beat, NULL);
	} else if (!strcmp(words[1], "signal")) {
		timer_create(CLOCK_MONOTONIC, NULL, &timer);
		timer_settime(timer, TIMER_ABSTIME, &beat, NULL);
	}
	for (long job = 0;; job++) {
		uint64_t expiries;

		while (now() < start + job * period) {
			if (!strcmp(words[1], "sleep"))
				sleep_until(start + job * period);
			else if (file < 0)
				sigwaitinfo(&alarm, NULL);
			else if (read(file, &expiries, sizeof(expiries)) < 0)
				return 1;
		}
		do_stage(0, job);
	}
}
