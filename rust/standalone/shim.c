// SPDX-License-Identifier: GPL-2.0
/* What the stand-in for the kernel crate needs of C. */

#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "shim.h"

static_assert(sizeof(struct lock_class_key) <= MRSV_LOCK_KEY_WORDS * sizeof(u64));
static_assert(MRSV_PF_WQ_WORKER == PF_WQ_WORKER);
static_assert(MRSV_PF_KTHREAD == PF_KTHREAD);
static_assert(MRSV_PF_NO_SETAFFINITY == PF_NO_SETAFFINITY);

void *mrsv_allocate(unsigned long size, _Bool may_map)
{
	return may_map ? kvmalloc(size, GFP_KERNEL) : kmalloc(size, GFP_KERNEL);
}

void mrsv_free(void *memory)
{
	kvfree(memory);
}

struct mutex *mrsv_mutex_new(const char *name, struct lock_class_key *key)
{
	struct mutex *mutex = kmalloc(sizeof(*mutex), GFP_KERNEL);

	if (mutex)
		__mutex_init(mutex, name, key);
	return mutex;
}

void mrsv_mutex_free(struct mutex *mutex)
{
	mutex_destroy(mutex);
	kfree(mutex);
}

void mrsv_mutex_lock(struct mutex *mutex)
{
	mutex_lock(mutex);
}

void mrsv_mutex_unlock(struct mutex *mutex)
{
	mutex_unlock(mutex);
}

struct task_struct *mrsv_task_current(void)
{
	return current;
}

void mrsv_task_get(struct task_struct *task)
{
	get_task_struct(task);
}

void mrsv_task_put(struct task_struct *task)
{
	put_task_struct(task);
}

void mrsv_task_wake(struct task_struct *task)
{
	wake_up_process(task);
}

_Bool mrsv_task_has_signal(struct task_struct *task)
{
	return signal_pending(task);
}

void mrsv_set_user_nice(struct task_struct *task, long nice)
{
	set_user_nice(task, nice);
}

_Bool mrsv_copy_from_user(void *to, unsigned long from, unsigned long size)
{
	return !copy_from_user(to, (const void __user *)from, size);
}

_Bool mrsv_copy_to_user(unsigned long to, const void *from, unsigned long size)
{
	return !copy_to_user((void __user *)to, from, size);
}

void mrsv_log(unsigned int level, const char *text, int length)
{
	/* printk reads the level from the formatted text. */
	printk(KERN_SOH "%u" KBUILD_MODNAME ": %.*s", level, length, text);
}

/* With a condition, objtool agrees with rustc that the call may return. */
void mrsv_bug_on(_Bool condition)
{
	BUG_ON(condition);
}

static int __init multirsv_init(void)
{
	return multirsv_load();
}
module_init(multirsv_init);

static void __exit multirsv_exit(void)
{
	multirsv_unload();
}
module_exit(multirsv_exit);

MODULE_INFO(rust, "standalone");
