/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/part.h"

#include <string.h>

#include "base/hash.h"

#define SIZE_BITS 20
#define SLOT_BITS 12

struct header {
	uint64_t holders : 31;
	uint64_t has_own : 1; /* see part_share() */
	uint64_t size : SIZE_BITS;
	uint64_t slot : SLOT_BITS; /* of `at_hand`, in which it was put; or 0 */
	char bytes[];
};

static const uint64_t zeroes[PART_BLANK_SIZE / sizeof(uint64_t)];
const void *const part_blank = zeroes;

/*
 * The last part that was offered for sharing under each hash. It is no holder, so nothing outlives
 * its use. A collision costs a copy, and no input can make a search long.
 */
static struct header *at_hand[1 << SLOT_BITS];

static struct header *header_of(const void *part)
{
	return part && part != zeroes ? (struct header *)part - 1 : NULL;
}

static bool is_blank(const void *bytes, size_t size)
{
	return size <= sizeof(zeroes) && memcmp(bytes, zeroes, size) == 0;
}

void *part_new(size_t size)
{
	struct header *header = size >> SIZE_BITS ? NULL : malloc(sizeof(*header) + size);

	if (!header)
		return NULL;
	*header = (struct header){ .holders = 1, .size = size };
	return header->bytes;
}

void part_hold(const void *part)
{
	struct header *header = header_of(part);

	if (header)
		header->holders++;
}

bool part_has_one_holder(const void *part)
{
	const struct header *header = header_of(part);

	return header && header->holders == 1;
}

static void withdraw(struct header *header)
{
	if (header->slot && at_hand[header->slot] == header)
		at_hand[header->slot] = NULL;
	header->slot = 0;
}

void part_drop(const void *part)
{
	struct header *header = header_of(part);

	if (!header || --header->holders)
		return;
	withdraw(header);
	free(header);
}

const void *part_share(const void *part, size_t own)
{
	struct header *header = header_of(part);

	if (!header || header->slot)
		return part;
	if (is_blank(part, header->size)) {
		part_drop(part);
		return zeroes;
	}

	size_t length = header->size - own;
	size_t slot = hash_bytes(header->bytes + own, length) % (1 << SLOT_BITS) ?: 1;
	struct header *other = at_hand[slot];

	header->has_own = own > 0;
	if (other && other->size == header->size && other->has_own == header->has_own &&
	    memcmp(other->bytes + own, header->bytes + own, length) == 0) {
		other->holders++;
		part_drop(part);
		return other->bytes;
	}
	header->slot = slot;
	at_hand[slot] = header;
	return part;
}

static void replace(const void **holder, const void *part)
{
	part_drop(*holder);
	*holder = part;
}

void part_clear(void *holder)
{
	replace(holder, zeroes);
}

int part_set(void *holder, const void *bytes, size_t size)
{
	if (is_blank(bytes, size)) {
		part_clear(holder);
		return 0;
	}

	void *part = part_new(size);

	if (!part)
		return -ENOMEM;
	replace(holder, part_share(memcpy(part, bytes, size), 0));
	return 0;
}

void *part_edit(void *holder, size_t size)
{
	struct header *header = header_of(*(const void **)holder);

	if (header && header->holders == 1) {
		withdraw(header);
		return header->bytes;
	}

	void *part = part_new(size);

	if (part)
		replace(holder, header ? memcpy(part, header->bytes, size) : memset(part, 0, size));
	return part;
}
