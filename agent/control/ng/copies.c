/* SPDX-License-Identifier: BSD-2-Clause */
/* The commands that ask for copies of a call's media: recording, and subscriptions for SIPREC. */
#include <stdio.h>

#include "call/legs.h"
#include "call/recording.h"
#include "control/ng/server.h"
#include "copy/copier.h"
#include "sdp/compose.h"

static int find_call(const struct ng_server *server, const struct ng_request *request,
		     const struct call **call, struct error *err)
{
	*call = calls_find(server->services->calls, request->media.call_id);
	if (!request->media.call_id.length)
		return error_set(err, -EINVAL, "No call-id in message");
	return *call && !(*call)->end ? 0 : error_set(err, -CALL_UNKNOWN, "Unknown call-id");
}

static int set_recording(struct ng_server *server, const struct ng_request *request, bool on,
			 struct error *err)
{
	const struct call *call;
	int rc = on ? copier_check(server->services->copier, err) : 0;

	rc = rc ?: find_call(server, request, &call, err);
	return rc
		       ?: calls_record(server->services->calls, request->media.call_id, on,
				       request->media.recording_note, err);
}

int ng_start_recording(struct ng_server *server, struct ng_request *request,
		       struct bencode_writer *reply, struct error *err)
{
	(void)reply;
	return set_recording(server, request, true, err);
}

int ng_stop_recording(struct ng_server *server, struct ng_request *request,
		      struct bencode_writer *reply, struct error *err)
{
	(void)reply;
	return set_recording(server, request, false, err);
}

struct subscription {
	const struct call *call;
	char tag[MAX_NAME_LENGTH + 1];
	__u32 sources[MAX_SOURCES];
	struct stream streams[MAX_SOURCES];
	struct description description;
	char *sdp;
	size_t sdp_size, sdp_length;
};

/* A proxy sends a from-tag unasked, so it counts only where nothing else chooses the parties. */
static bool is_chosen(const struct call *call, const struct leg *leg,
		      const struct ng_request *request)
{
	const struct media_request *names = &request->media;

	if (leg->ended || leg_is_subscriber(leg))
		return false;
	for (size_t i = 0; i < request->from_tags.count; i++) {
		if (span_is(request->from_tags.names[i], leg->name))
			return true;
	}
	if (request->from_tags.count)
		return false;
	if (!(request->flags & NG_ALL) && names->label.length)
		return span_is(names->label, leg->label);
	if (!(request->flags & NG_ALL) && names->from_tag.length)
		return span_is(names->from_tag, leg->name);
	return leg_is_joined(call, leg);
}

static int choose_sources(struct subscription *wanted, const struct ng_request *request,
			  struct error *err)
{
	const struct call *call = wanted->call;
	size_t count = 0;

	for (const struct leg *leg = call->legs; leg < call->legs + call->leg_count; leg++) {
		for (size_t i = 0;
		     leg->remote && i < leg->remote->count && is_chosen(call, leg, request); i++) {
			const struct stream *own = &leg->remote->streams[i];
			const struct stream *sent = call_stream_as_sent(call, leg, i);

			if (!leg_negotiated(leg, i) || own->transport != TRANSPORT_RTP)
				continue;
			if (own->secure && sent->secure && !leg_side(call, leg)->local->converted)
				return error_set(
					err, -CALL_INVALID,
					"the call's SRTP passes from end to end, so a copy could not be read; offer it with the flag recrypt");
			if (count == MAX_SOURCES)
				return error_set(err, -CALL_TOO_LARGE,
						 "a subscription has at most %d streams",
						 MAX_SOURCES);
			wanted->sources[count] = source_of(leg - call->legs, i);
			wanted->streams[count] = (struct stream){ 0 };
			stream_set_names(&wanted->streams[count++], span_of(own->type),
					 SPAN("RTP/AVP"));
		}
	}
	wanted->description = (struct description){ .count = count, .streams = wanted->streams };
	return count ? 0
		     : error_set(
			       err, -CALL_NO_SUCH_LEG,
			       "the call has no such party, or it has no RTP stream that has been answered");
}

static int render(void *context, const struct plan *plan, struct error *err)
{
	struct subscription *wanted = context;
	const struct call *call = wanted->call;
	struct stream streams[MAX_SOURCES];

	for (size_t i = 0; i < wanted->description.count; i++) {
		streams[i] = *call_stream_as_sent(call, &call->legs[source_leg(wanted->sources[i])],
						  source_stream(wanted->sources[i]));
		streams[i].rtp = plan->streams[i].rtp;
	}
	wanted->sdp_length = sdp_compose(
		&(struct description){ .count = wanted->description.count, .streams = streams },
		DIRECTION_SENDONLY, wanted->sdp, wanted->sdp_size);
	(void)err;
	return 0;
}

/* SIPREC's metadata needs to know whose each labelled stream is. */
static void put_sources(const struct subscription *wanted, struct bencode_writer *reply)
{
	const struct leg *legs = wanted->call->legs;
	size_t count = wanted->description.count;

	bencode_put_string(reply, "from-tag", legs[source_leg(wanted->sources[0])].name);
	bencode_open_list(reply, "from-tags");
	for (size_t i = 0; i < count; i++) {
		if (!i || source_leg(wanted->sources[i]) != source_leg(wanted->sources[i - 1]))
			bencode_put_string(reply, NULL, legs[source_leg(wanted->sources[i])].name);
	}
	bencode_close(reply);
	bencode_open_list(reply, "tag-medias");
	for (size_t i = 0; i < count;) {
		size_t leg = source_leg(wanted->sources[i]);

		bencode_open_dictionary(reply, NULL);
		bencode_put_string(reply, "tag", legs[leg].name);
		bencode_open_list(reply, "medias");
		for (; i < count && source_leg(wanted->sources[i]) == leg; i++) {
			char label[24];

			snprintf(label, sizeof(label), "%zu", i + 1);
			bencode_open_dictionary(reply, NULL);
			bencode_put_integer(reply, "index",
					    (int64_t)source_stream(wanted->sources[i]) + 1);
			bencode_put_string(reply, "type", wanted->streams[i].type);
			bencode_put_string(reply, "label", label);
			bencode_put_string(reply, "mode", "sendonly");
			bencode_close(reply);
		}
		bencode_close(reply);
		bencode_close(reply);
	}
	bencode_close(reply);
}

int ng_subscribe_request(struct ng_server *server, struct ng_request *request,
			 struct bencode_writer *reply, struct error *err)
{
	const struct media_request *media = &request->media;
	struct subscription wanted = { .sdp = server->sdp, .sdp_size = sizeof(server->sdp) };
	int rc = find_call(server, request, &wanted.call, err)
			 ?: choose_sources(&wanted, request, err);

	if (rc)
		return rc;
	if (request->objection.text[0])
		return error_set(err, -EINVAL, "%s", request->objection.text);
	if (media->receiver.profile & PROFILE_SECURE)
		return error_set(err, -CALL_INVALID, "%s: latchd sends copies only as RTP/AVP",
				 profile_name(media->receiver.profile));

	/* A proxy may send the dialog's own to-tag unasked, and that party is no subscriber. */
	const struct leg *known = call_find_leg(wanted.call, media->to_tag);
	bool renews = known && !known->ended && leg_is_subscriber(known);

	if (!media->to_tag.length || (known && !leg_is_subscriber(known)) ||
	    span_copy(wanted.tag, sizeof(wanted.tag), media->to_tag))
		snprintf(wanted.tag, sizeof(wanted.tag), "%08x%08x", arc4random(), arc4random());
	/* The subscriber goes on getting its copies until it has answered again. */
	for (size_t i = 0; renews && i < wanted.description.count && i < known->remote->count;
	     i++) {
		if (known->remote->streams[i].state == STREAM_OPEN)
			wanted.streams[i] = known->remote->streams[i];
	}
	/* A recorder sends nothing, so a latch would go to whoever did, with the whole call. */
	rc = legs_set(server->services->calls,
		      &(struct leg_request){ .name = { media->call_id, span_of(wanted.tag) },
					     .interface = media->to_interface,
					     .family = media->family,
					     .description = &wanted.description,
					     .given = LEG_MODE | LEG_LATCH,
					     .latch = LEG_LATCH_OFF,
					     .controls.mode = MODE_SENDONLY,
					     .sources = wanted.sources,
					     .render = render,
					     .context = &wanted },
		      err);
	if (rc)
		return rc;
	bencode_put_span(reply, "sdp", (struct span){ wanted.sdp, wanted.sdp_length });
	bencode_put_string(reply, "to-tag", wanted.tag);
	put_sources(&wanted, reply);
	return 0;
}

static int find_subscriber(const struct ng_server *server, const struct ng_request *request,
			   const struct leg **leg, struct error *err)
{
	const struct call *call = calls_find(server->services->calls, request->media.call_id);

	if (!call)
		return error_set(err, -CALL_UNKNOWN, "Unknown call-id");
	*leg = call_find_leg(call, request->media.to_tag);
	if (!*leg || (*leg)->ended || !leg_is_subscriber(*leg))
		return error_set(
			err, -CALL_NO_SUCH_LEG,
			"to-tag: names no subscriber; give the one that `subscribe request` returned");
	return 0;
}

int ng_subscribe_answer(struct ng_server *server, struct ng_request *request,
			struct bencode_writer *reply, struct error *err)
{
	const struct media_request *media = &request->media;
	const struct call *call;
	const struct leg *leg;
	struct sdp sdp;
	int rc = find_call(server, request, &call, err)
			 ?: find_subscriber(server, request, &leg, err);

	(void)reply;
	if (rc)
		return rc;
	rc = sdp_parse(request->sdp, &sdp, err);
	if (rc)
		return error_set(err, rc, "Failed to parse SDP: %s", err->text);
	if (sdp.description.count > leg->remote->count)
		sdp.description.count = leg->remote->count;
	for (size_t i = 0; i < sdp.description.count; i++) {
		const struct stream *stream = &sdp.streams[i];

		if (stream->state == STREAM_OPEN &&
		    profile_parse(span_of(stream->protocol)) != PROFILE_RTP)
			return error_set(
				err, -CALL_INVALID,
				"stream %zu of the answer is not RTP/AVP, as the offer was", i + 1);
		/* The relay offered no rtcp-mux. */
		sdp.streams[i].mux = RTCP_APART;
	}
	return legs_set(server->services->calls,
			&(struct leg_request){
				.name = { media->call_id, media->to_tag },
				.description = &sdp.description,
				.given = ip_is_set(&media->signalled_from) ? LEG_SIGNALLED_FROM : 0,
				.signalled_from = media->signalled_from },
			err);
}

int ng_unsubscribe(struct ng_server *server, struct ng_request *request,
		   struct bencode_writer *reply, struct error *err)
{
	struct leg_name name = { request->media.call_id, request->media.to_tag };
	struct leg_totals totals;
	const struct leg *leg;

	(void)reply;
	return find_subscriber(server, request, &leg, err)
		       ?: legs_remove(server->services->calls, name, &totals, err);
}
