/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/latches.h"

#include <stdlib.h>

#include "observe/internal.h"

#define LATCH_CHANGES_KEPT 8

struct latch_history latches_read(const struct call *call)
{
	const struct watch *watch = call->observed;

	if (!watch)
		return (struct latch_history){ 0 };
	return (struct latch_history){ watch->changes, watch->change_count,
				       watch->omitted_changes };
}

static const struct latch_change *last_change(const struct watch *watch, flow_id flow)
{
	for (size_t i = watch->change_count; i-- > 0;)
		if (watch->changes[i].flow == flow)
			return &watch->changes[i];
	return NULL;
}

/* Drops one change. Each flow's last is spared if possible, as it explains the present latch. */
static void make_room(struct watch *watch)
{
	struct latch_change *first = watch->changes + LATCH_CHANGES_KEPT, *victim = first;
	struct latch_change *end = watch->changes + watch->change_count;

	while (victim < end && last_change(watch, victim->flow) == victim)
		victim++;
	if (victim == end)
		victim = first;
	memmove(victim, victim + 1, (end - victim - 1) * sizeof(*victim));
	watch->change_count--;
	watch->omitted_changes++;
}

static void append(struct watch *watch, const struct latch_change *change)
{
	if (watch->change_count == LATCH_CHANGES_MAX)
		make_room(watch);

	struct latch_change *changes =
		reallocarray(watch->changes, watch->change_count + 1, sizeof(*changes));

	if (!changes) {
		watch->omitted_changes++;
		return;
	}
	watch->changes = changes;
	changes[watch->change_count++] = *change;
}

void latches_take(struct observer *observer, const struct call *call, const struct call_flow *flow,
		  const struct flow_event *event)
{
	struct watch *watch = call->observed;
	struct track *track = track_get(call, flow);

	if (!track || event->detail >= CAUSE_COUNT || event->rank >= RANK_COUNT)
		return;

	struct track_component *kept = &track->components[flow->component];
	struct observation seen = observation_of(OBSERVED_LATCHED, call, flow);
	bool dropped = event->detail == CAUSE_DROPPED;
	bool held = endpoint_is_set(&kept->latched) && event->detail != CAUSE_FIRST;
	bool stays = held && !dropped && endpoint_equal(&kept->latched, &event->source);

	seen.time = event->time;
	seen.cause = event->detail;
	seen.rank = dropped ? RANK_NONE : event->rank;
	if (held)
		seen.previous = kept->latched;
	if (!dropped)
		seen.source = event->source;
	kept->latched = seen.source;
	append(watch, &(struct latch_change){ .time = seen.time,
					      .source = dropped ? seen.previous : seen.source,
					      .flow = seen.flow,
					      .port = seen.local.port,
					      .cause = seen.cause,
					      .rank = seen.rank });
	if (stays)
		return;

	if (held || dropped) {
		seen.type = OBSERVED_MOVED;
		observer->metrics.moves[seen.cause]++;
	}
	if (!dropped) {
		observer->metrics.latches[seen.rank]++;
		alerts_check_latch(observer, &seen, kept);
	}
	events_publish(observer, &seen);
}

void latches_restore(struct observer *observer, const struct call *call)
{
	call_for_each_flow(call, flow) {
		struct flow_report report;
		const struct latch *latch = &report.latch;

		flow_report(observer->datapath, flow.id, &report);

		struct track *track =
			latch->strength != STRENGTH_NONE ? track_get(call, &flow) : NULL;

		if (!track)
			continue;
		track->components[flow.component].latched = latch->source;
		append(call->observed, &(struct latch_change){ .time = clock_precise(),
							       .source = latch->source,
							       .flow = flow.id,
							       .port = report.local.port,
							       .cause = CAUSE_NONE,
							       .rank = latch->rank });
	}
}
