// SPDX-License-Identifier: GPL-2.0-only
/*
 * Shows a fair task running on above real-time ones after the fair server's
 * turn has ended. 0002-*.patch explains and fixes that.
 *
 *	cc -O2 -pthread fair-server-resched.c && sudo ./a.out
 *
 * Three threads share one CPU, which should be otherwise idle. A SCHED_FIFO
 * thread starves a fair one until the fair server runs it. Just after the
 * server's runtime is used up, and before the tick can notice, the fair thread
 * wakes a second SCHED_FIFO thread, which should get the CPU at once.
 *
 * Exits with 0 if it does, 1 if it does not, and 2 if that could not be tried.
 * The fair server must have its default 50 ms in each second.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <error.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define US		1000LL
#define MS		(1000 * US)
#define RUNTIME		(50 * MS)
/* More than any tick. */
#define TOO_LATE	(20 * MS)
#define PATIENCE	(100 * MS)
#define TRIALS		8

static sem_t starve, wake;
static atomic_llong woken_at, ran_at;
static atomic_bool starving;

static long long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000 * MS + time.tv_nsec;
}

/* Spins for a moment, with no system call: those could update the server. */
static long long spin(void)
{
	/* Unrolled, as clang would, it is too long for arm64's short branches. */
#pragma GCC unroll 1
	for (int lap = 0; lap < 50; lap++)
		__asm__ volatile(".rept 400\n nop\n .endr");
	return now();
}

static void set_fifo(pthread_t thread, int priority)
{
	struct sched_param param = { .sched_priority = priority };
	int failure = pthread_setschedparam(thread, SCHED_FIFO, &param);

	if (failure)
		error(2, failure, "SCHED_FIFO");
}

static void *fair(void *unused)
{
	while (!sem_wait(&starve)) {
		long long end = now() + RUNTIME + 50 * US, time;

		do
			time = spin();
		while (time < end);
		/* Otherwise a tick has ended the turn first. */
		if (starving) {
			woken_at = time;
			sem_post(&wake);
			while (!ran_at && spin() < time + PATIENCE)
				;
		}
	}
	return unused;
}

static void *urgent(void *unused)
{
	while (!sem_wait(&wake))
		ran_at = now();
	return unused;
}

/* Returns how long the urgent thread waited, or -1 if it was not woken. */
static long long trial(void)
{
	long long end;

	/* An idle server stops within two periods, and starts afresh. */
	usleep(2200 * 1000);
	woken_at = 0;
	ran_at = 0;
	starving = 1;
	end = now() + 1050 * MS;
	sem_post(&starve);
	while (spin() < end)
		;
	starving = 0;
	return woken_at ? ran_at - woken_at : -1;
}

int main(void)
{
	pthread_t fair_thread, urgent_thread;
	int prompt = 0;
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	if (sched_setaffinity(0, sizeof(cpus), &cpus))
		error(2, errno, "sched_setaffinity");
	sem_init(&starve, 0, 0);
	sem_init(&wake, 0, 0);
	if (pthread_create(&urgent_thread, NULL, urgent, NULL) ||
	    pthread_create(&fair_thread, NULL, fair, NULL))
		error(2, 0, "cannot start the threads");
	set_fifo(urgent_thread, 3);
	set_fifo(pthread_self(), 2);

	for (int number = 0; number < TRIALS && prompt < 3; number++) {
		long long wait = trial();

		if (wait < 0)
			continue;
		printf("the real-time thread waited %lld us\n", wait / US);
		if (wait > TOO_LATE)
			return 1;
		prompt++;
	}
	if (!prompt)
		error(2, 0, "no wake-up fell in the fair server's turn");
	return 0;
}
