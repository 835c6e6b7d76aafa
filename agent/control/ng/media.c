/* SPDX-License-Identifier: BSD-2-Clause */
/* The commands that change a call. */
#include "base/log.h"
#include "call/legs.h"
#include "control/negotiate.h"
#include "control/ng/server.h"
#include "copy/copier.h"

#define NOTHING_DELETED "Call-ID not found or tags didn't match"

static int check_keys(const struct ng_request *request, bool is_answer, struct error *err)
{
	if (!request->sdp.length)
		return error_set(err, -EINVAL, "No SDP body in message");
	if (!request->media.call_id.length)
		return error_set(err, -EINVAL, "No call-id in message");
	if (!request->media.from_tag.length)
		return error_set(err, -EINVAL, "No from-tag in message");
	if (is_answer && !request->media.to_tag.length)
		return error_set(err, -EINVAL, "No to-tag in message");
	if (request->objection.text[0])
		return error_set(err, -EINVAL, "%s", request->objection.text);
	return 0;
}

/* Returns the family that the name stands for, if it is one of two old names for a family. */
static int check_interface(struct ng_server *server, struct ng_request *request, struct span name)
{
	if (!name.length || ports_has_interface(datapath_ports(server->services->datapath), name))
		return 0;
	if (span_is(name, "internal"))
		return AF_INET;
	if (span_is(name, "external"))
		return AF_INET6;
	error_append(&request->warning,
		     "direction=%.*s: no --interface has that name, so the first is used",
		     SPAN_ARGS(name));
	if (ng_is_news(server, SPAN("direction"), name))
		log_warning("ng: no --interface is named '%.*s', so the first one is used",
			    SPAN_ARGS(name));
	return 0;
}

static void choose_by_peer(struct ng_server *server, struct ng_request *request,
			   const struct ip *peer, struct span *name)
{
	if (!ip_is_set(peer) || name->length)
		return;

	const struct interface *interface = interface_toward(server->services->datapath, peer);

	if (interface)
		*name = span_of(interface->name);
	else
		error_append(&request->warning,
			     "peer=%s: no --interface leads there, so the first is used",
			     ip_string(peer));
}

/* A script gives an answer the flags of its offer, and some then mean another thing, or nothing. */
static void suit_to_command(struct ng_request *request, bool is_answer)
{
	struct media_request *media = &request->media;

	if (!is_answer) {
		request->edits.switches &= ~SDP_SINGLE_CODEC;
		return;
	}
	request->edits.mask.count = request->edits.wanted.count = 0;
	request->flags &= ~(NG_DECODE_FAX | NG_FORCE_FAX);
	media->receiver.ptime = media->sender.ptime ?: media->receiver.ptime;
	media->receiver.flags |= media->sender.flags & (CHOICE_ACCEPT_OSRTP | CHOICE_REJECT_ICE);
}

static int check_payloads(struct ng_request *request, const struct sdp *sdp, struct error *err)
{
	for (size_t i = 0; i < sdp->description.count; i++) {
		const struct stream *stream = &sdp->streams[i];
		bool decodes = (request->flags & NG_DECODE_FAX) &&
			       span_is_like(span_of(stream->type), "image");
		bool forces = (request->flags & NG_FORCE_FAX) &&
			      span_is_like(span_of(stream->type), "audio");

		if (stream_needs_relay(stream) && (decodes || forces))
			return error_set(err, -ENOTSUP,
					 "T.38=%s: latchd does not support transcoding of fax",
					 decodes ? "decode" : "force");
	}
	return sdp_check_codecs(sdp, &request->edits, &request->warning, err);
}

static void apply_flags(struct ng_server *server, struct ng_request *request)
{
	struct media_request *media = &request->media;
	unsigned int flags = request->flags;
	int family = check_interface(server, request, media->to_interface);

	check_interface(server, request, media->from_interface);
	choose_by_peer(server, request, &request->from_peer, &media->from_interface);
	choose_by_peer(server, request, &request->to_peer, &media->to_interface);
	if (!media->family)
		media->family = family;
	media->use_signalled_address =
		(flags & NG_SIP_SOURCE) ||
		(server->services->options->sip_source && !(flags & NG_TRUST_ADDRESS));
	media->flags = (flags & NG_ASYMMETRIC ? FLOW_ASYMMETRIC : 0) |
		       (flags & NG_NAT_WAIT ? FLOW_NAT_WAIT : 0) |
		       (flags & NG_HANDOVER ? FLOW_HANDOVER : 0);
	if ((flags & NG_PROVISIONAL) && !media->sip_code)
		media->sip_code = 183;
	media->in_sip_request = flags & NG_IN_REQUEST;
	media->reset = flags & NG_RESET;
	media->warning = &request->warning;
	if (flags & NG_LOOP_PROTECT)
		request->edits.loop_mark = span_of(server->loop_mark);
}

static int exchange(struct ng_server *server, struct ng_request *request, bool is_answer,
		    struct bencode_writer *reply, struct error *err)
{
	struct sdp sdp;
	struct negotiation negotiation = {
		.is_answer = is_answer,
		.sdp = &sdp,
		.edits = &request->edits,
		.buffer = server->sdp,
		.size = reply->size - NG_REPLY_RESERVE,
	};
	int rc = check_keys(request, is_answer, err);

	/* Trickled candidates are of no use to an ICE-lite agent. */
	if (rc || (request->flags & NG_FRAGMENT))
		return rc;
	rc = sdp_parse(request->sdp, &sdp, err);
	if (rc)
		return error_set(err, rc, "Failed to parse SDP: %s", err->text);
	suit_to_command(request, is_answer);
	apply_flags(server, request);
	if ((request->flags & NG_LOOP_PROTECT) && request->sdp.length <= negotiation.size &&
	    sdp_has_mark(&sdp, request->edits.loop_mark)) {
		bencode_put_span(reply, "sdp", request->sdp);
		return 0;
	}

	if (request->media.recording == RECORDING_ON)
		rc = copier_check(server->services->copier, err);
	rc = rc ?: check_payloads(request, &sdp, err)
		     ?: negotiate(server->services->calls, &request->media, &negotiation, err);
	if (rc == -CALL_UNKNOWN)
		return error_set(err, rc, "Unknown call-id");
	if (rc == -CALL_NO_SUCH_LEG)
		return error_set(err, rc, "Invalid dialogue association: %s", err->text);
	bencode_put_span(reply, "sdp", negotiation.result);
	return rc;
}

int ng_offer(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	     struct error *err)
{
	return exchange(server, request, false, reply, err);
}

int ng_answer(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	      struct error *err)
{
	return exchange(server, request, true, reply, err);
}

int ng_delete(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	      struct error *err)
{
	struct delete_request deletion = {
		.call_id = request->media.call_id,
		.from_tag = request->media.from_tag,
		.via_branch = request->media.via_branch,
		.has_delay = request->delete_delay >= 0,
		.delay = request->delete_delay < INT32_MAX ? (unsigned int)request->delete_delay
							   : INT32_MAX,
	};
	const struct call *call = calls_find(server->services->calls, deletion.call_id);
	size_t start = reply->length;
	int rc;

	if (!deletion.call_id.length)
		return error_set(err, -EINVAL, "No call-id in message");
	if (!(request->flags & NG_RAW_FLAGS) || (request->flags & NG_TO_TAG))
		deletion.to_tag = request->media.to_tag;
	/* The figures are read first, since with no delay nothing is left to read afterwards. */
	if (call && !(request->flags & NG_FAST) && !ng_report_call(server, call, SPAN(""), reply))
		error_append(&request->warning, NG_REPORT_CUT);

	rc = dialog_delete(server->services->calls, &deletion, err);
	if (rc != -CALL_UNKNOWN && rc != -CALL_NO_SUCH_LEG)
		return rc;
	if (request->flags & NG_FATAL)
		return error_set(err, -CALL_UNKNOWN, NOTHING_DELETED);
	bencode_rewind(reply, start);
	error_format(&request->warning, NOTHING_DELETED);
	return 0;
}

static int set_block(struct ng_server *server, const struct ng_request *request, bool on,
		     struct error *err)
{
	struct block_request block = {
		.call_id = request->media.call_id,
		.label = request->media.label,
		.all = request->flags & NG_ALL,
	};
	int rc;

	if (!block.call_id.length)
		return error_set(err, -EINVAL, "No call-id in message");
	if (request->address.length &&
	    (ip_parse(request->address, &block.address) || !ip_is_set(&block.address)))
		return error_set(err, -EINVAL, "address: '%.*s' is not a party's IP address",
				 SPAN_ARGS(request->address));
	if (!block.label.length && !request->address.length &&
	    (!(request->flags & NG_RAW_FLAGS) || (request->flags & (NG_DIRECTIONAL | NG_FROM_TAG))))
		block.leg = request->media.from_tag;

	rc = calls_block(server->services->calls, &block, on, err);
	return rc == -CALL_UNKNOWN ? error_set(err, rc, "Unknown call-id") : rc;
}

int ng_block(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	     struct error *err)
{
	(void)reply;
	return set_block(server, request, true, err);
}

int ng_unblock(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	       struct error *err)
{
	(void)reply;
	return set_block(server, request, false, err);
}

int ng_connect(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	       struct error *err)
{
	const struct media_request *media = &request->media;
	struct leg_name from = { media->call_id, media->from_tag };
	struct leg_name to = { request->to_call_id.length ? request->to_call_id : media->call_id,
			       media->to_tag };
	int rc;

	(void)reply;
	if (!from.call_id.length)
		return error_set(err, -EINVAL, "No call-id in message");
	if (request->flags & NG_DIRECTIONAL)
		return error_set(
			err, -ENOTSUP,
			"directional: latchd does not support copying media to a third party");
	if (!from.leg.length)
		return error_set(err, -EINVAL, "No from-tag in message");
	if (!to.leg.length)
		return error_set(err, -EINVAL, "No to-tag in message");
	rc = legs_connect(server->services->calls, from, to, err);
	return rc == -CALL_UNKNOWN ? error_set(err, rc, "Unknown call-id") : rc;
}
