/* SPDX-License-Identifier: BSD-2-Clause */
/* A party's CNAME: opaque bytes (RFC 7022), though older phones put their address in it. */
#pragma once

#include "base/ip.h"

/* The name, and after it the one before. */
struct cname_record {
	unsigned int changes;
	__u8 length;
	__u8 previous_length;
	char text[];
};

/* `*record` is NULL at first, and is the caller's to free. Out of memory, it stays as it is. */
void cname_note(struct cname_record **record, struct span name);

struct span cname_current(const struct cname_record *record);
struct span cname_previous(const struct cname_record *record);

/* The IP address that is written in a name; not set if there is none. */
struct ip cname_address(struct span name);
