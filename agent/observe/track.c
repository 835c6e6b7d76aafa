/* SPDX-License-Identifier: BSD-2-Clause */
/* A track is made when there is first something to keep, and dropped with its flows. */
#include <stdlib.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "observe/internal.h"

static __u16 party_index(const struct call *call, const struct call_flow *flow)
{
	return flow->leg - call->legs;
}

struct track *track_find(const struct call *call, const struct call_flow *flow)
{
	const struct watch *watch = call->observed;

	return watch ? watch->observer->tracks[flow->ports->flow / 2] : NULL;
}

struct track *track_get(const struct call *call, const struct call_flow *flow)
{
	struct watch *watch = call->observed;
	struct track *track = track_find(call, flow);

	if (track || !watch)
		return track;
	track = calloc(1, sizeof(*track));
	if (!track)
		return NULL;
	track->flow = flow->ports->flow;
	track->party = party_index(call, flow);
	LL_PREPEND(watch->tracks, track);
	watch->observer->tracks[track->flow / 2] = track;
	return track;
}

/* Another branch of a fork has the flows now. Its figures start anew. */
static void track_hand_over(struct track *track, __u16 party)
{
	track->party = party;
	track->silent = false;
	track->spoke = 0;
	track->flood = (struct flood){ 0 };
	digits_free(take_ptr(track->digits));
	track->reports = (struct reports){ 0 };
	track->passage = (struct passage){ 0 };
	track->hearing = (struct hearing){ 0 };
	track->scores = (struct scores){ 0 };
	cname_forget(&track->cname);
}

/* Only tracks_prune() marks a track as in use, so any other caller frees them all. */
void tracks_free(struct watch *watch)
{
	struct track **link = &watch->tracks, *track;

	while ((track = *link)) {
		if (!track->in_use) {
			*link = track->next;
			watch->observer->tracks[track->flow / 2] = NULL;
			cname_forget(&track->cname);
			digits_free(track->digits);
			free(track);
		} else {
			track->in_use = false;
			link = &track->next;
		}
	}
}

void tracks_prune(struct watch *watch)
{
	call_for_each_flow(watch->call, flow) {
		struct track *track = track_find(watch->call, &flow);

		if (!track)
			continue;
		track->in_use = true;
		if (track->party != party_index(watch->call, &flow))
			track_hand_over(track, party_index(watch->call, &flow));
	}
	tracks_free(watch);
}
