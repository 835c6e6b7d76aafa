/* SPDX-License-Identifier: BSD-2-Clause */
/* What signalling settles for a DTLS-SRTP flow (RFC 5763). All of it is plain data. */
#pragma once

#include "crypto/certificate.h"

enum dtls_role {
	DTLS_OFF,
	DTLS_UNDECIDED, /* we have offered, and the party has yet to answer */
	DTLS_CLIENT,	/* a=setup:active */
	DTLS_SERVER,	/* a=setup:passive */
};

struct dtls_terms {
	enum dtls_role role; /* ours */
	/*
	 * Names the association (RFC 8842), and is not 0 once the role is decided. A new number
	 * calls for a new handshake. An earlier number brings its keys back, for the branch of a
	 * fork that had early media, lost the flow to another, and then answered.
	 */
	__u32 association;
	struct fingerprints party;
	const struct certificate *certificate; /* the call's; whoever takes the terms copies it */
};
