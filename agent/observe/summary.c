/* SPDX-License-Identifier: BSD-2-Clause */
/* The line that each ended call gets in the log. */
#include <stdio.h>

#include "base/log.h"
#include "observe/internal.h"

#define LEGS_TEXT_SIZE 1200

static int describe_leg(const struct call *call, const struct leg *leg,
			const struct why_finding *finding, char *text, size_t size)
{
	const struct stream *first = description_stream(leg_description(leg), 0);
	struct endpoint address = first ? first->rtp : (struct endpoint){ 0 };
	struct leg_totals totals = leg_totals(call, leg);
	bool latched = false;

	call_for_each_flow(call, flow) {
		struct flow_report report;

		if (flow.leg != leg || latched)
			continue;
		call_flow_report(call, &flow, &report);
		if (report.latched) {
			latched = true;
			address = report.latch.source;
		}
	}
	return snprintf(text, size, "; %s %.64s at %s%s: %s, %llu packets, %llu lost, %llu refused",
			leg->caller ? "caller" : "callee", *leg->name ? leg->name : "-",
			endpoint_is_set(&address) ? endpoint_string(&address) : "-",
			latched || leg->ended ? "" : " (no latch)", finding->name,
			totals.taken.packets, totals.lost, totals.refused);
}

/* The legs that a fork has left aside are not named, since there may be a thousand. */
void summary_log(const struct observer *observer, const struct call *call,
		 const struct why_finding *finding, const struct why_finding *const *each)
{
	char legs[LEGS_TEXT_SIZE] = "";
	size_t length = 0;

	if (log_level < LOG_INFO)
		return;
	for (size_t i = 0; i < call->leg_count && length < sizeof(legs); i++)
		if (leg_counts(call, &call->legs[i]) || !finding)
			length += describe_leg(
				call, &call->legs[i],
				finding ? each[i] : why_finding_of(observer, call, &call->legs[i]),
				legs + length, sizeof(legs) - length);
	log_info("call %.256s ended (%s) after %.1f s: %s%s", call->id, call_end_name(call->end),
		 (double)(call->ended - call->created) / SECOND, finding ? finding->name : "-",
		 legs);
}
