/* SPDX-License-Identifier: BSD-2-Clause */
/* The relay's end of a leg: its ports and ICE credentials, and what its party is told of them. */
#include "base/ip.h"
#include "call/internal.h"

/* One is enough, unless other programs have taken the ports meanwhile. */
#define MAX_FREED_FOR_A_PAIR 8

static int merge_words(struct side *side, const struct description *words)
{
	int rc = description_merge(&side->local, words);

	side->local = description_share(side->local);
	return rc;
}

int side_grow(struct side *side, size_t count)
{
	size_t before = side_stream_count(side);
	struct stream streams[MAX_STREAMS];

	if (count <= before)
		return 0;

	struct side_ports *ports = reallocarray(side->ports, count, sizeof(*ports));

	if (!ports)
		return -ENOMEM;
	side->ports = ports;
	for (size_t i = before; i < count; i++)
		ports[i] = (struct side_ports){ .bases = part_blank };
	for (size_t i = 0; i < count; i++)
		streams[i] =
			(struct stream){ .state = i < before ? STREAM_OMITTED : STREAM_DECLINED };
	return merge_words(side,
			   &(struct description){ .converted = before && side->local->converted,
						  .count = count,
						  .streams = streams });
}

int side_describe(struct call *call, struct side *side, const struct description *local,
		  struct error *err)
{
	for (size_t i = 0; !call->certificate && i < local->count; i++) {
		int rc = local->streams[i].keyings & KEYING_DTLS ? call_take_certificate(call, err)
								 : 0;

		if (rc)
			return rc;
	}
	return local->count && merge_words(side, local) ? error_no_memory(err) : 0;
}

const struct interface *side_interface(const struct call *call, const struct side *side)
{
	return ports_interface(datapath_ports(call->calls->datapath), span_of(side->interface),
			       side->ipv6 ? AF_INET6 : AF_INET);
}

bool side_is_on(const struct call *call, const struct side *side, struct span interface)
{
	return interface.length && ports_same_interface(datapath_ports(call->calls->datapath),
							interface, span_of(side->interface));
}

bool side_is_used(const struct call *call, size_t side)
{
	for (size_t i = 0; i < call->leg_count; i++) {
		if (call->legs[i].side == side && !call->legs[i].ended)
			return true;
	}
	return false;
}

/* A pair never moves to another side or stream, so there are just two places to look. */
bool call_has_pair(const struct call *call, const struct pair_cursor *pair)
{
	if (pair->side >= call->side_count ||
	    pair->index >= side_stream_count(&call->sides[pair->side]))
		return false;

	const struct side_ports *ports = &call->sides[pair->side].ports[pair->index];

	return (ports->current.port && ports->current.flow == pair->ports->flow) ||
	       (ports->pending.port && ports->pending.flow == pair->ports->flow);
}

/* A pair that the draft took is freed now. One of the call's own is freed by the commit. */
static void give_up(struct draft *draft, struct side *side, size_t index, struct port_pair *ports)
{
	struct pair_cursor pair = { .ports = ports,
				    .side = side - draft->call.sides,
				    .index = index };

	if (ports->port && !call_has_pair(draft->original, &pair))
		ports_release(datapath_ports(draft->call.calls->datapath), ports);
	*ports = (struct port_pair){ 0 };
}

static bool pair_suits(const struct port_pair *pair, int family, bool tcp)
{
	return pair->port && pair->tcp == tcp && ip_family(&pair->local) == family;
}

/* A side's streams share one address, as most SDP has one c= for them all. */
static const struct port_pair *pair_in_use(const struct side *side, int family)
{
	for (size_t i = 0; i < side_stream_count(side); i++) {
		const struct side_ports *ports = &side->ports[i];

		if (pair_suits(&ports->current, family, ports->current.tcp))
			return &ports->current;
		if (pair_suits(&ports->pending, family, ports->pending.tcp))
			return &ports->pending;
	}
	return NULL;
}

int side_provide(struct draft *draft, struct side *side, size_t index, bool tcp, struct error *err)
{
	struct calls *calls = draft->call.calls;
	struct side_ports *ports = &side->ports[index];
	const struct interface *interface = side_interface(&draft->call, side);
	int family = ip_family(&interface->local);

	if (pair_suits(&ports->pending, family, tcp))
		return 0;
	give_up(draft, side, index, &ports->pending);
	if (pair_suits(&ports->current, family, tcp))
		return 0;

	struct port_request request = {
		.interface = span_of(side->interface),
		.family = family,
		.near = pair_in_use(side, family),
		.tcp = tcp,
		.owner = draft->original,
	};
	struct port_pair pair;
	int rc;

	/* When ports or descriptors are short, calls that have been deleted give theirs up. */
	for (int freed = 0;; freed++) {
		rc = ports_take(datapath_ports(calls->datapath), &request, &pair, err);
		if ((rc != -ENOSPC && rc != -EMFILE) || freed == MAX_FREED_FOR_A_PAIR ||
		    !calls_free_lingering(calls, draft->original, rc == -ENOSPC ? &request : NULL))
			break;
	}
	if (rc)
		return call_error_of_ports(rc);
	*(ports->current.port ? &ports->pending : &ports->current) = pair;
	return 0;
}

void side_confirm_ports(struct draft *draft, struct side *side, size_t index)
{
	struct side_ports *ports = &side->ports[index];

	if (!ports->pending.port)
		return;
	give_up(draft, side, index, &ports->current);
	ports->current = ports->pending;
	ports->pending = (struct port_pair){ 0 };
}

void side_release(struct draft *draft, struct side *side, size_t index)
{
	give_up(draft, side, index, &side->ports[index].current);
	give_up(draft, side, index, &side->ports[index].pending);
}

static int make_ice_credentials(const struct ice_credentials **holder)
{
	static const char alphabet[] =
		"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
	struct ice_credentials *ice = part_edit(holder, sizeof(*ice));

	if (!ice)
		return -ENOMEM;
	arc4random_buf(ice, sizeof(*ice));
	for (size_t i = 0; i < ICE_UFRAG_LENGTH; i++)
		ice->ufrag[i] = alphabet[ice->ufrag[i] & 63];
	for (size_t i = 0; i < ICE_PASSWORD_LENGTH; i++)
		ice->password[i] = alphabet[ice->password[i] & 63];
	ice->ufrag[ICE_UFRAG_LENGTH] = ice->password[ICE_PASSWORD_LENGTH] = '\0';
	return 0;
}

int side_use_ice(struct side *side)
{
	return side->ice->ufrag[0] ? 0 : make_ice_credentials(&side->ice);
}

int side_restart_ice(struct side *side, bool restart)
{
	if (!restart)
		part_clear(&side->pending_ice);
	else if (side->ice->ufrag[0] && !side->pending_ice->ufrag[0])
		return make_ice_credentials(&side->pending_ice);
	return 0;
}

void side_confirm_ice(struct side *side)
{
	if (!side->pending_ice->ufrag[0])
		return;
	part_drop(side->ice);
	side->ice = side->pending_ice;
	side->pending_ice = part_blank;
}

void side_plan(const struct call *call, const struct side *side, size_t count, struct plan *plan)
{
	plan->address = side_interface(call, side)->advertised;
	plan->ice = *(side->pending_ice->ufrag[0] ? side->pending_ice : side->ice);
	plan->converted = side->local && side->local->converted;
	plan->key_lifetime = side->choices.flags & CHOICE_KEY_LIFETIME;
	if (call->certificate)
		plan->fingerprint =
			fingerprint_of(side->choices.fingerprint ?: FINGERPRINT_SHA256,
				       call->certificate->der, call->certificate->der_length);
	plan->ptime = side->choices.ptime;
	plan->layout = side->layout;
	plan->offers_twins = side->choices.flags & CHOICE_OFFER_TWINS;
	plan->count = count;
	for (size_t i = count; i-- > 0;) {
		const struct stream *local = description_stream(side->local, i);
		struct stream *stream = &plan->streams[i];

		if (!stream_needs_relay(local) || !side_told_ports(side, local->bundle)->port) {
			*stream = local ? *local : (struct stream){ 0 };
			stream->state = STREAM_DECLINED;
			continue;
		}

		const struct port_pair *ports = side_told_ports(side, local->bundle);
		const struct negotiated *agreed =
			leg_negotiated(&call->legs[side->holder], local->bundle);
		bool one_port = local->mux == RTCP_MUX_ONLY ||
				(local->mux == RTCP_MUX && agreed && agreed->muxed);

		*stream = *local;
		stream->rtp = (struct endpoint){ .ip = ports->advertised, .port = ports->port };
		stream->rtcp = stream->rtp;
		stream->rtcp.port += !one_port;
		plan->address = ports->advertised;
	}
}
