/* SPDX-License-Identifier: BSD-2-Clause */
/* The diagnosis of a party as a whole. Its streams are left to why_inbound.c and why_outbound.c. */
#include "observe/why.h"

#include "observe/why_internal.h"

#define FINDING_ROW(id, name, state) [FINDING_##id] = { name, state },
static const struct {
	const char *name;
	enum why_state state;
} findings[] = { FINDINGS(FINDING_ROW) };

static void explain_end(struct inquiry *party)
{
	const struct call *call = party->call;

	why_say(party, "The call ended %.0f s ago (%s).",
		(double)((__s64)clock_coarse() - call->ended) / SECOND, call_end_name(call->end));
	why_find(party, call_end_is_timeout(call->end) ? FINDING_TIMED_OUT : FINDING_ENDED);
}

/* There is room for only a few streams, so one that is worse off replaces those before it. */
static void explain_stream(struct inquiry *party, const struct call_flow *flow, size_t preamble)
{
	struct why *why = party->why, own = { 0 };
	struct inquiry stream = *party;

	stream.flow = flow;
	stream.finding = FINDING_FLOWING;
	stream.why = &own;
	flow_report(party->observer->datapath, flow->id, &stream.report);
	why_inbound(&stream);
	why_outbound(&stream);

	if (why->count + own.count > WHY_SENTENCES) {
		if (why->count > preamble && stream.finding <= party->finding)
			return;
		why->count = preamble;
	}
	for (size_t i = 0; i < own.count; i++)
		why_say(party, "%s", own.sentences[i]);
	why_find(party, stream.finding);
}

static void explain_streams(struct inquiry *inquiry, const struct leg *party)
{
	if (party->pending && party->remote)
		why_say(inquiry,
			"Its new offer has no answer yet, so the last exchange still holds.");

	size_t preamble = inquiry->why->count;
	struct call_flow flow;

	for (size_t index = 0; index < MAX_STREAMS; index++)
		if (call_leg_flow(inquiry->call, party, index, COMPONENT_RTP, &flow))
			explain_stream(inquiry, &flow, preamble);
	if (inquiry->why->count == preamble && !inquiry->call->end) {
		why_say(inquiry, "It has no stream through the relay: each one in the SDP was "
				 "declined with port 0, or is of a kind that is not relayed.");
		why_find(inquiry, FINDING_NO_STREAM);
	}
}

void why_party(const struct observer *observer, const struct call *call, const struct leg *party,
	       struct why *why)
{
	struct inquiry inquiry = {
		.observer = observer,
		.call = call,
		/* A call that has ended is judged as it stood at its end. */
		.now = call->end && call->ended > 0 ? (__u64)call->ended : clock_coarse(),
		.why = why,
	};

	why->count = 0;
	if (call->end)
		explain_end(&inquiry);
	if (call->foreign) {
		why_say(&inquiry,
			"Another relay serves this call, and this one stands by. Ask there.");
		why_find(&inquiry, FINDING_STANDBY);
	} else if (party->ended && !call->end) {
		why_say(&inquiry, "Signalling has deleted this branch, so it is not heard.");
		why_find(&inquiry, FINDING_LOSING_BRANCH);
	} else if (party->remote && !party->ended && !leg_is_joined(call, party)) {
		why_say(&inquiry,
			"This branch of the fork is muted, because %.100s answered later.",
			leg_partner(call, leg_partner(call, party))->name);
		why_find(&inquiry, FINDING_LOSING_BRANCH);
	} else {
		explain_streams(&inquiry, party);
	}
	why->finding = findings[inquiry.finding].name;
	why->state = findings[inquiry.finding].state;
}

const char *why_state_name(enum why_state state)
{
	static const char *const names[] = {
		[WHY_FINE] = "fine", [WHY_WAITING] = "waiting", [WHY_FAULT] = "fault"
	};

	return names[state];
}
