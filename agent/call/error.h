/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Why a request about a call is refused. Like an errno, one of these is returned negated; they lie
 * past the last errno, so a function may return either. An errno then means that the system failed.
 */
#pragma once

#include <stdbool.h>

enum call_error {
	CALL_UNKNOWN = 1000, /* no call has that id */
	CALL_NO_SUCH_LEG,
	CALL_INVALID,	/* the request makes no sense */
	CALL_TOO_LARGE, /* it would take the call past a limit of call.h */

	/* This relay cannot carry the request out, and another might. */
	CALL_DRAINING,
	CALL_LIMIT_REACHED, /* --max-sessions */
	CALL_ON_OTHER_NODE,
	CALL_ADDRESS_AWAY,
	CALL_NOT_STORED,
	CALL_NO_PORTS, /* or no descriptors for them */
};

static inline bool call_error_is_shortage(int rc)
{
	return rc <= -CALL_DRAINING && rc >= -CALL_NO_PORTS;
}
