/* SPDX-License-Identifier: BSD-2-Clause */
/* Weighs the signs of whether media gets through: drops here, ICMP errors, and the party's RTCP. */
#include "observe/internal.h"
#include "observe/rtcp.h"

/* So many packets, half a second's, cannot all have been on their way when a report was made. */
#define UNREPORTED_PACKETS 25
/* Browsers send empty reports between their full ones, so those count only after this long. */
#define CONFIRMATION_SECONDS 10
/* A host sends about one ICMP error a second to each sender. */
#define BOUNCE_SECONDS 3

static bool tells_of_nothing(const struct hearing *hearing, const struct rtcp_block *block,
			     __u32 second)
{
	if (block)
		return block->fraction_lost == UINT8_MAX ||
		       (block->highest && block->highest == hearing->highest);
	return !hearing->confirmed || second > hearing->confirmed + CONFIRMATION_SECONDS;
}

void reception_take(const struct call *call, const struct call_flow *flow, struct hearing *hearing,
		    const struct rtcp *rtcp, const struct rtcp_block *block)
{
	__u32 second = clock_coarse() / SECOND + 1;
	struct call_flow own, sender;
	struct flow_report report;

	/* Feedback alone is no report, and one about another SSRC says nothing of this one. */
	if (!rtcp->type || (!block && rtcp->block_count && rtcp->blocks[0].ssrc) ||
	    !call_leg_flow(call, flow->leg, flow->index, COMPONENT_RTP, &own) ||
	    !call_peer_flow(call, flow, flow->index, &sender))
		return;
	call_flow_report(call, &own, &report);

	__u32 sent = report.sent.packets;

	if (!call_flow_should_send(leg_joined_to(call, flow->leg).call, &sender)) {
		*hearing = (struct hearing){ .sent = sent };
	} else if (tells_of_nothing(hearing, block, second)) {
		if (sent - hearing->sent >= UNREPORTED_PACKETS)
			hearing->denied = second;
	} else if (block) {
		*hearing = (struct hearing){ .sent = sent,
					     .highest = block->highest,
					     .confirmed = second };
	}
}

struct reception reception_of(const struct call *call, const struct call_flow *flow,
			      const struct flow_report *report, __u64 now)
{
	const struct watch *watch = call->observed;
	const struct track *track = track_find(call, flow);
	const struct bounce *bounce =
		watch ? flow_bounce(watch->observer->datapath, flow->id) : NULL;
	__u32 second = now / SECOND;

	/* A party may open its port only as it starts to send, which is when it latches. */
	if (bounce && endpoint_equal(&bounce->to, &report->destination) &&
	    bounce->latched == report->latched &&
	    time_since(bounce->time, now) < BOUNCE_SECONDS * SECOND)
		return (struct reception){ RECEPTION_BOUNCED, bounce };
	if (track && track->hearing.denied && second < track->hearing.denied + REPORT_SECONDS)
		return (struct reception){ .state = RECEPTION_DENIED };
	if (track && track->hearing.confirmed && second < track->hearing.confirmed + REPORT_SECONDS)
		return (struct reception){ .state = RECEPTION_CONFIRMED };
	return (struct reception){ .state = RECEPTION_UNSEEN };
}

struct passage passage_judge(const struct call *call, const struct call_flow *flow,
			     const struct flow_report *report)
{
	const struct track *track = track_find(call, flow);
	struct passage before = track ? track->passage : (struct passage){ 0 };
	struct passage now = { .forwarded = report->fast.packets + report->socket.packets,
			       .failed = report->failed };
	__u32 forwarded = now.forwarded - before.forwarded, failed = now.failed - before.failed;

	now.failing = forwarded || failed ? failed > forwarded / 2 : before.failing;
	return now;
}
