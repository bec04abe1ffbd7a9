/* SPDX-License-Identifier: GPL-2.0 */
/* What the stand-in for the kernel crate needs of C. */
#ifndef MULTIRSV_SHIM_H
#define MULTIRSV_SHIM_H

#define MRSV_LOCK_KEY_WORDS 2

/* Unlike errnos and policies these may change, so shim.c checks them. */
#define MRSV_PF_WQ_WORKER	(1U << 5)
#define MRSV_PF_KTHREAD		(1U << 21)
#define MRSV_PF_NO_SETAFFINITY	(1U << 26)

struct lock_class_key;
struct mutex;
struct task_struct;

void *mrsv_allocate(unsigned long size, _Bool may_map);
void mrsv_free(void *memory);
struct mutex *mrsv_mutex_new(const char *name, struct lock_class_key *key);
void mrsv_mutex_free(struct mutex *mutex);
void mrsv_mutex_lock(struct mutex *mutex);
void mrsv_mutex_unlock(struct mutex *mutex);
struct task_struct *mrsv_task_current(void);
void mrsv_task_get(struct task_struct *task);
void mrsv_task_put(struct task_struct *task);
void mrsv_task_wake(struct task_struct *task);
_Bool mrsv_task_has_signal(struct task_struct *task);
void mrsv_set_user_nice(struct task_struct *task, long nice);
_Bool mrsv_copy_from_user(void *to, unsigned long from, unsigned long size);
_Bool mrsv_copy_to_user(unsigned long to, const void *from, unsigned long size);
void mrsv_log(unsigned int level, const char *text, int length);
void mrsv_bug_on(_Bool condition);

#ifndef __BINDGEN__
/* kernel/module.rs */
int multirsv_load(void);
void multirsv_unload(void);
#endif

#endif /* MULTIRSV_SHIM_H */
