// SPDX-License-Identifier: GPL-2.0-only
/*
 * Keeps the virtual clock from leaping while the guest waits for a host file.
 *
 * When every CPU halts, QEMU's instruction-counted clock jumps to the next
 * timer, again and again until the host answers: one read can take minutes of
 * guest time. So idle CPUs poll while a 9p request is out. Polling executes few
 * instructions, and the read takes microseconds.
 */
#include <linux/cpu.h>
#include <linux/module.h>
#include <linux/spinlock.h>
#include <linux/timer.h>

#include "probe.h"
#include "symbol.h"

/* An aborted request has no reply to trace, so stop waiting after a while. */
#define PATIENCE_JIFFIES 3

static void give_up(struct timer_list *timer);

static DEFINE_RAW_SPINLOCK(lock);
static DEFINE_TIMER(patience, give_up);
static unsigned int outstanding;
static void (*set_polling)(bool on);

static void set_outstanding(unsigned int requests)
{
	lockdep_assert_held(&lock);
	if (!requests != !outstanding)
		set_polling(requests);
	outstanding = requests;
	if (requests)
		mod_timer(&patience, jiffies + PATIENCE_JIFFIES);
	else
		timer_delete(&patience);
}

static void give_up(struct timer_list *timer)
{
	guard(raw_spinlock_irqsave)(&lock);
	set_outstanding(0);
}

static void on_request(void *data, void *client, s8 type, int tag)
{
	guard(raw_spinlock_irqsave)(&lock);
	set_outstanding(outstanding + 1);
}

static void on_reply(void *data, void *client, s8 type, int tag, int error)
{
	guard(raw_spinlock_irqsave)(&lock);
	if (outstanding)
		set_outstanding(outstanding - 1);
}

static struct probe request = { "9p_client_req", on_request };
static struct probe reply = { "9p_client_res", on_reply };

static int __init steady_io_init(void)
{
	int error;

	set_polling = unexported(cpu_idle_poll_ctrl);
	if (!set_polling)
		return -ENOENT;
	/* These are not among the kernel's own tracepoints if 9p is a module. */
	request.tracepoint = symbol_named("__tracepoint_9p_client_req");
	reply.tracepoint = symbol_named("__tracepoint_9p_client_res");
	error = probe_attach(&reply);
	if (error)
		return error;
	error = probe_attach(&request);
	if (error)
		probe_detach(&reply);
	return error;
}
module_init(steady_io_init);

MODULE_DESCRIPTION("Keeps the test guest's virtual clock steady during host I/O");
MODULE_LICENSE("GPL");
