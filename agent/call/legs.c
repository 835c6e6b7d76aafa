/* SPDX-License-Identifier: BSD-2-Clause */
#include "call/legs.h"

#include "base/ip.h"
#include "call/internal.h"
#include "crypto/suite.h"

static int check_key(const char *whose, const struct sdes_key *key, struct error *err)
{
	const char *obstacle = key->length ? suite_obstacle(key) : NULL;

	return obstacle ? error_set(err, -CALL_INVALID, "%s key for %s cannot be used: %s", whose,
				    key->suite, obstacle)
			: 0;
}

static int check_request(const struct leg_request *request, struct error *err)
{
	int rc = name_check("call-id", request->name.call_id, err);

	rc = rc ?: name_check("leg's name", request->name.leg, err);
	rc = rc ?: name_check("interface name", request->interface, err);
	rc = rc ?: check_key("the party's", &request->party_key, err);
	rc = rc ?: check_key("the relay's", &request->relay_key, err);
	if (rc)
		return rc;
	if (!request->name.call_id.length || !request->name.leg.length)
		return error_set(err, -CALL_INVALID, "a call-id and a name for the leg are needed");
	if (request->data.length > MAX_LEG_DATA)
		return error_set(err, -CALL_TOO_LARGE,
				 "the data has %zu bytes, and the limit is %d",
				 request->data.length, MAX_LEG_DATA);
	if (request->data.length && memchr(request->data.data, '\0', request->data.length))
		return error_set(err, -CALL_INVALID, "the data holds a zero byte");
	if (request->relay_key.length &&
	    memcmp(request->relay_key.key, request->party_key.key, SDES_KEY_MAX) == 0)
		return error_set(
			err, -CALL_INVALID,
			"the relay's key is the same as the party's, which would use a keystream twice; give each its own");
	return 0;
}

static struct leg *find_live_leg(const struct call *call, struct span name)
{
	struct leg *leg = call_find_leg(call, name);

	return leg && !leg->ended ? leg : NULL;
}

/* Returns the index of the leg, or an error. A removed leg of that name keeps only its figures. */
static int find_or_add_leg(struct call *call, const struct leg_request *request, struct error *err)
{
	struct leg *leg = call_find_leg(call, request->name.leg);

	if (leg && !leg->ended)
		return (int)(leg - call->legs);
	if (leg)
		part_clear(&leg->name);
	if (!call->leg_count)
		call->phase = CALL_ESTABLISHED;

	int side = side_add(call, SPAN(""), request->interface, err);
	int index = side < 0 ? side : leg_add(call, request->name.leg, side, err);

	if (index >= 0)
		call->legs[index].caller = !index;
	return index;
}

static int apply_settings(struct leg *leg, const struct leg_request *request)
{
	struct flow_controls controls = *leg->controls;

	if (request->given & LEG_ALLOW) {
		memcpy(controls.allow, request->controls.allow, sizeof(controls.allow));
		controls.allow_count = request->controls.allow_count;
	}
	if (request->given & LEG_LATCH)
		controls.latch_off = request->latch == LEG_LATCH_OFF;
	if ((request->given & LEG_LATCH) && request->latch == LEG_LATCH_POLICY) {
		leg->has_policy = true;
		leg->policy = request->policy;
	}
	if (request->given & LEG_MODE)
		controls.mode = request->controls.mode;
	if (request->given & LEG_DSCP) {
		leg->has_dscp = true;
		leg->dscp = request->dscp;
	}
	if (request->given & LEG_MAX_KBPS)
		controls.max_kbps = request->controls.max_kbps;
	if (request->given & LEG_SILENT)
		leg->silent_s = request->silent_s;
	if ((request->given & LEG_DATA) && name_set(&leg->data, request->data))
		return -ENOMEM;
	if ((request->given & LEG_SRTP) &&
	    (part_set(&leg->party_key, &request->party_key, sizeof(request->party_key)) ||
	     part_set(&leg->relay_key, &request->relay_key, sizeof(request->relay_key))))
		return -ENOMEM;
	if (request->sources &&
	    part_set(&leg->sources, request->sources, MAX_SOURCES * sizeof(*leg->sources)))
		return -ENOMEM;
	return part_set(&leg->controls, &controls, sizeof(controls));
}

/* What a leg is to become. */
struct leg_update {
	struct description remote;
	struct stream streams[MAX_STREAMS];
	struct negotiated negotiated[MAX_STREAMS];
	struct sdes_key party_key;
};

/* A stream that goes on keeps what an offer and answer settled for it, such as ICE and its keys. */
static void update_stream(struct stream *stream, struct negotiated *negotiated,
			  const struct stream *said)
{
	if (!stream_needs_relay(said) || !negotiated->relayed ||
	    stream->transport != said->transport) {
		struct stream before = *stream;

		*stream = *said;
		*negotiated = (struct negotiated){ 0 };
		/* The profile of a stream that has gone still tells that the leg is secure. */
		if (said->state == STREAM_DECLINED)
			memcpy(stream->protocol, before.protocol, sizeof(stream->protocol));
	}
	stream->state = said->state;
	stream->rtp = said->rtp;
	stream->rtcp = said->rtcp;
	stream->ipv6 = said->ipv6;
	stream->zero_address = said->zero_address;
	stream->by_proxy = false;
	memcpy(stream->clocks, said->clocks, sizeof(stream->clocks));
	memcpy(stream->codec_names, said->codec_names, sizeof(stream->codec_names));
	memcpy(stream->payload_types, said->payload_types, sizeof(stream->payload_types));
	memcpy(stream->type, said->type, sizeof(stream->type));
	if (!negotiated->uses_ice)
		negotiated->muxed = stream_offers_mux(said);
}

static void update_description(struct leg_update *update, const struct leg *leg,
			       const struct leg_request *request, bool is_new)
{
	static const struct stream declined = { .state = STREAM_DECLINED };
	static const struct stream unknown = { .type = "audio", .protocol = "RTP/AVP" };
	const struct description *said = request->description;
	const struct description *earlier = leg_description(leg);
	size_t before = leg->remote ? leg->remote->count : 0;
	struct description *remote = &update->remote;

	*remote = earlier ? *earlier : (struct description){ 0 };
	remote->streams = update->streams;
	remote->count = said && said->count > before ? said->count : before ?: is_new;
	for (size_t i = 0; i < remote->count; i++) {
		struct negotiated *negotiated = &update->negotiated[i];

		update->streams[i] = i < before ? leg->remote->streams[i] : unknown;
		*negotiated = i < before ? leg->negotiated[i] : (struct negotiated){ 0 };
		if (said)
			update_stream(&update->streams[i], negotiated,
				      description_stream(said, i) ?: &declined);
		/* A recorder pauses its copies by answering `inactive`. */
		if (leg_is_subscriber(leg) && description_stream(said, i))
			update->streams[i].direction = said->streams[i].direction;
		if ((said || is_new) && stream_needs_relay(&update->streams[i]) &&
		    !negotiated->relayed) {
			negotiated->relayed = true;
			negotiated->carrier = i;
		}
	}
	if (request->given & LEG_SIGNALLED_FROM)
		remote->signalled = request->signalled_from;
	if (request->given & LEG_LATCH) {
		remote->flags &= ~FLOW_ASYMMETRIC;
		remote->flags |= request->latch == LEG_LATCH_ASYMMETRIC ? FLOW_ASYMMETRIC : 0;
	}
}

/* Keys that a controller gives hold for each RTP stream of the leg, and for those that it adds. */
static void update_keys(struct leg_update *update, const struct leg *leg,
			const struct leg_request *request)
{
	if (!(request->given & LEG_SRTP) && !leg->relay_key->length)
		return;
	update->party_key = *leg->party_key;
	for (size_t i = 0; i < update->remote.count; i++) {
		struct stream *stream = &update->streams[i];

		if (stream->transport != TRANSPORT_RTP)
			continue;
		stream_set_names(stream, span_of(stream->type),
				 span_of(leg->relay_key->length ? "RTP/SAVP" : "RTP/AVP"));
		if (!update->negotiated[i].relayed)
			continue;
		stream->secure = leg->relay_key->length;
		stream->keys = &update->party_key;
		stream->key_count = leg->party_key->length > 0;
		stream->keyings = stream->secure ? KEYING_SDES : 0;
		update->negotiated[i].protection =
			stream->secure ? PROTECTION_SDES : PROTECTION_NONE;
		update->negotiated[i].relay_key = *leg->relay_key;
	}
}

/* Only an offer and answer can bring keys like those of the last, so `media` cannot. */
static int check_added_streams(const struct leg_update *update, const struct leg *leg,
			       const struct leg_request *request, struct error *err)
{
	const struct description *earlier = leg_description(leg);
	bool secure = false;

	if ((request->given & LEG_SRTP) || leg->relay_key->length)
		return 0;
	for (size_t i = 0; earlier && i < earlier->count; i++) {
		const struct stream *stream = &earlier->streams[i];

		secure |= (profile_parse(span_of(stream->protocol)) & PROFILE_SECURE) ||
			  (leg_negotiated(leg, i) && leg->negotiated[i].protection);
	}
	for (size_t i = 0; secure && i < update->remote.count; i++) {
		if (update->negotiated[i].relayed &&
		    update->streams[i].transport == TRANSPORT_RTP &&
		    !(leg_negotiated(leg, i) && leg->remote->streams[i].transport == TRANSPORT_RTP))
			return error_set(
				err, -CALL_INVALID,
				"stream %zu would be plain, on a leg that an offer made secure; add it by an offer, or give srtp too",
				i + 1);
	}
	return 0;
}

/* The ports follow the party's address, unless the request names their family. */
static int choose_interface(struct draft *draft, struct side *side,
			    const struct leg_request *request, const struct description *remote,
			    struct error *err)
{
	const struct stream *first = NULL;

	for (size_t i = remote->count; request->description && i-- > 0;) {
		if (stream_needs_relay(&remote->streams[i]) &&
		    ip_is_set(&remote->streams[i].rtp.ip))
			first = &remote->streams[i];
	}
	if (request->family || first)
		side->ipv6 = request->family ? request->family == AF_INET6 : first->ipv6;
	else if (!side_stream_count(side) && ip_is_set(&remote->signalled))
		side->ipv6 = !ip_is_v4(&remote->signalled);
	if (request->interface.length && !side_is_on(&draft->call, side, request->interface)) {
		for (size_t i = 0; i < side_stream_count(side); i++)
			side_release(draft, side, i);
		if (side_set_interface(side, request->interface))
			return error_no_memory(err);
	}

	const struct ip *local = &side_interface(&draft->call, side)->local;

	if (first && ip_is_v4(local) == first->ipv6 &&
	    !(ip_is_set(&remote->signalled) && ip_is_v4(&remote->signalled) == ip_is_v4(local)))
		return error_set(
			err, -CALL_INVALID,
			"the party's address %s cannot be reached from %s; choose an interface of its family",
			ip_string(&first->rtp.ip), ip_string(local));
	return 0;
}

static int provide_ports(struct draft *draft, struct side *side, const struct leg_update *update,
			 const struct leg_request *request, struct error *err)
{
	struct stream streams[MAX_STREAMS];
	struct description local = { .count = update->remote.count, .streams = streams };
	int rc = side_grow(side, local.count) ? error_no_memory(err) : 0;

	for (size_t i = 0; !rc && i < local.count; i++) {
		const struct negotiated *negotiated = &update->negotiated[i];
		const struct stream *remote = &update->streams[i];

		streams[i] = side->local->streams[i];
		streams[i].state = negotiated->relayed ? STREAM_OPEN : STREAM_DECLINED;
		streams[i].transport = remote->transport;
		streams[i].bundle = negotiated->relayed ? negotiated->carrier : i;
		streams[i].mux = negotiated->muxed ? RTCP_MUX : RTCP_APART;
		stream_set_names(&streams[i], span_of(remote->type), span_of(remote->protocol));
		local.converted |= side->local->converted || negotiated->protection;
		if (!negotiated->relayed || negotiated->carrier != i) {
			if (request->description)
				side_release(draft, side, i);
			continue;
		}
		rc = side_provide(draft, side, i, remote->transport == TRANSPORT_TCP, err);
		side_confirm_ports(draft, side, i);
		if (request->relatch)
			side->ports[i].exchange = EXCHANGE_RELATCH;
		else if (request->description && !side->ports[i].exchange)
			side->ports[i].exchange = EXCHANGE_ANSWERED;
	}
	return rc ?: side_describe(&draft->call, side, &local, err);
}

static int change_media(struct draft *draft, struct leg *leg, const struct leg_request *request,
			struct error *err)
{
	struct side *side = leg_side(&draft->call, leg);
	bool is_new = !side->local && !leg_description(leg);
	unsigned int needing = LEG_SIGNALLED_FROM | LEG_LATCH | LEG_SRTP;
	struct leg_update update;
	int rc;

	if (!is_new && !request->description && !request->relatch && !request->family &&
	    !request->interface.length && !(request->given & needing))
		return 0;
	if (!is_new && !leg->remote && !request->description)
		return error_set(
			err, -CALL_INVALID,
			"the leg's offer has not been answered; wait for that, or give its media too");
	if (&draft->call.legs[side->holder] != leg && !request->description &&
	    (request->relatch || request->family || request->interface.length))
		return error_set(
			err, -CALL_INVALID,
			"another branch has the leg's ports; join the leg first, or give its media too");
	update_description(&update, leg, request, is_new);
	rc = check_added_streams(&update, leg, request, err);
	if (rc)
		return rc;
	update_keys(&update, leg, request);
	if (request->description)
		leg_take_side(&draft->call, leg);
	rc = choose_interface(draft, side, request, &update.remote, err);
	rc = rc ?: provide_ports(draft, side, &update, request, err);
	if (rc)
		return rc;
	if (request->description)
		draft->call.answered = draft->call.answered ?: draft->call.signalled;
	return leg_describe(leg, &update.remote, update.negotiated) ? error_no_memory(err) : 0;
}

static int no_such_leg(struct span name, struct error *err)
{
	return error_set(err, -CALL_NO_SUCH_LEG, "the call has no leg named %.*s", SPAN_ARGS(name));
}

int legs_set(struct calls *calls, const struct leg_request *request, struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct call *call = &draft.call;
	bool is_new = !calls_find(calls, request->name.call_id);
	int rc = check_request(request, err)
			 ?: draft_begin(&draft, calls, request->name.call_id, DRAFT_CREATE, err);
	struct plan plan;
	int index = 0;

	if (!rc) {
		index = find_or_add_leg(call, request, err);
		rc = index < 0 ? index : 0;
	}
	if (!rc) {
		call->signalled = (__s64)clock_coarse();
		call->end = END_NONE;
		rc = apply_settings(&call->legs[index], request) ? error_no_memory(err) : 0;
	}
	rc = rc ?: change_media(&draft, &call->legs[index], request, err);
	if (!rc && request->join_to.length) {
		struct leg *other = find_live_leg(call, request->join_to);

		rc = other ? legs_place(call, &call->legs[index], call, other, err)
			   : no_such_leg(request->join_to, err);
	}
	if (!rc && request->render) {
		const struct side *side = leg_side(call, &call->legs[index]);

		side_plan(call, side, side_stream_count(side), &plan);
		rc = request->render(request->context, &plan, err);
	}
	rc = rc ?: draft_commit(&draft, err);
	if (is_new && call_error_is_shortage(rc))
		calls_count_rejected(calls);
	return rc;
}

static int begin_at_leg(struct draft *draft, struct calls *calls, struct leg_name name,
			struct leg **leg, struct error *err)
{
	int rc = draft->original ? 0 : draft_begin(draft, calls, name.call_id, 0, err);

	if (rc)
		return rc;
	draft->call.signalled = (__s64)clock_coarse();
	*leg = find_live_leg(&draft->call, name.leg);
	return *leg ? 0 : no_such_leg(name.leg, err);
}

int legs_connect(struct calls *calls, struct leg_name one, struct leg_name other, struct error *err)
{
	auto_fini(draft_drop) struct draft first = { 0 };
	auto_fini(draft_drop) struct draft second = { 0 };
	struct draft *others = span_equal(one.call_id, other.call_id) ? &first : &second;
	struct leg *leg, *partner;
	int rc = begin_at_leg(&first, calls, one, &leg, err);

	if (rc)
		return rc;
	if (!other.leg.length) {
		leg_part(&first.call, leg);
		return draft_commit(&first, err);
	}
	rc = begin_at_leg(others, calls, other, &partner, err);
	/* A call that lingers is soon freed, and the other one would fall silent then. */
	if (!rc && (first.call.end || others->call.end))
		return error_set(err, -CALL_UNKNOWN, "the call has been deleted");
	rc = rc ?: legs_place(&first.call, leg, &others->call, partner, err);
	if (rc)
		return rc;
	return others == &first ? draft_commit(&first, err) : drafts_commit(&first, &second, err);
}

int legs_remove(struct calls *calls, struct leg_name name, struct leg_totals *totals,
		struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct leg *leg;
	int rc = begin_at_leg(&draft, calls, name, &leg, err);

	if (rc)
		return rc;

	const struct call *call = draft.original;
	size_t index = leg - draft.call.legs;

	/* No request could remove a branch of its own that has no name. */
	for (size_t i = 0; i < draft.call.leg_count; i++) {
		struct leg *branch = &draft.call.legs[i];

		branch->ended |= !branch->name[0] && branch->partner == index;
	}
	leg_part(&draft.call, leg);
	leg->ended = true;

	bool last = !call_has_party(&draft.call);

	rc = last ? 0 : draft_commit(&draft, err);
	if (rc)
		return rc;
	*totals = leg_totals(call, &call->legs[index]);
	return last ? draft_end_call(&draft, 0, err) : 0;
}

int legs_remove_all(struct calls *calls, struct span call_id, struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };

	return draft_begin(&draft, calls, call_id, 0, err) ?: draft_end_call(&draft, 0, err);
}
