/* SPDX-License-Identifier: BSD-2-Clause */
/* As much of STUN (RFC 8489) as it takes to answer ICE checks. It has no I/O or state. */
#pragma once

#include "base/span.h"
#include "packet.h"

#define STUN_ID_SIZE	12
#define STUN_ANSWER_MAX 96
#define STUN_CHECK_MAX	1500

enum stun_status {
	STUN_SUCCESS = 0,
	STUN_UNKNOWN_ATTRIBUTE = 420,
	STUN_ROLE_CONFLICT = 487,
};

/* A Binding request. It points into the datagram. */
struct stun_check {
	const __u8 *message;
	const __u8 *id;	       /* of the transaction */
	size_t integrity;      /* the offset of MESSAGE-INTEGRITY */
	struct span our_ufrag; /* the two halves of USERNAME */
	struct span sender_ufrag;
	bool nominates;
	bool controlled;
	bool has_unknown; /* an attribute that must be understood, and is not */
	__u16 unknown;
};

/*
 * Returns 0 for a request with a USERNAME and a MESSAGE-INTEGRITY, which is still to be verified;
 * -ENOMSG for sound STUN that is no Binding request, such as a keep-alive; otherwise -EBADMSG.
 */
int stun_parse(const __u8 *message, size_t length, struct stun_check *check);

bool stun_verify(const struct stun_check *check, const char *password);

/* Writes the signed answer to a check that came from `source`. Returns its length; 0 if none. */
size_t stun_answer(const struct stun_check *check, enum stun_status status,
		   const struct endpoint *source, const char *password,
		   __u8 answer[STUN_ANSWER_MAX]);
