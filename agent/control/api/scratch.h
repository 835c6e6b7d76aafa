/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Memory for JSON that is built, written out and dropped at once. The view of one call takes
 * hundreds of allocations, for which malloc() would be half of the cost.
 */
#pragma once

/* Call this once, before another thread uses jansson. */
void scratch_install(void);

/*
 * Between these two, jansson's allocations on this thread are taken in a row from one buffer, and
 * from the heap if that runs out. They are released as usual, and all must be before the end. The
 * result of json_dumps() is one of them, so it needs scratch_free().
 */
void scratch_begin(void);
void scratch_end(void);

void scratch_free(void *pointer);
