/* SPDX-License-Identifier: BSD-2-Clause */
/* docs/protocols.md lists the same words, and tests/unit/test_words.c compares the two. */
#include "control/ng/words.h"

#define FLAG NULL
#define ANY  "*"
#define ON   "yes|on|true|1|enable|enabled"
#define OFF  "no|off|false|0|disable|disabled"

#define INTO(field)	  .offset = offsetof(struct ng_request, field)
#define DO(reader, ...)	  NG_CARRIED_OUT, .read = ng_read_##reader, __VA_ARGS__
#define SET(field, value) NG_CARRIED_OUT, .read = ng_set, INTO(field), .bits = (value)
#define ADD(field, value) NG_CARRIED_OUT, .read = ng_add, INTO(field), .bits = (value)
#define COMMAND(number)	  NG_CARRIED_OUT, .bits = (number)
#define HARMLESS	  .fate = NG_HARMLESS
#define WARN(why)	  NG_WARNED, .reason = (why)
#define REFUSE(feature)	  NG_REFUSED, .reason = (feature)

#define NO_TRANSCODING "latchd does not transcode"
#define ONLY_THE_PROXY "only the proxy starts and stops a recording, and no party is told"

/* clang-format off */
/* The commonest come first. */
const struct ng_word ng_words[] = {
	{ "call-id", ANY, DO(text, INTO(media.call_id)) },
	{ "from-tag", ANY, DO(text, INTO(media.from_tag)) },
	{ "to-tag", ANY, DO(text, INTO(media.to_tag)) },
	{ "sdp", ANY, DO(text, INTO(sdp)) },
	{ "received-from", ANY, DO(address, INTO(media.signalled_from)) },
	{ "command", "offer", COMMAND(NG_OFFER) },
	{ "command", "answer", COMMAND(NG_ANSWER) },
	{ "command", "delete", COMMAND(NG_DELETE) },
	{ "command", "ping", COMMAND(NG_PING) },
	{ "supports", "load-limit", ADD(flags, NG_LOAD_LIMIT) },
	{ "replace", "origin", ADD(edits.replace, SDP_REPLACE_ORIGIN) },
	{ "replace", "session-connection", HARMLESS },
	{ "direction", ANY, DO(direction) },
	{ "via-branch", ANY, DO(text, INTO(media.via_branch)) },
	{ "sip-code|sip-response-code", ANY, DO(sip_code) },
	{ "sip-message-type", "sip-request|request", ADD(flags, NG_IN_REQUEST) },
	{ "sip-message-type", "sip-reply|reply", HARMLESS },

	/* The other commands. */
	{ "command", "query", COMMAND(NG_QUERY) },
	{ "command", "list", COMMAND(NG_LIST) },
	{ "command", "statistics", COMMAND(NG_STATISTICS) },
	{ "command", "block-media", COMMAND(NG_BLOCK_MEDIA) },
	{ "command", "unblock-media", COMMAND(NG_UNBLOCK_MEDIA) },
	{ "command", "connect", COMMAND(NG_CONNECT) },
	{ "command", "start-recording", COMMAND(NG_START_RECORDING) },
	{ "command", "stop-recording pause-recording", COMMAND(NG_STOP_RECORDING) },
	{ "command", "subscribe-request", COMMAND(NG_SUBSCRIBE_REQUEST) },
	{ "command", "subscribe-answer", COMMAND(NG_SUBSCRIBE_ANSWER) },
	{ "command", "unsubscribe", COMMAND(NG_UNSUBSCRIBE) },
	{ "command", "start-forwarding stop-forwarding",
	  REFUSE("a recording daemon; use `subscribe request`") },
	{ "command", "play-media stop-media play-dtmf", REFUSE("playback") },
	{ "command", "block-dtmf unblock-dtmf silence-media unsilence-media",
	  REFUSE("changing payloads") },
	{ "command", "transform", REFUSE("transcoding") },
	{ "command", "publish inject-start inject-stop mesh", REFUSE("media from a third party") },
	{ "command", "create create-answer", REFUSE("it; make a leg through the native API") },
	{ "command", "cli", REFUSE("it; use latchctl") },

	/* Which call and party a request is about, and how it is read. request.c reads the first. */
	{ "flags rtpp-flags template", ANY, .fate = NG_CARRIED_OUT },
	{ "label|from-label set-label", ANY, DO(text, INTO(media.label)) },
	{ "to-label", ANY, DO(text, INTO(media.to_label)) },
	{ "to-call-id", ANY, DO(text, INTO(to_call_id)) },
	{ "address", ANY, DO(text, INTO(address)) },
	{ "delete-delay", ANY, DO(number, INTO(delete_delay)) },
	{ "limit", ANY, DO(number, INTO(limit)) },
	{ "all", FLAG, ADD(flags, NG_ALL) },
	{ "all", "all", ADD(flags, NG_ALL) },
	{ "all", "none", HARMLESS },
	{ "directional", FLAG, ADD(flags, NG_DIRECTIONAL) },
	{ "fatal", FLAG, ADD(flags, NG_FATAL) },
	{ "fast", FLAG, ADD(flags, NG_FAST) },
	{ "to-tag", FLAG, ADD(flags, NG_TO_TAG) },
	{ "provisional", FLAG, ADD(flags, NG_PROVISIONAL) },
	{ "fragment", FLAG, ADD(flags, NG_FRAGMENT) },
	{ "loop-protect", FLAG, ADD(flags, NG_LOOP_PROTECT) },
	{ "reset", FLAG, ADD(flags, NG_RESET) },
	{ "supports", ANY, HARMLESS },
	{ "new-branch no-redis-update debug|debugging", FLAG, HARMLESS },
	{ "alias-key", ANY, WARN("a call has one call-id") },
	{ "xmlrpc-callback", ANY, WARN("timeouts are told as events of the native API") },

	/* Addresses and latching. */
	{ "sip-source-address", FLAG, DO(source_choice, .bits = NG_SIP_SOURCE) },
	{ "trust-address", FLAG, DO(source_choice, .bits = NG_TRUST_ADDRESS) },
	{ "internal external", FLAG, DO(direction) },
	{ "from-interface", ANY, DO(text, INTO(media.from_interface)) },
	{ "to-interface", ANY, DO(text, INTO(media.to_interface)) },
	{ "interface", ANY, DO(interface) },
	{ "peer inbound-peer", ANY, DO(address, INTO(from_peer)) },
	{ "outbound-peer", ANY, DO(address, INTO(to_peer)) },
	{ "address-family", "ip4|ipv4", SET(media.family, AF_INET) },
	{ "address-family", "ip6|ipv6", SET(media.family, AF_INET6) },
	{ "media-address", ANY, DO(address, INTO(edits.media_address)) },
	{ "tos", ANY, DO(tos) },
	{ "latch", ANY, DO(policy) },
	{ "asymmetric", FLAG, ADD(flags, NG_ASYMMETRIC) },
	{ "endpoint-learning", "off", ADD(flags, NG_ASYMMETRIC) },
	{ "nat-wait", FLAG, ADD(flags, NG_NAT_WAIT) },
	{ "media-handover", FLAG, ADD(flags, NG_HANDOVER) },
	{ "symmetric strict-source port-latching unidirectional", FLAG, HARMLESS },
	{ "endpoint-learning", "immediate delayed heuristic", WARN("the key latch sets the policy") },
	{ "no-port-latching", FLAG, WARN("a party keeps its ports when it moves") },
	{ "pierce-nat", FLAG, WARN("latchd sends no media of its own") },

	/* Where the media goes. */
	{ "media-echo", "forward|fwd|fw", DO(modes, .bits = NG_MODES(INACTIVE, LOOPBACK)) },
	{ "media-echo", "backwards|backward|reverse|back|bkw|bk",
	  DO(modes, .bits = NG_MODES(LOOPBACK, INACTIVE)) },
	{ "media-echo", "both", DO(modes, .bits = NG_MODES(LOOPBACK, LOOPBACK)) },
	{ "media-echo", "blackhole|sinkhole", DO(modes, .bits = NG_MODES(INACTIVE, INACTIVE)) },
	{ "drop-traffic", "start|" ON, DO(modes, .bits = NG_MODES(INACTIVE, INACTIVE)) },
	{ "drop-traffic", "stop|" OFF, DO(modes, .bits = NG_MODES(SENDRECV, SENDRECV)) },

	/* ICE, rtcp-mux and bundles. */
	{ "ice", "remove", SET(media.receiver.ice, ICE_OPTION_REMOVE) },
	{ "ice", "force", SET(media.receiver.ice, ICE_OPTION_FORCE) },
	{ "ice", "default", SET(media.receiver.ice, ICE_OPTION_DEFAULT) },
	{ "ice", "optional", SET(media.receiver.ice, ICE_OPTION_OPTIONAL) },
	{ "ice", "force-relay", SET(media.receiver.ice, ICE_OPTION_FORCE_RELAY) },
	{ "reject-ice|ice-reject", FLAG, ADD(media.sender.flags, CHOICE_REJECT_ICE) },
	{ "trickle-ice", FLAG, ADD(edits.switches, SDP_TRICKLE_ICE) },
	{ "ice", "trickle", ADD(edits.switches, SDP_TRICKLE_ICE) },
	{ "ice-lite", "forward|fwd|fw|offer backward|backwards|reverse|answer|back|bkw|bk both",
	  HARMLESS },
	{ "ice-lite", "off|no|none", WARN("latchd is always an ICE-lite agent") },
	{ "rtcp-mux", "offer", ADD(media.receiver.mux, MUX_OFFER) },
	{ "rtcp-mux", "require", ADD(media.receiver.mux, MUX_REQUIRE) },
	{ "rtcp-mux", "demux", ADD(media.receiver.mux, MUX_DEMUX) },
	{ "rtcp-mux", "accept", ADD(media.receiver.mux, MUX_ACCEPT) },
	{ "rtcp-mux", "reject", ADD(media.receiver.mux, MUX_REJECT) },
	{ "force-sendrecv", FLAG, ADD(media.receiver.flags, CHOICE_FORCE_SENDRECV) },
	{ "generate-mid", FLAG, ADD(media.receiver.flags, CHOICE_GENERATE_MID) },
	{ "bundle", "accept", HARMLESS },
	{ "bundle", "offer require strict reject", WARN("only a party makes or breaks a bundle") },

	/* Profiles and keys. */
	{ "transport-protocol", "accept", HARMLESS },
	{ "transport-protocol", ANY, DO(profile) },
	{ "rtp/avp rtp/avpf rtp/savp rtp/savpf udp/tls/rtp/savp udp/tls/rtp/savpf", FLAG,
	  DO(profile) },
	{ "srtp", FLAG, ADD(media.receiver.profile, PROFILE_RTP | PROFILE_SECURE) },
	{ "avpf", FLAG, ADD(media.receiver.profile, PROFILE_RTP | PROFILE_FEEDBACK) },
	{ "dtls", FLAG, ADD(media.receiver.profile, PROFILE_RTP | PROFILE_SECURE | PROFILE_DTLS) },
	{ "rtp", FLAG, DO(profile_without, .bits = PROFILE_SECURE | PROFILE_DTLS) },
	{ "avp", FLAG, DO(profile_without, .bits = PROFILE_FEEDBACK) },
	{ "webrtc", FLAG, DO(webrtc) },
	{ "recrypt no-passthrough", FLAG, ADD(media.receiver.flags, CHOICE_CONVERT) },
	{ "passthrough|passthru", OFF, ADD(media.receiver.flags, CHOICE_CONVERT) },
	{ "passthrough|passthru", ON, HARMLESS },
	{ "passthrough pad-crypto no-tls-id", FLAG, HARMLESS },
	{ "dtls", OFF, ADD(media.receiver.barred_keyings, KEYING_DTLS) },
	{ "dtls", "active", SET(media.receiver.dtls_setup, SETUP_ACTIVE) },
	{ "dtls", "passive", SET(media.receiver.dtls_setup, SETUP_PASSIVE) },
	{ "dtls-reverse", "active", SET(media.sender.dtls_setup, SETUP_ACTIVE) },
	{ "dtls-reverse", "passive", SET(media.sender.dtls_setup, SETUP_PASSIVE) },
	{ "dtls-fingerprint", "sha-1", SET(media.receiver.fingerprint, FINGERPRINT_SHA1) },
	{ "dtls-fingerprint", "sha-224", SET(media.receiver.fingerprint, FINGERPRINT_SHA224) },
	{ "dtls-fingerprint", "sha-256", SET(media.receiver.fingerprint, FINGERPRINT_SHA256) },
	{ "dtls-fingerprint", "sha-384", SET(media.receiver.fingerprint, FINGERPRINT_SHA384) },
	{ "dtls-fingerprint", "sha-512", SET(media.receiver.fingerprint, FINGERPRINT_SHA512) },
	{ "sdes", OFF, ADD(media.receiver.barred_keyings, KEYING_SDES) },
	{ "sdes", "nonew", ADD(media.receiver.flags, CHOICE_NO_NEW_SUITES) },
	{ "sdes", "lifetime", DO(both_sides, .bits = CHOICE_KEY_LIFETIME) },
	{ "sdes", "prefer|priority", DO(both_sides, .bits = CHOICE_PREFER_SDES) },
	{ "sdes", "pad static encrypted-srtp encrypted-srtcp authenticated-srtp", HARMLESS },
	{ "sdes", "unencrypted-srtp unencrypted-srtcp unauthenticated-srtp",
	  WARN("latchd offers no weakened SRTP") },
	{ "sdes", ANY, DO(suites) },
	{ "osrtp", "offer|offer-rfc", ADD(media.receiver.flags, CHOICE_OFFER_OSRTP) },
	{ "osrtp", "offer-legacy", ADD(media.receiver.flags, CHOICE_OFFER_TWINS) },
	{ "osrtp", "accept-rfc", ADD(media.sender.flags, CHOICE_ACCEPT_OSRTP) },
	{ "osrtp", "accept-legacy", ADD(edits.switches, SDP_REMOVE_PLAIN_TWINS) },
	{ "osrtp", "accept", DO(accept_osrtp) },

	/* Edits of the SDP. */
	{ "replace", "origin-full", ADD(edits.replace, SDP_REPLACE_ORIGIN_FULL) },
	{ "replace", "username", ADD(edits.replace, SDP_REPLACE_USERNAME) },
	{ "replace", "session-name", ADD(edits.replace, SDP_REPLACE_SESSION_NAME) },
	{ "replace", "sdp-version", ADD(edits.replace, SDP_REPLACE_VERSION) },
	{ "replace", "force-increment-sdp-ver", ADD(edits.replace, SDP_REPLACE_FORCE_INCREMENT) },
	{ "replace", "zero-address", ADD(edits.replace, SDP_REPLACE_ZERO_ADDRESS) },
	{ "no-rtcp-attribute", FLAG, ADD(edits.switches, SDP_NO_RTCP_ATTRIBUTE) },
	{ "full-rtcp-attribute", FLAG, ADD(edits.switches, SDP_FULL_RTCP_ATTRIBUTE) },
	{ "original-sendrecv", FLAG, HARMLESS },
	{ "sdp-attr-add", ANY, DO(attribute, .bits = SDP_ADD) },
	{ "sdp-attr-remove", ANY, DO(attribute, .bits = SDP_REMOVE) },
	{ "sdp-attr-substitute", ANY, DO(attribute, .bits = SDP_SUBSTITUTE) },
	{ "sdp-media-remove", ANY, DO(name, INTO(edits.remove_media)) },
	{ "strip-extmap", FLAG, DO(extmap) },
	{ "extmap-strip extmap-mask", ANY, DO(extmap) },
	{ "ptime", ANY, DO(ptime, INTO(media.receiver.ptime)) },
	{ "ptime-reverse|reverse-ptime", ANY, DO(ptime, INTO(media.sender.ptime)) },

	/* Codecs. */
	{ "codec-strip codec-ignore", ANY, DO(name, INTO(edits.strip)) },
	{ "codec-except", ANY, DO(name, INTO(edits.except)) },
	{ "codec-offer", ANY, DO(name, INTO(edits.offer)) },
	{ "codec-mask codec-consume", ANY, DO(name, INTO(edits.mask)) },
	{ "codec-transcode|transcode", ANY, DO(name, INTO(edits.wanted)) },
	{ "single-codec", FLAG, ADD(edits.switches, SDP_SINGLE_CODEC) },
	{ "allow-transcoding allow-asymmetric-codecs|allow-asymmetric-codec asymmetric-codecs "
	  "symmetric-codecs reorder-codecs", FLAG, HARMLESS },
	{ "codec-accept codec-set", ANY, WARN(NO_TRANSCODING) },
	{ "always-transcode force-transcoding", FLAG, WARN(NO_TRANSCODING) },
	{ "reuse-codecs|no-codec-renegotiation static-codecs|static-codec", FLAG,
	  WARN("the parties choose their codecs anew at each offer") },
	{ "allow-no-codec-media|allow-no-codec-medias|allow-empty-codec-media|"
	  "allow-empty-codec-medias", FLAG, WARN("a stream always keeps a codec") },
	{ "repacketize", ANY, WARN("latchd does not repacketise") },

	/* Recordings and subscribers. */
	{ "record-call", FLAG, SET(media.recording, RECORDING_ON) },
	{ "record-call", ON "|start", SET(media.recording, RECORDING_ON) },
	{ "record-call", OFF "|stop", SET(media.recording, RECORDING_OFF) },
	{ "metadata", ANY, DO(text, INTO(media.recording_note)) },
	{ "from-tags", ANY, DO(name, INTO(from_tags)) },
	{ "siprec skip-recording-db|skip-recording-database", FLAG, HARMLESS },
	{ "recording-file|output-file|output-destination|output-dest|"
	  "recording-destination|recording-dest recording-dir|recording-directory|recording-folder|"
	  "recording-path|output-dir|output-directory|output-folder|output-path "
	  "recording-pattern|output-pattern recording-media-slot-offer recording-media-slot-answer "
	  "recording-media-slots", ANY, WARN("a recording is one pcap in --recording-dir") },
	{ "discard-recording exclude-recording", FLAG, WARN("a recording is whole, and is kept") },
	{ "recording-vsc recording-announcement", FLAG, WARN(ONLY_THE_PROXY) },
	{ "vsc-start-rec|vsc-start-recording vsc-stop-rec|vsc-stop-recording "
	  "vsc-pause-rec|vsc-pause-recording vsc-start-stop-rec|vsc-start-stop-recording "
	  "vsc-pause-resume-rec|vsc-pause-resume-recording "
	  "vsc-start-pause-resume-rec|vsc-start-pause-resume-recording", ANY, WARN(ONLY_THE_PROXY) },
	{ "mix|mixed inactive egress bidirectional rtcp-mirror|mirror-rtcp unsubscribe", FLAG,
	  WARN("a subscriber gets what each party sends, as it is") },

	/* What only a media server can do. */
	{ "t.38|t38", "decode", NG_REFUSED, .read = ng_add, INTO(flags), .bits = NG_DECODE_FAX },
	{ "t.38|t38", "force", NG_REFUSED, .read = ng_add, INTO(flags), .bits = NG_FORCE_FAX },
	{ "t.38|t38 t.38-version|t38-version", ANY, HARMLESS },
	{ "block-dtmf", FLAG, REFUSE("blocking DTMF") },
	{ "inject-dtmf no-jitter-buffer no-audio-player|no-player", FLAG, HARMLESS },
	{ "audio-player|player", "off default transcoding", HARMLESS },
	{ "dtmf-security generate-rtcp", "off", HARMLESS },
	{ "dtmf-security dtmf-security-trigger dtmf-security-trigger-end dtmf-delay "
	  "dtmf-log-dest|dtmf-log-destination trigger trigger-end|end-trigger "
	  "trigger-end-time|end-trigger-time trigger-end-digits|end-trigger-digits digit|code "
	  "frequency|frequencies volume", ANY, WARN("DTMF passes as it is") },
	{ "detect-dtmf", FLAG, WARN("latchd does not listen for tones") },
	{ "audio-player|player moh file blob|blob64 db-id duration repeat-times repeat-duration "
	  "start-pos", ANY, WARN("latchd plays nothing") },
	{ "audio-player|player early-media block-egress", FLAG, WARN("latchd plays nothing") },
	{ "delay-buffer", ANY, WARN("packets pass as they arrive") },
	{ "block-short|block-shorts|block-short-packets", FLAG, WARN("packets pass as they arrive") },
	{ "generate-rtcp", ANY, WARN("the parties' own RTCP passes") },
	{ "generate-rtcp", FLAG, WARN("the parties' own RTCP passes") },
	{ 0 },
};
/* clang-format on */
