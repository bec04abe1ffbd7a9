/* SPDX-License-Identifier: GPL-2.0-only */
/* Finds what the kernel does not export. */
#ifndef SYMBOL_H
#define SYMBOL_H

#include <linux/kprobes.h>

#ifdef CONFIG_KPROBES
/* A distribution's System.map is a stub, so ask the running kernel. */
static inline void *symbol_named(const char *name)
{
	struct kprobe probe = { .symbol_name = "kallsyms_lookup_name", .flags = KPROBE_FLAG_DISABLED };
	unsigned long (*look_up)(const char *name);

	if (register_kprobe(&probe))
		return NULL;
	look_up = (void *)probe.addr;
	unregister_kprobe(&probe);
	return (void *)look_up(name);
}

#define unexported(symbol) ((typeof(&symbol))symbol_named(#symbol))
#else
/* Kbuild has given the linker the address. */
#define symbol_named(name) NULL
#define unexported(symbol) (&symbol)
#endif

#endif
