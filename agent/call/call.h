/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One call, as anyone may read it. Only request.h changes it.
 *
 *      party "alice" -- leg 0 ====== leg 1 -- party "bob"
 *                              \\          `- party "bob-mobile"  (a fork with no via-branch)
 *                               ==== leg 2 -- party "voicemail"   (a fork with one)
 *
 * A leg owns the ports that face one side. Parties and legs refer to each other by index, and are
 * never removed or reordered. A struct call stays where it is; what it points to moves with every
 * request. Strings are never NULL, and are bytes from the wire: see base/text.h.
 */
#pragma once

#include "base/hash.h"
#include "call/description.h"
#include "ports/ports.h"

#define MAX_PARTIES	1024 /* of one call, deleted branches included */
#define MAX_NAME_LENGTH 1024 /* of a call-id, tag, via-branch or label */

struct event;

/* What a party said of one stream, and what came of it. */
struct stream {
	struct endpoint rtp; /* as written; on hold by c=0.0.0.0, as written before */
	struct endpoint rtcp;
	__u32 clocks[FLOW_CLOCKS];
	char type[16]; /* cut to fit */
	char protocol[24];
	char ice_ufrag[36]; /* empty if it does not fit */
	__u32 ice_digest;   /* of its credentials, to notice a restart; 0 without ICE */
	__u8 transport;	    /* enum transport */
	__u8 direction;	    /* enum direction */
	__u8 setup;	    /* enum tcp_setup */
	__u8 bundle;
	__u8 key_count;
	bool omitted; /* nothing was said of it, and the rest is 0 */
	bool declined;
	bool secure;
	bool ipv6;
	bool zero_address;
	bool by_proxy;
	bool rtcp_mux;
	bool rtcp_mux_only;
	bool mux_unknown;
	bool bundled;
	bool bundle_only;
	bool ice_lite;
	bool connection_existing;

	/* Settled by the answer. */
	bool relayed; /* on the ports of stream `carrier`, which is another only in a bundle */
	__u8 carrier;
	bool muxed;
	bool uses_ice;
	bool connects; /* TCP: the relay connects to the party */
	bool reconnects;

	struct sdes_key *keys; /* never to be shown */
};

/* One offer or answer of a party. */
struct media {
	struct ip signalled; /* where it came from, if known */
	bool use_signalled;  /* until the party latches, media goes there */
	__u16 flags;	     /* of FLOW_ASYMMETRIC, FLOW_NAT_WAIT and FLOW_HANDOVER */
	size_t count;
	struct stream streams[];
};

struct party {
	char *tag; /* empty until the side that was offered to has answered */
	char *label;
	struct media *agreed;  /* in force; NULL before its first exchange */
	struct media *offered; /* waiting for an answer, or NULL */
	__u16 leg;
	__u16 peer;	/* whom it talks to; of a fork's branches, the live one */
	__u32 exchange; /* the call's count of answers, at its last one */
	bool caller;
	bool final;    /* known to be past ringing: by a 2xx code, or a second exchange */
	bool accepted; /* its answer to the first offer came with a 2xx code */
	bool blocked;
	bool deleted; /* a branch that is gone, kept so that a repeated delete finds it */
};

/* A leg's ports for one stream, and what the side that it faces was last told of them. */
struct leg_stream {
	struct port_pair ports;
	struct port_pair next; /* of another family or transport, until the offer is answered */
	__u8 carrier;
	__u8 setup; /* enum tcp_setup */
	bool relayed;
	bool rtcp_mux;
	bool rtcp_mux_only;
	bool ice;
	bool connection_existing;
	__u8 exchange; /* enum exchange, from a request until it is committed */
};

struct leg {
	char *branch; /* via-branch */
	char *interface;
	struct leg_stream *streams;
	struct origin_memory *origin; /* NULL while all 0 */
	__u16 stream_count;
	__u16 party;   /* who has its flows now */
	__u8 rtcp_mux; /* enum mux_options of the last offer made to it */
	bool ipv6;     /* the family that its ports should have */
	struct ice_credentials ice;
	struct ice_credentials next_ice; /* empty but during a restart */
};

enum call_end {
	END_NONE,
	END_DELETED,
	END_TIMEOUT,
	END_SILENT_TIMEOUT,
	END_OFFER_TIMEOUT,
	END_FINAL_TIMEOUT,
	END_FORCED, /* all calls were deleted at once */
	END_COUNT,
};

/* Times are those of clock_coarse(); one from before this host booted is negative. */
struct call {
	char *id;
	struct party *parties;
	struct leg *legs;
	__u16 party_count;
	__u16 leg_count;
	__u32 exchanges;

	__s64 created;
	__s64 signalled; /* the last offer or answer */
	__s64 answered;	 /* the first answer; 0 before it */
	__s64 ended;	 /* if `end` is set */
	__s64 lingers;	 /* until then an ended call can be queried, and revived */
	__u8 end;	 /* enum call_end */
	__u8 policy;	 /* enum latch_policy, in force */
	__u8 tos;
	bool has_policy; /* its own, rather than --latch */
	bool has_tos;
	bool blocked;
	bool gate_open; /* --early-media no longer holds it back */

	/* Whom an rtpproxy client wants told of a timeout; empty if nobody. */
	char *notify_socket;
	char *notify_tag;

	/* The rest is not stored. */
	bool foreign;	/* another node serves it, and this one stands by */
	__s64 resumed;	/* when this node took it over, or restored its TCP ports; or 0 */
	void *observed; /* belongs to observe/ */
	void *stored;	/* belongs to store/ */
	struct calls *calls;
	struct event *timer;
	UT_hash_handle hh;
};

enum component {
	COMPONENT_RTP, /* or whatever else the stream carries */
	COMPONENT_RTCP,
};

/* A flow that is in use: not the RTCP port beside rtcp-mux, nor the ports of a declined stream. */
struct call_flow {
	flow_id id;
	enum flow_kind kind;
	enum component component;
	size_t index; /* of the stream, from 0 */
	const struct party *party;
	const struct leg *leg;
	const struct port_pair *ports; /* the flow's port is ports->port + component */
	/* As the party described it; if it has not yet (`described` is false), as its peer did. */
	const struct stream *stream;
	bool described;
	bool agreed; /* offered and answered */
	size_t cursor;
};

#define call_for_each_flow(call, flow) \
	for (struct call_flow flow = { 0 }; call_next_flow(call, &(flow));)

bool call_next_flow(const struct call *call, struct call_flow *flow);

/* Each returns false if there is no such flow in use. */
bool call_find_flow(const struct call *call, flow_id id, struct call_flow *flow);
bool call_party_flow(const struct call *call, const struct party *party, size_t index,
		     enum component component, struct call_flow *flow);

/* Both pairs of each stream of each leg, bound or not. */
#define call_for_each_pair(call, pair) \
	for (struct pair_cursor pair = { 0 }; call_next_pair(call, &(pair));)

struct pair_cursor {
	struct port_pair *ports;
	size_t leg;
	size_t next;
};

bool call_next_pair(const struct call *call, struct pair_cursor *cursor);

/* NULL if no party has that tag. */
struct party *call_find_party(const struct call *call, struct span tag);

static inline struct party *party_peer(const struct call *call, const struct party *party)
{
	return &call->parties[party->peer];
}

/* Is it the one that its peer talks to, rather than a branch that lost or was deleted? */
static inline bool party_is_live(const struct call *call, const struct party *party)
{
	const struct party *peer = party_peer(call, party);

	return !party->deleted && !peer->deleted && party_peer(call, peer) == party;
}

/* What is in force, or else what it has offered; NULL if it has said nothing. */
static inline const struct media *party_media(const struct party *party)
{
	return party->agreed ? party->agreed : party->offered;
}

/* NULL if `media` is, or says nothing of that stream. */
static inline struct stream *media_stream(const struct media *media, size_t index)
{
	if (!media || index >= media->count || media->streams[index].omitted)
		return NULL;
	return (struct stream *)&media->streams[index];
}

/* Does signalling have the flow's party send media, by its own direction and its peer's? */
bool call_flow_should_send(const struct call *call, const struct call_flow *flow);

/* Is no stream meant to flow both ways? Then --silent-timeout applies. */
bool call_is_held(const struct call *call);

/* When it ends, or if it has ended is freed, unless more is heard of it. */
__s64 call_deadline(const struct call *call);

/* One of a call's times, in nanoseconds since 1970. */
__s64 call_wall_time(__s64 time);

/* "deleted", "timeout", "silent_timeout", "offer_timeout", "final_timeout", "forced". */
const char *call_end_name(enum call_end end);

static inline bool call_end_is_timeout(enum call_end end)
{
	return end >= END_TIMEOUT && end <= END_FINAL_TIMEOUT;
}
