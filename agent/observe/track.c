/* SPDX-License-Identifier: BSD-2-Clause */
/* A call's tracks: made when there is first something to keep, and dropped with their flows. */
#include <stdlib.h>

#include "observe/internal.h"

static __u16 party_index(const struct call *call, const struct call_flow *flow)
{
	return flow->party - call->parties;
}

struct track *track_find(const struct call *call, const struct call_flow *flow)
{
	const struct watch *watch = call->observed;

	for (size_t i = 0; watch && i < watch->track_count; i++)
		if (watch->tracks[i].flow == flow->ports->flow)
			return &watch->tracks[i];
	return NULL;
}

struct track *track_get(const struct call *call, const struct call_flow *flow)
{
	struct watch *watch = call->observed;
	struct track *track = track_find(call, flow);

	if (track || !watch)
		return track;

	struct track *tracks = reallocarray(watch->tracks, watch->track_count + 1, sizeof(*tracks));

	if (!tracks)
		return NULL;
	watch->tracks = tracks;
	track = &tracks[watch->track_count++];
	*track = (struct track){ .flow = flow->ports->flow, .party = party_index(call, flow) };
	return track;
}

/* Another branch of a fork has the flows now. Their counters run on, but nothing else is its. */
static void track_hand_over(struct track *track, __u16 party)
{
	const struct scores *scores = &track->scores;

	free(track->cname);
	*track = (struct track){
		.flow = track->flow,
		.party = party,
		.stream = track->stream,
		.scores = { .packets = scores->packets,
			    .lost = scores->lost,
			    .stream = scores->stream },
	};
}

void tracks_prune(struct watch *watch)
{
	for (size_t i = watch->track_count; i-- > 0;) {
		struct track *track = &watch->tracks[i];
		struct call_flow flow;

		if (!call_find_flow(watch->call, track->flow, &flow)) {
			free(track->cname);
			*track = watch->tracks[--watch->track_count];
		} else if (track->party != party_index(watch->call, &flow)) {
			track_hand_over(track, party_index(watch->call, &flow));
		}
	}
}

void tracks_free(struct watch *watch)
{
	for (size_t i = 0; i < watch->track_count; i++)
		free(watch->tracks[i].cname);
	free(watch->tracks);
}
