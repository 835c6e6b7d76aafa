/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/api/choices.h"

#include "control/api/protocol.h"

#define RECEIVER(member) offsetof(struct media_request, receiver.member)
#define SENDER(member)	 offsetof(struct media_request, sender.member)

/* Each row is a key, one value that it may have, and the bits that this sets. */
static const struct {
	const char *key;
	const char *value;
	size_t offset;
	unsigned int bits;
} words[] = {
	{ "ice", "remove", RECEIVER(ice), ICE_OPTION_REMOVE },
	{ "ice", "force", RECEIVER(ice), ICE_OPTION_FORCE },
	{ "ice", "default", RECEIVER(ice), ICE_OPTION_DEFAULT },
	{ "rtcp_mux", "offer", RECEIVER(mux), MUX_OFFER },
	{ "rtcp_mux", "require", RECEIVER(mux), MUX_REQUIRE },
	{ "rtcp_mux", "demux", RECEIVER(mux), MUX_DEMUX },
	{ "rtcp_mux", "accept", RECEIVER(mux), MUX_ACCEPT },
	{ "rtcp_mux", "reject", RECEIVER(mux), MUX_REJECT },
	{ "dtls", "off", RECEIVER(barred_keyings), KEYING_DTLS },
	{ "dtls", "active", RECEIVER(dtls_setup), SETUP_ACTIVE },
	{ "dtls", "passive", RECEIVER(dtls_setup), SETUP_PASSIVE },
	{ "sdes", "off", RECEIVER(barred_keyings), KEYING_SDES },
	{ "sdes", "prefer", RECEIVER(flags), CHOICE_PREFER_SDES },
	{ "osrtp", "offer", RECEIVER(flags), CHOICE_OFFER_OSRTP },
	{ "osrtp", "accept", SENDER(flags), CHOICE_ACCEPT_OSRTP },
	{ "mid", "generate", RECEIVER(flags), CHOICE_GENERATE_MID },
	{ "srtp", "convert", RECEIVER(flags), CHOICE_CONVERT },
};

static int read_suites(const json_t *names, struct side_choices *choices, struct error *err)
{
	for (size_t i = 0; i < json_array_size(names) || !i; i++) {
		unsigned int number = suite_number(api_span(json_array_get(names, i)));

		if (!number)
			return error_set(
				err, -EINVAL,
				"choices: suites must list those that latchd offers, such as \"%s\"",
				suite_name(1));
		choices->only_suites |= 1U << number;
		choices_prefer_suite(choices, number);
	}
	return 0;
}

static int read_profile(struct span name, struct side_choices *choices, struct error *err)
{
	if (span_is_like(name, "WebRTC"))
		choices_for_webrtc(choices);
	else
		choices->profile = profile_parse(name);
	return choices->profile
		       ? 0
		       : error_set(
				 err, -EINVAL,
				 "choices: profile must be \"WebRTC\", or one from \"RTP/AVP\" to \"UDP/TLS/RTP/SAVPF\"");
}

static int read_word(const char *key, struct span value, struct media_request *request,
		     struct error *err)
{
	const char *example = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		unsigned int *member = (unsigned int *)((char *)request + words[i].offset);

		if (strcmp(key, words[i].key) != 0)
			continue;
		example = example ?: words[i].value;
		if (span_is_like(value, words[i].value)) {
			*member = words[i].offset == RECEIVER(ice) ? words[i].bits
								   : *member | words[i].bits;
			return 0;
		}
	}
	if (!example)
		return error_set(err, -EINVAL,
				 "choices: %.64s is not one of them; docs/api.md lists them", key);
	return error_set(err, -EINVAL,
			 "choices: %s cannot have that value; give one such as \"%s\"", key,
			 example);
}

int api_read_choices(json_t *choices, struct media_request *request, struct error *err)
{
	const json_t *profile = json_object_get(choices, "profile");
	const char *key;
	json_t *value;
	/* The profile goes first, so that the other keys can change what "WebRTC" stands for. */
	int rc = profile ? read_profile(api_span(profile), &request->receiver, err) : 0;

	json_object_foreach(choices, key, value) {
		if (rc || value == profile)
			continue;
		rc = strcmp(key, "suites") == 0 ? read_suites(value, &request->receiver, err)
						: read_word(key, api_span(value), request, err);
	}
	return rc;
}
