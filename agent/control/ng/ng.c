/* SPDX-License-Identifier: BSD-2-Clause */
/* From a request's bytes to its command, and from the outcome to a reply. */
#include <stdio.h>

#include "base/log.h"
#include "base/text.h"
#include "control/ng/json.h"
#include "control/ng/server.h"
#include "observe/metrics.h"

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
};

static const struct {
	const char *feature;
	const char *commands[7];
} unsupported[] = {
	{ "recording",
	  { "start-recording", "stop-recording", "pause-recording", "start-forwarding",
	    "stop-forwarding" } },
	{ "playback", { "play-media", "stop-media", "play-dtmf" } },
	{ "changing payloads",
	  { "block-dtmf", "unblock-dtmf", "silence-media", "unsilence-media" } },
	{ "transcoding", { "transform" } },
	{ "copying media to a third party",
	  { "publish", "subscribe-request", "subscribe-answer", "unsubscribe", "inject-start",
	    "inject-stop" } },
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

static void on_ignored(void *server, struct span name, struct span value)
{
	if (ng_is_news(server, name, value))
		log_warning("ng: ignoring '%.*s%s%.*s', which latchd does not know or support",
			    SPAN_ARGS(name), value.length ? "=" : "", SPAN_ARGS(value));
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

static int find_command(struct span name, enum ng_command *command, struct error *err)
{
	if (!name.data)
		return error_set(err, -EINVAL, "Dictionary contains no key \"command\"");
	for (*command = 0; *command < NG_COMMAND_COUNT; ++*command)
		if (ng_name_is(name, commands[*command].name))
			return 0;
	for (size_t i = 0; i < ARRAY_SIZE(unsupported); i++)
		for (const char *const *known = unsupported[i].commands; *known; known++)
			if (ng_name_is(name, *known))
				return error_set(err, -ENOTSUP, "%.*s: latchd does not support %s",
						 SPAN_ARGS(name), unsupported[i].feature);
	return error_set(err, -EINVAL, "Unrecognized command");
}

static int run(struct ng_server *server, enum ng_command command, struct ng_request *request,
	       struct bencode_writer *reply, struct error *err)
{
	int rc = command == NG_PING ? 0 : commands[command].handler(server, request, reply, err);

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

static void log_refusal(const struct ng_request *request, const struct ip *source, int code,
			const struct error *err)
{
	/* These are logged apart, so that a client's mistakes cannot keep a shortage out of the
	 * log. */
	if (call_error_is_shortage(code))
		log_seldom(LOG_WARNING, "ng: no room for call %.*s: %s",
			   SPAN_ARGS(request->media.call_id), err->text);
	else if (code != -CALL_UNKNOWN)
		log_seldom(LOG_WARNING, "ng: refused a request from %s: %s", ip_string(source),
			   err->text);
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

	ng_request_read(rc ? (struct bencode){ .type = BENCODE_NONE } : message, &request,
			on_ignored, server);
	bencode_open_dictionary(reply, NULL);
	if (!rc)
		rc = find_command(request.command, &command, &err);
	if (!rc)
		rc = run(server, command, &request, reply, &err);
	if (rc) {
		refuse(&request, rc, &err, reply);
		log_refusal(&request, source, rc, &err);
	}
	bencode_close(reply);

	log_debug("ng: %.*s %.*s from %s: %s", SPAN_ARGS(request.command),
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
