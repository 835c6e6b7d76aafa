/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The run directory: its lock, and its folder `calls`. That has the slots, and a file for each
 * record that fits no slot or that an earlier release wrote.
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "base/error.h"
#include "store/slots.h"

#define RECORD_NAME_SIZE 64

struct directory {
	const char *path;
	mode_t mode; /* and group, which it is given if it must be made again */
	gid_t group;
	int lock;
	int records;
	int spare; /* given up for a moment to write a record when descriptors have run out */
	char slots_path[PATH_MAX];
	struct slots slots;
};

/* Start with all 0. Makes it if it is missing: -EBUSY if an agent has it. Close it in any case. */
int directory_open(struct directory *directory, const char *path, struct error *err);
void directory_close(struct directory *directory);

/* Does the path still lead to the folder and the slots that we write in? */
bool directory_is_intact(const struct directory *directory);
/* Makes and locks it again. After a failure, nothing can be written until the next try. */
int directory_reopen(struct directory *directory, struct error *err);

/* Writes a small file and removes it, to learn whether that can be done. */
int directory_probe(struct directory *directory);

/* An empty file says that the relay is draining. */
int directory_set_draining(const struct directory *directory, bool on);
bool directory_is_draining(const struct directory *directory);

/* A name that shows whose record it is, as far as a file's name safely can. */
void directory_name(const char *call_id, char name[RECORD_NAME_SIZE]);

/* If the process dies meanwhile, the file holds the old bytes or the new. There is no fsync. */
int directory_write(struct directory *directory, const char *name, struct span bytes);
void directory_remove(const struct directory *directory, const char *name);
bool directory_has(const struct directory *directory, const char *name);

/* Makes PINS_LINK, or for NULL removes it. */
int directory_link_pins(const struct directory *directory, const char *pin_dir);

/* `*bytes` is for the caller to free. */
int directory_read(const struct directory *directory, const char *name, char **bytes, size_t *size);

/* Calls `visit` for each record's file that was there to begin with. */
int directory_walk(const struct directory *directory,
		   void (*visit)(void *context, const char *name), void *context,
		   struct error *err);
int directory_empty(struct directory *directory, struct error *err);
