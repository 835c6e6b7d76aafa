/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/negotiate.h"

static int render(void *context, struct plan *plan, struct origin_memory *origin, struct error *err)
{
	struct negotiation *negotiation = context;

	if (sdp_rewrite(negotiation->sdp, plan, negotiation->edits, origin, negotiation->buffer,
			negotiation->size, &negotiation->result))
		return error_set(
			err, -EMSGSIZE,
			"the rewritten SDP outgrows the %zu bytes that a reply has room for",
			negotiation->size);
	if (negotiation->plan)
		memcpy(negotiation->plan, plan,
		       offsetof(struct plan, streams) + plan->count * sizeof(plan->streams[0]));
	return 0;
}

int negotiate(struct calls *calls, struct media_request *request, struct negotiation *negotiation,
	      struct error *err)
{
	request->description = &negotiation->sdp->description;
	request->render = render;
	request->context = negotiation;
	return negotiation->is_answer ? dialog_answer(calls, request, err)
				      : dialog_offer(calls, request, err);
}
