/* SPDX-License-Identifier: BSD-2-Clause */
/* The commands that only ask: V, Q and I. */
#include "control/rtpproxy/server.h"
#include "forward/flow.h"

#define BASIC_VERSION	"20040107"
#define NOTICES_VERSION "20081224"

/* A proxy does without each feature that is not claimed here. */
static const char *const features[] = {
	BASIC_VERSION, "20050322", /* several streams */
	"20060704",		   /* VF itself */
	"20080403",		   /* Q */
	"20081102",		   /* the list of payload types */
};

enum counter {
	COUNTER_TTL,
	COUNTER_FROM_PARTY,
	COUNTER_FROM_PEER,
	COUNTER_RELAYED,
	COUNTER_DROPPED,
	COUNTER_COUNT,
};

static const char *const counter_names[COUNTER_COUNT] = { "ttl", "npkts_ina", "npkts_ino",
							  "nrelayed", "ndropped" };

int rtpproxy_version(struct rtpproxy_server *server, struct rtpproxy_request *request)
{
	const struct rtpproxy_command *command = &request->command;
	bool claimed;

	if (command->count != command->modifiers.length)
		return rtpproxy_refuse(&request->refusal, E_ARGUMENT_COUNT,
				       "VF takes a date, and V nothing");
	if (!command->count)
		return rtpproxy_reply(request, BASIC_VERSION);

	claimed = span_is(command->arguments[0], NOTICES_VERSION) &&
		  server->services->options->rtpproxy_notify.count;
	for (size_t i = 0; i < ARRAY_SIZE(features); i++)
		claimed |= span_is(command->arguments[0], features[i]);
	return rtpproxy_reply(request, "%d", claimed);
}

/* Returns the whole seconds until the call times out, should nothing more be heard. */
static __u64 time_to_live(const struct call *call)
{
	__s64 left = call_deadline(call) - (__s64)clock_coarse();

	return left > 0 ? (__u64)left / SECOND : 0;
}

static bool add_flow(const struct call *call, const struct leg *party, size_t index,
		     enum counter own, __u64 *counters)
{
	struct flow_report figures;
	struct call_flow flow;

	if (!call_leg_flow(call, party, index, COMPONENT_RTP, &flow))
		return false;
	call_flow_report(call, &flow, &figures);
	counters[own] = figures.accepted.packets;
	counters[COUNTER_RELAYED] += figures.fast.packets + figures.socket.packets;
	counters[COUNTER_DROPPED] += figures.withheld.packets + figures.refused;
	return true;
}

static int read_counters(const struct control_services *services, struct rtpproxy_request *request,
			 __u64 *counters)
{
	const struct call *call = calls_find(services->calls, request->command.arguments[0]);
	struct span tag = request->command.arguments[1];
	uint64_t number = rtpproxy_take_stream_number(&tag);
	size_t index = number ? number - 1 : 0;
	const struct leg *party = call && !call->end ? call_find_leg(call, tag) : NULL;

	if (party)
		call_catch_up(call);
	if (!party || !add_flow(call, party, index, COUNTER_FROM_PARTY, counters))
		return rtpproxy_refuse(&request->refusal, E_NO_SESSION, "there is no such stream");
	add_flow(call, leg_partner(call, party), index, COUNTER_FROM_PEER, counters);
	counters[COUNTER_TTL] = time_to_live(call);
	return 0;
}

int rtpproxy_query(struct rtpproxy_server *server, struct rtpproxy_request *request)
{
	const struct rtpproxy_command *command = &request->command;
	size_t named = command->count > 3 ? command->count - 3 : 0;
	bool verbose = command->modifiers.length;
	__u64 counters[COUNTER_COUNT] = { 0 };
	int rc;

	rc = read_counters(server->services, request, counters);
	for (size_t i = 0; !rc && i < (named ? named : COUNTER_COUNT); i++) {
		size_t counter = named ? 0 : i;

		while (named && counter < COUNTER_COUNT &&
		       !span_is(command->arguments[3 + i], counter_names[counter]))
			counter++;
		if (counter == COUNTER_COUNT)
			return rtpproxy_refuse(&request->refusal, E_QUERY,
					       "latchd keeps no counter '%.*s'",
					       SPAN_ARGS(command->arguments[3 + i]));
		rtpproxy_reply(request, "%s%s%s%llu", i ? " " : "",
			       verbose ? counter_names[counter] : "", verbose ? "=" : "",
			       counters[counter]);
	}
	return rc;
}

int rtpproxy_information(struct rtpproxy_server *server, struct rtpproxy_request *request)
{
	const struct calls *calls = server->services->calls;
	struct datapath_totals totals;
	__u64 forwarded, dropped = 0;
	size_t streams = 0;

	datapath_totals(server->services->datapath, &totals);
	forwarded = totals.fast.packets + totals.socket.packets;
	for (size_t reason = 0; reason < REASON_COUNT; reason++)
		dropped += totals.drops[reason];
	for (const struct call *call = calls_first(calls); call; call = calls_next(call))
		call_for_each_flow(call, flow)
			streams += !call->end && flow.component == COMPONENT_RTP;
	return rtpproxy_reply(request,
			      "sessions created: %llu\nactive sessions: %zu\nactive streams: %zu\n"
			      "packets received: %llu\npackets transmitted: %llu",
			      calls_counters(calls)->created, calls_counters(calls)->live, streams,
			      forwarded + dropped, forwarded);
}
