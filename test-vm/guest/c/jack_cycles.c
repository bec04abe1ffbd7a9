// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A JACK client that prints when each cycle reaches it, in nanoseconds.
 * It declares the little that it uses, so that it needs no headers of JACK's.
 */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define NO_START_SERVER 1

typedef int callback(uint32_t frames, void *argument);

static int cycle(uint32_t frames, void *argument)
{
	struct timespec now;

	(void)frames;
	(void)argument;
	clock_gettime(CLOCK_MONOTONIC, &now);
	printf("%ld\n", now.tv_sec * 1000000000L + now.tv_nsec);
	return 0;
}

int main(void)
{
	void *jack = dlopen("libjack.so.0", RTLD_NOW);
	void *(*open_client)(const char *name, int options, int *status, ...);
	int (*set_callback)(void *client, callback *process, void *argument);
	int (*activate)(void *client);
	void *client;

	if (!jack)
		return 1;
	open_client = dlsym(jack, "jack_client_open");
	set_callback = dlsym(jack, "jack_set_process_callback");
	activate = dlsym(jack, "jack_activate");
	setlinebuf(stdout);
	while (!(client = open_client("cycles", NO_START_SERVER, NULL)))
		usleep(50000);
	if (set_callback(client, cycle, NULL) || activate(client))
		return 1;
	pause();
	return 0;
}
