// SPDX-License-Identifier: GPL-2.0-only
/*
 * A device that interrupts when it is told to. Writing an instant to
 * /dev/sensor sets it off then, and the write returns when the interrupt's
 * thread has run.
 */
#include <linux/completion.h>
#include <linux/hrtimer.h>
#include <linux/interrupt.h>
#include <linux/irq.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/uaccess.h>

#include "timer.h"

static int irq;
static struct hrtimer timer;
static DECLARE_COMPLETION(handled);

static enum hrtimer_restart raise_irq(struct hrtimer *unused)
{
	generic_handle_irq(irq);
	return HRTIMER_NORESTART;
}

static irqreturn_t wake_thread(int number, void *unused)
{
	return IRQ_WAKE_THREAD;
}

static irqreturn_t handle(int number, void *unused)
{
	complete(&handled);
	return IRQ_HANDLED;
}

static ssize_t sample(struct file *file, const char __user *data, size_t size, loff_t *offset)
{
	u64 instant;

	if (size != sizeof(instant) || copy_from_user(&instant, data, size))
		return -EINVAL;
	hrtimer_start(&timer, instant, HRTIMER_MODE_ABS_PINNED_HARD);
	return wait_for_completion_killable(&handled) ?: size;
}

static const struct file_operations operations = { .owner = THIS_MODULE, .write = sample };
static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "sensor",
	.fops = &operations,
};

static int __init sensor_init(void)
{
	int error;

	setup_hard_timer(&timer, raise_irq);
	/* With no owner, or requesting it would keep this module from being unloaded. */
	irq = __irq_alloc_descs(-1, 0, 1, NUMA_NO_NODE, NULL, NULL);
	if (irq < 0)
		return irq;
	irq_set_chip_and_handler(irq, &dummy_irq_chip, handle_simple_irq);
	irq_clear_status_flags(irq, IRQ_NOREQUEST);
	error = request_threaded_irq(irq, wake_thread, handle, IRQF_NO_THREAD, "sensor", &device);
	if (!error) {
		error = misc_register(&device);
		if (!error)
			return 0;
		free_irq(irq, &device);
	}
	irq_free_desc(irq);
	return error;
}

static void __exit sensor_exit(void)
{
	misc_deregister(&device);
	hrtimer_cancel(&timer);
	free_irq(irq, &device);
	irq_free_desc(irq);
}

module_init(sensor_init);
module_exit(sensor_exit);
MODULE_DESCRIPTION("A device with a threaded interrupt, for the guest tests");
MODULE_LICENSE("GPL");
