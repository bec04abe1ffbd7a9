// SPDX-License-Identifier: GPL-2.0
/* /dev/multirsv */

#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/poll.h>

#include "glue.h"

static DECLARE_WAIT_QUEUE_HEAD(pollers);

static int on_open(struct inode *inode, struct file *file)
{
	file->private_data = multirsv_open();
	return file->private_data ? nonseekable_open(inode, file) : -ENOMEM;
}

static int on_release(struct inode *inode, struct file *file)
{
	multirsv_release(file->private_data);
	return 0;
}

static long on_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	return multirsv_ioctl(file->private_data, command, argument);
}

static __poll_t on_poll(struct file *file, poll_table *table)
{
	poll_wait(file, &pollers, table);
	return multirsv_poll(file->private_data) ? EPOLLIN | EPOLLRDNORM : 0;
}

static const struct file_operations operations = {
	.owner = THIS_MODULE,
	.open = on_open,
	.release = on_release,
	.unlocked_ioctl = on_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.poll = on_poll,
};

/* Open to all: each call checks its caller. */
static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "multirsv",
	.fops = &operations,
	.mode = 0666,
};

int mrsv_device_register(void)
{
	return misc_register(&device);
}

void mrsv_device_deregister(void)
{
	misc_deregister(&device);
}

void mrsv_wake_pollers(void)
{
	wake_up_interruptible_all(&pollers);
}
