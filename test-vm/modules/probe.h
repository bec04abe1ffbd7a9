/* SPDX-License-Identifier: GPL-2.0-only */
/* Probes on tracepoints that the kernel does not export. */
#ifndef PROBE_H
#define PROBE_H

#include <linux/string.h>
#include <linux/tracepoint.h>

struct probe {
	const char *name;
	void *function;
	struct tracepoint *tracepoint;
};

static inline void probe_match(struct tracepoint *tracepoint, void *data)
{
	struct probe *probe = data;

	if (!strcmp(tracepoint->name, probe->name))
		probe->tracepoint = tracepoint;
}

static inline int probe_attach(struct probe *probe)
{
	for_each_kernel_tracepoint(probe_match, probe);
	if (!probe->tracepoint)
		return -ENOENT;
	return tracepoint_probe_register(probe->tracepoint, probe->function, NULL);
}

static inline void probe_detach(struct probe *probe)
{
	tracepoint_probe_unregister(probe->tracepoint, probe->function, NULL);
	tracepoint_synchronize_unregister();
}

#endif
