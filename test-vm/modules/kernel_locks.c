// SPDX-License-Identifier: GPL-2.0-only
/*
 * /dev/kernel-locks lets anyone hold a kernel lock for long, as a slow driver
 * would. On PREEMPT_RT both kinds pass their waiters' priority to the holder.
 *
 * The ioctl's number is the kind, and its argument how long to work under the
 * lock, in microseconds of the virtual clock.
 */
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/sched/signal.h>
#include <linux/spinlock.h>

#define HOLD_MUTEX	_IO('k', 0)
#define HOLD_SPINLOCK	_IO('k', 1)

static DEFINE_MUTEX(mutex);
static DEFINE_SPINLOCK(spinlock);

/* Not udelay(), which reads the clock: that is slow for the host. */
static void work(unsigned long microseconds)
{
	while (microseconds-- && !fatal_signal_pending(current))
		asm volatile(".rept 494\n nop\n .endr");
}

static long hold(struct file *file, unsigned int kind, unsigned long microseconds)
{
	switch (kind) {
	case HOLD_MUTEX:
		if (mutex_lock_interruptible(&mutex))
			return -EINTR;
		work(microseconds);
		mutex_unlock(&mutex);
		return 0;
	case HOLD_SPINLOCK:
		spin_lock(&spinlock);
		work(microseconds);
		spin_unlock(&spinlock);
		return 0;
	default:
		return -ENOTTY;
	}
}

static const struct file_operations operations = {
	.owner = THIS_MODULE,
	.unlocked_ioctl = hold,
};

static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "kernel-locks",
	.fops = &operations,
	.mode = 0666,
};
module_misc_device(device);

MODULE_DESCRIPTION("Kernel locks that the guest tests can hold");
MODULE_LICENSE("GPL");
