/* SPDX-License-Identifier: BSD-2-Clause */
/* How a flow's media is protected, and how a bundle is split. Plain data, for flow_apply(). */
#pragma once

#include "flow_table.h"

struct sdes_key;

enum protection_mode {
	PROTECTION_NONE,       /* plain RTP */
	PROTECTION_END_TO_END, /* the parties hold the keys, and packets pass unchanged */
	PROTECTION_SDES,       /* SRTP ends here, under keys from signalling */
	PROTECTION_DTLS,       /* SRTP ends here, under keys from a DTLS handshake */
};

/*
 * A stream's RTP flow and its RTCP flow are given the same. Where SRTP ends here, no media passes
 * in a direction that has no key yet. The keys are copied, and need not outlast the call.
 */
struct protection {
	enum protection_mode mode;
	/*
	 * Each key that the party may be sending with: during a re-offer, the old and the new. A
	 * key that is withdrawn stays good for a short while, since the party hears of that after
	 * we do.
	 */
	const struct sdes_key *party_keys;
	size_t party_key_count;
	const struct sdes_key *relay_key; /* what the relay sends with */
};

static inline bool protection_ends_here(enum protection_mode mode)
{
	return mode == PROTECTION_SDES || mode == PROTECTION_DTLS;
}

#define PAYLOAD_TYPES	   128
#define MAX_BUNDLE_MEMBERS 15

/*
 * A further stream of a bundle, which faces a stream of its own on the other side. RTP of these
 * payload types goes to `peer`, by the socket path, and RTCP about that stream to `rtcp_peer`. All
 * else goes to the flow's own peers, so those should be the audio's.
 */
struct bundle_member {
	flow_id peer; /* NO_FLOW drops the stream */
	flow_id rtcp_peer;
	__u8 payload_types[PAYLOAD_TYPES / 8]; /* type n is bit n % 8 of byte n / 8 */
};

struct bundle {
	size_t count;
	struct bundle_member members[MAX_BUNDLE_MEMBERS];
};
