/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/auth.h"
#include "forward/bundle.h"
#include "forward/convert.h"
#include "forward/events.h"
#include "forward/keying.h"
#include "forward/route.h"
#include "forward/socket_path.h"
#include "forward/tcp/tcp.h"

#define SIGNALLING_FLAGS (FLOW_SIGNALLED | FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER)

static struct flow_party party_of(const struct datapath *datapath, const struct flow_terms *terms)
{
	bool source_known = ip_is_set(&terms->signalled);
	/* Such an address is the party's at home. Here it is somebody else's, or nobody's. */
	bool behind_nat =
		ip_is_private(&terms->sdp.ip) && source_known && !ip_is_private(&terms->signalled);
	struct flow_party party = {
		.sdp = terms->sdp,
		.fallback = terms->fallback,
		.signalled = terms->signalled,
		.worst_rank =
			terms->policy == LATCH_OPEN || !source_known ? RANK_STRANGER : RANK_NETWORK,
		.sdp_ranks = ip_is_set(&terms->sdp.ip) && !behind_nat,
	};

	/* With no fallback address, media for the party waits for its latch. */
	if (route_objection(datapath, &terms->fallback.ip, &terms->signalled))
		party.fallback.ip = (struct ip){ 0 };
	return party;
}

void flow_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		enum exchange exchange)
{
	bool used = terms->kind > FLOW_IDLE;
	struct row_settings settings = {
		.kind = used ? terms->kind : FLOW_IDLE,
		.flags = used ? terms->flags & SIGNALLING_FLAGS : 0,
		.mute = terms->mute,
		.tos = terms->tos,
		.peer = terms->peer,
		.rtcp_peer = terms->rtcp_peer,
		.party = party_of(datapath, terms),
		.clocks = terms->clocks,
	};

	auth_set(datapath, id, terms, &settings);
	convert_set(datapath, id, terms, exchange, &settings);
	bundle_set(datapath, id, terms, &settings);
	row_apply(datapath->table, id, &settings, exchange);
	auth_applied(datapath, id);
	tcp_apply(datapath, id, terms, exchange);
	keying_apply(datapath, id, terms);
}

void flow_catch_up(struct datapath *datapath, flow_id id)
{
	if (events_are_being_told(datapath))
		return;
	socket_path_drain(datapath, id);
	tcp_catch_up(datapath, id);
	events_deliver(datapath);
}

void *flow_owner(const struct datapath *datapath, flow_id id)
{
	return ports_owner(datapath->ports, id);
}

__u64 flow_heard(const struct datapath *datapath, flow_id id)
{
	return row_heard(datapath->table, id);
}

void flow_report(const struct datapath *datapath, flow_id id, struct flow_report *report)
{
	report_read(datapath->table, id, report);
}

void flow_capture(struct datapath *datapath, flow_id id, bool on)
{
	row_capture(datapath->table, id, on);
}

void flow_save(const struct datapath *datapath, flow_id id, enum exchange pending,
	       struct saved_flow *saved)
{
	saved_flow_take(datapath->table, id, pending, saved);
	auth_save(datapath, id, saved);
	convert_save(datapath, id, &saved->srtp);
}

void flow_restore(struct datapath *datapath, flow_id id, const struct saved_flow *saved)
{
	convert_restore(datapath, id, &saved->srtp);
	auth_restore(datapath, id, saved);
	saved_flow_restore(datapath->table, id, saved);
}
