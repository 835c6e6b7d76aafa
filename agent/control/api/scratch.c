/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/api/scratch.h"

#include <jansson.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

/* Only the event loop's thread uses the buffer. */
static alignas(max_align_t) char buffer[256 << 10];
static size_t used;
static _Thread_local bool active;

static void *allocate(size_t size)
{
	if (!active || size >= sizeof(buffer) - used)
		return malloc(size);

	void *pointer = buffer + used;

	used += roundup(size, alignof(max_align_t));
	return pointer;
}

void scratch_free(void *pointer)
{
	if ((uintptr_t)pointer - (uintptr_t)buffer >= sizeof(buffer))
		free(pointer);
}

void scratch_install(void)
{
	json_set_alloc_funcs(allocate, scratch_free);
}

void scratch_begin(void)
{
	used = 0;
	active = true;
}

void scratch_end(void)
{
	active = false;
}
