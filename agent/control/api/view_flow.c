/* SPDX-License-Identifier: BSD-2-Clause */
#include <math.h>

#include "control/api/view.h"
#include "forward/flow.h"
#include "forward/names.h"
#include "observe/media.h"
#include "observe/quality.h"

struct endpoint flow_described(const struct call_flow *flow)
{
	if (!flow->described)
		return (struct endpoint){ 0 };
	return flow->component == COMPONENT_RTP ? flow->stream->rtp : flow->stream->rtcp;
}

struct ip flow_signalled_from(const struct call_flow *flow)
{
	const struct description *media = leg_description(flow->leg);

	return media ? media->signalled : (struct ip){ 0 };
}

static void add_latch(struct view *view, const struct flow_report *report)
{
	const struct latch *latch = &report->latch;
	bool latched = latch->strength != STRENGTH_NONE;

	view_endpoint(view, "latched", latched ? &latch->source : &(struct endpoint){ 0 });
	view_word(view, "rank", latched ? rank_name(latch->rank) : NULL);
	view_word(view, "grip", latched ? strength_name(latch->strength) : NULL);
	view_endpoint(view, "destination", &report->destination);
}

static void view_refusal(struct view *view, const char *key, const struct refusal *refusal)
{
	if (!refusal->reason) {
		view_null(view, key);
		return;
	}
	view_open_object(view, key);
	view_endpoint(view, "source", &refusal->source);
	view_word(view, "reason", reason_name(refusal->reason));
	view_word(view, "text", reason_text(refusal->reason));
	view_since(view, "ago_s", (__s64)refusal->last);
	view_close_object(view);
}

static void add_counters(struct view *view, const struct flow_report *report)
{
	enum reason mute = report->mute;
	__u64 heard = report->heard;

	view_count(view, "packets", report->accepted.packets);
	view_count(view, "bytes", report->accepted.bytes);
	view_count(view, "sent_packets", report->sent.packets);
	view_count(view, "sent_bytes", report->sent.bytes);
	view_count(view, "fast_packets", report->fast.packets);
	view_count(view, "socket_packets", report->socket.packets);
	view_count(view, "withheld", report->withheld.packets);
	view_count(view, "refused", report->refused);
	view_open_object(view, "drops");
	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
		if (report->drops[reason])
			view_count(view, reason_name(reason), report->drops[reason]);
	view_close_object(view);
	view_refusal(view, "last_refused", &report->refusal);
	view_word(view, "muted", mute ? reason_name(mute) : NULL);
	if (heard)
		view_since(view, "idle_s", (__s64)heard);
	else
		view_null(view, "idle_s");
	view_count_if(view, "ssrc", report->has_ssrc, report->stream.ssrc);
}

static void view_far_end(struct view *view, const char *key, const struct quality *quality)
{
	if (!quality->has_report) {
		view_null(view, key);
		return;
	}
	view_open_object(view, key);
	view_count(view, "lost", quality->reported_lost);
	view_real(view, "loss_percent", quality->reported_loss);
	view_real(view, "jitter_ms", quality->reported_jitter_ms);
	view_close_object(view);
}

static void add_cnames(struct view *view, const struct cname *cname)
{
	view_name(view, "cname", cname->name);
	view_open_array(view, "cnames");
	for (const struct cname_entry *each = cname->entries; each; each = each->next) {
		view_open_object(view, NULL);
		view_count(view, "ssrc", each->ssrc);
		view_name(view, "cname", cname_text(each));
		view_close_object(view);
	}
	view_close_array(view);
}

static void add_quality(struct view *view, const struct call *call, const struct call_flow *flow,
			const struct flow_report *report)
{
	struct quality quality;
	struct cname cname;

	quality_read(call, flow, report, &quality);
	view_count(view, "lost", quality.lost);
	view_real(view, "loss_percent", quality.loss);
	view_count(view, "reordered", quality.reordered);
	view_real(view, "jitter_ms", quality.jitter_ms);
	view_flag(view, "jitter_measured", quality.has_jitter);
	view_real(view, "round_trip_ms", quality.has_round_trip ? quality.round_trip_ms : NAN);
	view_far_end(view, "reported", &quality);
	view_real(view, "mos", quality.samples && !quality.silent ? quality.latest.mos : NAN);
	view_real(view, "mos_average", quality.samples ? quality.average.mos : NAN);
	cname_read(call, flow, &cname);
	add_cnames(view, &cname);
}

void view_flow(struct view *view, const struct control_services *services, const struct call *call,
	       const struct call_flow *flow)
{
	struct endpoint described = flow_described(flow);
	struct ip signalled = flow_signalled_from(flow);
	__u16 port = flow->ports->port + flow->component;
	struct flow_path path = flow_path(services->datapath, flow->id);
	struct flow_protection protection = flow_protection(services->datapath, flow->id);
	struct flow_report report;
	struct codec codec;

	call_flow_report(call, flow, &report);
	view_open_object(view, NULL);
	view_word(view, "call_id", call->id);
	view_word(view, "tag", flow->leg->name);
	view_count(view, "stream", flow->index + 1);
	view_word(view, "type", flow->stream->type);
	view_word(view, "kind", flow_kind_name(flow->kind));
	view_endpoint(view, "local", &(struct endpoint){ .ip = flow->ports->local, .port = port });
	view_endpoint(view, "advertised",
		      &(struct endpoint){ .ip = flow->ports->advertised, .port = port });
	view_endpoint(view, "described", &described);
	view_ip(view, "signalled_from", &signalled);
	add_latch(view, &report);
	view_word(view, "nat", nat_name(media_nat(flow, &report)));
	view_word(view, "codec",
		  media_codec(call, flow, &report, &codec) ? codec_string(codec) : NULL);
	view_word(view, "protection", protection_name(protection.mode));
	view_word(view, "srtp_suite", protection.suite);
	view_word(view, "path", path.fast ? "fast" : "socket");
	view_word(view, "path_why", path.why);
	add_counters(view, &report);
	add_quality(view, call, flow, &report);
	view_flag(view, "captured", report.flags & FLOW_CAPTURED);
	view_close_object(view);
}

void view_flows(struct view *view, const struct control_services *services, const struct call *call)
{
	size_t live = 0, total = 0, shown = 0, others;

	call_for_each_flow(call, flow) {
		live += !leg_is_left_aside(call, flow.leg);
		total++;
	}
	others = live < VIEW_FLOWS_MAX ? VIEW_FLOWS_MAX - live : 0;
	view_count(view, "flows_omitted", total > VIEW_FLOWS_MAX ? total - VIEW_FLOWS_MAX : 0);
	view_open_array(view, "flows");
	call_for_each_flow(call, flow) {
		bool is_live = !leg_is_left_aside(call, flow.leg);

		if (shown == VIEW_FLOWS_MAX || (!is_live && !others))
			continue;
		others -= !is_live;
		shown++;
		view_flow(view, services, call, &flow);
	}
	view_close_array(view);
}

void view_plan(struct view *view, const struct plan *plan)
{
	static const struct endpoint none;

	view_open_array(view, "media");
	for (size_t i = 0; i < plan->count; i++) {
		const struct stream *stream = &plan->streams[i];
		bool relayed = stream->state == STREAM_OPEN;
		bool has_rtcp = stream->transport == TRANSPORT_RTP;

		view_open_object(view, NULL);
		view_endpoint(view, "rtp", relayed ? &stream->rtp : &none);
		view_endpoint(view, "rtcp", relayed && has_rtcp ? &stream->rtcp : &none);
		view_close_object(view);
	}
	view_close_array(view);
}
