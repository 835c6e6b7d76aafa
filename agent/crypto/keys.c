/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/keys.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "crypto/ice.h"
#include "crypto/sdes.h"
#include "crypto/suite.h"
#include "forward/events.h"

/* A flow with neither ICE nor keys to check has none of this. */
struct keys {
	struct ice *ice;
	struct sdes *sdes;
	const char *obstacle; /* that was last logged */
};

static bool wants_sdes(const struct flow_terms *terms)
{
	return terms->policy == LATCH_AUTHENTICATED &&
	       (terms->keys.sdes_count || terms->keys.sdes_unmatched) &&
	       (terms->kind == FLOW_RTP || terms->kind == FLOW_RTCP || terms->kind == FLOW_MUXED);
}

/* The party may use any of its keys, so one that cannot be checked spoils them all. */
static const char *find_obstacle(const struct flow_keys *keys, const char **suite)
{
	*suite = "SDES";
	if (keys->sdes_unmatched)
		return "the answer's a=crypto repeats no tag of the offer's";
	for (size_t i = 0; i < keys->sdes_count; i++) {
		const char *obstacle = suite_obstacle(&keys->sdes[i]);

		*suite = keys->sdes[i].suite;
		if (obstacle)
			return obstacle;
	}
	return NULL;
}

static bool can_check(struct keys *keys, __u16 port, const struct flow_terms *terms)
{
	const char *logged = keys->obstacle, *suite;

	keys->obstacle = find_obstacle(&terms->keys, &suite);
	if (keys->obstacle && keys->obstacle != logged && terms->kind != FLOW_RTCP)
		log_warning("port %u: the party at %s cannot prove its %s key: %s; it latches by "
			    "address, as under --latch=restricted, until it agrees on a key of a "
			    "suite such as AES_CM_128_HMAC_SHA1_80",
			    port, endpoint_string(&terms->sdp), suite, keys->obstacle);
	return !keys->obstacle;
}

/* With no memory for its keys, a flow latches by address: that is better than a silent call. */
static __u16 out_of_memory(struct datapath *datapath, flow_id id)
{
	log_error("port %u: out of memory for the party's keys; it latches by address",
		  flow_local(datapath, id).port);
	keys_clear(datapath, id);
	return 0;
}

__u16 keys_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms)
{
	struct port *port = &datapath->ports[id];
	struct flow *row = &datapath->table[id];
	bool ice = terms->keys.ice && terms->kind != FLOW_IDLE && terms->kind != FLOW_TCP;
	struct keys *keys;

	if (!ice && !wants_sdes(terms)) {
		keys_clear(datapath, id);
		return 0;
	}
	if (!port->keys)
		port->keys = calloc(1, sizeof(*port->keys));
	keys = port->keys;
	if (!keys)
		return out_of_memory(datapath, id);

	if (!ice)
		ice_close(take_ptr(keys->ice));
	if (!ice && can_check(keys, flow_local(datapath, id).port, terms))
		return sdes_set(&keys->sdes, &terms->keys, row) ? out_of_memory(datapath, id)
								: FLOW_KEYED;
	sdes_close(take_ptr(keys->sdes));
	if (!ice)
		return 0;
	return ice_set(&keys->ice, &terms->keys) ? out_of_memory(datapath, id) : FLOW_ICE;
}

static void tell_of_nomination(struct datapath *datapath, flow_id id, struct ice *ice)
{
	if (ice_take_news(ice))
		events_post(datapath, &(struct flow_event){ .time = clock_precise(),
							    .flow = id,
							    .type = EVENT_NOMINATED });
}

void keys_applied(struct datapath *datapath, flow_id id)
{
	const struct keys *keys = datapath->ports[id].keys;
	struct packet check;

	if (!keys || !keys->ice ||
	    !(datapath->table[id].cold->state.head.rule.flags & FLOW_SIGNALLED))
		return;
	if (ice_take_early(keys->ice, &check))
		flow_admit(datapath, id, &check);
	tell_of_nomination(datapath, id, keys->ice);
}

void keys_remember(const struct datapath *datapath, flow_id id, struct flow_memory *memory)
{
	const struct keys *keys = datapath->ports[id].keys;

	if (keys && keys->ice)
		span_copy(memory->nominated_under, sizeof(memory->nominated_under),
			  span_of(ice_nominated_under(keys->ice)));
	if (keys && keys->sdes)
		sdes_remember(keys->sdes, memory);
}

void keys_restore(struct datapath *datapath, flow_id id, const struct flow_memory *memory)
{
	const struct keys *keys = datapath->ports[id].keys;

	if (keys && keys->ice)
		ice_resume(keys->ice, memory->nominated_under);
	if (keys && keys->sdes)
		sdes_resume(keys->sdes, memory);
}

void keys_clear(struct datapath *datapath, flow_id id)
{
	struct keys *keys = datapath->ports[id].keys;

	if (!keys)
		return;
	ice_close(keys->ice);
	sdes_close(keys->sdes);
	free(keys);
	datapath->ports[id].keys = NULL;
}

static int serve_check(struct datapath *datapath, flow_id id, struct ice *ice,
		       struct packet *packet, const __u8 *payload)
{
	struct ice_answer answer;
	int rc = ice_check(ice, &datapath->table[id], packet, payload, &answer);

	/* The latch comes first: media may follow the answer at once, and XDP would refuse it. */
	if (!rc)
		flow_admit(datapath, id, packet);
	/* If the answer is lost, the party asks again. */
	if (answer.length)
		socket_path_reply(datapath, id, &packet->source, answer.data, answer.length);
	tell_of_nomination(datapath, id, ice);
	return rc ?: -EALREADY;
}

int keys_check(struct datapath *datapath, flow_id id, struct packet *packet, const __u8 *payload)
{
	const struct keys *keys = datapath->ports[id].keys;
	struct flow *row = &datapath->table[id];
	int result = -ENOKEY;

	if (keys && keys->ice) {
		result = serve_check(datapath, id, keys->ice, packet, payload);
	} else if (keys && keys->sdes) {
		const struct flow *rtp =
			row->cold->state.head.rule.kind == FLOW_RTCP ? row - 1 : row;

		result = sdes_check(keys->sdes, row, &rtp->hot->meter, packet, payload);
		packet->proven = !result;
	}
	return result;
}
