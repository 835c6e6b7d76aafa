/* SPDX-License-Identifier: BSD-2-Clause */
/* SRTP that ends at the relay, on one flow: its keys, and the packets that the agent handles. */
#pragma once

#include "crypto/protection.h"
#include "crypto/srtp/contexts.h"
#include "crypto/srtp/transform.h"
#include "packet.h"
#include "table/saved_srtp.h"

struct srtp_flow;

/* `owner` is the RTP flow of the pair. Returns NULL if memory has run out. */
struct srtp_flow *srtp_flow_open(struct contexts *contexts, flow_id owner);

/* Unless the flow has `ended`, its keys stay with XDP, which goes on without the agent. */
void srtp_flow_close(struct srtp_flow *flow, bool ended);

/*
 * Takes the keys of `protection`, but for any with a suite_obstacle(). Those of the party that it
 * withdraws stay good for a while, if `same_party`. On failure, the flow has no keys.
 */
int srtp_flow_set_keys(struct srtp_flow *flow, const struct protection *protection,
		       bool same_party);

/* Says whether XDP may have the keys, and which payload types it must leave to the agent. */
void srtp_flow_set_path(struct srtp_flow *flow, bool fast, const __u8 diverted[PAYLOAD_TYPES / 8]);

/* The contexts that XDP has keys for, each 0 if none. Any call here may change them. */
struct srtp_numbers srtp_flow_numbers(const struct srtp_flow *flow);

struct srtp_direction {
	const char *suite;    /* NULL while there is no key */
	const char *obstacle; /* why XDP cannot use the key, as a phrase; or NULL */
};

struct srtp_direction srtp_flow_receiving(const struct srtp_flow *flow);
struct srtp_direction srtp_flow_sending(const struct srtp_flow *flow);

/* A packet as it arrived, and what it was before it was protected. */
struct srtp_arrival {
	const struct packet *packet;
	const __u8 *payload;
	bool moves_latch; /* so it must be certain that the packet is no replay */
	__u32 rollovers;  /* a hint, for an SSRC that was passed end to end until now */
	__u8 *plain;	  /* with room for packet->length bytes */
	size_t plain_length;
};

/* Checks and decrypts a packet. Returns why it is refused, or REASON_NONE, once for each packet. */
enum reason srtp_flow_unprotect(struct srtp_flow *flow, struct srtp_arrival *arrival);

/*
 * Protects the plain form of `packet` in place, with SRTP_MAX_GROWTH bytes of room. Returns why it
 * must not be sent, or REASON_NONE.
 */
enum reason srtp_flow_protect(struct srtp_flow *flow, const struct packet *packet, __u8 *text,
			      size_t *length);

/* The payload type that the party began this SSRC with, or that was sent to it; -1 if unknown. */
int srtp_flow_payload_type(const struct srtp_flow *flow, __u32 ssrc);

/* Is due about once a second. `serving` is as for resume_watch(). */
void srtp_flow_watch(struct srtp_flow *flow, bool serving);

/* Returns true, once, when the flow's record should be written again. */
bool srtp_flow_take_news(struct srtp_flow *flow);

/* Saving reserves SRTCP indexes, so what is saved must be stored. Restoring may precede the keys.
 */
void srtp_flow_save(struct srtp_flow *flow, struct saved_srtp *saved);
void srtp_flow_restore(struct srtp_flow *flow, const struct saved_srtp *saved);
