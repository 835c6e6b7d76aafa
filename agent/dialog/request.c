/* SPDX-License-Identifier: BSD-2-Clause */
/* Offers and answers, from checking the request to committing the draft. */
#include "call/recording.h"
#include "dialog/internal.h"

static int check_request(const struct media_request *request, struct error *err)
{
	const struct {
		const char *what;
		struct span name;
	} names[] = {
		{ "call-id", request->call_id },
		{ "from-tag", request->from_tag },
		{ "to-tag", request->to_tag },
		{ "via-branch", request->via_branch },
		{ "label", request->label },
		{ "label", request->to_label },
		{ "interface name", request->from_interface },
		{ "interface name", request->to_interface },
		{ "notify socket", request->notify_socket },
		{ "notify tag", request->notify_tag },
	};

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		int rc = name_check(names[i].what, names[i].name, err);

		if (rc)
			return rc;
	}
	if (!request->call_id.length || !request->from_tag.length)
		return error_set(err, -CALL_INVALID, "a call-id and a from-tag are needed");
	if (request->description->count > MAX_STREAMS)
		return error_set(err, -CALL_TOO_LARGE, "there are more than %d streams",
				 MAX_STREAMS);
	return 0;
}

/* The call keeps each clause once, for as long as there is room. */
static int keep_warning(struct call *call, const struct error *warning)
{
	struct span clauses = span_of(warning ? warning->text : NULL);
	struct error all;

	if (!clauses.length)
		return 0;
	error_format(&all, "%s", call->warning);
	while (clauses.length) {
		struct span clause = span_trim(span_cut(&clauses, ';'));

		error_append(&all, "%.*s", SPAN_ARGS(clause));
	}
	return name_set(&call->warning, span_of(all.text));
}

static struct media_request as_answer(const struct media_request *offer)
{
	struct media_request answer = *offer;

	answer.from_tag = offer->to_tag;
	answer.to_tag = offer->from_tag;
	/* The branch and the status are those of a PRACK or an ACK, and not of the INVITE. */
	answer.via_branch = SPAN("");
	answer.sip_code = offer->sip_code ? 183 : 0;
	return answer;
}

static int carry_out(struct calls *calls, const struct media_request *request, bool is_offer,
		     struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct call *call = &draft.call;
	bool stands = true;
	int rc = check_request(request, err)
			 ?: draft_begin(&draft, calls, request->call_id,
					DRAFT_MAY_ANSWER | (is_offer ? DRAFT_CREATE : 0), err);

	if (rc)
		return rc;

	/* To relay to the call's own ports would send media round in a circle. */
	struct side *spiral = order_spiral_side(call, request);
	struct media_request answer;

	if (spiral && !(is_offer && order_spiral_turns(call, spiral, request)))
		return (request->align ? request->align(request->context, spiral, NULL, err) : 0)
			       ?: words_render(call, spiral, request, err);
	if (is_offer && !spiral && order_offer_is_answer(call, request)) {
		answer = as_answer(request);
		request = &answer;
		is_offer = false;
	}

	if (request->has_policy) {
		call->has_policy = true;
		call->policy = request->policy;
	}
	if (request->notify_socket.length &&
	    (name_set(&call->notify_socket, request->notify_socket) ||
	     name_set(&call->notify_tag, request->notify_tag)))
		return error_no_memory(err);
	if (request->recording) {
		rc = call_set_recording(call, request->recording == RECORDING_ON,
					request->recording_note, err);
		if (rc)
			return rc;
	}
	call->signalled = (__s64)clock_coarse();
	rc = is_offer ? offer_apply(&draft, request,
				    spiral ? (int)(spiral - call->sides) : NO_SPIRAL, err)
		      : answer_apply(&draft, request, &stands, err);
	if (rc || !stands)
		return rc;
	if (keep_warning(call, request->warning))
		return error_no_memory(err);
	/* A proxy cannot always tell a failed branch from a failed call, so either revives it. */
	call->end = END_NONE;
	return draft_commit(&draft, err);
}

int dialog_offer(struct calls *calls, const struct media_request *request, struct error *err)
{
	int rc = carry_out(calls, request, true, err);

	if (call_error_is_shortage(rc) && !calls_find(calls, request->call_id))
		calls_count_rejected(calls);
	return rc;
}

int dialog_answer(struct calls *calls, const struct media_request *request, struct error *err)
{
	return carry_out(calls, request, false, err);
}
