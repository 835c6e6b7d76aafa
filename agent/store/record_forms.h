/* SPDX-License-Identifier: BSD-2-Clause */
/* What stands before a record's dictionary, in each of the two forms that record.h describes. */
#pragma once

#include "base/bencode.h"
#include "base/error.h"

#define BRIEF_HEADER_SIZE 9

/* Fills in the header at `start` for the brief dictionary that follows it, and returns both. */
struct span record_wrap(char *start, const char *end, int version);

struct unwrapped {
	struct bencode body;
	size_t size;   /* of the record, without what followed it */
	char *spelled; /* holds `body`, unless the record itself does */
};

/* Checks a record of either form. The errors are those of record_read(). */
int record_unwrap(struct span bytes, struct unwrapped *unwrapped, struct error *err);
void unwrapped_clear(struct unwrapped *unwrapped);
