/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * No run of datagrams gives keys, and a server sends no source more than it got unless ICE has
 * checked it. The input is a role, and then datagrams, each after a source and a 16-bit length.
 */
#include <event2/event.h>
#include <stdlib.h>

#include "crypto/dtls/dtls.h"
#include "crypto/wire.h"

#define SOURCES 16

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static long balance[SOURCES]; /* bytes from each, less bytes to it */
static struct dtls_terms terms;

static enum rank rank(void *context, flow_id id, const struct endpoint *source)
{
	(void)context, (void)id;
	return source->port % RANK_COUNT;
}

static void on_send(void *context, flow_id id, const struct endpoint *to, struct span datagram)
{
	balance[to->port] -= (long)datagram.length;
	if (!rank(context, id, to) || (terms.role != DTLS_CLIENT && balance[to->port] < 0 &&
				       rank(context, id, to) != RANK_PROVEN))
		abort();
}

static void on_keyed(void *context, flow_id id, const struct endpoint *source)
{
	(void)context, (void)id, (void)source;
	abort();
}

static void on_failed(void *context, flow_id id, const struct dtls_status *status)
{
	(void)context, (void)id;
	if (status->state == DTLS_FAILED && !status->why)
		abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct dtls_owner owner = { rank, on_send, on_keyed, on_failed, NULL };
	static struct certificate certificate;
	static struct dtls_context *context;
	static struct event_base *loop;
	struct dtls *dtls;

	if (!loop) {
		loop = event_base_new();
		if (certificate_make(&certificate) ||
		    dtls_context_open(loop, &owner, &certificate, &context))
			abort();
	}
	if (!size)
		return 0;
	memset(balance, 0, sizeof(balance));
	terms = (struct dtls_terms){ .role = DTLS_UNDECIDED + data[0] % 3,
				     .association = 1,
				     .party = { 1, { certificate_fingerprint(&certificate) } },
				     .certificate = &certificate };
	dtls = dtls_open(context, 0);
	dtls_set(dtls, &terms);
	for (size_t at = 1; at + 3 <= size && at + 3 + load16(data + at + 1) <= size;) {
		struct endpoint source = { ip_from_v4(1), .port = data[at] % SOURCES };
		struct span datagram = { (const char *)data + at + 3, load16(data + at + 1) };

		dtls_dial(dtls, &source, true);
		event_base_loop(loop, EVLOOP_NONBLOCK);
		balance[source.port] += (long)datagram.length;
		dtls_receive(dtls, &source, datagram);
		event_base_loop(loop, EVLOOP_NONBLOCK);
		/* The top bit stands for an answer, which lets the hellos in that came before it.
		 */
		if (data[at] & 0x80 && terms.role != DTLS_CLIENT) {
			terms.role = DTLS_SERVER;
			terms.association++;
			dtls_set(dtls, &terms);
		}
		at += 3 + datagram.length;
	}
	dtls_close(dtls);
	return 0;
}
