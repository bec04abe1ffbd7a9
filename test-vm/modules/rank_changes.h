/* SPDX-License-Identifier: GPL-2.0-only */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM rank_changes

#if !defined(RANK_CHANGES_H) || defined(TRACE_HEADER_MULTI_READ)
#define RANK_CHANGES_H

#include <linux/tracepoint.h>

/* The task that is running on @host has had priority @prio for @age ns. */
TRACE_EVENT(rank_change,
	TP_PROTO(int host, int prio, u64 age),
	TP_ARGS(host, prio, age),
	TP_STRUCT__entry(
		__field(int, host)
		__field(int, prio)
		__field(u64, age)
	),
	TP_fast_assign(
		__entry->host = host;
		__entry->prio = prio;
		__entry->age = age;
	),
	TP_printk("host=%d prio=%d age=%llu", __entry->host, __entry->prio, __entry->age)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#include <trace/define_trace.h>
