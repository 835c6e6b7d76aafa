/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One call, as anyone may read it. A controller changes it through draft.h.
 *
 *      leg "alice" -- side 0 <== joined ==> side 1 -- leg "bob"
 *                                                 `-- leg "mobile"     (waits for the same ports)
 *                                           side 2 -- leg "voicemail"  (not joined)
 *
 * A leg is one party: what it said, and what was negotiated with it. Its side is the relay's end:
 * the ports, and what the relay said of them. Legs that were told the same share a side, and one of
 * them at a time holds its flows. Two legs are joined while each names the other as its partner.
 *
 * Legs and sides refer to each other by index, and are never removed or reordered. A struct call
 * stays where it is, but what it points to moves with every request. Strings are never NULL, and
 * are bytes from the wire: see base/text.h.
 *
 * Each pointer to const in a call, leg or side is to a part (base/part.h), which a draft shares
 * with its call. What few calls use is in parts too, so that it is blank, and free, for the others.
 */
#pragma once

#include "base/hash.h"
#include "base/part.h"
#include "base/turns.h"
#include "call/choices.h"
#include "call/error.h"
#include "crypto/certificate.h"
#include "forward/controls.h"
#include "forward/datapath.h"
#include "ports/ports.h"

/* These bound the time that one request can take. Legs that have ended count too. */
#define MAX_LEGS	      1024
#define MAX_CALL_PAIRS	      1024	  /* of ports */
#define MAX_CALL_DESCRIPTIONS (1UL << 20) /* bytes, as description_size() counts them */
#define MAX_NAME_LENGTH	      1024	  /* of a call, leg or side, or of a label */

struct flow_report;

/* What the relay and a party have agreed about one stream. */
struct negotiated {
	bool relayed; /* if it is not, the rest is 0 */
	__u8 carrier; /* the stream whose ports it uses, which is another only in a bundle */
	bool muxed;
	bool uses_ice;
	bool connects;	   /* the relay opens the TCP connection, or is the DTLS client */
	bool reconnects;   /* an exchange ends the TCP connection that there is */
	__u8 protection;   /* PROTECTION_SDES or PROTECTION_DTLS if SRTP ends here, or else 0 */
	__u32 association; /* of DTLS; a new number calls for a new handshake */
	struct sdes_key relay_key; /* of SDES, with the tag of the agreed a=crypto line */
};

/* Bytes are of UDP payload. */
struct leg_totals {
	struct tally taken; /* from the party */
	struct tally sent;  /* to it */
	__u64 lost;
	__u64 refused;
};

/* For each component, the figures of the flows that a leg no longer holds. */
struct closed_totals {
	struct leg_totals of[2];
};

#define LEG_NOTES   4
#define MAX_SOURCES 8

struct leg {
	const char *name; /* empty until the controller knows it */
	const char *label;
	const struct description *remote;  /* the party's words that are in force, or NULL */
	const struct description *pending; /* those that it has proposed in their place, or NULL */
	const struct negotiated *negotiated; /* one for each stream of `remote` */
	const char *far_call; /* the call of a partner that is in another one; empty otherwise */
	const char *far_leg;
	__u16 side;
	__u16 partner; /* its own index if it has none in this call */
	bool placed;   /* its partner, or its having none, was asked for by name */
	bool caller;
	bool blocked;
	bool ended;		/* it is kept so that a repeated request finds it */
	__u32 notes[LEG_NOTES]; /* the controller's own, which are only stored here */
	const struct closed_totals *closed;

	/* The rest is set through legs.h. */
	const struct flow_controls *controls;
	bool has_policy; /* its own, rather than the call's */
	bool has_dscp;
	__u8 policy; /* enum latch_policy */
	__u8 dscp;
	__u32 silent_s; /* 0 for the default */
	const struct sdes_key *party_key;
	const struct sdes_key *relay_key;
	const char *data;
	/* For each of a subscriber's MAX_SOURCES streams, the source_of() whose copies it gets. */
	const __u32 *sources;
};

/* What each flow of a pair had counted when the holder of its side got it. */
struct flow_bases {
	struct leg_totals totals[2];
	struct tally fast[2];
	struct tally withheld[2];
};

/* A side's ports for one stream. */
struct side_ports {
	struct port_pair current;
	struct port_pair pending;	/* of another family or transport, until the party agrees */
	__u8 exchange;			/* enum exchange, from a request until it is committed */
	const struct flow_bases *bases; /* of `current` */
};

struct side {
	const char *name; /* the controller's; may be empty */
	const char *interface;
	/* The relay's last words, but for its addresses. A stream's `bundle` is its carrier. */
	const struct description *local;
	struct side_ports *ports;	  /* one for each stream of `local` */
	const struct kept_origin *origin; /* see side_origin() */
	__u16 holder;			  /* the leg that has its flows now */
	bool ipv6;			  /* the family that its ports should have */
	struct side_choices choices;
	struct layout layout;
	const struct ice_credentials *ice;
	const struct ice_credentials *pending_ice; /* empty except during a restart */
};

/* --early-media holds media back while a call is ringing. */
enum call_phase {
	CALL_RINGING,
	CALL_ESTABLISHED
};

enum call_end {
	END_NONE,
	END_DELETED,
	END_TIMEOUT,
	END_SILENT_TIMEOUT,
	END_OFFER_TIMEOUT,
	END_FINAL_TIMEOUT,
	END_FORCED, /* many calls were deleted at once */
	END_COUNT,
};

/* Times are those of clock_coarse(); one from before this host booted is negative. */
struct call {
	const char *id;
	struct leg *legs;
	struct side *sides;
	__u16 leg_count;
	__u16 side_count;

	__s64 created;
	__s64 signalled; /* the last change that signalling made */
	__s64 answered;	 /* when two legs first agreed on media; 0 before that */
	__s64 ended;	 /* if `end` is set */
	__s64 lingers;	 /* until then an ended call can be queried, and revived */
	__u8 phase;	 /* enum call_phase */
	__u8 end;	 /* enum call_end */
	__u8 policy;	 /* enum latch_policy, in force */
	__u8 tos;
	bool has_policy; /* its own, rather than --latch */
	bool has_tos;
	bool blocked;

	const struct certificate
		*certificate; /* NULL until the relay has promised one to a party */

	const char
		*warning; /* what its requests asked for and did not get, as their replies said */
	const char *recording; /* the name of its files; empty unless it is being recorded */
	const char *recording_note;

	/* Whom an rtpproxy client wants told of a timeout; empty if nobody. */
	const char *notify_socket;
	const char *notify_tag;

	/* The rest is not stored. */
	bool foreign; /* another node serves it, and this one stands by */
	bool forced;  /* call_force_end() has ended it, and it waits for its turn to be freed */
	bool has_subscriber;
	/* When this node took it over or restored its TCP ports, or a partner's call changed; or 0.
	 */
	__s64 resumed;
	void *copied;	/* belongs to copy/ */
	void *observed; /* belongs to observe/ */
	void *stored;	/* belongs to store/ */
	struct calls *calls;
	struct turn turn;	  /* is set for call_deadline() */
	struct call *prev, *next; /* among those that linger */
	UT_hash_handle hh;
};

/* Returns NULL if no leg has that name. */
struct leg *call_find_leg(const struct call *call, struct span name);

static inline struct side *leg_side(const struct call *call, const struct leg *leg)
{
	return &call->sides[leg->side];
}

/* Returns the leg itself if it names no partner in this call. */
static inline struct leg *leg_partner(const struct call *call, const struct leg *leg)
{
	return &call->legs[leg->partner];
}

/* Both are NULL for a leg that is not joined. */
struct joined {
	const struct call *call;
	const struct leg *leg;
};

struct joined leg_joined_to(const struct call *call, const struct leg *leg);

static inline bool leg_is_joined(const struct call *call, const struct leg *leg)
{
	return leg_joined_to(call, leg).leg;
}

/* A subscriber is sent copies of other legs' media, and takes no other part in the call. */
static inline bool leg_is_subscriber(const struct leg *leg)
{
	return leg->sources[0];
}

/* Names one stream of one leg, by their indexes. The result is never 0. */
static inline __u32 source_of(size_t leg, size_t stream)
{
	return leg * MAX_STREAMS + stream + 1;
}

static inline size_t source_leg(__u32 source)
{
	return (source - 1) / MAX_STREAMS;
}

static inline size_t source_stream(__u32 source)
{
	return (source - 1) % MAX_STREAMS;
}

/* Is any leg left but subscribers? */
bool call_has_party(const struct call *call);

/* A party sends with the codecs that its partner listed, so this finds the partner's words for a
 * negotiated stream. */
const struct stream *call_stream_as_sent(const struct call *call, const struct leg *leg,
					 size_t index);

/* Has the leg ended, or has the partner that it names turned to another? Then it is not heard. */
static inline bool leg_is_left_aside(const struct call *call, const struct leg *leg)
{
	return leg->ended || (leg_partner(call, leg) != leg && !leg_is_joined(call, leg));
}

/* Returns what is in force, or else what the party has proposed; NULL if it has said nothing. */
static inline const struct description *leg_description(const struct leg *leg)
{
	return leg->remote ?: leg->pending;
}

/* Returns NULL unless the stream is being relayed for this leg. */
static inline const struct negotiated *leg_negotiated(const struct leg *leg, size_t index)
{
	bool relayed = description_stream(leg->remote, index) && leg->negotiated[index].relayed;

	return relayed ? &leg->negotiated[index] : NULL;
}

/* A leg that legs.h has made has a stream with no address until the party's are known. */
static inline bool leg_awaits_media(const struct leg *leg)
{
	const struct stream *first = description_stream(leg->remote, 0);

	return first && first->state == STREAM_OPEN && !first->rtp.port;
}

/* Returns the mode that is in force: nothing is sent to a leg that awaits its media. */
static inline enum flow_mode leg_mode(const struct leg *leg)
{
	enum flow_mode mode = leg->controls->mode;

	if (!leg_awaits_media(leg) || mode == MODE_LOOPBACK)
		return mode;
	return flow_mode_receives(mode) ? MODE_RECVONLY : MODE_INACTIVE;
}

static inline size_t side_stream_count(const struct side *side)
{
	return side->local ? side->local->count : 0;
}

/* The ports that the party was last told of for a stream. They need not be bound. */
static inline const struct port_pair *side_told_ports(const struct side *side, size_t index)
{
	const struct side_ports *ports = &side->ports[index];

	return ports->pending.port ? &ports->pending : &ports->current;
}

const struct interface *side_interface(const struct call *call, const struct side *side);

struct origin_memory side_origin(const struct side *side);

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
	const struct leg *leg;
	const struct side *side;
	const struct port_pair *ports; /* the flow's port is ports->port + component */
	/* As the party described it; if it has not yet (`described` is false), as the relay did. */
	const struct stream *stream;
	bool described;
	const struct negotiated *negotiated; /* NULL until the party and the relay have agreed */
	size_t cursor;
};

#define call_for_each_flow(call, flow) \
	for (struct call_flow flow = { 0 }; call_next_flow(call, &(flow));)

bool call_next_flow(const struct call *call, struct call_flow *flow);

/* Each returns false if there is no such flow in use. */
bool call_find_flow(const struct call *call, flow_id id, struct call_flow *flow);
bool call_leg_flow(const struct call *call, const struct leg *leg, size_t index,
		   enum component component, struct call_flow *flow);

/* Finds the flow, in the call of leg_joined_to(), that one of the streams on this one goes to. */
bool call_peer_flow(const struct call *call, const struct call_flow *flow, size_t index,
		    struct call_flow *peer);

/* Does as flow_report(), but counts from when the flow became its present leg's. */
void call_flow_report(const struct call *call, const struct call_flow *flow,
		      struct flow_report *report);

/* These never go down, and never pass to another leg. */
struct leg_totals leg_totals(const struct call *call, const struct leg *leg);
struct leg_totals leg_component_totals(const struct call *call, const struct leg *leg,
				       enum component component);
/* `each` gets those of each leg, unless it is NULL. */
struct leg_totals call_totals(const struct call *call, struct leg_totals *each);

/* Visits both pairs of each stream of each side, bound or not. */
#define call_for_each_pair(call, pair) \
	for (struct pair_cursor pair = { 0 }; call_next_pair(call, &(pair));)

struct pair_cursor {
	struct port_pair *ports;
	size_t side;
	size_t index; /* of the stream */
	size_t next;
};

bool call_next_pair(const struct call *call, struct pair_cursor *cursor);

/* Is the pair bound, and not one that waits for the party to agree? */
static inline bool pair_is_current(const struct call *call, const struct pair_cursor *pair)
{
	return pair->ports->port &&
	       pair->ports == &call->sides[pair->side].ports[pair->index].current;
}

/* Does signalling have the flow's party send media, by its mode and by both parties' directions? */
bool call_flow_should_send(const struct call *call, const struct call_flow *flow);

/* Is no stream meant to flow both ways? Then --silent-timeout applies. */
bool call_is_held(const struct call *call);

/* Returns when the call ends, or if it has ended is freed, unless more is heard of it. */
__s64 call_deadline(const struct call *call);

/* Converts one of a call's times to nanoseconds since 1970. */
__s64 call_wall_time(__s64 time);

/* "deleted", "timeout", "silent_timeout", "offer_timeout", "final_timeout", "forced". */
const char *call_end_name(enum call_end end);

static inline bool call_end_is_timeout(enum call_end end)
{
	return end >= END_TIMEOUT && end <= END_FINAL_TIMEOUT;
}
