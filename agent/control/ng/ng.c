/* SPDX-License-Identifier: BSD-2-Clause */
/* From a request's bytes to its command, and from the outcome to a reply. */
#include <stdio.h>

#include "base/log.h"
#include "base/text.h"
#include "control/ng/json.h"
#include "control/ng/server.h"
#include "control/ng/words.h"
#include "observe/metrics.h"
#include "observe/refusals.h"

/* Proxies try another relay on these two texts, and compare them whole. */
#define SESSION_LIMIT "Parallel session limit reached"
#define OUT_OF_PORTS  "Ran out of ports"

static const struct {
	const char *name;
	ng_handler *handler;
} commands[NG_COMMAND_COUNT] = {
	[NG_PING] = { "ping", NULL },
	[NG_OFFER] = { "offer", ng_offer },
	[NG_ANSWER] = { "answer", ng_answer },
	[NG_DELETE] = { "delete", ng_delete },
	[NG_QUERY] = { "query", ng_query },
	[NG_LIST] = { "list", ng_list },
	[NG_STATISTICS] = { "statistics", ng_statistics },
	[NG_BLOCK_MEDIA] = { "block-media", ng_block },
	[NG_UNBLOCK_MEDIA] = { "unblock-media", ng_unblock },
	[NG_CONNECT] = { "connect", ng_connect },
	[NG_START_RECORDING] = { "start-recording", ng_start_recording },
	[NG_STOP_RECORDING] = { "stop-recording", ng_stop_recording },
	[NG_SUBSCRIBE_REQUEST] = { "subscribe-request", ng_subscribe_request },
	[NG_SUBSCRIBE_ANSWER] = { "subscribe-answer", ng_subscribe_answer },
	[NG_UNSUBSCRIBE] = { "unsubscribe", ng_unsubscribe },
};

bool ng_is_news(struct ng_server *server, struct span name, struct span value)
{
	uint64_t digest =
		3 * hash_bytes(name.data, name.length) + hash_bytes(value.data, value.length);

	if (server->warning_count == NG_MAX_WARNINGS)
		return false;
	for (size_t i = 0; i < server->warning_count; i++)
		if (server->warnings[i] == digest)
			return false;
	server->warnings[server->warning_count++] = digest;
	return true;
}

static void on_ignored(void *server, struct span name, struct span value, const char *reason)
{
	if (ng_is_news(server, name, value))
		log_warning("ng: ignoring '%.*s%s%.*s': %s", SPAN_ARGS(name),
			    value.length ? "=" : "", SPAN_ARGS(value), reason);
}

static int decode(struct ng_server *server, const struct request *received, struct bencode *message,
		  struct error *err)
{
	struct bencode_writer translated = { .data = server->json_request,
					     .size = sizeof(server->json_request) };
	struct span body = received->text;
	int rc;

	if (received->too_long)
		return error_set(err, -EMSGSIZE, "The request is over %d bytes", MESSAGE_MAX);
	if (!body.length)
		return error_set(err, -EBADMSG, "Invalid data (no payload)");
	if (body.data[0] == '{') {
		if (ng_json_read(body, &translated))
			return error_set(err, -EBADMSG, "Failed to parse JSON document");
		body = (struct span){ translated.data, translated.length };
	}
	if (body.data[0] != 'd')
		return error_set(err, -EBADMSG, "Invalid NG data format");
	rc = bencode_parse(&body, message);
	if (rc == -E2BIG)
		return error_set(err, rc, "The request nests deeper than %d levels",
				 BENCODE_MAX_DEPTH);
	return rc ? error_set(err, rc, "Could not decode bencode dictionary") : 0;
}

static int find_command(const struct ng_request *request, enum ng_command *command,
			struct error *err)
{
	if (!request->command_name.data)
		return error_set(err, -EINVAL, "Dictionary contains no key \"command\"");
	if (!request->command)
		return error_set(err, -EINVAL, "Unrecognized command");
	if (request->command->fate == NG_REFUSED)
		return error_set(err, -ENOTSUP, "%.*s: latchd does not support %s",
				 SPAN_ARGS(request->command_name), request->command->reason);
	*command = request->command->bits;
	return 0;
}

/* A warning is cut to the room that is left, which is at least most of NG_REPLY_RESERVE. */
static void put_warning(struct bencode_writer *reply, const struct error *warning)
{
	size_t room = reply->size - reply->length - sizeof("7:warning9999:6:result4:ponge");
	char text[TEXT_ESCAPED_SIZE(sizeof(warning->text))];

	text_escape(text, room < sizeof(text) ? room : sizeof(text), span_of(warning->text));
	bencode_put_string(reply, "warning", text);
}

static int run(struct ng_server *server, enum ng_command command, struct ng_request *request,
	       struct bencode_writer *reply, struct error *err)
{
	int rc = command == NG_PING ? 0 : commands[command].handler(server, request, reply, err);

	if (!rc && request->warning.text[0])
		put_warning(reply, &request->warning);
	bencode_put_string(reply, "result", command == NG_PING ? "pong" : "ok");
	return rc;
}

static void refuse(const struct ng_request *request, int code, const struct error *err,
		   struct bencode_writer *reply)
{
	char reason[TEXT_ESCAPED_SIZE(sizeof(err->text))];

	bencode_rewind(reply, 0);
	bencode_open_dictionary(reply, NULL);
	if (call_error_is_shortage(code) && code != -CALL_NO_PORTS &&
	    (request->flags & NG_LOAD_LIMIT)) {
		bencode_put_string(reply, "result", "load limit");
		bencode_put_string(reply, "message", SESSION_LIMIT);
		return;
	}
	/* The proxy will log it. */
	text_escape(reason, sizeof(reason), span_of(err->text));
	bencode_put_string(reply, "result", "error");
	if (call_error_is_shortage(code))
		bencode_put_string(reply, "error-reason",
				   code == -CALL_NO_PORTS ? OUT_OF_PORTS : SESSION_LIMIT);
	else
		bencode_put_string(reply, "error-reason", reason);
}

/* A proxy asks about calls that have ended as a matter of course, so that is not noted. */
static void note_outcome(struct ng_server *server, const struct ng_request *request,
			 const struct ip *source, int code, const struct error *err)
{
	bool is_shortage = call_error_is_shortage(code);
	char what[128];

	if (!code && request->warning.text[0] && ng_is_exchange(request))
		refusals_count_warning(server->services->observer);
	if (!code || (code == -CALL_UNKNOWN && !ng_is_exchange(request)))
		return;
	snprintf(what, sizeof(what), "ng: %s a request from %s",
		 is_shortage ? "no room for" : "refused", ip_string(source));
	refusals_add(server->services->observer, what, request->media.call_id, err->text,
		     is_shortage);
}

static void answer(struct ng_server *server, const struct request *received,
		   struct bencode_writer *reply)
{
	const struct ip *source = received->source;
	__u64 began = clock_precise();
	enum ng_command command = NG_COMMAND_COUNT;
	struct bencode message = { .type = BENCODE_NONE };
	struct ng_request request;
	struct error err;
	int rc = decode(server, received, &message, &err);

	ng_request_read(
		rc ? (struct bencode){ .type = BENCODE_NONE } : message, &request,
		&(struct ng_reading){ &server->services->options->templates, on_ignored, server });
	bencode_open_dictionary(reply, NULL);
	if (!rc)
		rc = find_command(&request, &command, &err);
	if (!rc)
		rc = run(server, command, &request, reply, &err);
	if (rc)
		refuse(&request, rc, &err, reply);
	note_outcome(server, &request, source, rc, &err);
	bencode_close(reply);

	log_debug("ng: %.*s %.*s from %s: %s", SPAN_ARGS(request.command_name),
		  SPAN_ARGS(request.media.call_id), ip_string(source), rc ? err.text : "ok");
	ng_statistics_count(&server->statistics, source, command, rc);
	metrics_count_request(server->services->observer, "ng",
			      command < NG_COMMAND_COUNT ? commands[command].name : NULL, rc,
			      began);
}

static size_t answer_in_json(struct ng_server *server, const struct request *request, char *reply,
			     size_t size)
{
	static const char too_large[] =
		"{\"result\":\"error\",\"error-reason\":\"The reply outgrows a datagram; use bencode\"}";
	/* The quarter that is held back is for JSON's escapes. */
	struct bencode_writer out = { .data = server->json_reply, .size = size / 4 * 3 };
	size_t length;

	answer(server, request, &out);
	length = ng_json_write((struct span){ out.data, out.length }, reply, size);
	if (length)
		return length;
	memcpy(reply, too_large, sizeof(too_large));
	return sizeof(too_large) - 1;
}

static size_t serve(void *server, const struct request *request, char *reply, size_t size)
{
	struct bencode_writer out = { .data = reply, .size = size };
	struct span body = request->text;

	if (body.length && body.data[0] == '{')
		return answer_in_json(server, request, reply, size);
	answer(server, request, &out);
	return out.length;
}

static const struct service with_cookies = {
	.option = "--listen-ng",
	.serve = serve,
	.has_cookies = true,
	.keeps_replies = true,
};

static const struct service plain = { .serve = serve };

static const struct service over_http = {
	.option = "--listen-http-ng",
	.serve = web_serve,
	.stream = &web_rules,
};

static const struct web_route routes[] = {
	{ "/ng", "ng.rtpengine.com", &with_cookies },
	{ "/ng-plain", "ng-plain.rtpengine.com", &plain },
	{ 0 },
};

static int ng_open(const struct control_services *services, void **state, struct error *err)
{
	const struct control_options *options = services->options;
	struct transports *transport = services->transport;
	struct ng_server *server = calloc(1, sizeof(*server));

	if (!server)
		return error_no_memory(err);
	*state = server;
	server->services = services;
	/* The hash's key is this process's own, so no other relay has the same mark. */
	snprintf(server->loop_mark, sizeof(server->loop_mark), "%016llx",
		 (unsigned long long)hash_bytes("loop", 4));
	ng_statistics_start(server);
	server->stream = (struct ng_stream){ &with_cookies, server };
	server->site = (struct web_site){ routes, "application/x-rtpengine-ng", server };
	return transport_listen(transport, &with_cookies, server, &options->ng, err) ?:
	       transport_listen(transport, &ng_over_tcp, &server->stream, &options->tcp_ng, err) ?:
	       transport_listen(transport, &over_http, &server->site, &options->http_ng, err);
}

const struct control_protocol ng_protocol = { ng_open, free };
