/* SPDX-License-Identifier: BSD-2-Clause */
/* From a request to what a party has said, and from what the relay says to the reply. */
#include "dialog/internal.h"

static void keep_address(struct stream *stream, const struct stream *before)
{
	if (!before || before->state == STREAM_DECLINED)
		return;
	stream->rtp = before->rtp;
	stream->rtcp = before->rtcp;
	stream->ipv6 = before->ipv6;
	stream->by_proxy = before->by_proxy;
}

struct description *words_heard(const struct media_request *request,
				const struct description *earlier)
{
	struct stream streams[MAX_STREAMS];
	struct description heard = {
		.signalled = request->signalled_from,
		.use_signalled = request->use_signalled_address,
		.flags = request->flags & (FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER),
		.streams = streams,
	};

	if (earlier && !ip_is_set(&heard.signalled))
		heard.signalled = earlier->signalled;

	for (; heard.count < request->description->count; heard.count++) {
		const struct stream *said = description_stream(request->description, heard.count);
		struct stream *stream = &streams[heard.count];

		*stream = said ? *said : (struct stream){ .state = STREAM_OMITTED };
		/* A proxy's one address is all that is known of the party now. */
		if (stream->by_proxy && endpoint_is_set(&stream->rtp))
			heard.signalled = request->signalled_from;
		if (!stream->zero_address || !earlier)
			continue;
		/* A proxy finds no private address in 0.0.0.0, and so stops asking for this. */
		heard.use_signalled |= earlier->use_signalled;
		keep_address(stream, description_stream(earlier, heard.count));
	}
	while (!request->partial && earlier && heard.count < earlier->count)
		streams[heard.count++] = (struct stream){ .state = STREAM_DECLINED };
	return description_copy(&heard);
}

int words_name_legs(const struct media_request *request, struct leg *sender, struct leg *receiver)
{
	if (request->has_modes && (leg_set_mode(sender, request->sender_mode) ||
				   leg_set_mode(receiver, request->receiver_mode)))
		return -ENOMEM;
	if (request->label.length && name_set(&sender->label, request->label))
		return -ENOMEM;
	return request->to_label.length ? name_set(&receiver->label, request->to_label) : 0;
}

void words_pass_on(struct stream *local, const struct stream *said, size_t carrier)
{
	*local = (struct stream){ .transport = said->transport, .bundle = carrier };
	stream_set_names(local, span_of(said->type), span_of(said->protocol));
}

int words_render(const struct call *draft, struct side *side, const struct media_request *request,
		 struct error *err)
{
	const struct description *said = request->description;
	struct origin_memory origin = side_origin(side);
	struct plan plan;

	side_plan(draft, side, said->count, &plan);
	/* A stream for which the sender named no port, or one that is not relayed, keeps its own.
	 */
	for (size_t i = 0; i < said->count; i++) {
		if (!stream_needs_relay(&said->streams[i]) ||
		    (said->streams[i].state == STREAM_BUNDLE_ONLY && !plan.converted))
			plan.streams[i].state = STREAM_OMITTED;
	}

	int rc = request->render ? request->render(request->context, &plan, &origin, err) : 0;

	if (rc)
		return rc;
	return side_keep_origin(side, &origin) ? error_no_memory(err) : 0;
}
