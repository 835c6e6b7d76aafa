/* SPDX-License-Identifier: BSD-2-Clause */
/* Blocking and unblocking what a party, or a whole call, sends. */
#include "call/internal.h"

static bool has_address(const struct party *party, const struct ip *address)
{
	const struct media *media = party_media(party);

	for (size_t i = 0; media && i < media->count; i++) {
		if (ip_equal(&media->streams[i].rtp.ip, address))
			return true;
	}
	return false;
}

static bool names_party(const struct block_request *request)
{
	return request->tag.length || request->label.length || ip_is_set(&request->address);
}

static bool is_named(const struct party *party, const struct block_request *request)
{
	if (request->tag.length)
		return span_is(request->tag, party->tag);
	if (request->label.length)
		return span_is(request->label, party->label);
	return has_address(party, &request->address);
}

static bool mark_blocked(struct call *call, const struct block_request *request, bool blocked)
{
	bool whole_call = !names_party(request);
	bool found = whole_call;

	if (whole_call)
		call->blocked = blocked;
	for (size_t i = 0; i < call->party_count; i++) {
		if (whole_call ? request->all && !blocked : is_named(&call->parties[i], request)) {
			call->parties[i].blocked = blocked;
			found = true;
		}
	}
	call->gate_open |= !blocked;
	return found;
}

static int set_blocked(struct calls *calls, const struct block_request *request, bool blocked,
		       struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	int rc = draft_begin_by_id(&draft, calls, request->call_id, err);

	if (rc)
		return rc;
	if (!mark_blocked(&draft.call, request, blocked))
		return error_set(err, -ESRCH,
				 "the call has no party with this tag, label or address");
	return draft_commit(&draft, err);
}

int calls_block(struct calls *calls, const struct block_request *request, struct error *err)
{
	return set_blocked(calls, request, true, err);
}

int calls_unblock(struct calls *calls, const struct block_request *request, struct error *err)
{
	return set_blocked(calls, request, false, err);
}
