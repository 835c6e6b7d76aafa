/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys of a record. They are a stored format: a member may be renamed, and its key may not. */
#include "store/schema.h"

#include <fcntl.h>

#include "base/cleanup.h"
#include "base/wall.h"
#include "call/legs.h"
#include "dialog/party.h"
#include "store/schema_srtp.h"

#define PLAIN(key, owner, member, type) FIELD(struct owner, member, key, FIELD_##type)
#define FLAG(key, owner, member)	NUMBER(key, owner, member, 1)
#define NAME(key, owner, member) \
	FIELD(struct owner, member, key, FIELD_STRING, .max = MAX_NAME_LENGTH)
#define NESTED(key, owner, member, fields) \
	FIELD(struct owner, member, key, FIELD_STRUCT, .members = (fields))
#define PART(key, owner, pointer, fields) \
	PART_FIELD(struct owner, pointer, 1, key, FIELD_STRUCT, .members = (fields))
#define IN_PART(key, owner, pointer, member, fields) \
	PART_MEMBER_FIELD(struct owner, pointer, member, key, FIELD_STRUCT, .members = (fields))

/* Of two such keys that are both set, the later one counts. */
#define CASES(key, owner, member, values) \
	FIELD(struct owner, member, key, FIELD_CASE, .max = (values))
#define CASE(key, owner, member, value) CASES(key, owner, member, 1U << (value))

const struct field clock_fields[] = {
	PLAIN(boot, record_clock, boot, TEXT),
	PLAIN(epoch, record_clock, epoch, SIGNED),
	{ 0 },
};

const struct field label_fields[] = {
	NUMBER(revision, record_label, revision, INT64_MAX),
	NUMBER(latched, record_label, latched, INT64_MAX),
	PLAIN(home, record_label, home, TEXT),
	{ 0 },
};

const struct field call_fields[] = {
	NAME(id, call, id),
	PLAIN(created, call, created, SIGNED),
	PLAIN(signalled, call, signalled, SIGNED),
	PLAIN(answered, call, answered, SIGNED),
	PLAIN(ended, call, ended, SIGNED),
	PLAIN(lingers, call, lingers, SIGNED),
	NUMBER(end, call, end, END_COUNT - 1),
	NUMBER(policy, call, policy, LATCH_AUTHENTICATED),
	NUMBER(tos, call, tos, UINT8_MAX),
	FLAG(has_policy, call, has_policy),
	FLAG(has_tos, call, has_tos),
	FLAG(blocked, call, blocked),
	CASE(gate_open, call, phase, CALL_ESTABLISHED),
	NAME(warning, call, warning),
	NAME(recording, call, recording),
	NAME(recording_note, call, recording_note),
	NAME(notify_socket, call, notify_socket),
	NAME(notify_tag, call, notify_tag),
	{ 0 },
};

static const struct field tally_fields[] = {
	NUMBER(packets, tally, packets, INT64_MAX),
	NUMBER(bytes, tally, bytes, INT64_MAX),
	{ 0 },
};

const struct field key_fields[] = {
	NUMBER(tag, sdes_key, tag, UINT32_MAX),
	NUMBER(mki, sdes_key, mki, UINT32_MAX),
	NUMBER(mki_length, sdes_key, mki_length, UINT8_MAX),
	NUMBER(length, sdes_key, length, SDES_KEY_MAX),
	PLAIN(key, sdes_key, key, BYTES),
	PLAIN(suite, sdes_key, suite, TEXT),
	FLAG(srtp_unencrypted, sdes_key, srtp_unencrypted),
	FLAG(srtcp_unencrypted, sdes_key, srtcp_unencrypted),
	FLAG(unauthenticated, sdes_key, unauthenticated),
	{ 0 },
};

static const struct field totals_fields[] = {
	NESTED(taken, leg_totals, taken, tally_fields),
	NESTED(sent, leg_totals, sent, tally_fields),
	NUMBER(lost, leg_totals, lost, INT64_MAX),
	NUMBER(refused, leg_totals, refused, INT64_MAX),
	{ 0 },
};

static const struct field controls_fields[] = {
	NUMBER(mode, flow_controls, mode, MODE_COUNT - 1),
	FLAG(latch_off, flow_controls, latch_off),
	NUMBER(max_kbps, flow_controls, max_kbps, MAX_KBPS),
	NUMBER(allow_count, flow_controls, allow_count, MAX_FLOW_NETWORKS),
	PLAIN(allow, flow_controls, allow, BYTES),
	{ 0 },
};

const struct field leg_fields[] = {
	NAME(tag, leg, name),
	NAME(label, leg, label),
	NUMBER(leg, leg, side, MAX_LEGS),
	NUMBER(peer, leg, partner, MAX_LEGS),
	NUMBER(exchange, leg, notes[NOTE_ANSWER], UINT32_MAX),
	FLAG(caller, leg, caller),
	NUMBER(turn, leg, notes[NOTE_TURN], TURN_PASSED_ON),
	NUMBER(offer_branch, leg, notes[NOTE_BRANCH], UINT32_MAX),
	CASES(final, leg, notes[NOTE_STATE], 1U << PARTY_CONFIRMED | 1U << PARTY_ACCEPTED),
	CASE(accepted, leg, notes[NOTE_STATE], PARTY_ACCEPTED),
	FLAG(blocked, leg, blocked),
	FLAG(deleted, leg, ended),
	NAME(far_call, leg, far_call),
	NAME(far_leg, leg, far_leg),
	FLAG(placed, leg, placed),
	PART_FIELD(struct leg, sources, MAX_SOURCES, sources, FIELD_WORDS),
	IN_PART(closed_rtp, leg, closed, of[COMPONENT_RTP], totals_fields),
	IN_PART(closed_rtcp, leg, closed, of[COMPONENT_RTCP], totals_fields),
	PART(controls, leg, controls, controls_fields),
	FLAG(has_policy, leg, has_policy),
	NUMBER(policy, leg, policy, LATCH_AUTHENTICATED),
	FLAG(has_dscp, leg, has_dscp),
	NUMBER(dscp, leg, dscp, 63),
	NUMBER(silent_s, leg, silent_s, UINT32_MAX),
	PART(party_key, leg, party_key, key_fields),
	PART(relay_key, leg, relay_key, key_fields),
	FIELD(struct leg, data, data, FIELD_STRING, .max = MAX_LEG_DATA),
	{ 0 },
};

const struct field description_fields[] = {
	PLAIN(signalled, description, signalled, IP),
	FLAG(use_signalled, description, use_signalled),
	FLAG(converted, description, converted),
	NUMBER(flags, description, flags, FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER),
	{ 0 },
};

/* These are said alike by a party and by the relay. */
const struct field stream_fields[] = {
	PLAIN(type, stream, type, TEXT),
	PLAIN(protocol, stream, protocol, TEXT),
	NUMBER(transport, stream, transport, TRANSPORT_UNRELAYED),
	NUMBER(setup, stream, setup, SETUP_HOLDCONN),
	CASES(rtcp_mux, stream, mux, 1U << RTCP_MUX | 1U << RTCP_MUX_ONLY),
	CASE(rtcp_mux_only, stream, mux, RTCP_MUX_ONLY),
	NUMBER(comedia, stream, comedia, SETUP_HOLDCONN),
	FLAG(connection_existing, stream, connection_existing),
	FLAG(bundled, stream, bundled),
	PLAIN(mid, stream, mid, TEXT),
	NUMBER(keyings, stream, keyings, KEYING_SDES | KEYING_DTLS),
	{ 0 },
};

const struct field remote_stream_fields[] = {
	PLAIN(rtp, stream, rtp, ENDPOINT),
	PLAIN(rtcp, stream, rtcp, ENDPOINT),
	PLAIN(clocks, stream, clocks, WORDS),
	PLAIN(codec_names, stream, codec_names, BYTES),
	PLAIN(ice_ufrag, stream, ice_ufrag, TEXT),
	NUMBER(ice_digest, stream, ice_digest, UINT32_MAX),
	CASE(ice_lite, stream, ice, ICE_LITE),
	NUMBER(direction, stream, direction, DIRECTION_INACTIVE),
	NUMBER(bundle, stream, bundle, MAX_STREAMS),
	CASE(bundle_only, stream, state, STREAM_BUNDLE_ONLY),
	CASE(declined, stream, state, STREAM_DECLINED),
	CASE(omitted, stream, state, STREAM_OMITTED),
	CASE(mux_unknown, stream, mux, RTCP_UNKNOWN),
	FLAG(secure, stream, secure),
	FLAG(ipv6, stream, ipv6),
	FLAG(zero_address, stream, zero_address),
	FLAG(by_proxy, stream, by_proxy),
	PLAIN(payload_types, stream, payload_types, BYTES),
	NUMBER(tls_id, stream, tls_id, UINT32_MAX),
	{ 0 },
};

const struct field local_stream_fields[] = {
	CASE(relayed, stream, state, STREAM_OPEN),
	FLAG(directed, stream, directed),
	NUMBER(direction, stream, direction, DIRECTION_INACTIVE),
	NUMBER(carrier, stream, bundle, MAX_STREAMS),
	CASE(ice, stream, ice, ICE_LITE),
	NUMBER(hidden_keyings, stream, hidden_keyings, KEYING_SDES | KEYING_DTLS),
	{ 0 },
};

const struct field negotiated_fields[] = {
	FLAG(relayed, negotiated, relayed),
	NUMBER(carrier, negotiated, carrier, MAX_STREAMS),
	FLAG(muxed, negotiated, muxed),
	FLAG(uses_ice, negotiated, uses_ice),
	FLAG(connects, negotiated, connects),
	FLAG(reconnects, negotiated, reconnects),
	CASE(sdes, negotiated, protection, PROTECTION_SDES),
	CASE(dtls, negotiated, protection, PROTECTION_DTLS),
	NUMBER(association, negotiated, association, UINT32_MAX),
	NESTED(relay_key, negotiated, relay_key, key_fields),
	{ 0 },
};

static const struct field ice_fields[] = {
	PLAIN(ufrag, ice_credentials, ufrag, TEXT),
	PLAIN(password, ice_credentials, password, TEXT),
	{ 0 },
};

const struct field side_fields[] = {
	NAME(branch, side, name),
	NAME(interface, side, interface),
	NUMBER(party, side, holder, MAX_LEGS),
	NUMBER(rtcp_mux, side, choices.mux, UINT8_MAX),
	NUMBER(profile, side, choices.profile, PROFILE_ALL),
	NUMBER(barred_keyings, side, choices.barred_keyings, KEYING_SDES | KEYING_DTLS),
	NUMBER(ice_option, side, choices.ice, ICE_OPTION_FORCE_RELAY),
	NUMBER(dtls_setup, side, choices.dtls_setup, SETUP_PASSIVE),
	NUMBER(choices, side, choices.flags, UINT32_MAX),
	NUMBER(barred_suites, side, choices.barred_suites, UINT32_MAX),
	NUMBER(only_suites, side, choices.only_suites, UINT32_MAX),
	NUMBER(suite_order, side, choices.suite_order, UINT32_MAX),
	NUMBER(fingerprint_hash, side, choices.fingerprint, FINGERPRINT_SHA512),
	NUMBER(ptime, side, choices.ptime, UINT32_MAX),
	NUMBER(hidden, side, layout.hidden, UINT64_MAX),
	NUMBER(doubled, side, layout.doubled, UINT64_MAX),
	FLAG(ipv6, side, ipv6),
	PART(ice, side, ice, ice_fields),
	PART(next_ice, side, pending_ice, ice_fields),
	{ 0 },
};

const struct field certificate_fields[] = {
	PLAIN(der, certificate, der, BYTES),
	NUMBER(der_length, certificate, der_length, CERTIFICATE_DER_MAX),
	PLAIN(key, certificate, key, BYTES),
	NUMBER(key_length, certificate, key_length, CERTIFICATE_KEY_MAX),
	{ 0 },
};

const struct field origin_fields[] = {
	PLAIN(digest, origin_memory, digest, SIGNED),
	PLAIN(version, origin_memory, version, SIGNED),
	PLAIN(username, origin_memory, username, TEXT),
	PLAIN(session_id, origin_memory, session_id, TEXT),
	PLAIN(session_name, origin_memory, session_name, TEXT),
	{ 0 },
};

static const struct field ports_fields[] = {
	PLAIN(local, port_pair, local, IP),
	PLAIN(advertised, port_pair, advertised, IP),
	PLAIN(realm, port_pair, realm, TEXT),
	NUMBER(port, port_pair, port, UINT16_MAX - 1),
	FLAG(tcp, port_pair, tcp),
	{ 0 },
};

const struct field side_ports_fields[] = {
	NESTED(ports, side_ports, current, ports_fields),
	NESTED(next, side_ports, pending, ports_fields),
	IN_PART(base_rtp, side_ports, bases, totals[COMPONENT_RTP], totals_fields),
	IN_PART(base_rtcp, side_ports, bases, totals[COMPONENT_RTCP], totals_fields),
	IN_PART(fast_base_rtp, side_ports, bases, fast[COMPONENT_RTP], tally_fields),
	IN_PART(fast_base_rtcp, side_ports, bases, fast[COMPONENT_RTCP], tally_fields),
	IN_PART(withheld_base_rtp, side_ports, bases, withheld[COMPONENT_RTP], tally_fields),
	IN_PART(withheld_base_rtcp, side_ports, bases, withheld[COMPONENT_RTCP], tally_fields),
	{ 0 },
};

static const struct field source_fields[] = {
	NUMBER(ssrc, rtp_source, ssrc, UINT32_MAX),
	NUMBER(index, rtp_source, index, UINT32_MAX),
	{ 0 },
};

static const struct field relatch_fields[] = {
	NUMBER(opening, relatch, window, RELATCH_CHANGED),
	NUMBER(exchanged, relatch, exchanged, INT64_MAX),
	NUMBER(standing, relatch, previous_state, PREVIOUS_REPLACED),
	NUMBER(barred_until, relatch, barred_until, INT64_MAX),
	PLAIN(former, relatch, previous, ENDPOINT),
	NUMBER(former_ssrc, relatch, previous_ssrc, UINT32_MAX),
	NUMBER(former_sequence, relatch, previous_sequence, UINT16_MAX),
	{ 0 },
};

static const struct field flow_party_fields[] = {
	PLAIN(sdp, flow_party, sdp, ENDPOINT),
	PLAIN(fallback, flow_party, fallback, ENDPOINT),
	PLAIN(signalled, flow_party, signalled, IP),
	NUMBER(worst_rank, flow_party, worst_rank, RANK_COUNT - 1),
	FLAG(sdp_ranks, flow_party, sdp_ranks),
	{ 0 },
};

static const struct field exchange_fields[] = {
	NUMBER(kind, pending_exchange, kind, EXCHANGE_RELATCH),
	NUMBER(time, pending_exchange, time, INT64_MAX),
	NESTED(party, pending_exchange, party, flow_party_fields),
	{ 0 },
};

static const struct field memory_fields[] = {
	PLAIN(source, saved_flow, source, ENDPOINT),
	NUMBER(grip, saved_flow, strength, STRENGTH_FIRM),
	NUMBER(rank, saved_flow, rank, RANK_COUNT - 1),
	NESTED(terms, saved_flow, relatch, relatch_fields),
	NESTED(exchange, saved_flow, exchange, exchange_fields),
	PLAIN(nominated_under, saved_flow, nominated_under, TEXT),
	FLAG(has_ssrc, saved_flow, has_ssrc),
	NESTED(stream, saved_flow, stream, source_fields),
	FLAG(has_rtcp_ssrc, saved_flow, has_rtcp_ssrc),
	NUMBER(rtcp_ssrc, saved_flow, rtcp_ssrc, UINT32_MAX),
	NUMBER(srtcp_index, saved_flow, srtcp_index, UINT32_MAX),
	NUMBER(stream_key, saved_flow, stream_key, UINT32_MAX),
	NUMBER(rtcp_key, saved_flow, rtcp_key, UINT32_MAX),
	NESTED(srtp, saved_flow, srtp, srtp_fields),
	NESTED(accepted, saved_flow, accepted, tally_fields),
	NESTED(sent, saved_flow, sent, tally_fields),
	PLAIN(lost, saved_flow, lost, SIGNED),
	{ 0 },
};

static const struct field association_fields[] = {
	NUMBER(number, dtls_association, number, UINT32_MAX),
	NUMBER(hash, dtls_association, party.hash, FINGERPRINT_SHA512),
	PLAIN(digest, dtls_association, party.digest, BYTES),
	NUMBER(profile, dtls_association, keys.profile, UINT16_MAX),
	NUMBER(length, dtls_association, keys.length, DTLS_MASTER_MAX),
	PLAIN(party_key, dtls_association, keys.party, BYTES),
	PLAIN(relay_key, dtls_association, keys.relay, BYTES),
	{ 0 },
};

const struct field flow_fields[] = {
	NUMBER(leg, record_flow, side, MAX_LEGS),
	NUMBER(index, record_flow, index, MAX_STREAMS),
	NUMBER(component, record_flow, component, COMPONENT_RTCP),
	NESTED(memory, record_flow, memory, memory_fields),
	NESTED(dtls, record_flow, dtls, association_fields),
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
