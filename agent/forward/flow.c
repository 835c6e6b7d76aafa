/* SPDX-License-Identifier: BSD-2-Clause */
#include <poll.h>

#include "forward/auth.h"
#include "forward/bundle.h"
#include "forward/convert.h"
#include "forward/events.h"
#include "forward/keying.h"
#include "forward/route.h"
#include "forward/socket_path.h"
#include "forward/tcp/tcp.h"

#define SIGNALLING_FLAGS \
	(FLOW_SIGNALLED | FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER | FLOW_COPIED)

static struct flow_party party_of(const struct datapath *datapath, flow_id id,
				  const struct flow_terms *terms)
{
	const struct flow_controls *controls = &terms->controls;
	bool source_known = ip_is_set(&terms->signalled);
	bool restricted = terms->policy != LATCH_OPEN && (source_known || controls->allow_count);
	/* Such an address is the party's at home. Here it is somebody else's, or nobody's. */
	bool behind_nat =
		ip_is_private(&terms->sdp.ip) && source_known && !ip_is_private(&terms->signalled);
	struct flow_party party = {
		.sdp = terms->sdp,
		.fallback = terms->fallback,
		.signalled = terms->signalled,
		.worst_rank = controls->latch_off ? RANK_EXACT
			      : restricted	  ? RANK_NETWORK
						  : RANK_STRANGER,
		.sdp_ranks = ip_is_set(&terms->sdp.ip) && (!behind_nat || controls->latch_off),
	};

	/* With no fallback address, media for the party waits for its latch. */
	if (route_objection(datapath, row_address(datapath->table, id), &terms->fallback.ip,
			    controls->latch_off ? &(struct ip){ 0 } : &terms->signalled))
		party.fallback.ip = (struct ip){ 0 };
	return party;
}

static void set_controls(const struct flow_terms *terms, struct row_settings *settings)
{
	const struct flow_controls *controls = &terms->controls;
	enum flow_mode mode = controls->mode;

	/* A TCP connection cannot be spliced to itself, so for it loopback only shuts the gates. */
	if (!flow_mode_receives(mode) || (mode == MODE_LOOPBACK && terms->kind == FLOW_TCP))
		settings->flags |= FLOW_GATED_IN;
	if (!flow_mode_sends(mode))
		settings->flags |= FLOW_GATED_OUT;
	if (terms->protection.mode != PROTECTION_END_TO_END)
		settings->flags |= FLOW_DIGITS;
	if (controls->max_kbps) {
		settings->flags |= FLOW_POLICED;
		settings->max_kbps = controls->max_kbps;
		settings->bucket = terms->bucket;
	}
	settings->party.allow_count = (__u8)controls->allow_count;
	for (size_t i = 0; i < controls->allow_count; i++) {
		const struct network *network = &controls->allow[i];

		settings->allowed.networks[i] = network->ip;
		for (size_t word = 0; word < ARRAY_SIZE(network->mask.words); word++)
			settings->prefixes[i] += __builtin_popcount(network->mask.words[word]);
	}
}

static void install(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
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
		.party = party_of(datapath, id, terms),
		.clocks = terms->clocks,
	};

	if (used)
		set_controls(terms, &settings);
	auth_set(datapath, id, terms, &settings);
	convert_set(datapath, id, terms, exchange, &settings);
	bundle_set(datapath, id, terms, &settings);
	row_apply(datapath->table, id, &settings, exchange);
	auth_applied(datapath, id);
	tcp_apply(datapath, id, terms, exchange);
	keying_apply(datapath, id, terms);
}

void flow_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		enum exchange exchange)
{
	struct flow_terms looped;

	/* In loopback a flow is its own peer. RTCP still goes to the partner, if there is one. */
	if (terms->controls.mode == MODE_LOOPBACK && terms->kind != FLOW_TCP) {
		looped = *terms;
		looped.peer = id;
		looped.rtcp_peer = terms->rtcp_peer != NO_FLOW ? terms->rtcp_peer : terms->peer;
		looped.bundle.count = 0;
		terms = &looped;
	}
	install(datapath, id, terms, exchange);
}

void flow_prefetch(const struct datapath *datapath, flow_id id)
{
	row_prefetch(datapath->table, id);
	__builtin_prefetch(&datapath->flows[id]);
}

bool datapath_has_datagrams(const struct datapath *datapath)
{
	return poll(&(struct pollfd){ .fd = datapath->epoll, .events = POLLIN }, 1, 0);
}

void flow_catch_up(struct datapath *datapath, flow_id id, bool datagrams)
{
	if (events_are_being_told(datapath))
		return;
	flow_prefetch(datapath, id);
	if (datagrams)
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

__u32 flow_event_rate(const struct datapath *datapath, flow_id id, __u8 payload_type)
{
	return row_event_rate(datapath->table, id, payload_type);
}

void flow_report(const struct datapath *datapath, flow_id id, struct flow_report *report)
{
	report_read(datapath->table, id, report);
}

void flow_report_counts(const struct datapath *datapath, flow_id id, struct flow_report *report)
{
	report_read_counts(datapath->table, id, report);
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
