/* SPDX-License-Identifier: BSD-2-Clause */
#include "call/legs.h"

#include "base/ip.h"
#include "call/internal.h"
#include "crypto/suite.h"

static int check_key(const char *whose, const struct sdes_key *key, struct error *err)
{
	const char *obstacle = key->length ? suite_obstacle(key) : NULL;

	return obstacle ? error_set(err, -CALL_INVALID, "%s key for %s cannot be used: %s", whose,
				    key->suite, obstacle)
			: 0;
}

static int check_request(const struct leg_request *request, struct error *err)
{
	int rc = name_check("call-id", request->name.call_id, err);

	rc = rc ?: name_check("leg's name", request->name.leg, err);
	rc = rc ?: name_check("interface name", request->interface, err);
	rc = rc ?: check_key("the party's", &request->party_key, err);
	rc = rc ?: check_key("the relay's", &request->relay_key, err);
	if (rc)
		return rc;
	if (!request->name.call_id.length || !request->name.leg.length)
		return error_set(err, -CALL_INVALID, "a call-id and a name for the leg are needed");
	if (request->data.length > MAX_LEG_DATA)
		return error_set(err, -CALL_TOO_LARGE,
				 "the data has %zu bytes, and the limit is %d",
				 request->data.length, MAX_LEG_DATA);
	if (request->data.length && memchr(request->data.data, '\0', request->data.length))
		return error_set(err, -CALL_INVALID, "the data holds a zero byte");
	if (request->relay_key.length &&
	    memcmp(request->relay_key.key, request->party_key.key, SDES_KEY_MAX) == 0)
		return error_set(
			err, -CALL_INVALID,
			"the relay's key is the same as the party's, which would use a keystream twice; give each its own");
	return 0;
}

static struct leg *find_live_leg(const struct call *call, struct span name)
{
	struct leg *leg = call_find_leg(call, name);

	return leg && !leg->ended ? leg : NULL;
}

/* Returns the index of the leg, or an error. A removed leg of that name keeps only its figures. */
static int find_or_add_leg(struct call *call, const struct leg_request *request, struct error *err)
{
	struct leg *leg = call_find_leg(call, request->name.leg);

	if (leg && !leg->ended)
		return (int)(leg - call->legs);
	if (leg)
		part_clear(&leg->name);
	if (!call->leg_count)
		call->phase = CALL_ESTABLISHED;

	int side = side_add(call, SPAN(""), request->interface, err);
	int index = side < 0 ? side : leg_add(call, request->name.leg, side, err);

	if (index >= 0)
		call->legs[index].caller = !index;
	return index;
}

static int apply_settings(struct leg *leg, const struct leg_request *request)
{
	struct flow_controls controls = *leg->controls;

	if (request->given & LEG_ALLOW) {
		memcpy(controls.allow, request->controls.allow, sizeof(controls.allow));
		controls.allow_count = request->controls.allow_count;
	}
	if (request->given & LEG_LATCH)
		controls.latch_off = request->latch == LEG_LATCH_OFF;
	if ((request->given & LEG_LATCH) && request->latch == LEG_LATCH_POLICY) {
		leg->has_policy = true;
		leg->policy = request->policy;
	}
	if (request->given & LEG_MODE)
		controls.mode = request->controls.mode;
	if (request->given & LEG_DSCP) {
		leg->has_dscp = true;
		leg->dscp = request->dscp;
	}
	if (request->given & LEG_MAX_KBPS)
		controls.max_kbps = request->controls.max_kbps;
	if (request->given & LEG_SILENT)
		leg->silent_s = request->silent_s;
	if ((request->given & LEG_DATA) && name_set(&leg->data, request->data))
		return -ENOMEM;
	if ((request->given & LEG_SRTP) &&
	    (part_set(&leg->party_key, &request->party_key, sizeof(request->party_key)) ||
	     part_set(&leg->relay_key, &request->relay_key, sizeof(request->relay_key))))
		return -ENOMEM;
	if (request->sources &&
	    part_set(&leg->sources, request->sources, MAX_SOURCES * sizeof(*leg->sources)))
		return -ENOMEM;
	return part_set(&leg->controls, &controls, sizeof(controls));
}

static int no_such_leg(struct span name, struct error *err)
{
	return error_set(err, -CALL_NO_SUCH_LEG, "the call has no leg named %.*s", SPAN_ARGS(name));
}

int legs_set(struct calls *calls, const struct leg_request *request, struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct call *call = &draft.call;
	bool is_new = !calls_find(calls, request->name.call_id);
	int rc = check_request(request, err)
			 ?: draft_begin(&draft, calls, request->name.call_id, DRAFT_CREATE, err);
	struct plan plan;
	int index = 0;

	if (!rc) {
		index = find_or_add_leg(call, request, err);
		rc = index < 0 ? index : 0;
	}
	if (!rc) {
		call->signalled = (__s64)clock_coarse();
		call->end = END_NONE;
		rc = apply_settings(&call->legs[index], request) ? error_no_memory(err) : 0;
	}
	rc = rc ?: leg_change_media(&draft, &call->legs[index], request, err);
	if (!rc && request->join_to.length) {
		struct leg *other = find_live_leg(call, request->join_to);

		rc = other ? legs_place(call, &call->legs[index], call, other, err)
			   : no_such_leg(request->join_to, err);
	}
	if (!rc && request->render) {
		const struct side *side = leg_side(call, &call->legs[index]);

		side_plan(call, side, side_stream_count(side), &plan);
		rc = request->render(request->context, &plan, err);
	}
	rc = rc ?: draft_commit(&draft, err);
	if (is_new && call_error_is_shortage(rc))
		calls_count_rejected(calls);
	return rc;
}

static int begin_at_leg(struct draft *draft, struct calls *calls, struct leg_name name,
			struct leg **leg, struct error *err)
{
	int rc = draft->original ? 0 : draft_begin(draft, calls, name.call_id, 0, err);

	if (rc)
		return rc;
	draft->call.signalled = (__s64)clock_coarse();
	*leg = find_live_leg(&draft->call, name.leg);
	return *leg ? 0 : no_such_leg(name.leg, err);
}

int legs_connect(struct calls *calls, struct leg_name one, struct leg_name other, struct error *err)
{
	auto_fini(draft_drop) struct draft first = { 0 };
	auto_fini(draft_drop) struct draft second = { 0 };
	struct draft *others = span_equal(one.call_id, other.call_id) ? &first : &second;
	struct leg *leg, *partner;
	int rc = begin_at_leg(&first, calls, one, &leg, err);

	if (rc)
		return rc;
	if (!other.leg.length) {
		leg_part(&first.call, leg);
		return draft_commit(&first, err);
	}
	rc = begin_at_leg(others, calls, other, &partner, err);
	/* A call that lingers is soon freed, and the other one would fall silent then. */
	if (!rc && (first.call.end || others->call.end))
		return error_set(err, -CALL_UNKNOWN, "the call has been deleted");
	rc = rc ?: legs_place(&first.call, leg, &others->call, partner, err);
	if (rc)
		return rc;
	return others == &first ? draft_commit(&first, err) : drafts_commit(&first, &second, err);
}

int legs_remove(struct calls *calls, struct leg_name name, struct leg_totals *totals,
		struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct leg *leg;
	int rc = begin_at_leg(&draft, calls, name, &leg, err);

	if (rc)
		return rc;

	const struct call *call = draft.original;
	size_t index = leg - draft.call.legs;

	/* No request could remove a branch of its own that has no name. */
	for (size_t i = 0; i < draft.call.leg_count; i++) {
		struct leg *branch = &draft.call.legs[i];

		branch->ended |= !branch->name[0] && branch->partner == index;
	}
	leg_part(&draft.call, leg);
	leg->ended = true;

	bool last = !call_has_party(&draft.call);

	rc = last ? 0 : draft_commit(&draft, err);
	if (rc)
		return rc;
	*totals = leg_totals(call, &call->legs[index]);
	return last ? draft_end_call(&draft, 0, err) : 0;
}

int legs_remove_all(struct calls *calls, struct span call_id, struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };

	return draft_begin(&draft, calls, call_id, 0, err) ?: draft_end_call(&draft, 0, err);
}
