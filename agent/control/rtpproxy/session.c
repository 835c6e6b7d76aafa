/* SPDX-License-Identifier: BSD-2-Clause */
/* The commands that change a call. What rtpproxy calls a session is one stream of it. */
#include "base/log.h"
#include "control/negotiate.h"
#include "control/rtpproxy/notifier.h"
#include "control/rtpproxy/server.h"

/* Proxies leave a declined stream's port at 0 whatever they are told, but take 0 for a failure. */
#define DISCARD_PORT 9

static const struct interface *find_interface(const struct datapath_options *options,
					      const char *name)
{
	for (size_t i = 0; i < options->interface_count; i++)
		if (strcmp(options->interfaces[i].name, name) == 0)
			return &options->interfaces[i];
	return NULL;
}

/* Is it another name than `first`, and not just another address of the same pool? */
static bool is_named_apart(const struct interface *first, const struct interface *other)
{
	struct span a = span_of(first->name), b = span_of(other->name);

	return !span_equal(span_cut(&a, ':'), span_cut(&b, ':'));
}

/* The sides are `internal` and `external`, or else the first two names, or the two families. */
void rtpproxy_find_sides(struct rtpproxy_server *server)
{
	const struct datapath_options *options = datapath_options(server->services->datapath);
	const struct interface *inside = find_interface(options, "internal");
	const struct interface *outside = find_interface(options, "external");
	const struct interface *end = options->interfaces + options->interface_count;
	bool by_family;

	if (!inside || !outside) {
		inside = outside = options->interfaces;
		while (outside < end && !is_named_apart(inside, outside))
			outside++;
	}
	by_family = outside == end;
	if (by_family) {
		outside = inside;
		while (outside < end && ip_family(&outside->local) == ip_family(&inside->local))
			outside++;
	}
	if (outside == end)
		return;
	server->sides[SIDE_INTERNAL] =
		(struct rtpproxy_side){ inside->name, by_family ? ip_family(&inside->local) : 0 };
	server->sides[SIDE_EXTERNAL] =
		(struct rtpproxy_side){ outside->name, by_family ? ip_family(&outside->local) : 0 };
}

/*
 * The protocol does not say what a stream carries. What is not RTP still crosses, latching softly.
 */
static void describe(const struct rtpproxy_update *update, struct description *description)
{
	struct stream *stream = &description->streams[update->index];

	description->count = update->index + 1;
	for (size_t i = 0; i < update->index; i++)
		description->streams[i] = (struct stream){ .state = STREAM_OMITTED };
	*stream = (struct stream){
		.state = update->address.port ? STREAM_OPEN : STREAM_DECLINED,
		.protocol = "RTP/AVP",
		.transport = TRANSPORT_RTP,
		.ipv6 = update->family == AF_INET6,
		.rtp = update->address,
		.rtcp = { .ip = update->address.ip, .port = (__u16)(update->address.port + 1) },
		.zero_address = !ip_is_set(&update->address.ip),
		.by_proxy = true,
		.mux = RTCP_UNKNOWN,
	};
	memcpy(stream->clocks, update->clocks, sizeof(stream->clocks));
}

struct outcome {
	size_t index;
	struct endpoint relay;
};

static int render(void *context, struct plan *plan, struct origin_memory *origin, struct error *err)
{
	struct outcome *outcome = context;

	(void)origin;
	(void)err;
	if (outcome->index < plan->count && plan->streams[outcome->index].state == STREAM_OPEN)
		outcome->relay = plan->streams[outcome->index].rtp;
	else
		outcome->relay = (struct endpoint){ .ip = plan->address, .port = DISCARD_PORT };
	return 0;
}

static int choose_sides(const struct rtpproxy_server *server, const struct rtpproxy_update *update,
			struct media_request *media, struct rtpproxy_refusal *refusal)
{
	const struct rtpproxy_side *sender = &server->sides[update->sides[0]];
	const struct rtpproxy_side *receiver = &server->sides[update->sides[1]];

	if (update->sides[0] && !sender->interface)
		return rtpproxy_refuse(
			refusal, E_NO_BRIDGE,
			"modifiers I and E need two sides; give --interface internal/ADDRESS and --interface external/ADDRESS");
	media->from_interface = span_of(sender->interface);
	media->to_interface = span_of(receiver->interface);
	media->family = receiver->family;
	return 0;
}

/* Modifiers L and R choose the interface of the reply's address, by that address or by a route. */
static int choose_by_address(const struct rtpproxy_server *server,
			     const struct rtpproxy_update *update, struct media_request *media,
			     struct rtpproxy_refusal *refusal)
{
	struct datapath *datapath = server->services->datapath;
	const struct datapath_options *options = datapath_options(datapath);
	const struct ip *named = ip_is_set(&update->local) ? &update->local : &update->remote;

	if (!ip_is_set(named))
		return 0;

	const struct interface *chosen =
		named == &update->remote ? interface_toward(datapath, named) : NULL;

	for (size_t i = 0; named == &update->local && !chosen && i < options->interface_count;
	     i++) {
		if (ip_equal(&options->interfaces[i].local, named) ||
		    ip_equal(&options->interfaces[i].advertised, named))
			chosen = &options->interfaces[i];
	}
	if (!chosen)
		return rtpproxy_refuse(refusal, E_NO_LOCAL_ADDRESS, "no --interface %s %s",
				       named == &update->local ? "has the address" : "leads to",
				       ip_string(named));
	media->to_interface = span_of(chosen->name);
	media->family = ip_family(&chosen->local);
	media->moves_offerer = true;
	return 0;
}

static int ask_for_notice(const struct rtpproxy_server *server,
			  const struct rtpproxy_update *update, struct media_request *media,
			  struct rtpproxy_refusal *refusal)
{
	struct socket_name name;

	if (!update->notify_socket.length)
		return 0;
	if (!server->services->options->rtpproxy_notify.count)
		return rtpproxy_refuse(
			refusal, E_NO_NOTICES,
			"timeout notices are off; allow them with --rtpproxy-notify %.*s",
			SPAN_ARGS(update->notify_socket));
	if (socket_name_parse(update->notify_socket, SOCKET_TCP | SOCKET_UNIX, 0, &name, NULL) ||
	    !notifier_allows(server->notifier, &name)) {
		log_seldom(
			LOG_WARNING,
			"rtpproxy: no timeout notice will go to %.*s, since no --rtpproxy-notify names it",
			SPAN_ARGS(update->notify_socket));
		return 0;
	}
	media->notify_socket = update->notify_socket;
	media->notify_tag = span_of(update->notify_tag);
	return 0;
}

static enum rtpproxy_error error_number(const struct calls *calls, struct span call_id, int code)
{
	switch (code) {
	case -CALL_UNKNOWN:
	case -CALL_NO_SUCH_LEG:
		return E_NO_SESSION;
	case -CALL_DRAINING:
		return E_DRAINING;
	case -CALL_NO_PORTS:
		return calls_find(calls, call_id) ? E_NO_PORT : E_NO_PORT_FOR_NEW;
	case -ENOMEM:
		return E_MEMORY;
	default:
		return call_error_is_shortage(code) ? E_OVERLOAD : E_ARGUMENT;
	}
}

int rtpproxy_update(struct rtpproxy_server *server, struct rtpproxy_request *request)
{
	struct rtpproxy_refusal *refusal = &request->refusal;
	struct calls *calls = server->services->calls;
	bool is_answer = request->command.letter == 'L';
	struct stream streams[MAX_STREAMS];
	struct description description = { .streams = streams };
	struct rtpproxy_update update;
	struct outcome outcome;
	struct media_request media = {
		.description = &description, .partial = true, .render = render, .context = &outcome
	};
	int rc = rtpproxy_read_update(&request->command, &update, refusal);

	if (!rc)
		rc = choose_sides(server, &update, &media, refusal);
	if (!rc)
		rc = choose_by_address(server, &update, &media, refusal);
	if (!rc)
		rc = ask_for_notice(server, &update, &media, refusal);
	if (rc)
		return rc;
	describe(&update, &description);
	outcome.index = update.index;
	media.may_be_answer = true;
	media.call_id = update.call_id;
	media.from_tag = update.from_tag;
	media.to_tag = update.to_tag;
	media.flags = update.asymmetric ? FLOW_ASYMMETRIC : 0;
	/* Proxies give the SIP source in place of the SDP's address, unless told to trust that. */
	if (!ip_is_private(&update.address.ip))
		media.signalled_from = update.address.ip;

	rc = (is_answer ? dialog_answer : dialog_offer)(calls, &media, &refusal->err);
	refusal->number = error_number(calls, update.call_id, rc);
	if (rc)
		return is_answer && refusal->number == E_NO_SESSION ? rtpproxy_reply(request, "0")
								    : rc;
	return rtpproxy_reply(request, "%u %s%s", outcome.relay.port, ip_string(&outcome.relay.ip),
			      ip_is_v4(&outcome.relay.ip) ? "" : " 6");
}

int rtpproxy_delete(struct rtpproxy_server *server, struct rtpproxy_request *request)
{
	const struct rtpproxy_command *command = &request->command;
	struct delete_request deletion = {
		.call_id = command->arguments[0],
		.from_tag = command->arguments[1],
		.to_tag = command->count > 2 ? command->arguments[2] : SPAN(""),
		.hangs_up = true,
		.has_delay = true,
	};
	int rc;

	rtpproxy_take_stream_number(&deletion.from_tag);
	rtpproxy_take_stream_number(&deletion.to_tag);
	rc = dialog_delete(server->services->calls, &deletion, &request->refusal.err);
	request->refusal.number = error_number(server->services->calls, deletion.call_id, rc);
	return rc ? rc : rtpproxy_reply(request, "0");
}

int rtpproxy_delete_all(struct rtpproxy_server *server, struct rtpproxy_request *request)
{
	calls_delete_all(server->services->calls);
	return rtpproxy_reply(request, "0");
}
