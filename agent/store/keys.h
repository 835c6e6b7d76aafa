/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Every key of a record. The text form stores its name and the brief form its number, so a new key
 * goes at the end, and none is ever removed.
 */
#pragma once

#include "base/span.h"

/* clang-format off */
#define RECORD_KEYS(X) \
	X(boot) X(epoch) X(revision) X(latched) X(home) X(id) X(created) X(signalled) \
	X(answered) X(ended) X(lingers) X(end) X(policy) X(tos) X(has_policy) X(has_tos) \
	X(blocked) X(gate_open) X(warning) X(recording) X(recording_note) X(notify_socket) \
	X(notify_tag) X(packets) X(bytes) X(tag) X(mki) X(mki_length) X(length) X(key) X(suite) \
	X(srtp_unencrypted) X(srtcp_unencrypted) X(unauthenticated) X(taken) X(sent) X(lost) \
	X(refused) X(mode) X(latch_off) X(max_kbps) X(allow_count) X(allow) X(label) X(leg) \
	X(peer) X(exchange) X(caller) X(turn) X(offer_branch) X(final) X(accepted) X(deleted) \
	X(far_call) X(far_leg) X(placed) X(sources) X(closed_rtp) X(closed_rtcp) X(controls) \
	X(has_dscp) X(dscp) X(silent_s) X(party_key) X(relay_key) X(data) X(use_signalled) \
	X(converted) X(flags) X(type) X(protocol) X(transport) X(setup) X(rtcp_mux) \
	X(rtcp_mux_only) X(comedia) X(connection_existing) X(bundled) X(mid) X(keyings) X(rtp) \
	X(rtcp) X(clocks) X(codec_names) X(ice_ufrag) X(ice_digest) X(ice_lite) X(direction) \
	X(bundle) X(bundle_only) X(declined) X(omitted) X(mux_unknown) X(secure) X(ipv6) \
	X(zero_address) X(by_proxy) X(payload_types) X(tls_id) X(relayed) X(directed) X(carrier) \
	X(ice) X(hidden_keyings) X(muxed) X(uses_ice) X(connects) X(reconnects) X(sdes) X(dtls) \
	X(association) X(ufrag) X(password) X(branch) X(interface) X(party) X(profile) \
	X(barred_keyings) X(ice_option) X(dtls_setup) X(choices) X(barred_suites) X(only_suites) \
	X(suite_order) X(fingerprint_hash) X(ptime) X(hidden) X(doubled) X(next_ice) X(der) \
	X(der_length) X(key_length) X(digest) X(version) X(username) X(session_id) \
	X(session_name) X(local) X(advertised) X(realm) X(port) X(tcp) X(ports) X(next) \
	X(base_rtp) X(base_rtcp) X(fast_base_rtp) X(fast_base_rtcp) X(withheld_base_rtp) \
	X(withheld_base_rtcp) X(ssrc) X(index) X(opening) X(exchanged) X(standing) \
	X(barred_until) X(former) X(former_ssrc) X(former_sequence) X(sdp) X(fallback) \
	X(worst_rank) X(sdp_ranks) X(kind) X(time) X(source) X(grip) X(rank) X(terms) \
	X(nominated_under) X(has_ssrc) X(stream) X(has_rtcp_ssrc) X(rtcp_ssrc) X(srtcp_index) \
	X(stream_key) X(rtcp_key) X(srtp) X(number) X(hash) X(component) X(memory) X(sent_ssrc) \
	X(highest) X(ahead) X(rate) X(shift) X(payload_type) X(fingerprint) X(sends) \
	X(srtcp_limit) X(forgotten) X(streams) X(contexts) X(fingerprints) X(keys) X(codecs) \
	X(agreed) X(offered) X(origin) X(exchanges) X(certificate) X(parties) X(legs) X(flows)
/* clang-format on */

#define KEY_ENUM(name) KEY_##name,
enum record_key {
	NO_KEY, /* of a list's item, or of the whole record */
	RECORD_KEYS(KEY_ENUM) RECORD_KEY_COUNT
};

extern const struct span key_names[RECORD_KEY_COUNT];
