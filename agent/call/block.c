/* SPDX-License-Identifier: BSD-2-Clause */
/* Blocking and unblocking what a leg, or a whole call, sends. */
#include "call/draft.h"

static bool is_named(const struct leg *leg, const struct block_request *request)
{
	const struct description *description = leg_description(leg);

	if (request->leg.length)
		return span_is(request->leg, leg->name);
	if (request->label.length)
		return span_is(request->label, leg->label);
	for (size_t i = 0; description && i < description->count; i++) {
		if (ip_equal(&description->streams[i].rtp.ip, &request->address))
			return true;
	}
	return false;
}

int calls_block(struct calls *calls, const struct block_request *request, bool blocked,
		struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct call *call = &draft.call;
	bool whole_call =
		!request->leg.length && !request->label.length && !ip_is_set(&request->address);
	bool found = whole_call;
	int rc = draft_begin(&draft, calls, request->call_id, 0, err);

	if (rc)
		return rc;
	if (whole_call)
		call->blocked = blocked;
	for (size_t i = 0; i < call->leg_count; i++) {
		if (whole_call ? request->all && !blocked : is_named(&call->legs[i], request)) {
			call->legs[i].blocked = blocked;
			found = true;
		}
	}
	if (!found)
		return error_set(err, -CALL_NO_SUCH_LEG,
				 "the call has no party with this tag, label or address");
	if (!blocked)
		call->phase = CALL_ESTABLISHED;
	return draft_commit(&draft, err);
}
