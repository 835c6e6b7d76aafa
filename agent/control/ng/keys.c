/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/ng/keys.h"

#include "forward/names.h"

#define FIELD(name) .offset = offsetof(struct ng_request, name)

static const struct word bare_flags[] = {
	{ "sip-source-address", NG_SIP_SOURCE },
	{ "trust-address", NG_TRUST_ADDRESS },
	{ "asymmetric", NG_ASYMMETRIC },
	{ "nat-wait", NG_NAT_WAIT },
	{ "media-handover", NG_HANDOVER },
	{ "loop-protect", NG_LOOP_PROTECT },
	{ "no-rtcp-attribute", NG_NO_RTCP_ATTRIBUTE },
	{ "fragment", NG_FRAGMENT },
	{ "provisional", NG_PROVISIONAL },
	{ "directional", NG_DIRECTIONAL },
	{ "all", NG_ALL },
	{ "fatal", NG_FATAL },
	{ "fast", NG_FAST },
	{ "to-tag", NG_TO_TAG },
	/* These ask for what latchd always does. */
	{ "symmetric", 0 },
	{ "strict-source", 0 },
	{ "port-latching", 0 },
	{ "unidirectional", 0 },
	{ "original-sendrecv", 0 },
	{ "passthrough", 0 },
	{ "new-branch", 0 },
	{ 0 },
};

static const struct word replace_words[] = {
	{ "origin", SDP_REPLACE_ORIGIN },
	{ "session-connection", 0 }, /* every c= line is replaced in any case */
	{ "origin-full", SDP_REPLACE_ORIGIN_FULL },
	{ "username", SDP_REPLACE_USERNAME },
	{ "session-name", SDP_REPLACE_SESSION_NAME },
	{ "sdp-version", SDP_REPLACE_VERSION },
	{ "force-increment-sdp-ver", SDP_REPLACE_FORCE_INCREMENT },
	{ "zero-address", SDP_REPLACE_ZERO_ADDRESS },
	{ 0 },
};

static const struct word mux_words[] = {
	{ "offer", MUX_OFFER },	  { "require", MUX_REQUIRE }, { "demux", MUX_DEMUX },
	{ "accept", MUX_ACCEPT }, { "reject", MUX_REJECT },   { 0 },
};

static const struct word ice_words[] = { { "remove", ICE_OPTION_REMOVE },
					 { "force", ICE_OPTION_FORCE },
					 { "default", ICE_OPTION_DEFAULT },
					 { 0 } };

static const struct word family_words[] = {
	{ "ip4", AF_INET }, { "ip6", AF_INET6 }, { "ipv4", AF_INET }, { "ipv6", AF_INET6 }, { 0 }
};

static const struct word supports_words[] = { { "load-limit", NG_LOAD_LIMIT }, { 0 } };
static const struct word all_words[] = { { "all", NG_ALL }, { "none", 0 }, { 0 } };
static const struct word learning_words[] = { { "off", NG_ASYMMETRIC }, { 0 } };
static const struct word role_words[] = { { "active", SETUP_ACTIVE },
					  { "passive", SETUP_PASSIVE },
					  { 0 } };
static const struct word off_words[] = { { "off", 1 }, { "no", 1 }, { "disable", 1 }, { 0 } };
static const struct word sdes_words[] = {
	{ "nonew", CHOICE_NO_NEW_SUITES },
	{ "lifetime", CHOICE_KEY_LIFETIME },
	{ "prefer", CHOICE_PREFER_SDES },
	/* These ask for what latchd always does with keys of its own. */
	{ "pad", 0 },
	{ "static", 0 },
	{ "encrypted-srtp", 0 },
	{ "encrypted-srtcp", 0 },
	{ "authenticated-srtp", 0 },
	{ 0 },
};
static const struct word osrtp_words[] = {
	{ "offer", CHOICE_OFFER_OSRTP },
	{ "offer-rfc", CHOICE_OFFER_OSRTP },
	{ "accept", CHOICE_ACCEPT_OSRTP },
	{ "accept-rfc", CHOICE_ACCEPT_OSRTP },
	{ 0 },
};

/* The values with which a key asks for a feature, rather than turns it off or tunes it. */
static const struct word on_words[] = { { "yes", 1 }, { "on", 1 },    { "true", 1 },
					{ "1", 1 },   { "start", 1 }, { 0 } };
static const struct word fax_words[] = { { "decode", 1 }, { "force", 1 }, { 0 } };
static const struct word echo_words[] = { { "blackhole", 1 }, { "sinkhole", 1 },  { "forward", 1 },
					  { "fwd", 1 },	      { "backwards", 1 }, { "back", 1 },
					  { "reverse", 1 },   { "both", 1 },	  { 0 } };

static const struct word *find_word(const struct word *words, struct span text)
{
	for (; words->name; words++)
		if (ng_name_is(text, words->name))
			return words;
	return NULL;
}

static void *field(struct ng_request *request, const struct key *key)
{
	return (char *)request + key->offset;
}

/* The first objection stands. The option was understood, so this yields true. */
#define object(request, ...)                 \
	((request)->objection.text[0] ? true \
				      : (error_format(&(request)->objection, __VA_ARGS__), true))

static bool read_text(struct ng_request *request, const struct key *key, struct span value)
{
	*(struct span *)field(request, key) = value;
	return true;
}

static bool read_number(struct ng_request *request, const struct key *key, struct span value)
{
	return !bencode_integer((struct bencode){ BENCODE_STRING, value }, field(request, key));
}

static bool read_bits(struct ng_request *request, const struct key *key, struct span value)
{
	const struct word *word = find_word(key->words, value);

	if (word)
		*(unsigned int *)field(request, key) |= word->bits;
	return word;
}

static bool read_choice(struct ng_request *request, const struct key *key, struct span value)
{
	const struct word *word = find_word(key->words, value);

	if (word)
		*(unsigned int *)field(request, key) = word->bits;
	return word;
}

/* `received-from` names the family first, which the address shows well enough. */
static bool read_address(struct ng_request *request, const struct key *key, struct span value)
{
	if (!value.length || find_word(family_words, value) ||
	    !ip_parse(value, field(request, key)))
		return true;
	return object(request, "%s: '%.*s' is not an IP address", key->name, SPAN_ARGS(value));
}

static bool read_direction(struct ng_request *request, const struct key *key, struct span value)
{
	(void)key;
	if (!request->media.from_interface.data)
		request->media.from_interface = value;
	else if (!request->media.to_interface.data)
		request->media.to_interface = value;
	return true;
}

static bool read_interface(struct ng_request *request, const struct key *key, struct span value)
{
	(void)key;
	request->media.from_interface = request->media.to_interface = value;
	return true;
}

static bool read_tos(struct ng_request *request, const struct key *key, struct span value)
{
	int64_t tos;

	(void)key;
	if (bencode_integer((struct bencode){ BENCODE_STRING, value }, &tos))
		return false;
	request->media.has_tos = tos <= UINT8_MAX;
	request->media.tos = tos < 0 ? -1 : (__u8)tos;
	return true;
}

/* A script's $rs is no number in a request, such as the ACK that answers a late offer. */
static bool read_sip_code(struct ng_request *request, const struct key *key, struct span value)
{
	uint64_t code;

	(void)key;
	if (!span_to_number(span_trim(value), 999, &code))
		request->media.sip_code = (unsigned int)code;
	return true;
}

/* A slip of the pen must not leave a call under a weaker policy than was meant. */
static bool read_policy(struct ng_request *request, const struct key *key, struct span value)
{
	request->media.has_policy = !latch_policy_parse(value, &request->media.policy);
	return request->media.has_policy ||
	       object(request, "%s: '%.*s' is no policy; write restricted, open or authenticated",
		      key->name, SPAN_ARGS(value));
}

static bool read_codec(struct ng_request *request, const struct key *key, struct span value)
{
	struct sdp_codecs *codecs = field(request, key);

	if (codecs->count == SDP_MAX_CODECS)
		return object(request, "%s: more than %d codecs are named", key->name,
			      SDP_MAX_CODECS);
	codecs->names[codecs->count++] = value;
	return true;
}

/* `accept`, in an answer, asks for what latchd always does with a profile that passes. */
static bool read_profile(struct ng_request *request, const struct key *key, struct span value)
{
	(void)key;
	request->media.receiver.profile = profile_parse(value);
	return request->media.receiver.profile || ng_name_is(value, "accept");
}

static bool read_dtls(struct ng_request *request, const struct key *key, struct span value)
{
	if (!find_word(off_words, value))
		return read_choice(request, key, value);
	request->media.receiver.barred_keyings |= KEYING_DTLS;
	return true;
}

/* In rtpengine's lists of suites, a semicolon or a space parts one from the next. */
static void prefer_suites(struct side_choices *choices, struct span names)
{
	while (names.length) {
		struct span part = span_cut(&names, ';');

		while (part.length)
			choices_prefer_suite(choices, suite_number(span_word(&part)));
	}
}

static bool read_sdes(struct ng_request *request, const struct key *key, struct span value)
{
	struct side_choices *receiver = &request->media.receiver, *sender = &request->media.sender;

	if (find_word(off_words, value))
		receiver->barred_keyings |= KEYING_SDES;
	else if (span_skip(&value, "no-"))
		receiver->barred_suites |= 1U << suite_number(value);
	else if (span_skip(&value, "only-"))
		receiver->only_suites |= 1U << suite_number(value);
	else if (span_skip(&value, "order:"))
		prefer_suites(receiver, value);
	else if (span_skip(&value, "offerer_pref:"))
		prefer_suites(sender, value);
	else if (!read_bits(request, key, value))
		return false;
	sender->flags |= receiver->flags & (CHOICE_PREFER_SDES | CHOICE_KEY_LIFETIME);
	return true;
}

static bool read_osrtp(struct ng_request *request, const struct key *key, struct span value)
{
	const struct word *word = find_word(osrtp_words, value);
	struct media_request *media = &request->media;

	(void)key;
	if (word)
		(word->bits == CHOICE_OFFER_OSRTP ? &media->receiver : &media->sender)->flags |=
			word->bits;
	return word;
}

static bool read_unsupported(struct ng_request *request, const struct key *key, struct span value)
{
	if (key->words && !find_word(key->words, value))
		return true;
	return object(request, "%s=%.*s: latchd does not support %s", key->name, SPAN_ARGS(value),
		      key->feature);
}

/* The commonest come first. One with no function is accepted in silence. */
const struct key ng_keys[] = {
	{ "command", read_text, FIELD(command) },
	{ "call-id", read_text, FIELD(media.call_id) },
	{ "from-tag", read_text, FIELD(media.from_tag) },
	{ "to-tag", read_text, FIELD(media.to_tag) },
	{ "sdp", read_text, FIELD(sdp) },
	{ "received-from", read_address, FIELD(media.signalled_from) },
	{ "supports", read_bits, FIELD(flags), .words = supports_words },
	{ "replace", read_bits, true, FIELD(edits.replace), .words = replace_words },
	{ .name = "direction", read_direction },
	{ "via-branch", read_text, FIELD(media.via_branch) },
	{ .name = "sip-code", read_sip_code, true },
	{ .name = "sip-message-type" },
	{ "ice", read_choice, true, FIELD(media.receiver.ice), .words = ice_words },
	{ "rtcp-mux", read_bits, true, FIELD(media.receiver.mux), .words = mux_words },
	{ "address-family", read_choice, FIELD(media.family), .words = family_words },
	{ "from-interface", read_text, FIELD(media.from_interface) },
	{ "to-interface", read_text, FIELD(media.to_interface) },
	{ .name = "interface", read_interface },
	{ "media-address", read_address, FIELD(edits.media_address) },
	{ .name = "tos", read_tos },
	{ .name = "latch", read_policy, true },
	{ "label", read_text, FIELD(media.label) },
	{ "from-label", read_text, FIELD(media.label) },
	{ "set-label", read_text, FIELD(media.label) },
	{ "delete-delay", read_number, FIELD(delete_delay) },
	{ "limit", read_number, FIELD(limit) },
	{ "address", read_text, FIELD(address) },
	{ "all", read_bits, FIELD(flags), .words = all_words },
	{ "endpoint-learning", read_bits, true, FIELD(flags), .words = learning_words },
	{ .name = "transport-protocol", read_profile },
	{ "sdes", read_sdes, true, FIELD(media.receiver.flags), .words = sdes_words },
	{ "dtls-reverse", read_choice, true, FIELD(media.sender.dtls_setup), .words = role_words },
	{ "dtls", read_dtls, true, FIELD(media.receiver.dtls_setup), .words = role_words },
	{ .name = "osrtp", read_osrtp, true },
	{ "codec-strip", read_codec, true, FIELD(edits.strip) },
	{ "codec-ignore", read_codec, true, FIELD(edits.strip) },
	{ "codec-except", read_codec, true, FIELD(edits.except) },
	{ "codec-offer", read_codec, true, FIELD(edits.offer) },

	{ "codec-transcode", read_unsupported, true, .feature = "transcoding" },
	{ "codec-mask", read_unsupported, true, .feature = "transcoding" },
	{ "codec-accept", read_unsupported, true, .feature = "transcoding" },
	{ "codec-consume", read_unsupported, true, .feature = "transcoding" },
	{ "codec-set", read_unsupported, true, .feature = "transcoding" },
	{ "transcode", read_unsupported, true, .feature = "transcoding" },
	{ "t.38", read_unsupported, true, .words = fax_words, .feature = "transcoding of fax" },
	{ "t38", read_unsupported, true, .words = fax_words, .feature = "transcoding of fax" },
	{ "record-call", read_unsupported, .words = on_words, .feature = "recording" },
	{ "media-echo", read_unsupported, .words = echo_words, .feature = "echoing media" },
	{ "drop-traffic", read_unsupported, .words = on_words, .feature = "it; use 'block media'" },
	{ 0 },
};

static const char *unsupported_flag(struct span flag)
{
	static const char *const features[][2] = {
		{ "record-call", "recording" },		{ "always-transcode", "transcoding" },
		{ "force-transcoding", "transcoding" }, { "inject-dtmf", "playing DTMF" },
		{ "block-dtmf", "blocking DTMF" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(features); i++)
		if (ng_name_is(flag, features[i][0]))
			return features[i][1];
	return NULL;
}

bool ng_read_bare_flag(struct ng_request *request, struct span flag)
{
	const struct word *word = find_word(bare_flags, flag);
	const char *feature = word ? NULL : unsupported_flag(flag);

	if (word) {
		/* Of these opposites the later one counts, as in rtpengine. */
		if (word->bits & (NG_SIP_SOURCE | NG_TRUST_ADDRESS))
			request->flags &= ~(NG_SIP_SOURCE | NG_TRUST_ADDRESS);
		request->flags |= word->bits;
	} else if (feature) {
		return object(request, "%.*s: latchd does not support %s", SPAN_ARGS(flag),
			      feature);
	} else if (ng_name_is(flag, "internal") || ng_name_is(flag, "external")) {
		return read_direction(request, NULL, flag);
	} else if (profile_parse(flag)) {
		request->media.receiver.profile = profile_parse(flag);
	} else if (ng_name_is(flag, "generate-mid")) {
		request->media.receiver.flags |= CHOICE_GENERATE_MID;
	} else if (ng_name_is(flag, "recrypt") || ng_name_is(flag, "no-passthrough")) {
		request->media.receiver.flags |= CHOICE_CONVERT;
	} else if (ng_name_is(flag, "webrtc")) {
		choices_for_webrtc(&request->media.receiver);
	} else {
		return false;
	}
	return true;
}
