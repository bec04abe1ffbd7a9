// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A 32-bit program that applies a plan, reads it back, joins and waits.
 * It writes its ioctl numbers and the raw results, for 64-bit code to read.
 */
#include <multirsv_uapi.h>

_Static_assert(sizeof(void *) == 4, "build this for 32 bits");

/* The same on i386 and on ARM. */
enum { NR_EXIT = 1, NR_WRITE = 4, NR_OPEN = 5, NR_IOCTL = 54 };

#define ARRAY(one) \
	(struct multirsv_array){ .address = (unsigned long)&(one), .count = 1, .stride = sizeof(one) }

static long call(long number, long a, long b, long c)
{
#ifdef __arm__
	register long result __asm__("r0") = a, r1 __asm__("r1") = b, r2 __asm__("r2") = c;
	register long r7 __asm__("r7") = number;

	__asm__ volatile("svc 0" : "+r"(result) : "r"(r1), "r"(r2), "r"(r7) : "memory");
#else
	long result;

	__asm__ volatile("int $0x80" : "=a"(result) : "a"(number), "b"(a), "c"(b), "d"(c) : "memory");
#endif
	return result;
}

static long checked(long result)
{
	if (result < 0)
		call(NR_EXIT, -result, 0, 0);
	return result;
}

static const __u32 numbers[] = {
	MULTIRSV_IOC_INFO, MULTIRSV_IOC_APPLY, MULTIRSV_IOC_GET_PLAN, MULTIRSV_IOC_CLEAR,
	MULTIRSV_IOC_JOIN, MULTIRSV_IOC_LEAVE, MULTIRSV_IOC_WAIT, MULTIRSV_IOC_STATE,
	MULTIRSV_IOC_MEMBERS, MULTIRSV_IOC_CPU_STATE, MULTIRSV_IOC_EVENTS, MULTIRSV_IOC_WATCH,
	MULTIRSV_IOC_SELECT, MULTIRSV_IOC_GET_SELECTOR,
};
static struct multirsv_cpu cpu = { .clock = { 1000000, 1, 2 } };
static struct multirsv_reserve reserve = {
	.name = "narrow",
	.priority = 60,
	.period_ns = 10000000,
	.deadline_ns = 9000000,
	.bound_ns = 1ULL << 33,
	.level_count = 2,
	.levels = { { 2000000, 1, 0 }, { 5000000000, 5000, 0 } },
};
static struct multirsv_reserve read_back;
static struct multirsv_plan plan;
static struct multirsv_info info;
static struct multirsv_join join = { .name = "narrow" };
static struct multirsv_wait wait;
static struct multirsv_state state;
static struct multirsv_select selector = {
	.name = "narrow",
	.flags = MULTIRSV_SELECT_REAL_TIME,
	.cgroup = "/narrow",
	.threads = "a*\0b",
};
static struct multirsv_select selector_back = { .name = "narrow" };

void _start(void)
{
	long device = checked(call(NR_OPEN, (long)"/dev/multirsv", 2 /* O_RDWR */, 0));

	plan.cpus = ARRAY(cpu);
	plan.reserves = ARRAY(reserve);
	plan.notes.stride = 1;
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_INFO, (long)&info));
	plan.generation = info.generation;
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_APPLY, (long)&plan));
	plan.reserves.address = (unsigned long)&read_back;
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_GET_PLAN, (long)&plan));
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_JOIN, (long)&join));
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_WAIT, (long)&wait));
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_STATE, (long)&state));
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_SELECT, (long)&selector));
	checked(call(NR_IOCTL, device, MULTIRSV_IOC_GET_SELECTOR, (long)&selector_back));

	checked(call(NR_WRITE, 1, (long)numbers, sizeof(numbers)));
	checked(call(NR_WRITE, 1, (long)&read_back, sizeof(read_back)));
	checked(call(NR_WRITE, 1, (long)&wait, sizeof(wait)));
	checked(call(NR_WRITE, 1, (long)&state, sizeof(state)));
	checked(call(NR_WRITE, 1, (long)&selector_back, sizeof(selector_back)));
	call(NR_EXIT, 0, 0, 0);
}
