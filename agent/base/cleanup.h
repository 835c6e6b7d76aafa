/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The one cleanup idiom: a resource is released when its variable leaves scope, unless take_ptr()
 * or take_fd() has handed it on. Such a variable must be initialised where it is declared.
 */
#pragma once

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* DEFINE_CLEANUP(FILE, fclose) lets one write `auto_with(fclose) FILE *file = fopen(...)`. */
#define DEFINE_CLEANUP(type, release)                                                \
	static inline __attribute__((unused)) void release##_cleanup(type **pointer) \
	{                                                                            \
		if (*pointer)                                                        \
			release(*pointer);                                           \
	}

#define auto_with(release) __attribute__((cleanup(release##_cleanup), unused))
/* auto_fini() is for a struct that is held by value, and whose function takes its address. */
#define auto_fini(fini) __attribute__((cleanup(fini)))
#define auto_free	__attribute__((cleanup(cleanup_memory)))
#define auto_close	__attribute__((cleanup(cleanup_fd)))

#define take_ptr(pointer)                               \
	({                                              \
		__typeof__(pointer) taken_ = (pointer); \
		(pointer) = NULL;                       \
		taken_;                                 \
	})

#define take_fd(fd)                \
	({                         \
		int taken_ = (fd); \
		(fd) = -1;         \
		taken_;            \
	})

static inline void cleanup_memory(void *pointer)
{
	free(*(void **)pointer);
}

static inline void cleanup_fd(const int *fd)
{
	if (*fd >= 0)
		close(*fd);
}
