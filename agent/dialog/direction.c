/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Who is told to send, and who to send first. A party behind a NAT hears nothing until it has sent,
 * so the relay does not let an SDP keep it waiting (RFC 7362, section 4).
 */
#include "dialog/direction.h"

#include "forward/flow.h"

static bool has_latched(const struct call *call, const struct leg *party, size_t index)
{
	const struct side *side = leg_side(call, party);
	struct flow_report report;

	if (&call->legs[side->holder] != party || !leg_negotiated(party, index) ||
	    !side->ports[index].current.port)
		return false;
	flow_report(calls_datapath(call->calls), side->ports[index].current.flow, &report);
	return report.latched;
}

/* The streams of a bundle share one gate, so none of them can be withheld alone. */
static bool may_be_forced(const struct stream *said)
{
	return said->transport == TRANSPORT_RTP && !said->bundled && !said->zero_address;
}

static void direct(struct stream *local, enum direction direction, const struct stream *said)
{
	local->directed = direction != said->direction;
	local->direction = local->directed ? direction : DIRECTION_SENDRECV;
}

void direction_offer(const struct call *call, const struct parties *parties, size_t index,
		     const struct stream *offered, struct stream *local)
{
	if (offered->comedia && offered->transport != TRANSPORT_TCP)
		local->comedia = SETUP_PASSIVE;
	if (legs_force_sendrecv(call, parties->offerer, parties->answerer) &&
	    may_be_forced(offered) && !stream_receives(offered) &&
	    !has_latched(call, parties->answerer, index))
		direct(local, DIRECTION_SENDRECV, offered);
}

void direction_answer(const struct call *call, const struct parties *parties, size_t index,
		      const struct stream *offered, const struct stream *answered,
		      struct stream *local)
{
	const struct stream *before = description_stream(parties->offerer_side->local, index);
	/* An answer that comes again must read as it did, though the party has latched since. */
	bool was_forced = !description_stream(parties->offerer->pending, index) && before &&
			  before->directed && before->direction == DIRECTION_SENDRECV;
	bool sends = stream_sends(answered) && stream_receives(offered);
	bool receives = stream_receives(answered) && stream_sends(offered);

	if ((offered->comedia || answered->comedia) && offered->transport != TRANSPORT_TCP)
		local->comedia = offered->comedia == SETUP_PASSIVE ? SETUP_ACTIVE : SETUP_PASSIVE;
	if (!legs_force_sendrecv(call, parties->offerer, parties->answerer) ||
	    !may_be_forced(answered))
		return;
	/* An answer may allow no more than its offer (RFC 3264, section 6.1). */
	if (offered->direction == DIRECTION_SENDRECV && !receives &&
	    (was_forced || !has_latched(call, parties->offerer, index)))
		direct(local, DIRECTION_SENDRECV, answered);
	else if (sends)
		direct(local, receives ? DIRECTION_SENDRECV : DIRECTION_SENDONLY, answered);
	else
		direct(local, receives ? DIRECTION_RECVONLY : DIRECTION_INACTIVE, answered);
}
