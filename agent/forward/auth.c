/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/auth.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "crypto/ice.h"
#include "crypto/sdes.h"
#include "forward/events.h"
#include "forward/keying.h"
#include "forward/udp.h"

/* A flow is checked by ICE or by its SDES keys, and never by both. */
struct auth {
	struct ice *ice;
	struct sdes *sdes;
	const char *obstacle; /* that was last logged */
};

static bool wants_sdes(const struct flow_terms *terms)
{
	return terms->policy == LATCH_AUTHENTICATED &&
	       !protection_ends_here(terms->protection.mode) &&
	       (terms->keys.sdes_count || terms->keys.sdes_unmatched) &&
	       (terms->kind == FLOW_RTP || terms->kind == FLOW_RTCP || terms->kind == FLOW_MUXED);
}

static int set_ice(struct auth *auth, const struct flow_terms *terms, struct row_settings *settings)
{
	int rc = ice_set(&auth->ice, &terms->keys);

	sdes_close(take_ptr(auth->sdes));
	if (!rc)
		settings->flags |= FLOW_ICE;
	return rc;
}

static int set_sdes(const struct table *table, flow_id id, struct auth *auth,
		    const struct flow_terms *terms, struct row_settings *settings)
{
	struct flow_progress progress = row_progress(table, id);
	struct flow_view flow = row_view(table, id);
	const char *logged = auth->obstacle, *suite;
	int rc;

	ice_close(take_ptr(auth->ice));
	auth->obstacle = sdes_obstacle(&terms->keys, &suite);
	if (auth->obstacle) {
		if (auth->obstacle != logged && terms->kind != FLOW_RTCP)
			log_warning(
				"port %u: the party at %s cannot prove its %s key: %s; it latches by "
				"address, as under --latch=restricted, until it agrees on a key of a "
				"suite such as AES_CM_128_HMAC_SHA1_80",
				flow.local.port, endpoint_string(&terms->sdp), suite,
				auth->obstacle);
		sdes_close(take_ptr(auth->sdes));
		return 0;
	}
	rc = sdes_set(&auth->sdes, &terms->keys, flow.flags & FLOW_KEYED, &progress);
	if (rc)
		return rc;
	settings->flags |= FLOW_KEYED;
	settings->srtcp_trailer = sdes_srtcp_trailer(auth->sdes);
	return 0;
}

void auth_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
	      struct row_settings *settings)
{
	struct port_extras *extras;
	bool ice = terms->keys.ice && terms->kind > FLOW_IDLE && terms->kind != FLOW_TCP;
	int rc = -ENOMEM;

	if (!ice && !wants_sdes(terms)) {
		auth_clear(datapath, id);
		return;
	}
	extras = port_extend(datapath, id);
	if (extras && !extras->auth)
		extras->auth = calloc(1, sizeof(*extras->auth));
	if (extras && extras->auth)
		rc = ice ? set_ice(extras->auth, terms, settings)
			 : set_sdes(datapath->table, id, extras->auth, terms, settings);
	if (!rc)
		return;
	/* A latch by address is better than a silent call. */
	log_error("port %u: out of memory for the party's keys; it latches by address",
		  row_local(datapath->table, id).port);
	auth_clear(datapath, id);
}

static void tell_of_nomination(struct datapath *datapath, flow_id id, struct ice *ice)
{
	if (ice_take_news(ice))
		events_post(datapath, &(struct flow_event){ .time = clock_precise(),
							    .flow = id,
							    .type = EVENT_NOMINATED });
}

void auth_applied(struct datapath *datapath, flow_id id)
{
	const struct auth *auth = port_extras(datapath, id)->auth;
	struct packet check;

	if (!auth || !auth->ice || !(row_view(datapath->table, id).flags & FLOW_SIGNALLED))
		return;
	if (ice_take_early(auth->ice, &check))
		traffic_admit(datapath->table, id, &check);
	tell_of_nomination(datapath, id, auth->ice);
}

void auth_save(const struct datapath *datapath, flow_id id, struct saved_flow *saved)
{
	const struct auth *auth = port_extras(datapath, id)->auth;

	if (auth && auth->ice)
		ice_save(auth->ice, saved);
	if (auth && auth->sdes)
		sdes_save(auth->sdes, saved);
}

void auth_restore(struct datapath *datapath, flow_id id, const struct saved_flow *saved)
{
	const struct auth *auth = port_extras(datapath, id)->auth;

	if (auth && auth->ice)
		ice_restore(auth->ice, saved);
	if (auth && auth->sdes)
		sdes_restore(auth->sdes, saved);
}

bool auth_has_checked(const struct datapath *datapath, flow_id id, const struct endpoint *source)
{
	const struct auth *auth = port_extras(datapath, id)->auth;

	return auth && auth->ice && ice_has_checked(auth->ice, source);
}

void auth_clear(struct datapath *datapath, flow_id id)
{
	auto_free struct auth *auth = port_take(datapath, id, auth);

	if (!auth)
		return;
	ice_close(auth->ice);
	sdes_close(auth->sdes);
}

static enum auth_result check_ice(struct datapath *datapath, struct ice *ice,
				  struct received *received)
{
	struct packet *packet = &received->packet;
	flow_id id = received->flow;
	struct flow_view flow = row_view(datapath->table, id);
	struct ice_result result;

	ice_check(ice, &flow, packet, received->payload, &result);
	if (result.verdict == ICE_FAILED)
		return AUTH_FAILED;
	/* The latch comes first: media may follow the answer at once, and XDP would refuse it. */
	if (result.verdict == ICE_PROVEN) {
		packet->proven = true;
		packet->nominated = result.nominated;
		traffic_admit(datapath->table, id, packet);
	}
	/* If the answer is lost, the party asks again. */
	if (result.answer_length)
		udp_send(datapath, id, &packet->source, result.answer, result.answer_length);
	tell_of_nomination(datapath, id, ice);
	if (result.verdict == ICE_PROVEN)
		keying_dial(datapath, id);
	/* A check is not media, but it does show that the party is there. */
	if (view_is_latched_to(&flow, &packet->source))
		traffic_hear(datapath->table, id, packet->now);
	return AUTH_CONSUMED;
}

static enum auth_result check_sdes(struct table *table, struct sdes *sdes,
				   struct received *received)
{
	struct packet *packet = &received->packet;
	flow_id id = received->flow;
	struct flow_progress progress = row_progress(table, id), rtp;
	__u32 rollovers;

	if (packet->kind == PACKET_RTP) {
		packet->proven =
			sdes_proves_srtp(sdes, &progress, packet, received->payload, &rollovers);
		if (packet->proven)
			traffic_set_index(table, id, packet, rollovers);
	} else if (packet->kind == PACKET_RTCP) {
		rtp = row_view(table, id).kind == FLOW_RTCP ? row_progress(table, id - 1)
							    : progress;
		packet->proven =
			sdes_proves_srtcp(sdes, &progress, &rtp, packet, received->payload);
	}
	return packet->proven ? AUTH_PROVEN : AUTH_FAILED;
}

enum auth_result auth_check(struct datapath *datapath, struct received *received)
{
	const struct auth *auth = port_extras(datapath, received->flow)->auth;

	if (auth && auth->ice && received->packet.kind == PACKET_STUN)
		return check_ice(datapath, auth->ice, received);
	if (auth && auth->sdes)
		return check_sdes(datapath->table, auth->sdes, received);
	return AUTH_FAILED;
}
