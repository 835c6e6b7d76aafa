/* SPDX-License-Identifier: BSD-2-Clause */
/* CRCX and MDCX. Each works out what its connection is to become, and sets the leg in one step. */
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "control/mgcp/commands.h"

#define DEFAULT_PTIME 20

struct change {
	const struct mgcp_job *job;
	const char *endpoint;
	const char *id;
	struct mgcp_connection connection;   /* as it is to be */
	const struct mgcp_connection *other; /* NULL if it is alone on its endpoint */
	enum flow_mode mode;
	struct mgcp_formats allowed; /* what the party may send */
};

/* Sets `*party` if the SDP has a port. With port 0, Osmocom gives formats ahead of an address. */
static int read_sdp(struct change *change, const struct description **party, struct error *err)
{
	struct mgcp_connection *connection = &change->connection;
	struct sdp *sdp = change->job->sdp;
	const struct stream *stream = &sdp->streams[0];

	if (sdp_parse(change->job->command->sdp, sdp, err))
		return error_set(err, -MGCP_BAD_SDP, "cannot read the SDP: %s", err->text);
	if (sdp->description.count != 1 || stream->transport != TRANSPORT_RTP || stream->secure ||
	    strcasecmp(stream->type, "audio") != 0)
		return error_set(err, -MGCP_UNSUPPORTED_SDP,
				 "the SDP must have one stream, of audio in plain RTP");
	mgcp_formats_from_sdp(&connection->formats, &sdp->sections[0], &connection->ptime);
	if (stream->state == STREAM_OPEN) {
		connection->has_party = true;
		*party = &sdp->description;
	}
	return 0;
}

static bool passes(enum flow_mode from, enum flow_mode to)
{
	return (from == MODE_SENDRECV || from == MODE_RECVONLY) &&
	       (to == MODE_SENDRECV || to == MODE_SENDONLY);
}

static int choose_formats(struct change *change, struct error *err)
{
	static const struct mgcp_formats none;
	const struct mgcp_command *command = change->job->command;
	const struct mgcp_connection *other = change->other;
	const struct mgcp_formats *theirs = other ? &other->formats : &none;
	struct mgcp_connection *connection = &change->connection;
	struct mgcp_formats *ours = &connection->formats;

	/* Until the party's SDP comes, the options stand in for it, or else the other party does.
	 */
	if (!connection->has_party && !command->sdp.length) {
		if (command->codecs.length || (!ours->count && !other))
			mgcp_formats_from_names(
				ours, command->codecs.length ? command->codecs : SPAN("PCMU"),
				theirs);
		else if (!ours->count)
			*ours = *theirs;
	}
	if (!ours->count)
		return error_set(err, -MGCP_CODEC_MISMATCH,
				 "no codec is known; describe one in SDP, with a=rtpmap");

	change->allowed = mgcp_formats_shared(ours, theirs);
	if (change->allowed.count && other && other->has_party)
		return 0;
	if (other && other->has_party && connection->has_party &&
	    (passes(change->mode, other->leg->controls->mode) ||
	     passes(other->leg->controls->mode, change->mode)))
		return error_set(
			err, -MGCP_CODEC_MISMATCH,
			"%.*s on payload type %u differs in codec, type or packing from the other connection's %.*s on %u, and latchd changes no payload",
			SPAN_ARGS(ours->list[0].encoding), ours->list[0].type,
			SPAN_ARGS(theirs->list[0].encoding), theirs->list[0].type);
	change->allowed = *ours;
	return 0;
}

/* The version in o= is the time, which rises without being stored. */
static int render(void *context, const struct plan *plan, struct error *err)
{
	const struct change *change = context;
	const struct mgcp_formats *formats = &change->allowed;
	const struct endpoint *rtp = &plan->streams[0].rtp;
	const char *family = ip_is_v4(&rtp->ip) ? "IP4" : "IP6";
	struct writer *out = change->job->body;

	(void)err;
	if (change->job->command->target != MGCP_ONE)
		put_format(out, "Z: %s\r\n", change->endpoint);
	if (!change->connection.leg)
		put_format(out, "I: %s\r\n", change->id);
	put_format(out, "\r\nv=0\r\no=- %lu %lld IN %s %s\r\ns=-\r\n",
		   strtoul(change->id, NULL, 16),
		   (long long)(call_wall_time((__s64)clock_coarse()) / (__s64)MILLISECOND), family,
		   ip_string(&rtp->ip));
	put_format(out, "c=IN %s %s\r\nt=0 0\r\nm=audio %u RTP/AVP", family, ip_string(&rtp->ip),
		   rtp->port);
	for (size_t i = 0; i < formats->count; i++)
		put_format(out, " %u", formats->list[i].type);
	put_format(out, "\r\n");
	for (size_t i = 0; i < formats->count; i++) {
		const struct mgcp_format *format = &formats->list[i];

		put_format(out, "a=rtpmap:%u %.*s\r\n", format->type, SPAN_ARGS(format->encoding));
		if (format->parameters.length)
			put_format(out, "a=fmtp:%u %.*s\r\n", format->type,
				   SPAN_ARGS(format->parameters));
	}
	put_format(out, "a=ptime:%u\r\n", change->connection.ptime);
	if (stream_offers_mux(&plan->streams[0]))
		put_format(out, "a=rtcp-mux\r\n");
	return 0;
}

static int carry_out(struct change *change, struct error *err)
{
	const struct mgcp_command *command = change->job->command;
	struct mgcp_connection *connection = &change->connection;
	struct leg_request request = {
		.name = { span_of(change->endpoint), span_of(change->id) },
		.given = LEG_MODE | LEG_DATA | (command->has_tos ? LEG_DSCP : 0),
		.controls.mode = change->mode,
		.dscp = command->tos >> 2,
		.render = render,
		.context = change,
	};
	char data[MAX_LEG_DATA];
	int rc;

	connection->ptime = command->ptime ?: connection->ptime;
	rc = command->sdp.length ? read_sdp(change, &request.description, err) : 0;
	if (rc)
		return rc;
	if (!connection->has_party &&
	    (change->mode == MODE_SENDRECV || change->mode == MODE_SENDONLY))
		return error_set(err, -MGCP_MISSING_SDP,
				 "mode %s needs an SDP with the party's port",
				 flow_mode_name(change->mode));
	rc = choose_formats(change, err);
	if (rc)
		return rc;

	/* MGCP names no signalling address. A public address in the SDP is the next best thing. */
	if (request.description && !request.description->streams[0].zero_address) {
		const struct ip *address = &request.description->streams[0].rtp.ip;

		request.given |= LEG_SIGNALLED_FROM;
		if (!ip_is_private(address))
			request.signalled_from = *address;
	}
	if (change->other && !connection->leg)
		request.join_to = span_of(change->other->leg->name);
	request.data = mgcp_connection_write(connection, data);
	return legs_set(change->job->calls, &request, err) ?: MGCP_OK;
}

static int find_endpoint(const struct mgcp_job *job, struct mgcp_endpoint *endpoint,
			 struct error *err)
{
	if (!job->command->call_id.length)
		return error_set(err, -MGCP_UNKNOWN_CALL, "C: must name the call");
	return mgcp_endpoint_find(job->calls, job->command, endpoint, err)
		       ?: mgcp_endpoint_check_call(endpoint, job->command, err);
}

int mgcp_create(const struct mgcp_job *job, struct error *err)
{
	const struct mgcp_command *command = job->command;
	struct mgcp_endpoint endpoint;
	char id[sizeof("FFFFFFFF")];
	int rc = find_endpoint(job, &endpoint, err);

	if (rc)
		return rc;
	if (command->connection.length)
		return error_set(err, -MGCP_BAD_PARAMETER, "I: is the gateway's to choose");
	if (!command->has_mode)
		return error_set(err, -MGCP_BAD_MODE, "M: must name a mode");
	if (endpoint.count == MGCP_CONNECTIONS_MAX)
		return error_set(err, -MGCP_TOO_MANY_CONNECTIONS, "%s has %d connections already",
				 endpoint.name, MGCP_CONNECTIONS_MAX);
	do
		snprintf(id, sizeof(id), "%08X", arc4random());
	while (endpoint.call && call_find_leg(endpoint.call, span_of(id)));

	struct change change = {
		.job = job,
		.endpoint = endpoint.name,
		.id = id,
		.connection = { .call_id = command->call_id,
				.any_call_id =
					command->any_call_id ||
					(endpoint.count && endpoint.connections[0].any_call_id),
				.ptime = DEFAULT_PTIME },
		.other = endpoint.count ? &endpoint.connections[0] : NULL,
		.mode = command->mode,
	};

	return carry_out(&change, err);
}

int mgcp_modify(const struct mgcp_job *job, struct error *err)
{
	const struct mgcp_command *command = job->command;
	struct mgcp_endpoint endpoint;
	int index;

	if (command->target != MGCP_ONE)
		return error_set(err, -MGCP_UNSUPPORTED, "MDCX takes no wildcard");
	index = find_endpoint(job, &endpoint, err)
			?: mgcp_endpoint_connection(&endpoint, command, err);
	if (index < 0)
		return index;

	const struct leg *leg = endpoint.connections[index].leg;
	struct change change = {
		.job = job,
		.endpoint = endpoint.name,
		.id = leg->name,
		.connection = endpoint.connections[index],
		.other = endpoint.count > 1 ? &endpoint.connections[!index] : NULL,
		.mode = command->has_mode ? command->mode : leg->controls->mode,
	};

	return carry_out(&change, err);
}
