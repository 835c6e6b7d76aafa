/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/events.h"

#include <utlist.h>

#include "observe/internal.h"

void events_subscribe(struct observer *observer, struct subscriber *subscriber)
{
	LL_PREPEND(observer->subscribers, subscriber);
}

void events_unsubscribe(struct observer *observer, struct subscriber *subscriber)
{
	if (observer->subscribers)
		LL_DELETE(observer->subscribers, subscriber);
}

void events_publish(struct observer *observer, const struct observation *observation)
{
	for (struct subscriber *each = observer->subscribers, *next; each; each = next) {
		next = each->next;
		each->on_event(each->context, observation);
	}
}

struct observation observation_of(enum observation_type type, const struct call *call,
				  const struct call_flow *flow)
{
	struct observation observation = {
		.type = type, .time = clock_precise(), .call = call, .flow = NO_FLOW
	};

	if (flow) {
		observation.party = flow->leg;
		observation.flow = flow->id;
		observation.local.ip = flow->ports->local;
		observation.local.port = flow->ports->port + flow->component;
	}
	return observation;
}

const char *observation_name(enum observation_type type)
{
	static const char *const names[] = {
		[OBSERVED_LATCHED] = "latched", [OBSERVED_MOVED] = "moved",
		[OBSERVED_REFUSED] = "refused", [OBSERVED_SILENT] = "silent",
		[OBSERVED_TIMEOUT] = "timeout", [OBSERVED_ENDED] = "ended",
		[OBSERVED_RESUMED] = "resumed", [OBSERVED_DTMF] = "dtmf",
	};

	return names[type];
}
