/* SPDX-License-Identifier: BSD-2-Clause */
/* A leg's ports, and the plan that tells its side of them. */
#include <stdlib.h>

#include "base/ip.h"
#include "call/internal.h"

int leg_grow(struct leg *leg, size_t count)
{
	if (count <= leg->stream_count)
		return 0;

	struct leg_stream *streams = reallocarray(leg->streams, count, sizeof(*streams));

	if (!streams)
		return -ENOMEM;
	memset(&streams[leg->stream_count], 0, (count - leg->stream_count) * sizeof(*streams));
	leg->streams = streams;
	leg->stream_count = count;
	return 0;
}

const struct interface *leg_interface(const struct datapath *datapath, const struct leg *leg)
{
	return ports_interface(datapath, span_of(leg->interface), leg->ipv6 ? AF_INET6 : AF_INET);
}

bool leg_is_on(const struct call *call, const struct leg *leg, struct span interface)
{
	return interface.length &&
	       ports_same_interface(call->calls->datapath, interface, span_of(leg->interface));
}

bool leg_has_branch(const struct leg *leg, struct span branch)
{
	return branch.length && span_is(branch, leg->branch);
}

static bool pair_suits(const struct port_pair *pair, int family, bool tcp)
{
	return pair->port && pair->tcp == tcp && ip_family(&pair->local) == family;
}

/* A side's streams share one address, as most SDP has one c= for them all. */
static const struct port_pair *sibling(const struct leg *leg, int family)
{
	for (size_t i = 0; i < leg->stream_count; i++) {
		const struct leg_stream *stream = &leg->streams[i];

		if (pair_suits(&stream->ports, family, stream->ports.tcp))
			return &stream->ports;
		if (pair_suits(&stream->next, family, stream->next.tcp))
			return &stream->next;
	}
	return NULL;
}

int leg_provide(struct draft *draft, struct leg *leg, size_t index, bool tcp, struct error *err)
{
	struct datapath *datapath = draft->call.calls->datapath;
	struct leg_stream *stream = &leg->streams[index];
	int family = ip_family(&leg_interface(datapath, leg)->local);

	if (pair_suits(&stream->next, family, tcp))
		return 0;
	draft_release(draft, leg, index, &stream->next);
	if (pair_suits(&stream->ports, family, tcp))
		return 0;

	const struct port_pair *near = sibling(leg, family);
	struct port_request request = {
		.interface = span_of(leg->interface),
		.family = family,
		.near = near ? &near->local : NULL,
		.tcp = tcp,
		.owner = draft->original,
	};
	struct port_pair pair;
	int rc = ports_take(datapath, &request, &pair, err);

	if (rc)
		return ports_errno(rc);
	*(stream->ports.port ? &stream->next : &stream->ports) = pair;
	return 0;
}

void leg_release(struct draft *draft, struct leg *leg, size_t index)
{
	draft_release(draft, leg, index, &leg->streams[index].ports);
	draft_release(draft, leg, index, &leg->streams[index].next);
}

bool leg_is_alive(const struct call *call, size_t leg)
{
	for (size_t i = 0; i < call->party_count; i++) {
		if (call->parties[i].leg == leg && !call->parties[i].deleted)
			return true;
	}
	return false;
}

void legs_prune(struct draft *draft)
{
	struct call *call = &draft->call;
	bool alive[MAX_PARTIES] = { 0 };

	for (size_t i = 0; i < call->party_count; i++)
		alive[call->parties[i].leg] |= !call->parties[i].deleted;
	for (size_t i = 0; i < call->leg_count; i++) {
		for (size_t index = 0; !alive[i] && index < call->legs[i].stream_count; index++)
			leg_release(draft, &call->legs[i], index);
	}
}

void leg_hand_to(struct call *call, const struct party *party)
{
	struct leg *leg = &call->legs[party->leg];
	const struct party *holder = &call->parties[leg->party];

	for (size_t i = 0; holder != party && holder->agreed && i < leg->stream_count; i++)
		leg->streams[i].exchange = EXCHANGE_NEW_PARTY;
	leg->party = party - call->parties;
}

void ice_credentials_make(struct ice_credentials *ice)
{
	static const char alphabet[] =
		"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

	arc4random_buf(ice, sizeof(*ice));
	for (size_t i = 0; i < ICE_UFRAG_LENGTH; i++)
		ice->ufrag[i] = alphabet[ice->ufrag[i] & 63];
	for (size_t i = 0; i < ICE_PASSWORD_LENGTH; i++)
		ice->password[i] = alphabet[ice->password[i] & 63];
	ice->ufrag[ICE_UFRAG_LENGTH] = ice->password[ICE_PASSWORD_LENGTH] = '\0';
}

static struct stream_plan plan_stream(const struct call *call, const struct leg *leg, size_t index,
				      const struct stream_description *said)
{
	if (said->omitted || said->declined || said->transport == TRANSPORT_UNRELAYED)
		return (struct stream_plan){ 0 };
	if (index >= leg->stream_count || !leg->streams[index].relayed)
		return (struct stream_plan){ .refused = !said->bundle_only };

	const struct leg_stream *told = &leg->streams[index];
	const struct leg_stream *carrier = &leg->streams[told->carrier];
	const struct port_pair *ports = carrier->next.port ? &carrier->next : &carrier->ports;
	const struct stream *agreed = media_stream(call->parties[leg->party].agreed, told->carrier);
	struct stream_plan plan = {
		.relayed = ports->port && !said->bundle_only,
		.refused = !ports->port && !said->bundle_only,
		.rtp = { .ip = ports->advertised, .port = ports->port },
		.rtcp = { .ip = ports->advertised, .port = ports->port + 1 },
		.rtcp_mux = told->rtcp_mux,
		.rtcp_mux_only = told->rtcp_mux_only,
		.has_ice = told->ice,
		.ice = leg->next_ice.ufrag[0] ? leg->next_ice : leg->ice,
		.setup = told->setup,
		.connection_existing = told->connection_existing,
	};

	if (told->rtcp_mux_only || (told->rtcp_mux && agreed && agreed->muxed))
		plan.rtcp = plan.rtp;
	return plan;
}

static int keep_origin(struct leg *leg, const struct origin_memory *origin)
{
	static const struct origin_memory blank;

	if (!leg->origin && memcmp(origin, &blank, sizeof(blank)) == 0)
		return 0;
	leg->origin = leg->origin ?: malloc(sizeof(*origin));
	if (!leg->origin)
		return -ENOMEM;
	*leg->origin = *origin;
	return 0;
}

int leg_render(const struct call *draft, struct leg *leg, const struct media_request *request,
	       struct error *err)
{
	const struct description *description = request->description;
	struct origin_memory origin = leg->origin ? *leg->origin : (struct origin_memory){ 0 };
	struct plan plan;

	plan.count = description->count;
	plan.address = leg_interface(draft->calls->datapath, leg)->advertised;
	for (size_t i = plan.count; i-- > 0;) {
		plan.streams[i] = plan_stream(draft, leg, i, &description->streams[i]);
		if (plan.streams[i].relayed)
			plan.address = plan.streams[i].rtp.ip;
	}

	int rc = request->render ? request->render(request->context, &plan, &origin, err) : 0;

	if (rc)
		return rc;
	return keep_origin(leg, &origin) ? error_no_memory(err) : 0;
}
