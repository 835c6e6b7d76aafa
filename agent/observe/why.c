/* SPDX-License-Identifier: BSD-2-Clause */
/* The diagnosis of a party as a whole. Its streams are left to the other why_*.c. */
#include "observe/why.h"

#include "observe/why_internal.h"

#define FINDING_ROW(id, name, state) [FINDING_##id] = { name, state },
static const struct why_finding findings[] = { FINDINGS(FINDING_ROW) };

/* There is room for only a few streams, so one that is worse off replaces those before it. */
static void explain_stream(struct inquiry *party, const struct call_flow *flow, size_t preamble)
{
	struct why *why = party->why, own;
	struct inquiry stream = *party;

	own.count = 0;
	stream.flow = flow;
	stream.finding = FINDING_FLOWING;
	stream.why = why ? &own : NULL;
	call_flow_report(party->call, flow, &stream.report);
	why_inbound(&stream);
	if (stream.finding < FINDING_DTLS_UNFINISHED) {
		why_media(&stream);
		why_outbound(&stream);
	}

	if (why && why->count + own.count > WHY_SENTENCES) {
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

	size_t preamble = inquiry->why ? inquiry->why->count : 0;
	struct call_flow flow;
	bool has_stream = false;

	for (size_t index = 0; index < side_stream_count(leg_side(inquiry->call, party)); index++) {
		if (!call_leg_flow(inquiry->call, party, index, COMPONENT_RTP, &flow))
			continue;
		explain_stream(inquiry, &flow, preamble);
		has_stream = true;
	}
	if (!has_stream) {
		why_say(inquiry, "It has no stream through the relay: each one in the SDP was "
				 "declined with port 0, or is of a kind that is not relayed.");
		why_find(inquiry, FINDING_NO_STREAM);
	}
}

static const struct why_finding *diagnose(const struct observer *observer, const struct call *real,
					  const struct leg *party, struct why *why)
{
	/* The call model expects nothing of a call that has ended, so a live copy is asked. */
	struct call live = *real, *call = &live;
	struct inquiry inquiry = {
		.observer = observer,
		.call = call,
		.now = real->end && real->ended > 0 ? (__u64)real->ended : clock_coarse(),
		.ended = real->end,
		.why = why,
	};

	live.end = END_NONE;
	if (call->foreign) {
		why_say(&inquiry,
			"Another relay serves this call, and this one stands by. Ask there.");
		why_find(&inquiry, FINDING_STANDBY);
	} else if (party->ended && leg_partner(call, party) == party) {
		why_say(&inquiry, "Its controller has removed this leg.");
		why_find(&inquiry, FINDING_NO_STREAM);
	} else if (party->ended) {
		why_say(&inquiry, "Signalling has deleted this branch, so it is not heard.");
		why_find(&inquiry, FINDING_LOSING_BRANCH);
	} else if (party->remote && leg_is_left_aside(call, party)) {
		why_say(&inquiry,
			"This branch of the fork is muted, because %.100s answered later.",
			leg_partner(call, leg_partner(call, party))->name);
		why_find(&inquiry, FINDING_LOSING_BRANCH);
	} else {
		explain_streams(&inquiry, party);
	}
	return &findings[inquiry.finding];
}

/* A leg that ends on hold, or removed, keeps the finding of its last media, so a fault stays. */
static const struct why_finding *lasting(const struct call *call, const struct leg *party,
					 const struct why_finding *last)
{
	struct finding_history history = findings_read(call);

	if (call_end_is_timeout(call->end))
		return &findings[FINDING_TIMED_OUT];
	if (!call->end || last->state != WHY_WAITING || !leg_counts(call, party))
		return last;
	for (size_t i = history.count; i-- > 0;)
		if (&call->legs[history.changes[i].leg] == party &&
		    history.changes[i].finding->state != WHY_WAITING)
			return history.changes[i].finding;
	return last;
}

void why_party(const struct observer *observer, const struct call *call, const struct leg *party,
	       struct why *why)
{
	why->count = 0;
	if (call->end)
		why_add(why, "The call has ended (%s). This is how it stood then.",
			call_end_name(call->end));
	why->finding = lasting(call, party, diagnose(observer, call, party, why));
	if (call->warning[0] && party == call->legs)
		why_add(why, "Signalling asked for more than was carried out: %s.", call->warning);
}

const struct why_finding *why_finding_of(const struct observer *observer, const struct call *call,
					 const struct leg *party)
{
	return lasting(call, party, diagnose(observer, call, party, NULL));
}

/* The findings are noted in `watch`, unless that is NULL. */
static const struct why_finding *judge(const struct observer *observer, const struct call *call,
				       struct watch *watch, const struct why_finding **each)
{
	const struct why_finding *worst = NULL;

	for (size_t i = 0; i < call->leg_count; i++) {
		const struct leg *leg = &call->legs[i];
		bool noted = watch && !leg_is_left_aside(call, leg), counts = leg_counts(call, leg);
		const struct why_finding *finding;

		if (!noted && !counts)
			continue;
		finding = diagnose(observer, call, leg, NULL);
		if (noted)
			findings_note(watch, i, finding);
		if (!counts)
			continue;
		finding = lasting(call, leg, finding);
		if (each)
			each[i] = finding;
		if (!worst || finding->state > worst->state)
			worst = finding;
	}
	return worst;
}

const struct why_finding *why_call(const struct observer *observer, const struct call *call)
{
	return judge(observer, call, NULL, NULL);
}

const struct why_finding *why_review(const struct observer *observer, const struct call *call,
				     const struct why_finding **each)
{
	return judge(observer, call, call->observed, each);
}

const char *why_state_name(enum why_state state)
{
	static const char *const names[] = {
		[WHY_FINE] = "fine", [WHY_WAITING] = "waiting", [WHY_FAULT] = "fault"
	};

	return names[state];
}
