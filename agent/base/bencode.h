/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Bencode, read and written in place with no allocation. As ng has it, a dictionary's keys may come
 * in any order, and may repeat.
 */
#pragma once

#include "base/span.h"

#define BENCODE_MAX_DEPTH 32

enum bencode_type {
	BENCODE_NONE, /* what a missing key gives; it reads as an empty string, list or dictionary
		       */
	BENCODE_STRING,
	BENCODE_INTEGER,
	BENCODE_LIST,
	BENCODE_DICTIONARY,
};

struct bencode {
	enum bencode_type type;
	struct span text; /* a string's bytes, an integer's digits, or the items not yet taken */
};

/*
 * Checks one whole value and takes it off the front of `input`. Returns -EBADMSG if it is malformed
 * or cut short, and -E2BIG if it nests deeper than BENCODE_MAX_DEPTH.
 */
int bencode_parse(struct span *input, struct bencode *value);

/* Each takes the next member off its container; false at the end, or if it is of another type. */
bool bencode_next_item(struct bencode *list, struct bencode *item);
bool bencode_next_entry(struct bencode *dictionary, struct span *key, struct bencode *value);

/* The first value under `key`. Costs a walk through the dictionary. */
struct bencode bencode_get(struct bencode dictionary, const char *key);

/* Returns an empty span unless the value is a string. */
struct span bencode_string(struct bencode value);

/* An integer, or a string that spells one: -EINVAL if neither, -ERANGE if it does not fit. */
int bencode_integer(struct bencode value, int64_t *number);

/* Start with `{ .data = buffer, .size = sizeof(buffer) }`, and look at `overflowed` at the end. */
struct bencode_writer {
	char *data;
	size_t size;
	size_t length;
	bool overflowed; /* something did not fit, and nothing has been written since */
};

/* Each writes `key` first, unless it is NULL, as it is for a list's items and the top value. */
void bencode_put_span(struct bencode_writer *out, const char *key, struct span bytes);
void bencode_put_string(struct bencode_writer *out, const char *key, const char *string);
void bencode_put_integer(struct bencode_writer *out, const char *key, int64_t number);
void bencode_open_list(struct bencode_writer *out, const char *key);
void bencode_open_dictionary(struct bencode_writer *out, const char *key);
void bencode_close(struct bencode_writer *out);

/* Forgets all but the first `length` bytes, and that anything overflowed. */
void bencode_rewind(struct bencode_writer *out, size_t length);
