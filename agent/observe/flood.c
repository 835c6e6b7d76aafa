/* SPDX-License-Identifier: BSD-2-Clause */
/* Notices a party that sends far more packets than any codec does, whether or not it has a limit.
 */
#include <sys/param.h>

#include "observe/internal.h"

/* In packets a second. Opus at its shortest sends 400, and 100 Mbit/s of video about 11,000. */
#define AUDIO_RATE_MAX 500
#define OTHER_RATE_MAX 25000

static bool carries_only_audio(const struct call_flow *flow)
{
	const struct description *remote = flow->leg->remote;

	for (size_t i = 0; remote && i < remote->count; i++) {
		const struct negotiated *negotiated = leg_negotiated(flow->leg, i);

		if (i != flow->index && negotiated && negotiated->carrier == flow->index)
			return false;
	}
	return flow_carries_audio(flow);
}

struct flood flood_judge(const struct call *call, const struct call_flow *flow,
			 const struct flow_report *report, __u64 now)
{
	const struct track *track = track_find(call, flow);
	struct flood last = track ? track->flood : (struct flood){ 0 };
	struct flood flood = { .time = now,
			       .packets = report->accepted.packets,
			       .policed = report->drops[REASON_POLICED],
			       .peak = last.peak };
	__s64 since = last.time ? (__s64)last.time : call->created;
	double seconds = (double)MAX((__s64)now - since, (__s64)MILLISECOND) / SECOND;
	double packets = (double)(flood.packets - MIN(last.packets, flood.packets));
	double most = carries_only_audio(flow) ? AUDIO_RATE_MAX : OTHER_RATE_MAX;

	/* A stalled network may deliver a second's worth at once. */
	flood.flooding = packets > most * (seconds + 1);
	flood.over_limit = flood.policed > last.policed;
	if (flood.flooding)
		flood.peak = MAX(flood.peak, (__u32)MIN(packets / seconds, UINT32_MAX));
	return flood;
}
