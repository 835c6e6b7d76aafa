/* SPDX-License-Identifier: BSD-2-Clause */
/* Media and ICE checks that are sound, so that they latch. Damaged ones have their own fuzzer. */
#include <openssl/hmac.h>
#include <stdio.h>
#include <zlib.h>

#include "base/cleanup.h"
#include "party.h"

#define SHA1_SIZE     20
#define SRTP_TAG_SIZE 10

struct party parties[PARTIES];

struct datagram {
	uint8_t bytes[256];
	size_t length;
};

void parties_open(void)
{
	static const char *const ports[PARTY_SOURCES] = { "5000", "5001", "5100" };

	for (int i = 0; i < PARTIES; i++) {
		struct party *party = &parties[i];

		*party = (struct party){ .tag = { (char)('a' + i) }, .connection = -1 };
		snprintf(party->ip, sizeof(party->ip), "127.0.1.%d", i + 1);
		for (int source = 0; source < PARTY_SOURCES; source++)
			party->sources[source] = rig_socket(SOCK_DGRAM, party->ip, ports[source]);
	}
}

static void disconnect(struct party *party)
{
	if (party->connection >= 0)
		close(take_fd(party->connection));
}

void parties_reset(void)
{
	for (struct party *party = parties; party < parties + PARTIES; party++) {
		disconnect(party);
		memset(party->told, 0, sizeof(party->told));
		party->sequence = 0;
	}
}

static void put(struct datagram *out, uint32_t number, size_t size)
{
	while (size--)
		out->bytes[out->length++] = number >> 8 * size;
}

static void put_zeros(struct datagram *out, size_t count)
{
	out->length += count;
}

static void write_check(struct datagram *out, const struct step *step, const struct told *told)
{
	put(out, 0x00010000, 4);
	put(out, 0x2112a442, 4);
	put(out, step->from->sequence, 4);
	put_zeros(out, 8);

	size_t name = sprintf((char *)out->bytes + out->length + 4, "%s:%s", told->ufrag,
			      step_has(step, 'j') ? "again" : "first");

	put(out, 0x00060000 | name, 4); /* USERNAME */
	out->length += (name + 3) / 4 * 4;
	if (step_has(step, 'n'))
		put(out, 0x00250000, 4); /* USE-CANDIDATE */

	/* The header's length reaches to the end of the attribute that is being computed. */
	out->bytes[3] = out->length + 4;
	HMAC(EVP_sha1(), told->password, (int)strlen(told->password), out->bytes, out->length,
	     out->bytes + out->length + 4, NULL);
	put(out, 0x00080000 | SHA1_SIZE, 4); /* MESSAGE-INTEGRITY */
	out->length += SHA1_SIZE;
	out->bytes[3] += 8;

	uint32_t fingerprint = crc32_z(0, out->bytes, out->length) ^ 0x5354554e;

	put(out, 0x80280004, 4);
	put(out, fingerprint, 4);
}

static void write_rtp(struct datagram *out, const struct step *step, uint32_t ssrc)
{
	/* RFC 3711, B.3 derives this from the master key in signal.c. */
	static const char key[] = "\xce\xbe\x32\x1f\x6f\xf7\x71\x6b\x6f\xd4"
				  "\xab\x49\xaf\x25\x6a\x15\x6d\x38\xba\xa4";

	put(out, 0x80080000 | step->from->sequence, 4);
	put(out, 160U * step->from->sequence, 4);
	put(out, ssrc, 4);
	put_zeros(out, 20);
	if (!step_has(step, 'k'))
		return;
	/* The four zeros after the packet stand for its rollover counter. */
	HMAC(EVP_sha1(), key, SHA1_SIZE, out->bytes, out->length + 4, out->bytes + out->length,
	     NULL);
	out->length += SRTP_TAG_SIZE;
}

/*
 * `from` sends to the port that `to` was told, or to its own. The packet is RTP; with 'k' it is
 * SRTP, with 'c' RTCP, and with 'i' or 'j' an ICE check, which 'n' makes a nomination. With 'r' it
 * is between the RTCP ports, with '+' from the port that the party moves to, and with 'x' of
 * another SSRC.
 */
void send_datagram(const struct step *step)
{
	struct party *party = step->from;
	const struct told *told = &(step->to ?: party)->told[step_stream(step)];
	uint32_t ssrc = party->tag[0] + 256 * step_has(step, 'x');
	struct datagram out = { 0 };
	char port[24];

	if (!told->port[0] || !told->ip[0])
		return;
	party->sequence++;
	if (step_has(step, 'i') || step_has(step, 'j')) {
		write_check(&out, step, told);
	} else if (step_has(step, 'c')) {
		put(&out, 0x80c90001, 4);
		put(&out, ssrc, 4);
	} else {
		write_rtp(&out, step, ssrc);
	}
	snprintf(port, sizeof(port), "%ld", strtol(told->port, NULL, 10) + step_has(step, 'r'));
	rig_note("%s sends to %s port %s\n", party->tag, told->ip, port);
	rig_send(party->sources[step_has(step, '+') ? 2 : step_has(step, 'r')], told->ip, port,
		 (struct span){ (char *)out.bytes, out.length });
}

/* `from` closes its connection. Unless the step has 'z', it connects again and sends a byte. */
void send_over_tcp(const struct step *step)
{
	struct party *party = step->from;
	const struct told *told = &(step->to ?: party)->told[step_stream(step)];

	disconnect(party);
	if (!told->port[0] || !told->ip[0] || step_has(step, 'z'))
		return;
	rig_note("%s connects to %s port %s\n", party->tag, told->ip, told->port);
	party->connection = rig_socket(SOCK_STREAM, party->ip, "0");
	rig_connect(party->connection, told->ip, told->port);
	send(party->connection, "x", 1, MSG_NOSIGNAL);
}
