// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A PipeWire filter that prints when each cycle reaches it, in nanoseconds.
 * It declares the little that it uses, so that it needs no headers of PipeWire's.
 */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define RT_PROCESS 4
#define PROPERTIES "node.always-process=true node.want-driver=true"

/* Version 0 of struct pw_filter_events. */
struct events {
	uintptr_t version;
	void *earlier[6];
	void (*process)(void *data, void *position);
	void *drained;
};

static void cycle(void *data, void *position)
{
	struct timespec now;

	(void)data;
	(void)position;
	clock_gettime(CLOCK_MONOTONIC, &now);
	printf("%ld\n", now.tv_sec * 1000000000L + now.tv_nsec);
}

int main(void)
{
	static const struct events events = { .process = cycle };
	void *library = dlopen("libpipewire-0.3.so.0", RTLD_NOW);
	void (*init)(int *count, char ***words) = dlsym(library, "pw_init");
	void *(*new_main)(void *properties) = dlsym(library, "pw_main_loop_new");
	void *(*loop_of)(void *main_loop) = dlsym(library, "pw_main_loop_get_loop");
	int (*run)(void *main_loop) = dlsym(library, "pw_main_loop_run");
	void *(*parse)(const char *text) = dlsym(library, "pw_properties_new_string");
	void *(*new_filter)(void *loop, const char *name, void *properties,
			    const struct events *events, void *data) =
		dlsym(library, "pw_filter_new_simple");
	int (*connect)(void *filter, int flags, void *parameters, uint32_t count) =
		dlsym(library, "pw_filter_connect");
	void *main_loop, *filter;

	if (!library)
		return 1;
	setlinebuf(stdout);
	init(NULL, NULL);
	main_loop = new_main(NULL);
	filter = new_filter(loop_of(main_loop), "cycles", parse(PROPERTIES), &events, NULL);
	while (access("pipewire-0", F_OK))
		usleep(10000);
	if (!filter || connect(filter, RT_PROCESS, NULL, 0) < 0)
		return 1;
	return run(main_loop);
}
