/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/convert.h"

#include <event2/event.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "crypto/srtp/srtp.h"
#include "forward/bundle.h"
#include "forward/events.h"
#include "net/host.h"

/* Each flow is looked at once a second, and a share of them in each turn. */
#define WATCH_TURNS 8

struct conversion {
	struct srtp_flow *srtp;
	struct srtp_numbers numbers; /* as the row has them */
	flow_id id;
	TAILQ_ENTRY(conversion) link;
};

struct conversions {
	struct contexts *contexts;
	struct srtp_context *unpinned; /* the contexts' memory, with XDP off */
	struct event *watch;
	TAILQ_HEAD(, conversion) all;
	size_t count;
};

/* Passes on what a packet, a key or the clock has changed: to the row, and to the record. */
static void settle(struct datapath *datapath, struct conversion *conversion)
{
	struct srtp_numbers numbers = srtp_flow_numbers(conversion->srtp);

	if (memcmp(&numbers, &conversion->numbers, sizeof(numbers)) != 0) {
		conversion->numbers = numbers;
		row_set_srtp(datapath->table, conversion->id, numbers);
	}
	if (srtp_flow_take_news(conversion->srtp))
		events_post(datapath, &(struct flow_event){ .time = clock_precise(),
							    .flow = conversion->id,
							    .type = EVENT_SRTP_PROGRESS });
}

static void on_watch(evutil_socket_t fd, short what, void *context)
{
	struct datapath *datapath = context;
	struct conversions *conversions = datapath->conversions;

	(void)fd, (void)what;
	for (size_t i = 0; i * WATCH_TURNS < conversions->count; i++) {
		struct conversion *conversion = TAILQ_FIRST(&conversions->all);
		unsigned int address = row_address(datapath->table, conversion->id);

		TAILQ_REMOVE(&conversions->all, conversion, link);
		TAILQ_INSERT_TAIL(&conversions->all, conversion, link);
		srtp_flow_watch(conversion->srtp, host_has_address(datapath->host, address));
		settle(datapath, conversion);
	}
}

int convert_open(struct datapath *datapath, struct srtp_table shared, struct error *err)
{
	struct conversions *conversions = calloc(1, sizeof(*conversions));

	datapath->conversions = conversions;
	if (!conversions)
		return error_no_memory(err);
	TAILQ_INIT(&conversions->all);
	if (!shared.count) {
		shared.count = srtp_contexts_needed(table_size(datapath->table));
		shared.contexts = conversions->unpinned =
			calloc(shared.count, sizeof(*shared.contexts));
	}
	conversions->watch = event_new(datapath->loop, -1, EV_PERSIST, on_watch, datapath);
	if (!shared.contexts || !conversions->watch ||
	    contexts_open(shared.contexts, shared.keys, shared.count, &conversions->contexts))
		return error_no_memory(err);
	/* Loading the ciphers is too slow for the first keyed call to wait for. */
	if (!primitives_start())
		log_warning(
			"OpenSSL offers no AES or no HMAC-SHA1, so SRTP can be neither checked nor ended");
	return 0;
}

void convert_start(struct datapath *datapath)
{
	contexts_sweep(datapath->conversions->contexts);
}

static struct conversion *open_conversion(struct datapath *datapath, flow_id id)
{
	static const struct timeval turn = { .tv_usec = 1000000 / WATCH_TURNS };
	struct conversions *conversions = datapath->conversions;
	auto_free struct conversion *conversion = calloc(1, sizeof(*conversion));

	if (!conversion || (!conversions->count && event_add(conversions->watch, &turn)))
		return NULL;
	conversion->id = id;
	conversion->srtp = srtp_flow_open(conversions->contexts, id - id % 2);
	if (!conversion->srtp)
		return NULL;
	TAILQ_INSERT_TAIL(&conversions->all, conversion, link);
	conversions->count++;
	return take_ptr(conversion);
}

static void close_conversion(struct datapath *datapath, flow_id id, bool ended)
{
	auto_free struct conversion *conversion = port_take(datapath, id, conversion);
	struct conversions *conversions = datapath->conversions;

	if (!conversion)
		return;
	srtp_flow_close(conversion->srtp, ended);
	TAILQ_REMOVE(&conversions->all, conversion, link);
	if (!--conversions->count)
		event_del(conversions->watch);
}

void convert_clear(struct datapath *datapath, flow_id id)
{
	close_conversion(datapath, id, true);
}

void convert_close(struct datapath *datapath)
{
	struct conversions *conversions = datapath->conversions;

	if (!conversions)
		return;
	while (conversions->count)
		close_conversion(datapath, TAILQ_FIRST(&conversions->all)->id, false);
	if (conversions->watch)
		event_free(conversions->watch);
	contexts_close(conversions->contexts);
	free(conversions->unpinned);
	free(take_ptr(datapath->conversions));
}

static void tell_out_of_memory(const struct datapath *datapath, flow_id id)
{
	log_error("port %u: out of memory for its SRTP keys, so no media passes",
		  row_local(datapath->table, id).port);
}

void convert_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		 enum exchange exchange, struct row_settings *settings)
{
	static const struct protection no_keys;
	const struct protection *protection = &terms->protection;
	struct port *port = &datapath->flows[id];
	struct port_extras *extras;
	enum protection_mode before = port->protection;
	bool fast = !datapath->options->srtp_by_socket &&
		    (terms->kind == FLOW_RTP || terms->kind == FLOW_MUXED);
	__u8 diverted[PAYLOAD_TYPES / 8];

	port->protection = protection->mode;
	if (!protection_ends_here(protection->mode)) {
		convert_clear(datapath, id);
		return;
	}
	/* From here on, whatever fails, the row lets no plain packet in or out. */
	settings->flags |= FLOW_SRTP | (settings->flags & FLOW_ICE ? 0 : FLOW_KEYED);
	if (settings->kind == FLOW_TCP)
		settings->kind = FLOW_IDLE;
	extras = port_extend(datapath, id);
	if (extras && !extras->conversion)
		extras->conversion = open_conversion(datapath, id);
	if (!extras || !extras->conversion) {
		tell_out_of_memory(datapath, id);
		return;
	}
	bundle_payload_types(&terms->bundle, diverted);
	srtp_flow_set_path(extras->conversion->srtp, fast, diverted);
	/* DTLS brings its own keys, and until it does there are none. */
	if (protection->mode == PROTECTION_DTLS)
		protection = before == PROTECTION_DTLS ? NULL : &no_keys;
	if (protection && srtp_flow_set_keys(extras->conversion->srtp, protection,
					     exchange != EXCHANGE_NEW_PARTY))
		tell_out_of_memory(datapath, id);
	settings->party.srtp = extras->conversion->numbers =
		srtp_flow_numbers(extras->conversion->srtp);
}

void flow_set_srtp_keys(struct datapath *datapath, flow_id id, const struct sdes_key *party,
			const struct sdes_key *relay)
{
	const struct protection keys = { PROTECTION_DTLS, party, party ? 1 : 0, relay };
	struct conversion *conversion = port_extras(datapath, id)->conversion;

	if (!conversion || datapath->flows[id].protection != PROTECTION_DTLS)
		return;
	/* A new handshake may be another party's, so the last one's key goes at once. */
	if (srtp_flow_set_keys(conversion->srtp, &keys, false))
		tell_out_of_memory(datapath, id);
	settle(datapath, conversion);
}

void convert_save(const struct datapath *datapath, flow_id id, struct saved_srtp *saved)
{
	if (port_extras(datapath, id)->conversion)
		srtp_flow_save(port_extras(datapath, id)->conversion->srtp, saved);
}

void convert_restore(struct datapath *datapath, flow_id id, const struct saved_srtp *saved)
{
	struct conversion *conversion = port_extras(datapath, id)->conversion;

	if (!conversion)
		return;
	srtp_flow_restore(conversion->srtp, saved);
	settle(datapath, conversion);
}

bool convert_ends_srtp(const struct datapath *datapath, flow_id id)
{
	return protection_ends_here(datapath->flows[id].protection);
}

enum reason convert_unprotect(struct datapath *datapath, struct received *received,
			      bool moves_latch)
{
	struct conversion *conversion = port_extras(datapath, received->flow)->conversion;
	struct srtp_arrival arrival = {
		.packet = &received->packet,
		.payload = received->payload,
		.moves_latch = moves_latch,
		.rollovers = row_progress(datapath->table, received->flow).current.index >> 16,
		.plain = received->room->plain,
	};
	enum reason reason;

	if (!conversion)
		return REASON_NO_KEY;
	reason = srtp_flow_unprotect(conversion->srtp, &arrival);
	if (reason)
		return reason;
	received->plain = (struct bytes){ arrival.plain, arrival.plain_length };
	settle(datapath, conversion);
	return REASON_NONE;
}

enum reason convert_protect(struct datapath *datapath, struct received *received)
{
	struct conversion *conversion = port_extras(datapath, received->out.flow)->conversion;
	__u8 *text = received->room->sealed;
	size_t length = received->plain.length;
	enum reason reason;

	if (!convert_ends_srtp(datapath, received->out.flow)) {
		received->sent = received->plain;
		return REASON_NONE;
	}
	if (!conversion)
		return REASON_NO_PEER_KEY;
	if (length + SRTP_MAX_GROWTH >= DATAGRAM_MAX)
		return REASON_SEND_FAILED;
	memcpy(text, received->plain.data, length);
	reason = srtp_flow_protect(conversion->srtp, &received->packet, text, &length);
	received->sent = (struct bytes){ text, reason ? 0 : length };
	settle(datapath, conversion);
	return reason;
}

int convert_payload_type(const struct datapath *datapath, flow_id id, __u32 ssrc)
{
	const struct conversion *conversion = port_extras(datapath, id)->conversion;

	return conversion ? srtp_flow_payload_type(conversion->srtp, ssrc) : -1;
}

const char *convert_obstacle(const struct datapath *datapath, flow_id from, flow_id to)
{
	const struct conversion *in = port_extras(datapath, from)->conversion;
	const struct conversion *out = to == NO_FLOW ? NULL : port_extras(datapath, to)->conversion;
	const char *obstacle = in ? srtp_flow_receiving(in->srtp).obstacle : NULL;

	if (!in && !out)
		return NULL;
	if (datapath->options->srtp_by_socket)
		return "--srtp-path=socket has the agent end all SRTP";
	if (row_view(datapath->table, from).kind == FLOW_RTCP)
		return "the agent ends SRTCP";
	return obstacle || !out ? obstacle : srtp_flow_sending(out->srtp).obstacle;
}

struct flow_protection flow_protection(const struct datapath *datapath, flow_id id)
{
	const struct conversion *conversion = port_extras(datapath, id)->conversion;
	struct flow_protection protection = { .mode = datapath->flows[id].protection };

	if (conversion)
		protection.suite = srtp_flow_receiving(conversion->srtp).suite;
	return protection;
}
