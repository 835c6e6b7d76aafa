/* SPDX-License-Identifier: BSD-2-Clause */
/* Collects the sentences and the finding of a diagnosis. */
#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"
#include "observe/why_internal.h"

void why_add(struct why *why, const char *format, ...)
{
	char sentence[WHY_SENTENCE_SIZE];
	va_list arguments;

	if (why->count == WHY_SENTENCES)
		return;
	va_start(arguments, format);
	vsnprintf(sentence, sizeof(sentence), format, arguments);
	va_end(arguments);
	text_escape(why->sentences[why->count++], WHY_SENTENCE_SIZE, span_of(sentence));
}

void why_find(struct inquiry *inquiry, enum finding finding)
{
	if (finding > inquiry->finding)
		inquiry->finding = finding;
}

bool inquiry_awaits_media(const struct inquiry *inquiry, struct call_flow *sender)
{
	const struct call_flow *flow = inquiry->flow;

	return flow->negotiated && flow_mode_sends(leg_mode(flow->leg)) &&
	       call_peer_flow(inquiry->call, flow, flow->index, sender) &&
	       call_flow_should_send(leg_joined_to(inquiry->call, flow->leg).call, sender);
}

struct count_text why_count(__u64 packets)
{
	struct count_text count;

	snprintf(count.text, sizeof(count.text), "%llu packet%s", packets, packets == 1 ? "" : "s");
	return count;
}
