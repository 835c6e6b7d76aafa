/* SPDX-License-Identifier: BSD-2-Clause */
/* A CNAME is opaque bytes (RFC 7022), though older phones put their address in it. */
#pragma once

#include "base/ip.h"

/* Past this many SSRCs on one flow, the one that was named first is forgotten. */
#define CNAME_SOURCES 8

struct cname_entry {
	struct cname_entry *next;
	__u32 ssrc;
	__u8 length;
	char text[];
};

/* Each SSRC has a name of its own (RFC 7022, section 4.1). A record is all zeroes at first. */
struct cname_record {
	struct cname_entry *entries;  /* the newest first */
	struct cname_entry *previous; /* the last name that an SSRC exchanged for another */
	unsigned int changes;
};

/* Out of memory, the record stays as it is. */
void cname_note(struct cname_record *record, __u32 ssrc, struct span name);
void cname_forget(struct cname_record *record);

/* Returns an empty span for NULL. */
struct span cname_text(const struct cname_entry *entry);

/* Returns the IP address that is written in a name, which is not set if there is none. */
struct ip cname_address(struct span name);
