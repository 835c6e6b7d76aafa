/* SPDX-License-Identifier: BSD-2-Clause */
/* One flow's part of an ICE-lite agent (RFC 8445): it answers checks, and sends none. */
#pragma once

#include "crypto/stun.h"
#include "forward/terms.h"

struct ice;

struct ice_answer {
	size_t length; /* 0: none is due */
	__u8 data[STUN_ANSWER_MAX];
};

/* Makes `*ice` if it is NULL. */
int ice_set(struct ice **ice, const struct flow_keys *keys);

void ice_close(struct ice *ice);

/* Our ufrag, if the party has nominated under it; or else "". */
const char *ice_nominated_under(const struct ice *ice);
/* Takes what ice_nominated_under() told an earlier agent, whose checks may now be replayed. */
void ice_resume(struct ice *ice, const char *nominated_under);
/* True once each time that ice_nominated_under() has a new ufrag. */
bool ice_take_news(struct ice *ice);

/*
 * Returns 0 and sets `packet->proven` (and `nominated`) for a check that may latch, and -EALREADY
 * for other STUN that is in order. An answer may be due whatever the result.
 */
int ice_check(struct ice *ice, const struct flow *row, struct packet *packet, const __u8 *payload,
	      struct ice_answer *answer);

/* Hands over the best of the party's checks that came before its SDP did, if there is one. */
bool ice_take_early(struct ice *ice, struct packet *packet);
