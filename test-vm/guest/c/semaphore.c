// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The test kernel has no System V IPC. JACK locks its registry with one such
 * semaphore as clients come and go, and this preloaded library makes it a file.
 */
#include <fcntl.h>
#include <sys/file.h>
#include <sys/sem.h>

int semget(key_t key, int count, int flags)
{
	(void)key;
	(void)count;
	(void)flags;
	return open("semaphore", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
}

int semop(int file, struct sembuf *operations, size_t count)
{
	(void)count;
	return flock(file, operations->sem_op < 0 ? LOCK_EX : LOCK_UN);
}
