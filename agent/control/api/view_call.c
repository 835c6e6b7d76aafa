/* SPDX-License-Identifier: BSD-2-Clause */
#include <math.h>

#include "control/api/view.h"
#include "forward/flow.h"
#include "forward/names.h"
#include "observe/findings.h"
#include "observe/latches.h"
#include "observe/quality.h"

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

void view_totals(struct view *view, const struct leg_totals *totals)
{
	view_count(view, "packets", totals->taken.packets);
	view_count(view, "bytes", totals->taken.bytes);
	view_count(view, "sent_packets", totals->sent.packets);
	view_count(view, "sent_bytes", totals->sent.bytes);
	view_count(view, "refused", totals->refused);
	view_count(view, "lost", totals->lost);
}

/* What a controller needs to know the leg again after a restart. It has no key in it. */
static void add_settings(struct view *view, const struct call *call, const struct leg *leg)
{
	/* It came as JSON and goes back unchanged, rather than escaped as text from the wire is. */
	auto_json json_t *data = leg->data[0] ? json_string(leg->data) : NULL;
	struct joined to = leg_joined_to(call, leg);

	view_word(view, "to", to.leg ? to.leg->name : NULL);
	view_word(view, "to_call_id", to.leg && leg->far_call[0] ? leg->far_call : NULL);
	view_word(view, "mode", flow_mode_name(leg->controls->mode));
	view_count_if(view, "max_kbps", leg->controls->max_kbps, leg->controls->max_kbps);
	view_count_if(view, "dscp", leg->has_dscp, leg->dscp);
	if (data)
		view_json(view, "data", data);
	else
		view_null(view, "data");
}

/* The sums of the call's legs, and the worst of its flows' qualities. */
static void add_figures(struct view *view, const struct call *call, const struct leg_totals *totals)
{
	double loss = 0, jitter = 0, mos = INFINITY;
	bool has_jitter = false, one_way = false;

	call_for_each_flow(call, flow) {
		struct flow_report report;
		struct quality quality;

		if (flow.component != COMPONENT_RTP)
			continue;
		call_flow_report(call, &flow, &report);
		quality_read(call, &flow, &report, &quality);
		loss = fmax(loss, quality.loss);
		has_jitter |= quality.has_jitter;
		jitter = fmax(jitter, quality.jitter_ms);
		one_way |= quality.silent;
		if (quality.samples)
			mos = fmin(mos, quality.latest.mos);
	}
	view_totals(view, totals);
	view_real(view, "loss_percent", loss);
	view_real(view, "jitter_ms", jitter);
	view_flag(view, "jitter_measured", has_jitter);
	/* The worst direction may be one that has no score. */
	view_real(view, "mos", one_way ? NAN : mos);
}

/* A party as its first flow shows it, and the first CNAME that it has sent on any. */
static void view_party(struct view *view, const struct call *call, const struct leg *party,
		       const struct leg_totals *totals)
{
	struct endpoint latched = { 0 };
	struct cname cname = { 0 };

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
	view_open_object(view, NULL);
	view_word(view, "tag", party->name);
	view_word(view, "label", party->label);
	view_word(view, "role", party->caller ? "caller" : "callee");
	view_flag(view, "live", leg_is_joined(call, party));
	view_flag(view, "losing_branch",
		  leg_partner(call, party) != party && leg_is_left_aside(call, party));
	view_endpoint(view, "latched", &latched);
	view_name(view, "cname", cname.name);
	view_name(view, "cname_previous", cname.previous);
	view_count(view, "cname_changes", cname.changes);
	view_ip(view, "cname_address", &cname.address);
	view_totals(view, totals);
	add_settings(view, call, party);
	view_close_object(view);
}

static void add_finding(struct view *view, const struct why_finding *finding)
{
	view_word(view, "health", why_state_name(finding ? finding->state : WHY_FINE));
	view_word(view, "finding", finding ? finding->name : NULL);
}

void view_findings(struct view *view, const struct call *call)
{
	struct finding_history history = findings_read(call);

	view_open_array(view, "findings");
	for (size_t i = 0; i < history.count; i++) {
		const struct finding_change *change = &history.changes[i];

		view_open_object(view, NULL);
		view_time(view, "time", (__s64)change->time);
		view_word(view, "tag", call->legs[change->leg].name);
		add_finding(view, change->finding);
		view_close_object(view);
	}
	view_close_array(view);
	view_count(view, "findings_omitted", history.omitted);
}

void view_summary(struct view *view, const struct call *call, const struct why_finding *finding)
{
	struct leg_totals each[MAX_LEGS], sum = call_totals(call, each);

	view_word(view, "state", call_state(call));
	add_finding(view, finding);
	view_time(view, "created", call->created);
	if (call->end)
		view_real(view, "duration_s", (double)(call->ended - call->created) / SECOND);
	else
		view_since(view, "duration_s", call->created);
	add_figures(view, call, &sum);
	view_open_array(view, "parties");
	for (size_t i = 0; i < call->leg_count; i++)
		if (!call->legs[i].ended || call->end)
			view_party(view, call, &call->legs[i], &each[i]);
	view_close_array(view);
}

void view_call(struct view *view, const struct call *call, const struct why_finding *finding)
{
	view_word(view, "call_id", call->id);
	view_summary(view, call, finding);
}

static void view_change(struct view *view, const struct call *call,
			const struct latch_change *change)
{
	struct call_flow flow;
	/* The id may have gone to another flow since, which then has another port. */
	bool in_use = call_find_flow(call, change->flow, &flow) &&
		      flow.ports->port + flow.component == change->port;

	view_open_object(view, NULL);
	view_time(view, "time", (__s64)change->time);
	view_word(view, "tag", in_use ? flow.leg->name : NULL);
	view_count(view, "port", change->port);
	view_endpoint(view, "source", &change->source);
	view_word(view, "rank", change->rank ? rank_name(change->rank) : NULL);
	view_word(view, "cause", cause_name(change->cause));
	view_word(view, "text", cause_text(change->cause));
	view_close_object(view);
}

void view_call_in_full(struct view *view, const struct control_services *services,
		       const struct call *call, const struct why_finding *finding)
{
	struct latch_history history = latches_read(call);

	view_call(view, call, finding);
	view_word(view, "latch", latch_policy_name(call->policy));
	if (call->answered)
		view_time(view, "answered", call->answered);
	else
		view_null(view, "answered");
	view_word(view, "ending", call->end ? call_end_name(call->end) : NULL);
	view_word(view, "mos_formula", MOS_FORMULA);
	view_flows(view, services, call);
	view_open_array(view, "history");
	for (size_t i = 0; i < history.count; i++)
		view_change(view, call, &history.changes[i]);
	view_close_array(view);
	view_count(view, "history_omitted", history.omitted);
	view_findings(view, call);
}

static void view_party_why(struct view *view, const struct observer *observer,
			   const struct call *call, const struct leg *party)
{
	struct why why;

	why_party(observer, call, party, &why);
	view_open_object(view, NULL);
	view_word(view, "tag", party->name);
	view_word(view, "role", party->caller ? "caller" : "callee");
	add_finding(view, why.finding);
	view_open_array(view, "sentences");
	for (size_t i = 0; i < why.count; i++)
		view_word(view, NULL, why.sentences[i]);
	view_close_array(view);
	view_close_object(view);
}

void view_why(struct view *view, const struct control_services *services, const struct call *call,
	      const struct why_finding *finding)
{
	view_word(view, "call_id", call->id);
	add_finding(view, finding);
	view_open_array(view, "parties");
	for (size_t i = 0; i < call->leg_count; i++)
		if (!call->legs[i].ended || call->end)
			view_party_why(view, services->observer, call, &call->legs[i]);
	view_close_array(view);
	view_findings(view, call);
}
