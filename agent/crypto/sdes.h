/* SPDX-License-Identifier: BSD-2-Clause */
/* A party's SDES keys on one flow, and the proof that a packet is both the party's and new. */
#pragma once

#include "crypto/keys.h"
#include "table/saved.h"

struct sdes;

/*
 * Returns why packets cannot be checked against these keys, as a phrase, or NULL if they can.
 * `suite` is set to the name of the one at fault.
 */
const char *sdes_obstacle(const struct flow_keys *keys, const char **suite);

/*
 * Makes or replaces `*sdes`, from keys that have no obstacle. `was_keyed` says that the flow
 * latched by key until now, and `progress` how far it has come.
 */
int sdes_set(struct sdes **sdes, const struct flow_keys *keys, bool was_keyed,
	     const struct flow_progress *progress);

void sdes_close(struct sdes *sdes);

/* Returns how far from the end of the party's SRTCP packets their index is. */
size_t sdes_srtcp_trailer(const struct sdes *sdes);

/* These note which of the saved streams have used these keys, and have a new agent learn that. */
void sdes_save(const struct sdes *sdes, struct saved_flow *saved);
void sdes_restore(struct sdes *sdes, const struct saved_flow *saved);

/* Is this SRTP packet the party's, and no replay? If so, `rollovers` is set to its counter. */
bool sdes_proves_srtp(struct sdes *sdes, const struct flow_progress *progress,
		      const struct packet *packet, const __u8 *payload, __u32 *rollovers);

/* Answers the same for SRTCP. `rtp` is the progress of the flow that has the party's RTP. */
bool sdes_proves_srtcp(const struct sdes *sdes, const struct flow_progress *progress,
		       const struct flow_progress *rtp, const struct packet *packet,
		       const __u8 *payload);
