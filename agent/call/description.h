/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What a party says of its streams, and what the relay says in its place. Plain data: sdp/ and the
 * control protocols fill a description, and call/ answers with a plan.
 */
#pragma once

#include "base/span.h"
#include "forward/terms.h"

#define MAX_STREAMS 64

enum transport {
	TRANSPORT_RTP, /* RTP or SRTP over UDP */
	TRANSPORT_UDP, /* anything else over UDP */
	TRANSPORT_TCP,
	TRANSPORT_UNRELAYED, /* left as it is: MSRP whose endpoints would ignore c= */
};

/* As the party sees it. */
enum direction {
	DIRECTION_SENDRECV,
	DIRECTION_SENDONLY,
	DIRECTION_RECVONLY,
	DIRECTION_INACTIVE
};

/* a=setup. On UDP it belongs to DTLS, and is none of the relay's business. */
enum tcp_setup {
	SETUP_NONE,
	SETUP_ACTIVE,
	SETUP_PASSIVE,
	SETUP_ACTPASS,
	SETUP_HOLDCONN
};

/* The spans point into the request, so whoever keeps one copies it. */
struct stream_description {
	bool omitted;  /* this request says nothing of the stream: rtpproxy sends one at a time */
	bool declined; /* port 0, and not bundle-only */
	struct span type;     /* "audio" */
	struct span protocol; /* "RTP/AVP" */
	enum transport transport;
	bool secure; /* SRTP, by its profile, a=crypto or a=fingerprint */
	enum direction direction;

	/* The address is not set for c=0.0.0.0 or a host name; `family` still is. */
	int family;
	struct endpoint rtp;
	struct endpoint rtcp; /* from a=rtcp, or else the next port */
	bool zero_address;    /* c=0.0.0.0, the old way to hold */
	bool by_proxy; /* a proxy may have put the address there, so it earns no RANK_EXACT */
	bool rtcp_mux;
	bool rtcp_mux_only;
	bool mux_unknown; /* the proxy keeps the SDP to itself */

	bool bundled;	  /* named by an a=group:BUNDLE */
	bool bundle_only; /* port 0 with a=bundle-only */
	size_t bundle;	  /* if bundled, the index of the stream that the group names first */

	struct span ice_ufrag; /* empty without ICE */
	struct span ice_password;
	bool ice_lite;

	struct sdes_key sdes[SDES_MAX_KEYS];
	size_t sdes_count;

	__u32 clocks[FLOW_CLOCKS]; /* static payload types too; 0 after the last */

	enum tcp_setup setup;
	bool connection_existing; /* a=connection:existing */
};

/* Only the first `count` streams are initialised. */
struct description {
	size_t count;
	struct stream_description streams[MAX_STREAMS];
};

/* What the receiver of the offer or answer is to be told of one stream. */
struct stream_plan {
	bool relayed; /* if not, it is declined, bundle-only or unrelayed, and keeps its port */
	bool refused; /* not relayed, and its port must become 0: an answer to no such offer */
	struct endpoint rtp;  /* advertised */
	struct endpoint rtcp; /* the same as `rtp` once rtcp-mux is agreed or required */
	bool rtcp_mux;
	bool rtcp_mux_only;
	bool has_ice; /* as ICE-lite, with `rtp` and `rtcp` as the candidates */
	struct ice_credentials ice;
	enum tcp_setup setup; /* TCP only */
	bool connection_existing;
};

struct plan {
	/* Advertised: for o= and the session's c=, even if no stream is relayed. */
	struct ip address;
	size_t count;
	struct stream_plan streams[MAX_STREAMS];
};

/* What the `replace` options must remember of the SDP last sent to a party. All 0 at first. */
struct origin_memory {
	uint64_t digest; /* of the rest of that SDP; the same in every process */
	uint64_t version;
	char username[32];
	char session_id[24];
	char session_name[32];
};
