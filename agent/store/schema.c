/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A member's name is its key. Renaming one changes the format, which the sample record's test sees.
 */
#include "store/schema.h"

#include <fcntl.h>

#include "base/cleanup.h"
#include "base/wall.h"

#define PLAIN(owner, member, type) FIELD(struct owner, member, #member, FIELD_##type)
#define NUMBER(owner, member, most) \
	FIELD(struct owner, member, #member, FIELD_UNSIGNED, .max = (most))
#define FLAG(owner, member) NUMBER(owner, member, 1)
#define NAME(owner, member) \
	FIELD(struct owner, member, #member, FIELD_STRING, .max = MAX_NAME_LENGTH)
#define NESTED(owner, member, fields) \
	FIELD(struct owner, member, #member, FIELD_STRUCT, .members = (fields))

const struct field clock_fields[] = {
	PLAIN(record_clock, boot, TEXT),
	PLAIN(record_clock, epoch, SIGNED),
	{ 0 },
};

const struct field label_fields[] = {
	NUMBER(record_label, revision, INT64_MAX),
	NUMBER(record_label, latched, INT64_MAX),
	PLAIN(record_label, home, TEXT),
	{ 0 },
};

const struct field call_fields[] = {
	NAME(call, id),
	NUMBER(call, exchanges, UINT32_MAX),
	PLAIN(call, created, SIGNED),
	PLAIN(call, signalled, SIGNED),
	PLAIN(call, answered, SIGNED),
	PLAIN(call, ended, SIGNED),
	PLAIN(call, lingers, SIGNED),
	NUMBER(call, end, END_COUNT - 1),
	NUMBER(call, policy, LATCH_AUTHENTICATED),
	NUMBER(call, tos, UINT8_MAX),
	FLAG(call, has_policy),
	FLAG(call, has_tos),
	FLAG(call, blocked),
	FLAG(call, gate_open),
	NAME(call, notify_socket),
	NAME(call, notify_tag),
	{ 0 },
};

const struct field party_fields[] = {
	NAME(party, tag),
	NAME(party, label),
	NUMBER(party, leg, MAX_PARTIES),
	NUMBER(party, peer, MAX_PARTIES),
	NUMBER(party, exchange, UINT32_MAX),
	FLAG(party, caller),
	FLAG(party, final),
	FLAG(party, accepted),
	FLAG(party, blocked),
	FLAG(party, deleted),
	{ 0 },
};

const struct field media_fields[] = {
	PLAIN(media, signalled, IP),
	FLAG(media, use_signalled),
	NUMBER(media, flags, FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER),
	{ 0 },
};

const struct field stream_fields[] = {
	PLAIN(stream, rtp, ENDPOINT),
	PLAIN(stream, rtcp, ENDPOINT),
	PLAIN(stream, clocks, WORDS),
	PLAIN(stream, type, TEXT),
	PLAIN(stream, protocol, TEXT),
	PLAIN(stream, ice_ufrag, TEXT),
	NUMBER(stream, ice_digest, UINT32_MAX),
	NUMBER(stream, transport, TRANSPORT_UNRELAYED),
	NUMBER(stream, direction, DIRECTION_INACTIVE),
	NUMBER(stream, setup, SETUP_HOLDCONN),
	NUMBER(stream, bundle, MAX_STREAMS),
	NUMBER(stream, carrier, MAX_STREAMS),
	FLAG(stream, omitted),
	FLAG(stream, declined),
	FLAG(stream, secure),
	FLAG(stream, ipv6),
	FLAG(stream, zero_address),
	FLAG(stream, by_proxy),
	FLAG(stream, rtcp_mux),
	FLAG(stream, rtcp_mux_only),
	FLAG(stream, mux_unknown),
	FLAG(stream, bundled),
	FLAG(stream, bundle_only),
	FLAG(stream, ice_lite),
	FLAG(stream, connection_existing),
	FLAG(stream, relayed),
	FLAG(stream, muxed),
	FLAG(stream, uses_ice),
	FLAG(stream, connects),
	FLAG(stream, reconnects),
	{ 0 },
};

const struct field key_fields[] = {
	NUMBER(sdes_key, tag, UINT32_MAX),
	NUMBER(sdes_key, mki, UINT32_MAX),
	NUMBER(sdes_key, mki_length, UINT8_MAX),
	NUMBER(sdes_key, length, SDES_KEY_MAX),
	PLAIN(sdes_key, key, BYTES),
	PLAIN(sdes_key, suite, TEXT),
	FLAG(sdes_key, srtp_unencrypted),
	FLAG(sdes_key, srtcp_unencrypted),
	FLAG(sdes_key, unauthenticated),
	{ 0 },
};

static const struct field ice_fields[] = {
	PLAIN(ice_credentials, ufrag, TEXT),
	PLAIN(ice_credentials, password, TEXT),
	{ 0 },
};

const struct field leg_fields[] = {
	NAME(leg, branch),
	NAME(leg, interface),
	NUMBER(leg, party, MAX_PARTIES),
	NUMBER(leg, rtcp_mux, UINT8_MAX),
	FLAG(leg, ipv6),
	NESTED(leg, ice, ice_fields),
	NESTED(leg, next_ice, ice_fields),
	{ 0 },
};

const struct field origin_fields[] = {
	PLAIN(origin_memory, digest, SIGNED),	  PLAIN(origin_memory, version, SIGNED),
	PLAIN(origin_memory, username, TEXT),	  PLAIN(origin_memory, session_id, TEXT),
	PLAIN(origin_memory, session_name, TEXT), { 0 },
};

static const struct field ports_fields[] = {
	PLAIN(port_pair, local, IP),
	PLAIN(port_pair, advertised, IP),
	NUMBER(port_pair, port, UINT16_MAX - 1),
	FLAG(port_pair, tcp),
	{ 0 },
};

const struct field leg_stream_fields[] = {
	NESTED(leg_stream, ports, ports_fields),
	NESTED(leg_stream, next, ports_fields),
	NUMBER(leg_stream, carrier, MAX_STREAMS),
	NUMBER(leg_stream, setup, SETUP_HOLDCONN),
	FLAG(leg_stream, relayed),
	FLAG(leg_stream, rtcp_mux),
	FLAG(leg_stream, rtcp_mux_only),
	FLAG(leg_stream, ice),
	FLAG(leg_stream, connection_existing),
	{ 0 },
};

static const struct field source_fields[] = {
	NUMBER(rtp_source, ssrc, UINT32_MAX),
	NUMBER(rtp_source, index, UINT32_MAX),
	{ 0 },
};

static const struct field tally_fields[] = {
	NUMBER(tally, packets, INT64_MAX),
	NUMBER(tally, bytes, INT64_MAX),
	{ 0 },
};

static const struct field terms_fields[] = {
	NUMBER(latch_terms, opening, OPENING_CHANGED),
	NUMBER(latch_terms, exchanged, INT64_MAX),
	NUMBER(latch_terms, standing, STANDING_REPLACED),
	NUMBER(latch_terms, barred_until, INT64_MAX),
	PLAIN(latch_terms, former, ENDPOINT),
	NUMBER(latch_terms, former_ssrc, UINT32_MAX),
	NUMBER(latch_terms, former_sequence, UINT16_MAX),
	{ 0 },
};

static const struct field flow_party_fields[] = {
	PLAIN(flow_party, sdp, ENDPOINT), PLAIN(flow_party, fallback, ENDPOINT),
	PLAIN(flow_party, signalled, IP), NUMBER(flow_party, worst_rank, RANK_COUNT - 1),
	FLAG(flow_party, sdp_ranks),	  { 0 },
};

static const struct field exchange_fields[] = {
	NUMBER(pending_exchange, kind, EXCHANGE_NEW_PARTY),
	NUMBER(pending_exchange, time, INT64_MAX),
	NESTED(pending_exchange, party, flow_party_fields),
	{ 0 },
};

static const struct field memory_fields[] = {
	PLAIN(flow_memory, source, ENDPOINT),
	NUMBER(flow_memory, grip, GRIP_FIRM),
	NUMBER(flow_memory, rank, RANK_COUNT - 1),
	NESTED(flow_memory, terms, terms_fields),
	NESTED(flow_memory, exchange, exchange_fields),
	PLAIN(flow_memory, nominated_under, TEXT),
	FLAG(flow_memory, has_ssrc),
	NESTED(flow_memory, stream, source_fields),
	FLAG(flow_memory, has_rtcp_ssrc),
	NUMBER(flow_memory, rtcp_ssrc, UINT32_MAX),
	NUMBER(flow_memory, srtcp_index, UINT32_MAX),
	NUMBER(flow_memory, stream_key, UINT32_MAX),
	NUMBER(flow_memory, rtcp_key, UINT32_MAX),
	NESTED(flow_memory, accepted, tally_fields),
	PLAIN(flow_memory, lost, SIGNED),
	{ 0 },
};

const struct field flow_fields[] = {
	NUMBER(record_flow, leg, MAX_PARTIES),
	NUMBER(record_flow, index, MAX_STREAMS),
	NUMBER(record_flow, component, COMPONENT_RTCP),
	NESTED(record_flow, memory, memory_fields),
	{ 0 },
};

struct record_clock record_clock_now(void)
{
	static struct record_clock clock;
	static bool asked;

	if (!asked) {
		auto_close int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

		if (fd < 0 || read(fd, clock.boot, 36) != 36)
			clock.boot[0] = '\0';
		asked = true;
	}
	clock.epoch = wall_epoch();
	return clock;
}
