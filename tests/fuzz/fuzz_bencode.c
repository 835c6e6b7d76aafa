/* SPDX-License-Identifier: BSD-2-Clause */
/* Whatever parses must come out the same when written and parsed again. */
#include <stdlib.h>

#include "base/bencode.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* NOLINTNEXTLINE(misc-no-recursion): bencode_parse() bounds the depth. */
static void copy(struct bencode value, struct bencode_writer *out)
{
	struct bencode member;
	int64_t number = 0;
	struct span key;

	if (value.type == BENCODE_STRING) {
		bencode_put_span(out, NULL, value.text);
		return;
	}
	if (value.type == BENCODE_INTEGER) {
		bencode_integer(value, &number);
		bencode_put_integer(out, NULL, number);
		return;
	}
	(value.type == BENCODE_LIST ? bencode_open_list : bencode_open_dictionary)(out, NULL);
	while (bencode_next_item(&value, &member))
		copy(member, out);
	while (bencode_next_entry(&value, &key, &member)) {
		bencode_put_span(out, NULL, key);
		copy(member, out);
	}
	if (value.text.length)
		abort();
	bencode_close(out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static char first[1 << 16], second[1 << 16];
	struct bencode_writer once = { .data = first, .size = sizeof(first) };
	struct bencode_writer twice = { .data = second, .size = sizeof(second) };
	struct span input = { (const char *)data, size };
	struct bencode value;

	if (size > sizeof(first) || bencode_parse(&input, &value))
		return 0;
	copy(value, &once);
	input = (struct span){ once.data, once.length };
	if (once.overflowed || bencode_parse(&input, &value) || input.length)
		abort();
	copy(value, &twice);
	if (twice.length != once.length || memcmp(first, second, once.length) != 0)
		abort();
	return 0;
}
