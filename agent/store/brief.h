/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The brief form of a record's dictionary, which takes half the room of bencode and half the time.
 * It is a row of values, each of which begins with the number of its key and one of these tags:
 *
 *     0x00 + N    the integer N, up to 127
 *     0x80 + N    a string of N bytes, up to 111
 *     0xf0 + N    an integer of N bytes, lowest first; a negative one has all 8
 *     0xf9        a string, after its length in 4 such bytes
 *     0xfa, 0xfb  a list or a dictionary, up to the byte 0xff in place of a key
 */
#pragma once

#include "base/bencode.h"
#include "store/keys.h"

/* Start with `{ .at = buffer, .end = buffer + size }`, and look at `overflowed` at the end. */
struct brief_writer {
	char *at;
	const char *end;
	bool overflowed;
};

void brief_put_integer(struct brief_writer *out, enum record_key key, int64_t number);
void brief_put_span(struct brief_writer *out, enum record_key key, struct span bytes);
void brief_open_list(struct brief_writer *out, enum record_key key);
void brief_open_dictionary(struct brief_writer *out, enum record_key key);
void brief_close(struct brief_writer *out);

/* Writes the same as bencode, in which a later release's key is "?". Returns 0 or -EBADMSG. */
int brief_spell_out(struct span brief, struct bencode_writer *out);
