/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The file that most records share. A file of its own would cost a record a whole page of a tmpfs,
 * and three system calls for each write.
 *
 * It is an array of slots. A record has a run of one, two or four, which begins at a multiple of
 * its length. The run holds that length in one byte, the record, and then zeroes; a free slot is
 * all zeroes. No run spans two pages, and a signal ends a write only between pages. So a record is
 * replaced in place, whole or not at all, even on a full file system.
 */
#pragma once

#include <sys/types.h>

#include "base/span.h"

/* The number is the version of the above. */
#define SLOTS_FILE "slots-2"

#define SLOT_SIZE 1024
#define SLOTS_MAX (1U << 19)
#define RUN_MAX	  4

struct slot_run {
	unsigned int first;
	unsigned int length; /* 0 if there is no run */
};

/* Which slots are taken is kept from one slots_open() to the next. Starts as all 0. */
struct slots {
	int fd;
	dev_t device;
	ino_t inode;
	unsigned int count; /* that the file has */
	uint64_t taken[SLOTS_MAX / 64];
};

/* Makes the file in `folder` if it is missing. */
int slots_open(struct slots *slots, int folder);

/* Is the file whole, and does `path` still lead to it? With NULL, any name will do. */
bool slots_are_intact(const struct slots *slots, const char *path);

/*
 * Writes the bytes into the run, or moves to a new one if they do not fit. That has room for
 * `expected` bytes too, if any can. A failure changes nothing, and is -E2BIG if no run would fit.
 */
int slots_write(struct slots *slots, struct slot_run *run, struct span bytes, size_t expected);

/* Erases the run, if there is one. */
void slots_free(struct slots *slots, struct slot_run *run);

/*
 * Counts each run of the file as taken, and visits it. Longer ones come first, so of a record that
 * was being moved, the newer copy does.
 */
void slots_walk(struct slots *slots,
		void (*visit)(void *context, struct slot_run run, struct span bytes),
		void *context);

/*
 * Gives the free slots at the end of the file back to the file system, once they are over half of
 * it. Fewer would soon be wanted again, and a new page costs more than the record in it.
 */
void slots_trim(struct slots *slots);
