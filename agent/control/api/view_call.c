/* SPDX-License-Identifier: BSD-2-Clause */
#include <math.h>

#include "control/api/view.h"
#include "forward/flow.h"
#include "forward/names.h"
#include "observe/findings.h"
#include "observe/latches.h"
#include "observe/quality.h"
#include "observe/why.h"

static const char *call_state(const struct call *call)
{
	if (call->end)
		return "ended";
	if (call->foreign)
		return "standby";
	if (!call->answered)
		return "offered";
	return call_is_held(call) ? "held" : "answered";
}

void view_totals(json_t **view, const struct leg_totals *totals)
{
	view_count(view, "packets", totals->taken.packets);
	view_count(view, "bytes", totals->taken.bytes);
	view_count(view, "sent_packets", totals->sent.packets);
	view_count(view, "sent_bytes", totals->sent.bytes);
	view_count(view, "refused", totals->refused);
	view_count(view, "lost", totals->lost);
}

/* What a controller needs to know the leg again after a restart. It has no key in it. */
static void add_settings(json_t **view, const struct call *call, const struct leg *leg)
{
	struct joined to = leg_joined_to(call, leg);

	view_word(view, "to", to.leg ? to.leg->name : NULL);
	view_word(view, "to_call_id", to.leg && leg->far_call[0] ? leg->far_call : NULL);
	view_word(view, "mode", flow_mode_name(leg->controls.mode));
	view_set(view, "max_kbps",
		 leg->controls.max_kbps ? json_integer(leg->controls.max_kbps) : json_null());
	view_set(view, "dscp", leg->has_dscp ? json_integer(leg->dscp) : json_null());
	/* It came as JSON and goes back unchanged, rather than escaped as text from the wire is. */
	view_set(view, "data", (leg->data[0] ? json_string(leg->data) : NULL) ?: json_null());
}

/* The sums of the call's legs, and the worst of its flows' qualities. */
static void add_figures(json_t **view, const struct call *call)
{
	double loss = 0, jitter = 0, mos = INFINITY;
	struct leg_totals totals = call_totals(call);
	bool has_jitter = false, one_way = false;

	call_for_each_flow(call, flow) {
		struct quality quality;

		quality_read(call, &flow, &quality);
		loss = fmax(loss, quality.loss);
		has_jitter |= quality.has_jitter;
		jitter = fmax(jitter, quality.jitter_ms);
		one_way |= quality.silent;
		if (quality.samples)
			mos = fmin(mos, quality.latest.mos);
	}
	view_totals(view, &totals);
	view_set(view, "loss_percent", view_real(loss));
	view_set(view, "jitter_ms", view_real(jitter));
	view_set(view, "jitter_measured", json_boolean(has_jitter));
	/* The worst direction may be one that has no score. */
	view_set(view, "mos", one_way ? json_null() : view_real(mos));
}

/* A party as its first flow shows it, and the first CNAME that it has sent on any. */
static json_t *view_party(const struct call *call, const struct leg *party)
{
	struct leg_totals totals = leg_totals(call, party);
	struct endpoint latched = { 0 };
	struct cname cname = { 0 };
	json_t *view = json_object();

	for (size_t i = 0; i < side_stream_count(leg_side(call, party)); i++) {
		struct flow_report report;
		struct call_flow flow;

		if (!call_leg_flow(call, party, i, COMPONENT_RTP, &flow))
			continue;
		call_flow_report(call, &flow, &report);
		if (!endpoint_is_set(&latched) && report.latched)
			latched = report.latch.source;
		if (!cname.name.length)
			cname_read(call, &flow, &cname);
	}
	view_word(&view, "tag", party->name);
	view_word(&view, "label", party->label);
	view_word(&view, "role", party->caller ? "caller" : "callee");
	view_set(&view, "live", json_boolean(leg_is_joined(call, party)));
	view_set(&view, "losing_branch",
		 json_boolean(leg_partner(call, party) != party && leg_is_left_aside(call, party)));
	view_set(&view, "latched", view_endpoint(&latched));
	view_set(&view, "cname", view_name(cname.name));
	view_set(&view, "cname_previous", view_name(cname.previous));
	view_count(&view, "cname_changes", cname.changes);
	view_set(&view, "cname_address", view_ip(&cname.address));
	view_totals(&view, &totals);
	add_settings(&view, call, party);
	return view;
}

static void add_finding(json_t **view, const struct why_finding *finding)
{
	view_word(view, "health", why_state_name(finding ? finding->state : WHY_FINE));
	view_word(view, "finding", finding ? finding->name : NULL);
}

void view_add_findings(json_t **view, const struct call *call)
{
	struct finding_history history = findings_read(call);
	json_t *changes = json_array();

	for (size_t i = 0; i < history.count; i++) {
		const struct finding_change *change = &history.changes[i];
		json_t *item = json_object();

		view_set(&item, "time", view_time((__s64)change->time));
		view_word(&item, "tag", call->legs[change->leg].name);
		add_finding(&item, change->finding);
		view_append(&changes, item);
	}
	view_set(view, "findings", changes);
	view_count(view, "findings_omitted", history.omitted);
}

json_t *view_call(const struct control_services *services, const struct call *call)
{
	json_t *view = json_object(), *parties = json_array();

	view_word(&view, "call_id", call->id);
	view_word(&view, "state", call_state(call));
	add_finding(&view, why_call(services->observer, call));
	view_set(&view, "created", view_time(call->created));
	view_set(&view, "duration_s",
		 call->end ? view_real((double)(call->ended - call->created) / SECOND)
			   : view_since(call->created));
	add_figures(&view, call);
	for (size_t i = 0; i < call->leg_count; i++)
		if (!call->legs[i].ended || call->end)
			view_append(&parties, view_party(call, &call->legs[i]));
	view_set(&view, "parties", parties);
	return view;
}

static json_t *view_change(const struct call *call, const struct latch_change *change)
{
	json_t *view = json_object();
	struct call_flow flow;
	/* The id may have gone to another flow since, which then has another port. */
	bool in_use = call_find_flow(call, change->flow, &flow) &&
		      flow.ports->port + flow.component == change->port;

	view_set(&view, "time", view_time((__s64)change->time));
	view_word(&view, "tag", in_use ? flow.leg->name : NULL);
	view_count(&view, "port", change->port);
	view_set(&view, "source", view_endpoint(&change->source));
	view_word(&view, "rank", change->rank ? rank_name(change->rank) : NULL);
	view_word(&view, "cause", cause_name(change->cause));
	view_word(&view, "text", cause_text(change->cause));
	return view;
}

json_t *view_call_in_full(const struct control_services *services, const struct call *call)
{
	json_t *view = view_call(services, call), *changes = json_array();
	struct latch_history history = latches_read(call);

	view_word(&view, "latch", latch_policy_name(call->policy));
	view_set(&view, "answered", call->answered ? view_time(call->answered) : json_null());
	view_word(&view, "ending", call->end ? call_end_name(call->end) : NULL);
	view_word(&view, "mos_formula", MOS_FORMULA);
	view_add_flows(&view, services, call);
	for (size_t i = 0; i < history.count; i++)
		view_append(&changes, view_change(call, &history.changes[i]));
	view_set(&view, "history", changes);
	view_count(&view, "history_omitted", history.omitted);
	view_add_findings(&view, call);
	return view;
}

static json_t *view_party_why(const struct observer *observer, const struct call *call,
			      const struct leg *party)
{
	json_t *view = json_object(), *sentences = json_array();
	struct why why;

	why_party(observer, call, party, &why);
	for (size_t i = 0; i < why.count; i++)
		view_append(&sentences, api_text(span_of(why.sentences[i])));
	view_word(&view, "tag", party->name);
	view_word(&view, "role", party->caller ? "caller" : "callee");
	add_finding(&view, why.finding);
	view_set(&view, "sentences", sentences);
	return view;
}

json_t *view_why(const struct control_services *services, const struct call *call)
{
	json_t *view = json_object(), *parties = json_array();

	view_word(&view, "call_id", call->id);
	add_finding(&view, why_call(services->observer, call));
	for (size_t i = 0; i < call->leg_count; i++)
		if (!call->legs[i].ended || call->end)
			view_append(&parties,
				    view_party_why(services->observer, call, &call->legs[i]));
	view_set(&view, "parties", parties);
	view_add_findings(&view, call);
	return view;
}
