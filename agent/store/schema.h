/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys of a record, for its writer and its reader. */
#pragma once

#include "store/fields.h"
#include "store/record.h"

/*
 * A call's times are stored as the monotonic clock had them, which nobody can set. Only after a
 * reboot, or on another host, are they carried over by way of the wall clock.
 */
struct record_clock {
	char boot[40];
	__s64 epoch; /* the wall time at which the monotonic clock was 0 */
};

struct record_clock record_clock_now(void);

/* In a record, the legs stand under the key "parties", and the sides under "legs". */
extern const struct field clock_fields[], label_fields[], call_fields[], leg_fields[],
	description_fields[], stream_fields[], remote_stream_fields[], local_stream_fields[],
	negotiated_fields[], key_fields[], side_fields[], origin_fields[], certificate_fields[],
	side_ports_fields[], flow_fields[];
