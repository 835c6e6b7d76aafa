/* SPDX-License-Identifier: BSD-2-Clause */
/* Learns from a party's RTCP: its name, its distance, and how it hears the other party. */
#include "observe/internal.h"
#include "observe/rtcp.h"

#define MICROSECONDS	     (__s64)(SECOND / MICROSECOND)
#define LONGEST_ROUND_TRIP   (10 * MICROSECONDS)
#define ROUND_TRIP_TOLERANCE 10000 /* a phone's clock may tick in steps this long */

/* Returns the clock rate of the receiver's first format that the sender has too, or 0. */
static __u32 likely_rate(const struct stream *receiver, const struct stream *sender)
{
	for (size_t i = 0; i < FLOW_CLOCKS && receiver->clocks[i]; i++) {
		__u32 rate = clock_rate(receiver->clocks[i]);

		for (size_t j = 0; rate && j < FLOW_CLOCKS; j++)
			if (clock_rate(sender->clocks[j]) == rate)
				return rate;
	}
	return 0;
}

/*
 * The round trip is the time from a sender report passing here to its echo coming back, less the
 * time that the receiver held it (RFC 3550, section 6.4.1). It is 0 if the echo is not known.
 */
static __u32 round_trip(const struct reports *sender, const struct rtcp_block *block, __u32 now)
{
	for (size_t i = 0; block->echo && i < SENDER_REPORTS; i++) {
		if (sender->sent[i].ntp_time != block->echo)
			continue;

		__s64 trip = (__u32)(now - sender->sent[i].passed) -
			     (__s64)block->held * MICROSECONDS / 65536;

		if (trip < -ROUND_TRIP_TOLERANCE || trip > LONGEST_ROUND_TRIP)
			return 0;
		return trip > 0 ? trip : 1;
	}
	return 0;
}

static const struct rtcp_block *block_about(const struct rtcp *rtcp, __u32 ssrc)
{
	for (size_t i = 0; i < rtcp->block_count; i++)
		if (rtcp->blocks[i].ssrc == ssrc)
			return &rtcp->blocks[i];
	return NULL;
}

static const struct rtcp_block *find_block(const struct observer *observer,
					   const struct track *sender, const struct rtcp *rtcp)
{
	const struct rtcp_block *block =
		sender->spoke ? block_about(rtcp, sender->stream.ssrc) : NULL;
	struct flow_report report;

	if (block || !rtcp->block_count)
		return block;
	flow_report(observer->datapath, sender->flow, &report);
	return report.has_ssrc ? block_about(rtcp, report.stream.ssrc) : NULL;
}

static void note_block(struct reports *reports, const struct rtcp_block *block, __u32 rate,
		       __u64 time)
{
	__s64 jitter = rate ? block->jitter * MICROSECONDS / rate : 0;

	reports->second = time / SECOND + 1;
	reports->lost = block->lost > 0 ? block->lost : 0;
	reports->fraction_lost = block->fraction_lost;
	reports->jitter = jitter < LONGEST_ROUND_TRIP ? jitter : LONGEST_ROUND_TRIP;
}

static void note_sender_report(struct reports *reports, __u32 ntp_time, __u32 now)
{
	if (!ntp_time || ntp_time == reports->sent[0].ntp_time)
		return;
	memmove(reports->sent + 1, reports->sent, sizeof(reports->sent) - sizeof(reports->sent[0]));
	reports->sent[0].ntp_time = ntp_time;
	reports->sent[0].passed = now;
}

void reports_take(struct observer *observer, const struct call *call, const struct call_flow *flow,
		  const struct flow_event *event, const __u8 *payload)
{
	__u32 now = event->time / MICROSECOND;
	struct call_flow other;
	struct rtcp rtcp;

	/* The packet, not the SDP, says whether it is SRTCP: ZRTP encrypts unannounced. */
	if (rtcp_parse(payload, event->copied, event->length, &rtcp) < 0)
		return;

	struct track *own = track_get(call, flow);

	if (!own)
		return;
	cname_note(&own->cname, rtcp.ssrc, rtcp.cname);
	note_sender_report(&own->reports, rtcp.ntp_time, now);
	if (!call_peer_flow(call, flow, flow->index, &other))
		return;

	struct track *peer = track_get(leg_joined_to(call, flow->leg).call, &other);
	const struct rtcp_block *block = peer ? find_block(observer, peer, &rtcp) : NULL;

	reception_take(call, flow, &own->hearing, &rtcp, block);
	if (!block)
		return;
	note_block(&peer->reports, block, likely_rate(flow->stream, other.stream), event->time);

	__u32 trip = round_trip(&peer->reports, block, now);

	if (trip) {
		own->reports.round_trip = trip;
		metrics_measure(&observer->metrics, MEASURE_ROUND_TRIP,
				(double)trip / MICROSECONDS);
	}
}
