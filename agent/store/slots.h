/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The file that most records share. A file of its own would cost a record a whole page of a tmpfs,
 * and three system calls for each write.
 *
 * It is an array of slots. A slot holds a record as record_pack() gives it, and then zeroes; one
 * that begins with a zero is free. No slot spans two pages, and a signal ends a write only between
 * pages. So a record is replaced in place, whole or not at all, even on a full file system.
 */
#pragma once

#include <sys/types.h>

#include "base/span.h"

/* The number is the version of the above. */
#define SLOTS_FILE "slots-1"

#define SLOT_SIZE 2048
#define SLOTS_MAX (1U << 18)
#define NO_SLOT	  SLOTS_MAX

/* Which slots are taken is kept from one slots_open() to the next. Starts as all 0. */
struct slots {
	int fd;
	dev_t device;
	ino_t inode;
	unsigned int count;	 /* that the file has */
	unsigned int first_free; /* none below it is */
	uint64_t taken[SLOTS_MAX / 64];
};

/* Makes the file in `folder` if it is missing. */
int slots_open(struct slots *slots, int folder);

/* Does `path` still lead to the file, and is that whole? */
bool slots_are_intact(const struct slots *slots, const char *path);

/* Gives NO_SLOT the lowest free one; a failure leaves it. -E2BIG if there is no slot to fit. */
int slots_write(struct slots *slots, unsigned int *slot, struct span bytes);

/* Erases the slot, unless it is NO_SLOT, as it is afterwards. */
void slots_free(struct slots *slots, unsigned int *slot);

/* Returns true, and counts the slot as taken, if it holds anything. */
bool slots_read(struct slots *slots, unsigned int slot, char bytes[SLOT_SIZE]);

/* Gives the free slots at the end of the file back to the file system. */
void slots_trim(struct slots *slots);
