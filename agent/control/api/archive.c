/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives each ended call to the history, as the replies that `query` and `why` would give. */
#include "control/api/internal.h"
#include "control/api/view.h"
#include "forward/flow.h"
#include "history/history.h"
#include "observe/latches.h"
#include "observe/quality.h"

/* An ended call is found by all that found it while it was live, and by each source that latched.
 */
static void add_terms(struct ended_call *ended, const struct control_services *services,
		      const struct call *call)
{
	struct latch_history latches = latches_read(call);

	for (size_t i = 0; i < latches.count; i++)
		ended_call_add_endpoint(ended, &latches.changes[i].source);
	/* A leg that was removed has no flows any more. */
	for (size_t i = 0; i < call->leg_count; i++) {
		const struct description *said = leg_description(&call->legs[i]);

		if (said && call->legs[i].ended && said->count) {
			ended_call_add_endpoint(ended, &said->streams[0].rtp);
			ended_call_add_endpoint(ended, &(struct endpoint){ .ip = said->signalled });
		}
	}
	call_for_each_flow(call, flow) {
		struct flow_endpoints endpoints = flow_endpoints(services, &flow);
		struct cname cname;

		for (size_t i = 0; i < ARRAY_SIZE(endpoints.all); i++)
			ended_call_add_endpoint(ended, &endpoints.all[i]);
		cname_read(call, &flow, &cname);
		ended_call_add_cname(ended, cname.previous);
		for (const struct cname_entry *each = cname.entries; each; each = each->next)
			ended_call_add_cname(ended, cname_text(each));
	}
}

/* It is rounded as in a reply, so that a time that a reply gave finds its call. */
static __s64 milliseconds(__s64 time)
{
	return (call_wall_time(time) + (__s64)MILLISECOND / 2) / (__s64)MILLISECOND;
}

void archive_on_observation(void *context, const struct observation *observation)
{
	struct api *api = context;
	const struct control_services *services = api->services;
	const struct why_finding *finding = observation->finding;
	const struct call *call = observation->call;
	struct view *both = &api->archived;

	if (observation->type != OBSERVED_ENDED || !services->history)
		return;
	view_rewind(both, 0);
	view_open_object(both, NULL);
	view_open_object(both, "query");
	view_call_in_full(both, services, call, finding);
	view_time(both, "ended", call->ended);
	view_close_object(both);
	view_open_object(both, "why");
	view_why(both, services, call, finding);
	view_close_object(both);
	view_close_object(both);

	struct ended_call ended = {
		.id = span_of(call->id),
		.began = milliseconds(call->created),
		.ended = milliseconds(call->ended),
		.faulty = finding && finding->state == WHY_FAULT,
		.text = view_text(both),
	};

	add_terms(&ended, services, call);
	history_add(services->history, both->failed ? NULL : &ended);
}
