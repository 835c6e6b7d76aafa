/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys of a record, for its writer and its reader. */
#pragma once

#include "store/fields.h"
#include "store/record.h"

#define RECORD_MAGIC "latchd-call"

/*
 * A call's times are stored as the monotonic clock had them, which nobody can set. Only after a
 * reboot, or on another host, are they carried over by way of the wall clock.
 */
struct record_clock {
	char boot[40];
	__s64 epoch; /* the wall time at which the monotonic clock was 0 */
};

struct record_clock record_clock_now(void);

extern const struct field clock_fields[], label_fields[], call_fields[], party_fields[],
	media_fields[], stream_fields[], key_fields[], leg_fields[], origin_fields[],
	leg_stream_fields[], flow_fields[];
