/* SPDX-License-Identifier: BSD-2-Clause */
/* Structs as dictionaries, by a table of their fields. A field that is 0 is left out. */
#pragma once

#include "store/brief.h"

enum field_type {
	FIELD_UNSIGNED, /* of any width, up to `max` */
	FIELD_SIGNED,
	FIELD_CASE,   /* 1 if an enum has a value in the set `max`; read as the lowest of them */
	FIELD_STRING, /* a part (base/part.h) that holds a string */
	FIELD_TEXT,   /* a terminated array of char */
	FIELD_BYTES,
	FIELD_WORDS, /* an array of __u32 that ends at the first 0 */
	FIELD_IP,
	FIELD_ENDPOINT,
	FIELD_STRUCT, /* with the fields `members` */
	FIELD_LIST,   /* an array of `max` such structs, which ends at the first that is all 0 */
};

/* A table ends with a field that has no key. */
struct field {
	uint8_t type; /* enum field_type */
	uint8_t key;  /* enum record_key */
	uint16_t offset;
	uint16_t size;
	/* Unless it is 0, the field lies `within` a part of this size, to which `offset` points. */
	uint16_t part_size;
	uint16_t within;
	uint64_t max;
	const struct field *members;
};

#define FIELD(owner, member, name, ...)                                   \
	{                                                                 \
		.key = KEY_##name, .offset = offsetof(owner, member),     \
		.size = sizeof(((owner *)0)->member), .type = __VA_ARGS__ \
	}

#define NUMBER(key, owner, member, most) \
	FIELD(struct owner, member, key, FIELD_UNSIGNED, .max = (most))

/* This field is all of a part that is `count` of what `pointer` points to. */
#define PART_FIELD(owner, pointer, count, name, ...)                                  \
	{                                                                             \
		.key = KEY_##name, .offset = offsetof(owner, pointer),                \
		.part_size = (count) * sizeof(*((owner *)0)->pointer),                \
		.size = (count) * sizeof(*((owner *)0)->pointer), .type = __VA_ARGS__ \
	}

/* This one is a member of such a part. */
#define PART_MEMBER_FIELD(owner, pointer, member, name, ...)                       \
	{                                                                          \
		.key = KEY_##name, .offset = offsetof(owner, pointer),             \
		.part_size = sizeof(*((owner *)0)->pointer),                       \
		.within = offsetof(__typeof__(*((owner *)0)->pointer), member),    \
		.size = sizeof(((owner *)0)->pointer->member), .type = __VA_ARGS__ \
	}

/* Writes entries into a dictionary that is open. */
void fields_write(struct brief_writer *out, const struct field *fields, const void *object);

/*
 * Fills a zeroed object, passing over keys that are not fields. No part is then NULL. -EBADMSG or
 * -ENOMEM.
 */
int fields_read(struct bencode dictionary, const struct field *fields, void *object);
