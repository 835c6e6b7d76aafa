/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What one end says of its streams. The same plain data holds a party's words, which sdp/ or a
 * control protocol has read, and the relay's, which they write out.
 */
#pragma once

#include "base/cleanup.h"
#include "base/span.h"
#include "crypto/fingerprint.h"
#include "crypto/protection.h"
#include "forward/terms.h"

#define MAX_STREAMS	64
#define CODEC_LINES_MAX 1024 /* bytes of a stream's `codecs`; the lines past it are left out */
#define MID_SIZE	33

#define STREAM_BIT(index) (UINT64_C(1) << (index)) /* in a set of streams */

/* The numbers of these enums are stored in records. */

enum transport {
	TRANSPORT_RTP, /* RTP or SRTP over UDP */
	TRANSPORT_UDP, /* anything else over UDP */
	TRANSPORT_TCP,
	TRANSPORT_UNRELAYED, /* left as it is: MSRP whose endpoints would ignore c= */
};

/* A direction is as its writer sees it. */
enum direction {
	DIRECTION_SENDRECV,
	DIRECTION_SENDONLY,
	DIRECTION_RECVONLY,
	DIRECTION_INACTIVE
};

/* The values of a=setup. */
enum setup {
	SETUP_NONE,
	SETUP_ACTIVE,
	SETUP_PASSIVE,
	SETUP_ACTPASS,
	SETUP_HOLDCONN
};

enum stream_state {
	STREAM_OPEN,
	STREAM_BUNDLE_ONLY, /* port 0, with a=bundle-only and in a bundle */
	STREAM_DECLINED,    /* port 0 otherwise */
	STREAM_OMITTED,	    /* nothing is said of it: rtpproxy speaks of one stream at a time */
};

enum rtcp_mux {
	RTCP_APART,
	RTCP_MUX,
	RTCP_MUX_ONLY,
	RTCP_UNKNOWN, /* the proxy keeps the SDP to itself */
};

enum ice_agent {
	ICE_NONE,
	ICE_FULL,
	ICE_LITE
};

/* Where ICE is left to the parties, the relay adds one candidate to theirs. */
enum candidate {
	CANDIDATE_NONE,
	CANDIDATE_LAST,	 /* of the lowest priority; it is also the default, in c= and m= */
	CANDIDATE_RELAY, /* in place of the party's own relays; c= and m= stay the party's */
};

/* The ways to agree on SRTP's keys. */
enum keying {
	KEYING_SDES = 1 << 0, /* a=crypto */
	KEYING_DTLS = 1 << 1, /* a=fingerprint */
};

/* One m= section. */
struct stream {
	/*
	 * The address is not set for a host name. On hold by c=0.0.0.0, a leg keeps the one before.
	 * `rtcp` is from a=rtcp, or else the next port.
	 */
	struct endpoint rtp;
	struct endpoint rtcp;
	__u32 clocks[FLOW_CLOCKS];	       /* static payload types too; 0 after the last */
	__u8 codec_names[FLOW_CLOCKS];	       /* a name for each clock: see sdp/codec_names.h */
	char type[16];			       /* "audio", cut to fit */
	char protocol[24];		       /* "RTP/AVP", cut to fit */
	__u8 payload_types[PAYLOAD_TYPES / 8]; /* a bit for each that is listed */
	char mid[MID_SIZE];		       /* empty if it does not fit */
	struct span codecs; /* its a=rtpmap and a=fmtp lines, each ended by a line feed */
	char ice_ufrag[36]; /* empty if it does not fit */
	__u32 ice_digest;   /* of the ICE credentials, to notice a restart */

	__u8 state;	/* enum stream_state */
	__u8 transport; /* enum transport */
	__u8 direction; /* enum direction */
	__u8 mux;	/* enum rtcp_mux */
	__u8 ice;	/* enum ice_agent */
	__u8 setup;	/* enum setup */
	__u8 comedia;	/* enum setup, of the old a=direction line, which says who sends first */
	bool directed;	/* in the relay's words: `direction` replaces the other party's */
	bool connection_existing; /* a=connection:existing */

	bool ipv6;
	bool zero_address; /* c=0.0.0.0, the old way to hold */
	bool by_proxy;	   /* a proxy may have put the address there, so it earns no RANK_EXACT */

	bool bundled; /* named by an a=group:BUNDLE */
	__u8 bundle;  /* the index of the stream whose ports the bundle uses */

	bool secure;	     /* SRTP, by its profile, a=crypto or a=fingerprint */
	__u8 keyings;	     /* of enum keying */
	__u8 hidden_keyings; /* in the relay's words: those of the other party that do not pass */
	__u8 candidate;	     /* in the relay's words: enum candidate */
	__u8 key_count;
	__u32 tls_id;			   /* a digest of a=tls-id (RFC 8842) */
	struct sdes_key *keys;		   /* never to be shown */
	struct fingerprints *fingerprints; /* NULL unless the party gave one that can be checked */
};

struct description {
	struct stream *streams; /* first, for description_share() */
	size_t count;

	/* What signalling adds to a party's own words. */
	struct ip signalled; /* where they came from, if that is known */
	bool use_signalled;  /* until the party latches, media goes there */
	__u16 flags;	     /* of FLOW_ASYMMETRIC, FLOW_NAT_WAIT and FLOW_HANDOVER */

	/*
	 * The relay's words have its own keys, mids and bundles in place of the other party's. A
	 * party's offer has this if the relay's last offer from it did.
	 */
	bool converted;
};

/*
 * Copies the description, its streams and their keys into one part (base/part.h). Each stream's
 * `codecs` is a part of its own, since phones of one make list the same.
 */
struct description *description_copy(const struct description *description);
void description_drop(const struct description *description);
DEFINE_CLEANUP(struct description, description_drop)

size_t description_size(const struct description *description);

/* Replaces `*description`, which may be NULL, but keeps its streams where `update` omits them. */
int description_merge(const struct description **description, const struct description *update);

/* Does as part_share(). The relay says the same in most calls, if it has no keys to tell. */
const struct description *description_share(const struct description *description);

/* Returns NULL if `description` is NULL, or says nothing of that stream. */
static inline const struct stream *description_stream(const struct description *description,
						      size_t index)
{
	if (!description || index >= description->count ||
	    description->streams[index].state == STREAM_OMITTED)
		return NULL;
	return &description->streams[index];
}

void stream_set_names(struct stream *stream, struct span type, struct span protocol);
void stream_set_ice(struct stream *stream, struct span ufrag, struct span password, bool lite);

static inline bool stream_needs_relay(const struct stream *stream)
{
	return stream && stream->state <= STREAM_BUNDLE_ONLY &&
	       stream->transport != TRANSPORT_UNRELAYED;
}

static inline bool stream_offers_mux(const struct stream *stream)
{
	return stream->mux == RTCP_MUX || stream->mux == RTCP_MUX_ONLY;
}

static inline bool stream_sends(const struct stream *stream)
{
	return stream->direction == DIRECTION_SENDRECV || stream->direction == DIRECTION_SENDONLY;
}

static inline bool stream_receives(const struct stream *stream)
{
	return stream->direction == DIRECTION_SENDRECV || stream->direction == DIRECTION_RECVONLY;
}

/* Where the m= sections of a party's SDP are not the call's streams, one for one. These are sets.
 */
struct layout {
	uint64_t hidden;  /* it has no section for them */
	uint64_t doubled; /* it has two, one plain and one secure */
};

/*
 * What the relay says in one reply, with its advertised addresses. A stream that is STREAM_OMITTED
 * here keeps the port that the other party wrote, and one that is STREAM_DECLINED gets port 0.
 */
struct plan {
	struct ip address; /* for o= and the session's c=, even if no stream is relayed */
	struct ice_credentials ice;
	bool converted;			/* as in struct description */
	bool key_lifetime;		/* a=crypto is to state one */
	struct fingerprint fingerprint; /* if a stream has KEYING_DTLS */
	unsigned int ptime;		/* for a=ptime, unless it is 0 */
	struct layout layout;
	bool offers_twins; /* both sections of a doubled stream are open */
	size_t count;
	struct stream streams[MAX_STREAMS];
};

/* What the `replace` options must remember of the SDP last sent to a party. All 0 at first. */
struct origin_memory {
	uint64_t digest; /* of the rest of that SDP; the same in every process */
	uint64_t version;
	char username[32];
	char session_id[24];
	char session_name[32];
};
