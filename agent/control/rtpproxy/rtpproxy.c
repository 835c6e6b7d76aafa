/* SPDX-License-Identifier: BSD-2-Clause */
/* From a line to its command, and from the outcome to a reply. */
#include <ctype.h>
#include <stdio.h>

#include "base/log.h"
#include "call/recording.h"
#include "control/rtpproxy/notifier.h"
#include "control/rtpproxy/server.h"
#include "control/rtpproxy/words.h"
#include "copy/copier.h"
#include "observe/metrics.h"
#include "observe/refusals.h"

/* R starts the recording of the whole call, and N stops it. */
static int set_recording(struct rtpproxy_server *server, struct rtpproxy_request *request)
{
	struct rtpproxy_refusal *refusal = &request->refusal;
	bool on = request->command.letter == 'R';
	int rc = on ? copier_check(server->services->copier, &refusal->err) : 0;

	rc = rc
		     ?: calls_record(server->services->calls, request->command.arguments[0], on,
				     SPAN(""), &refusal->err);
	refusal->number = rc == -CALL_UNKNOWN ? E_NO_SESSION : E_RECORD;
	return rc ?: rtpproxy_reply(request, "0");
}

static const struct command {
	char letter;
	const char *name;
	rtpproxy_handler *handler;
	size_t min_arguments;
	size_t max_arguments;
} commands[] = {
	{ 'U', "offer", rtpproxy_update, 4, 7 },
	{ 'L', "answer", rtpproxy_update, 4, 5 },
	{ 'D', "delete", rtpproxy_delete, 2, 3 },
	{ 'Q', "query", rtpproxy_query, 2, MAX_ARGUMENTS },
	{ 'V', "version", rtpproxy_version, 0, 1 },
	{ 'I', "information", rtpproxy_information, 0, 0 },
	{ 'X', "delete-all", rtpproxy_delete_all, 0, 0 },
	{ 'R', "record", set_recording, 2, 3 },
	{ 'N', "stop-recording", set_recording, 2, 3 },
};

static const struct command *find_command(char letter)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (commands[i].letter == letter)
			return &commands[i];
	return NULL;
}

static int run(struct rtpproxy_server *server, const struct command *command,
	       struct rtpproxy_request *request)
{
	const struct rtpproxy_command *words = &request->command;
	bool is_update = command && command->handler == rtpproxy_update;
	int rc = rtpproxy_check_word(words->letter, 0, &request->refusal);

	/* The modifiers of U and L have values among them, and are checked as they are read. */
	for (size_t i = 0; !rc && !is_update && i < words->modifiers.length; i++)
		rc = rtpproxy_check_word(
			words->letter,
			(char)(toupper((unsigned char)words->modifiers.data[i]) ?: '?'),
			&request->refusal);
	if (rc || !command)
		return rc;
	if (words->count < command->min_arguments || words->count > command->max_arguments)
		return rtpproxy_refuse(&request->refusal, E_ARGUMENT_COUNT,
				       "%c takes %zu to %zu arguments", words->letter,
				       command->min_arguments, command->max_arguments);
	return command->handler(server, request);
}

/* The client gets a bare number, so the log is the one place for the cause. */
static void note_refusal(struct rtpproxy_server *server, const struct rtpproxy_request *request,
			 struct span line)
{
	const struct rtpproxy_command *command = &request->command;
	enum rtpproxy_error number = request->refusal.number;
	bool is_shortage = number >= E_NO_PORT || number == E_DRAINING;
	char what[256];

	if (number == E_NO_SESSION)
		return;
	line = span_trim(line);
	line.length = line.length < 200 ? line.length : 200;
	snprintf(what, sizeof(what), "rtpproxy: %s '%.*s' (E%d)",
		 is_shortage ? "cannot serve" : "refused", SPAN_ARGS(line), number);
	refusals_add(server->services->observer, what,
		     command->count && command->letter != 'V' ? command->arguments[0] : SPAN(""),
		     request->refusal.err.text, is_shortage);
}

static size_t serve(void *context, const struct request *received, char *reply, size_t size)
{
	struct rtpproxy_server *server = context;
	const struct ip *source = received->source;
	struct span line = received->text;
	__u64 began = clock_precise();
	const struct command *command;
	struct rtpproxy_request request;
	int rc = rtpproxy_split(line, &request.command, &request.refusal);

	request.reply[0] = '\0';
	command = find_command(request.command.letter);
	if (!rc)
		rc = run(server, command, &request);
	if (rc) {
		snprintf(request.reply, sizeof(request.reply), "E%d", request.refusal.number);
		note_refusal(server, &request, line);
	}
	log_debug("rtpproxy: '%.*s' from %s: %s", SPAN_ARGS(line),
		  source ? ip_string(source) : "a Unix socket", request.reply);
	metrics_count_request(server->services->observer, "rtpproxy",
			      command ? command->name : NULL, rc, began);
	return (size_t)snprintf(reply, size, "%s\n", request.reply);
}

static const struct service over_udp = {
	.option = "--listen-rtpproxy",
	.serve = serve,
	.has_cookies = true,
	.keeps_replies = true,
};

/* Kamailio neither ends its command nor closes its side, so the first read is all of it. */
static size_t frame_first_read(void *server, struct span input, size_t seen)
{
	(void)server;
	(void)seen;
	return input.length;
}

/* A connection carries one command, with no cookie. */
static size_t serve_once(void *server, const struct request *received, char *reply, size_t size)
{
	struct request first = *received;
	struct span rest = received->text;

	/* Cut short, a command would mean something else, so it is refused as an empty one is. */
	first.text = received->too_long ? SPAN("") : span_cut(&rest, '\n');
	connection_finish(received->connection);
	return serve(server, &first, reply, size);
}

static const struct stream_rules one_command = {
	.frame = frame_first_read,
	.request_max = 8192,
	.clients_max = 512,
	.lifetime = 10,
};

static const struct service over_unix = {
	.option = "--listen-rtpproxy",
	.serve = serve_once,
	.stream = &one_command,
};

/* The socket is checked against the list again, since a restart may have changed that. */
static void on_call(void *context, struct call *call, enum call_event event)
{
	struct rtpproxy_server *server = context;
	struct socket_name name;

	if (event == CALL_ENDED && call_end_is_timeout(call->end) && !call->foreign &&
	    call->notify_socket[0] &&
	    !socket_name_parse(span_of(call->notify_socket), SOCKET_TCP | SOCKET_UNIX, 0, &name,
			       NULL))
		notifier_send(server->notifier, &name, span_of(call->notify_tag));
}

static int rtpproxy_open(const struct control_services *services, void **state, struct error *err)
{
	const struct control_options *options = services->options;
	struct rtpproxy_server *server;
	int rc;

	if (!options->rtpproxy.count)
		return 0;
	server = calloc(1, sizeof(*server));
	if (!server)
		return error_no_memory(err);
	*state = server;
	server->services = services;
	server->listener = (struct call_listener){ .on_call = on_call, .context = server };
	calls_listen(services->calls, &server->listener);
	rtpproxy_find_sides(server);

	rc = notifier_open(services->loop, &options->rtpproxy_notify, &server->notifier, err);
	if (!rc)
		rc = transport_listen(services->transport, &over_udp, server, &options->rtpproxy,
				      err);
	if (!rc)
		rc = transport_listen(services->transport, &over_unix, server, &options->rtpproxy,
				      err);
	return rc;
}

static void rtpproxy_close(void *state)
{
	struct rtpproxy_server *server = state;

	calls_unlisten(server->services->calls, &server->listener);
	notifier_close(server->notifier);
	free(server);
}

const struct control_protocol rtpproxy_protocol = { rtpproxy_open, rtpproxy_close };
