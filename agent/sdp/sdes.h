/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys in a=crypto lines (RFC 4568). */
#pragma once

#include "call/description.h"

/*
 * Adds the line's keys; -E2BIG if there is no room. One that makes no sense is the endpoints'
 * affair, and gets a length of 0, so that whoever wants to check it knows that it cannot.
 */
int sdes_read(struct span value, struct stream *stream);

/* Reads a key and its salt from base64, which may lack its padding. */
int sdes_decode_key(struct span text, struct sdes_key *key);
