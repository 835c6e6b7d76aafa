/* SPDX-License-Identifier: BSD-2-Clause */
/* Requests, spelt one letter to a key or a line of SDP. A letter that means nothing is skipped. */
#include <stdio.h>

#include "party.h"
#include "portable.h"

#define MAX_SECTIONS 6
#define SUITE	     "AES_CM_128_HMAC_SHA1_80 inline:"

static const struct {
	const char *key, *value;
} ng_keys[128] = {
	['1'] = { "via-branch", "z1" },
	['2'] = { "via-branch", "z2" },
	['3'] = { "via-branch", "z3" },
	['4'] = { "address-family", "IP4" },
	['6'] = { "address-family", "IP6" },
	['0'] = { "delete-delay", "0" },
	['8'] = { "SIP-code", "183" },
	['9'] = { "SIP-code", "200" },
	['<'] = { "from-interface", "external" },
	['>'] = { "to-interface", "external" },
	['I'] = { "ICE", "force" },
	['J'] = { "ICE", "remove" },
	['K'] = { "latch", "authenticated" },
	['L'] = { "latch", "open" },
	['M'] = { "rtcp-mux", "offer" },
	['N'] = { "rtcp-mux", "demux" },
	['O'] = { "rtcp-mux", "require" },
	['P'] = { "rtcp-mux", "accept" },
	['Q'] = { "rtcp-mux", "reject" },
	['R'] = { "replace", "SDP-version" },
	['S'] = { "transport-protocol", "RTP/SAVP" },
	['T'] = { "transport-protocol", "RTP/AVP" },
	['U'] = { "transport-protocol", "UDP/TLS/RTP/SAVPF" },
	['A'] = { "flags", "asymmetric" },
	['B'] = { "flags", "NAT-wait" },
	['C'] = { "flags", "media-handover" },
	['D'] = { "flags", "SIP-source-address" },
	['E'] = { "flags", "all" },
	['F'] = { "flags", "fatal" },
	['G'] = { "label", "label" },
	['H'] = { "TOS", "184" },
};

/* Each of these begins a section, whose a=mid is its number. That of 'z' is declined. */
static const struct {
	const char *type, *protocol;
} sections[128] = {
	['a'] = { "audio", "RTP/AVP 8" },  ['v'] = { "video", "RTP/AVP 96" },
	['s'] = { "audio", "RTP/SAVP 8" }, ['w'] = { "audio", "UDP/TLS/RTP/SAVPF 8" },
	['f'] = { "image", "udptl t38" },  ['t'] = { "application", "TCP/BFCP *" },
	['z'] = { "video", "RTP/AVP 96" },
};

static const char *const lines[128] = {
	['b'] = "a=group:BUNDLE 0 1",
	['c'] = "a=group:BUNDLE 1 0",
	['d'] = "a=group:BUNDLE 0",
	['e'] = "a=group:BUNDLE 2 1 3",
	['g'] = "a=bundle-only",
	['m'] = "a=rtcp-mux",
	['n'] = "a=rtcp-mux-only",
	['r'] = "a=rtcp:5100",
	['h'] = "c=IN IP4 0.0.0.0",
	['p'] = "c=IN IP4 192.168.1.10",
	['q'] = "c=IN IP6 ::1",
	['o'] = "a=sendonly",
	['u'] = "a=inactive",
	['i'] = "a=ice-ufrag:first\r\na=ice-pwd:firstfirstfirstfirstfirst",
	['j'] = "a=ice-ufrag:again\r\na=ice-pwd:againagainagainagainagain",
	['l'] = "a=ice-lite",
	['k'] = ("a=crypto:1 " SUITE PARTY_KEY),
	['x'] = ("a=crypto:2 " SUITE "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAB|2^20|1:4"),
	['y'] = "a=fingerprint:sha-1 00:01:02:03:04:05:06:07:08:09:0A:0B:0C:0D:0E:0F:10:11:12:13",
	['('] = "a=setup:active",
	[')'] = "a=setup:passive",
	['|'] = "a=setup:actpass",
	['='] = "a=connection:existing",
};

/* With '+' the party has moved to other ports. With '@' it names the relay's, as in a spiral. */
static struct span describe(const struct step *step, const struct party *writer)
{
	static char text[1 << 14];
	const struct told *spiral =
		step_has(step, '@') && *writer->told->port ? writer->told : NULL;
	FILE *out = fmemopen(text, sizeof(text), "w");
	const char *ip = spiral ? spiral->ip : writer->ip;
	int port = step_has(step, '+') ? 5100 : 5000, count = 0;

	require(out, "no memory");
	if (spiral)
		port = (int)strtol(spiral->port, NULL, 10);
	fprintf(out, "v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP%c %s\r\nt=0 0\r\n", writer->ip,
		strchr(ip, ':') ? '6' : '4', ip);
	for (size_t i = 0; i < step->letters.length; i++) {
		int letter = step->letters.data[i] & 127;

		if (lines[letter])
			fprintf(out, "%s\r\n", lines[letter]);
		if (!sections[letter].type || count == MAX_SECTIONS)
			continue;
		fprintf(out, "m=%s %d %s\r\na=mid:%d\r\n", sections[letter].type,
			letter == 'z' ? 0 : port + 2 * count, sections[letter].protocol, count);
		count++;
	}

	size_t length = ftell(out);

	fclose(out);
	return (struct span){ text, length };
}

static void read_sdp(struct span sdp, struct told told[PARTY_STREAMS])
{
	struct told session = { 0 }, *section = &session;
	size_t count = 0;

	while (sdp.length) {
		struct span line = span_trim(span_cut(&sdp, '\n'));

		if (span_skip(&line, "m=")) {
			if (count == PARTY_STREAMS)
				return;
			section = &told[count++];
			*section = session;
			span_word(&line);
			span_copy(section->port, sizeof(section->port), span_word(&line));
		} else if (span_skip(&line, "c=IN IP4 ") || span_skip(&line, "c=IN IP6 ")) {
			span_copy(section->ip, sizeof(section->ip), line);
		} else if (span_skip(&line, "a=ice-ufrag:")) {
			span_copy(section->ufrag, sizeof(section->ufrag), line);
		} else if (span_skip(&line, "a=ice-pwd:")) {
			span_copy(section->password, sizeof(section->password), line);
		}
	}
}

/* An offer is written by `from` and an answer by `to`; with '~' it is the other way round. */
static struct party *writer_of(const struct step *step, bool is_offer)
{
	return (is_offer != step_has(step, '~') ? step->from : step->to) ?: parties;
}

/* Does a party get the reply? One that names nobody else goes to all, as a forked INVITE does. */
static bool reads(const struct step *step, const struct party *writer, const struct party *party)
{
	return party != writer &&
	       (party == step->from || party == step->to || !step->from || !step->to);
}

/* With '?' the proxy does not say where the message came from. */
bool signal_ng(const struct step *step, const char *command)
{
	static char request[1 << 15];
	struct bencode_writer out = { .data = request, .size = sizeof(request) };
	bool is_offer = strcmp(command, "offer") == 0;
	const struct party *writer = writer_of(step, is_offer);
	struct bencode reply;

	bencode_open_dictionary(&out, NULL);
	bencode_put_string(&out, "command", command);
	bencode_put_string(&out, "call-id", FUZZED_CALL_ID);
	if (step->from)
		bencode_put_string(&out, "from-tag", step->from->tag);
	if (step->to)
		bencode_put_string(&out, "to-tag", step->to->tag);
	for (size_t i = 0; i < step->letters.length; i++) {
		int letter = step->letters.data[i] & 127;

		if (ng_keys[letter].key)
			bencode_put_string(&out, ng_keys[letter].key, ng_keys[letter].value);
	}
	if (!step_has(step, '?')) {
		bencode_open_list(&out, "received-from");
		bencode_put_string(&out, NULL, "IP4");
		bencode_put_string(&out, NULL, writer->ip);
		bencode_close(&out);
	}
	if (is_offer || strcmp(command, "answer") == 0)
		bencode_put_span(&out, "sdp", describe(step, writer));
	bencode_close(&out);

	struct span bytes = rig_ask(RIG_NG_PORT, (struct span){ request, out.length });

	require(!bencode_parse(&bytes, &reply), "the reply is not bencode");
	for (struct party *party = parties; party < parties + PARTIES; party++)
		if (reads(step, writer, party))
			read_sdp(bencode_string(bencode_get(reply, "sdp")), party->told);
	return span_is(bencode_string(bencode_get(reply, "result")), "ok");
}

/* The digits 2 and 3 choose the stream, and the other letters mean what they do for ng. */
bool signal_rtpproxy(const struct step *step, char command)
{
	const struct party *writer = writer_of(step, command == 'U');
	const char *from = step->from ? step->from->tag : "z", *to = step->to ? step->to->tag : "";
	size_t stream = step_stream(step);
	size_t port = step_has(step, 'z') ? 0 : (step_has(step, '+') ? 5100 : 5000) + 2 * stream;
	char request[128], number[8];

	snprintf(number, sizeof(number), ";%zu", stream + 1);
	if (command == 'D')
		snprintf(request, sizeof(request), "D " FUZZED_CALL_ID " %s %s", from, to);
	else
		snprintf(request, sizeof(request), "%c%s%s%s " FUZZED_CALL_ID " %s %zu %s%s %s%s",
			 command, step_has(step, '<') ? "E" : "I", step_has(step, '>') ? "E" : "I",
			 step_has(step, 'A') ? "A" : "",
			 step_has(step, 'h') ? "0.0.0.0" : writer->ip, port, from, number, to,
			 step->to ? number : "");

	struct span reply = rig_ask(RIG_RTPPROXY_PORT, span_of(request));
	struct span first = span_word(&reply), ip = span_trim(span_word(&reply));

	for (struct party *party = parties; ip.length && party < parties + PARTIES; party++) {
		struct told *told = &party->told[stream];

		if (!reads(step, writer, party))
			continue;
		span_copy(told->port, sizeof(told->port), first);
		span_copy(told->ip, sizeof(told->ip), ip);
	}
	return command == 'D' ? span_is(span_trim(first), "0") : ip.length > 0;
}
