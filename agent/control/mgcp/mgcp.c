/* SPDX-License-Identifier: BSD-2-Clause */
/* From a datagram to its commands, and from their outcomes to replies. */
#include <stdlib.h>

#include "base/log.h"
#include "base/text.h"
#include "control/control.h"
#include "control/mgcp/commands.h"
#include "observe/metrics.h"

#define MESSAGES_MAX	10    /* in one datagram */
#define REPLIES_MAX	60000 /* bytes in one datagram */
#define FIRST_LINE_MAX	300
#define SHORT_REPLY_MAX (MAX_LEG_DATA + 1400UL) /* only a list of endpoints is longer */

struct mgcp_server {
	const struct control_services *services;
	struct sdp sdp;
	char body[REPLIES_MAX - FIRST_LINE_MAX];
	char replies[REPLIES_MAX];
};

static mgcp_handler *const handlers[MGCP_VERB_COUNT] = {
	[MGCP_CRCX] = mgcp_create,
	[MGCP_MDCX] = mgcp_modify,
	[MGCP_DLCX] = mgcp_delete,
	[MGCP_AUEP] = mgcp_audit,
};

static int code_of(int rc)
{
	if (rc > 0 || (rc <= -MGCP_TRANSIENT_ERROR && rc > -CALL_UNKNOWN))
		return abs(rc);
	if (call_error_is_shortage(rc))
		return MGCP_NO_RESOURCES_NOW;
	if (rc == -CALL_INVALID)
		return MGCP_UNSUPPORTED_SDP;
	return rc == -CALL_TOO_LARGE ? MGCP_NO_RESOURCES : MGCP_TRANSIENT_ERROR;
}

/* Osmocom takes a provisional reply for a failure, so every reply is final. */
static size_t serve_command(void *context, const struct request *request, char *reply, size_t size)
{
	struct mgcp_server *server = context;
	struct writer body = { .data = server->body, .size = sizeof(server->body) };
	struct writer out = { .size = size };
	__u64 began = clock_precise();
	struct mgcp_command command;
	const struct mgcp_job job = { server->services->calls, &command, &server->sdp, &body };
	char comment[FIRST_LINE_MAX - sizeof("200 999999999 \r\n")] = "OK";
	struct error err;
	int rc = mgcp_parse(request->text, &command, &err) ?: handlers[command.verb](&job, &err);
	const char *verb = command.verb < MGCP_VERB_COUNT ? mgcp_verb_names[command.verb] : NULL;

	if (rc < 0) {
		text_escape(comment, sizeof(comment), span_of(err.text));
		body.length = 0;
	}
	/* These are logged apart, so that a client's mistakes cannot hide a shortage. */
	if (call_error_is_shortage(rc))
		log_seldom(LOG_WARNING, "mgcp: no room for a connection: %s", comment);
	else if (rc < 0)
		log_seldom(LOG_WARNING, "mgcp: refused a command from %s: %d %s",
			   ip_string(request->source), code_of(rc), comment);
	log_debug("mgcp: %s %u from %s: %d %s", verb ?: "command", command.transaction,
		  ip_string(request->source), code_of(rc), comment);
	metrics_count_request(server->services->observer, "mgcp", verb, rc < 0, began);
	if (!command.transaction)
		return 0;

	out.data = reply;
	put_format(&out, "%d %u %s\r\n", code_of(rc), command.transaction, comment);
	put_text(&out, (struct span){ body.data, body.length });
	return out.length;
}

/* Each command is cached by itself, since it may be repeated in other company. */
static size_t serve_datagram(void *context, const struct request *datagram, char *reply,
			     size_t size)
{
	static const struct service commands = { .serve = serve_command, .keeps_replies = true };
	struct mgcp_server *server = context;
	struct writer out = { .data = server->replies, .size = sizeof(server->replies) };
	struct request request = *datagram;
	struct span rest = datagram->text;

	(void)size;
	for (size_t count = 0; rest.length; count++) {
		struct span one;

		if (count == MESSAGES_MAX || out.size - out.length < SHORT_REPLY_MAX) {
			log_seldom(
				LOG_WARNING,
				"mgcp: ignored the end of a datagram from %s; send at most %d commands in one",
				ip_string(datagram->source), MESSAGES_MAX);
			break;
		}
		request.text = span_trim(mgcp_next_message(&rest));
		if (!request.text.length || mgcp_is_reply(request.text))
			continue;
		one = request_serve(&request, &commands, server);
		/* A list that does not fit here is given when its command is repeated alone. */
		if (!one.length || one.length + strlen(".\r\n") > out.size - out.length)
			continue;
		put_text(&out, out.length ? SPAN(".\r\n") : SPAN(""));
		put_text(&out, one);
	}
	memcpy(reply, out.data, out.length);
	return out.length;
}

static int mgcp_open(const struct control_services *services, void **state, struct error *err)
{
	static const struct service service = { .option = "--listen-mgcp",
						.serve = serve_datagram };
	struct mgcp_server *server = calloc(1, sizeof(*server));

	if (!server)
		return error_no_memory(err);
	*state = server;
	server->services = services;
	return transport_listen(services->transport, &service, server, &services->options->mgcp,
				err);
}

const struct control_protocol mgcp_protocol = { mgcp_open, free };
