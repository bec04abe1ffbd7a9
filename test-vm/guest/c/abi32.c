// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * A 32-bit x86 program that applies a plan, reads it back, joins and waits.
 * It writes its ioctl numbers and the raw results, for 64-bit code to read.
 */
#include <asm/unistd.h>
#include <multirsv_uapi.h>

_Static_assert(sizeof(void *) == 4, "build this with -m32");

#define ARRAY(one) { .address = (unsigned long)&(one), .count = 1, .stride = sizeof(one) }

static long call(long number, long a, long b, long c)
{
	long result;

	__asm__ volatile("int $0x80" : "=a"(result) : "a"(number), "b"(a), "c"(b), "d"(c) : "memory");
	return result;
}

static long checked(long result)
{
	if (result < 0)
		call(__NR_exit, -result, 0, 0);
	return result;
}

static const __u32 numbers[] = {
	MULTIRSV_IOC_INFO, MULTIRSV_IOC_APPLY, MULTIRSV_IOC_GET_PLAN, MULTIRSV_IOC_CLEAR,
	MULTIRSV_IOC_JOIN, MULTIRSV_IOC_LEAVE, MULTIRSV_IOC_WAIT, MULTIRSV_IOC_STATE,
	MULTIRSV_IOC_MEMBERS, MULTIRSV_IOC_CPU_STATE, MULTIRSV_IOC_EVENTS, MULTIRSV_IOC_WATCH,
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
static struct multirsv_info info;
static struct multirsv_join join = { .name = "narrow" };
static struct multirsv_wait wait;
static struct multirsv_state state;

void _start(void)
{
	long device = checked(call(__NR_open, (long)"/dev/multirsv", 2 /* O_RDWR */, 0));
	struct multirsv_plan plan = { .cpus = ARRAY(cpu), .reserves = ARRAY(reserve) };

	plan.notes.stride = 1;
	checked(call(__NR_ioctl, device, MULTIRSV_IOC_INFO, (long)&info));
	plan.generation = info.generation;
	checked(call(__NR_ioctl, device, MULTIRSV_IOC_APPLY, (long)&plan));
	plan.reserves.address = (unsigned long)&read_back;
	checked(call(__NR_ioctl, device, MULTIRSV_IOC_GET_PLAN, (long)&plan));
	checked(call(__NR_ioctl, device, MULTIRSV_IOC_JOIN, (long)&join));
	checked(call(__NR_ioctl, device, MULTIRSV_IOC_WAIT, (long)&wait));
	checked(call(__NR_ioctl, device, MULTIRSV_IOC_STATE, (long)&state));

	checked(call(__NR_write, 1, (long)numbers, sizeof(numbers)));
	checked(call(__NR_write, 1, (long)&read_back, sizeof(read_back)));
	checked(call(__NR_write, 1, (long)&wait, sizeof(wait)));
	checked(call(__NR_write, 1, (long)&state, sizeof(state)));
	call(__NR_exit, 0, 0, 0);
}
