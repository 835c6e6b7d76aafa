/* SPDX-License-Identifier: BSD-2-Clause */
/* The native API's requests about one leg, spelt one letter to a key. */
#include "base/cleanup.h"
#include "party.h"

#define MAX_LEG_STREAMS 4
#define SUITE		"\"suite\":\"AES_CM_128_HMAC_SHA1_80\""
#define RELAY_KEY	"\"relay_key\":\"QUFBQUFBQUFBQUFBQUFBQUFBQUFBQUFBQUFBQUFB\""

static const char *const leg_keys[128] = {
	['4'] = "{\"family\":4}",
	['6'] = "{\"family\":6}",
	['>'] = "{\"interface\":\"external\"}",
	['A'] = "{\"latch\":\"asymmetric\"}",
	['K'] = "{\"latch\":\"off\"}",
	['L'] = "{\"latch\":\"open\"}",
	['R'] = "{\"relatch\":true}",
	['G'] = "{\"data\":\"text\",\"dscp\":46,\"silent_s\":600}",
	['n'] = "{\"allow\":[\"127.0.0.0/8\"]}",
	['s'] = "{\"mode\":\"sendrecv\"}",
	['o'] = "{\"mode\":\"sendonly\"}",
	['r'] = "{\"mode\":\"recvonly\"}",
	['u'] = "{\"mode\":\"inactive\"}",
	['l'] = "{\"mode\":\"loopback\"}",
	['k'] = ("{\"srtp\":{" SUITE "," RELAY_KEY ",\"party_key\":\"" PARTY_KEY "\"}}"),
	['x'] = ("{\"srtp\":{" SUITE "," RELAY_KEY "}}"),
	['T'] = "{\"srtp\":false}",
};

/* Each of these adds a stream to `media`. That of 'm' has rtcp-mux, and that of 'z' is declined. */
static const char *const streams[128] = {
	['a'] = "{}",
	['m'] = "{}",
	['f'] = "{\"transport\":\"udp\"}",
	['t'] = "{\"transport\":\"tcp\"}",
	['z'] = "{}",
};

static void add_leg_keys(json_t *request, const struct step *step, const struct party *party)
{
	json_auto_t *media = json_array();
	size_t port = step_has(step, '+') ? 5100 : 5000;

	for (size_t i = 0; i < step->letters.length; i++) {
		int letter = step->letters.data[i] & 127;
		size_t count = json_array_size(media);

		if (leg_keys[letter])
			json_object_update_new(request, json_loads(leg_keys[letter], 0, NULL));
		if (!streams[letter] || count == MAX_LEG_STREAMS)
			continue;

		json_t *stream = json_loads(streams[letter], 0, NULL);

		json_object_set_new(
			stream, "rtp",
			json_sprintf("%s:%zu", party->ip, letter == 'z' ? 0 : port + 2 * count));
		if (letter == 'm')
			json_object_set(stream, "rtcp", json_object_get(stream, "rtp"));
		json_array_append_new(media, stream);
	}
	if (json_array_size(media))
		json_object_set(request, "media", media);
	if (!step_has(step, '?'))
		json_object_set_new(request, "signalled_from", json_string(party->ip));
}

static void read_ports(const json_t *media, struct party *party)
{
	for (size_t i = 0; i < PARTY_STREAMS; i++) {
		const char *text =
			json_string_value(json_object_get(json_array_get(media, i), "rtp"));
		struct span address = span_of(text ?: "");
		struct told *told = &party->told[i];

		if (!address.length || address.data[0] == '[')
			continue;
		span_copy(told->ip, sizeof(told->ip), span_cut(&address, ':'));
		span_copy(told->port, sizeof(told->port), address);
	}
}

/* With '!' the first party is a leg of a second call, and with '/' the one that it is joined to. */
bool signal_leg(const struct step *step, const char *command)
{
	struct party *party = step->from ?: parties;
	json_auto_t *request =
		json_pack("{ss ss ss}", "command", command, "call_id",
			  step_has(step, '!') ? "second" : FUZZED_CALL_ID, "leg", party->tag);

	if (strcmp(command, "leg") == 0)
		add_leg_keys(request, step, party);
	if (strcmp(command, "join") == 0 && step->to)
		json_object_update_new(request,
				       json_pack("{ss ss}", "to", step->to->tag, "to_call_id",
						 step_has(step, '/') ? "second" : FUZZED_CALL_ID));

	auto_free char *text = json_dumps(request, JSON_COMPACT);
	json_auto_t *result = rig_api(text);

	rig_note("> %s\n< %s\n", text, result ? "done" : "refused");
	read_ports(json_object_get(result, "media"), party);
	return result;
}
