/* SPDX-License-Identifier: BSD-2-Clause */
/* One flow's part of an ICE-lite agent (RFC 8445): it answers checks, and sends none. */
#pragma once

#include "crypto/keys.h"
#include "crypto/stun.h"
#include "table/saved.h"

struct ice;

enum ice_verdict {
	ICE_FAILED,   /* not STUN, or not signed with our password */
	ICE_IN_ORDER, /* a keep-alive, a repeat, or a check that cannot latch now */
	ICE_PROVEN,   /* a check that may latch */
};

struct ice_result {
	enum ice_verdict verdict;
	bool nominated;
	size_t answer_length; /* 0: none is due */
	__u8 answer[STUN_ANSWER_MAX];
};

/* Makes `*ice` if it is NULL. */
int ice_set(struct ice **ice, const struct flow_keys *keys);

void ice_close(struct ice *ice);

/* Saves our ufrag if the party has nominated under it. */
void ice_save(const struct ice *ice, struct saved_flow *saved);
/* Takes what an earlier agent saved. The checks that it saw may now be replayed. */
void ice_restore(struct ice *ice, const struct saved_flow *saved);
/* Returns true once each time that ice_save() has a new ufrag to save. */
bool ice_take_news(struct ice *ice);

/* Judges a STUN message that has come to `flow`, and writes the answer to it. */
void ice_check(struct ice *ice, const struct flow_view *flow, const struct packet *packet,
	       const __u8 *payload, struct ice_result *result);

/* Has a check of the party's come from this source? Only the last few sources are remembered. */
bool ice_has_checked(const struct ice *ice, const struct endpoint *source);

/* Hands over the best of the party's checks that came before its SDP did, if there is one. */
bool ice_take_early(struct ice *ice, struct packet *packet);
