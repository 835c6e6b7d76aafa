/* SPDX-License-Identifier: BSD-2-Clause */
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

static void add_latch(json_t **view, const struct flow_report *report)
{
	const struct latch *latch = &report->latch;
	bool latched = latch->strength != STRENGTH_NONE;

	view_set(view, "latched", latched ? view_endpoint(&latch->source) : json_null());
	view_word(view, "rank", latched ? rank_name(latch->rank) : NULL);
	view_word(view, "grip", latched ? strength_name(latch->strength) : NULL);
	view_set(view, "destination", view_endpoint(&report->destination));
}

static json_t *view_refusal(const struct refusal *refusal)
{
	json_t *view = json_object();

	view_set(&view, "source", view_endpoint(&refusal->source));
	view_word(&view, "reason", reason_name(refusal->reason));
	view_word(&view, "text", reason_text(refusal->reason));
	view_set(&view, "ago_s", view_since((__s64)refusal->last));
	return view;
}

static void add_counters(json_t **view, const struct flow_report *report)
{
	enum reason mute = report->mute;
	__u64 heard = report->heard;
	json_t *drops = json_object();

	view_count(view, "packets", report->accepted.packets);
	view_count(view, "bytes", report->accepted.bytes);
	view_count(view, "sent_packets", report->sent.packets);
	view_count(view, "sent_bytes", report->sent.bytes);
	view_count(view, "fast_packets", report->fast.packets);
	view_count(view, "socket_packets", report->socket.packets);
	view_count(view, "withheld", report->withheld.packets);
	view_count(view, "refused", report->refused);
	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
		if (report->drops[reason])
			view_count(&drops, reason_name(reason), report->drops[reason]);
	view_set(view, "drops", drops);
	view_set(view, "last_refused",
		 report->refusal.reason ? view_refusal(&report->refusal) : json_null());
	view_word(view, "muted", mute ? reason_name(mute) : NULL);
	view_set(view, "idle_s", heard ? view_since((__s64)heard) : json_null());
	view_set(view, "ssrc", report->has_ssrc ? json_integer(report->stream.ssrc) : json_null());
}

static json_t *view_far_end(const struct quality *quality)
{
	json_t *view = json_object();

	view_count(&view, "lost", quality->reported_lost);
	view_set(&view, "loss_percent", view_real(quality->reported_loss));
	view_set(&view, "jitter_ms", view_real(quality->reported_jitter_ms));
	return view;
}

static json_t *view_cnames(const struct cname *cname)
{
	json_t *views = json_array();

	for (const struct cname_entry *each = cname->entries; each; each = each->next) {
		json_t *view = json_object();

		view_count(&view, "ssrc", each->ssrc);
		view_set(&view, "cname", view_name(cname_text(each)));
		view_append(&views, view);
	}
	return views;
}

static void add_quality(json_t **view, const struct call *call, const struct call_flow *flow)
{
	struct quality quality;
	struct cname cname;

	quality_read(call, flow, &quality);
	view_count(view, "lost", quality.lost);
	view_set(view, "loss_percent", view_real(quality.loss));
	view_count(view, "reordered", quality.reordered);
	view_set(view, "jitter_ms", view_real(quality.jitter_ms));
	view_set(view, "jitter_measured", json_boolean(quality.has_jitter));
	view_set(view, "round_trip_ms",
		 quality.has_round_trip ? view_real(quality.round_trip_ms) : json_null());
	view_set(view, "reported", quality.has_report ? view_far_end(&quality) : json_null());
	view_set(view, "mos",
		 quality.samples && !quality.silent ? view_real(quality.latest.mos) : json_null());
	view_set(view, "mos_average",
		 quality.samples ? view_real(quality.average.mos) : json_null());
	cname_read(call, flow, &cname);
	view_set(view, "cname", view_name(cname.name));
	view_set(view, "cnames", view_cnames(&cname));
}

json_t *view_flow(const struct control_services *services, const struct call *call,
		  const struct call_flow *flow)
{
	struct endpoint described = flow_described(flow);
	struct ip signalled = flow_signalled_from(flow);
	__u16 port = flow->ports->port + flow->component;
	struct flow_path path = flow_path(services->datapath, flow->id);
	struct flow_protection protection = flow_protection(services->datapath, flow->id);
	json_t *view = json_object();
	struct flow_report report;
	struct codec codec;

	call_flow_report(call, flow, &report);
	view_word(&view, "call_id", call->id);
	view_word(&view, "tag", flow->leg->name);
	view_count(&view, "stream", flow->index + 1);
	view_word(&view, "type", flow->stream->type);
	view_word(&view, "kind", flow_kind_name(flow->kind));
	view_set(&view, "local",
		 view_endpoint(&(struct endpoint){ .ip = flow->ports->local, .port = port }));
	view_set(&view, "advertised",
		 view_endpoint(&(struct endpoint){ .ip = flow->ports->advertised, .port = port }));
	view_set(&view, "described", view_endpoint(&described));
	view_set(&view, "signalled_from", view_ip(&signalled));
	add_latch(&view, &report);
	view_word(&view, "nat", nat_name(media_nat(flow, &report)));
	view_word(&view, "codec",
		  media_codec(call, flow, &report, &codec) ? codec_string(codec) : NULL);
	view_word(&view, "protection", protection_name(protection.mode));
	view_word(&view, "srtp_suite", protection.suite);
	view_word(&view, "path", path.fast ? "fast" : "socket");
	view_word(&view, "path_why", path.why);
	add_counters(&view, &report);
	add_quality(&view, call, flow);
	view_set(&view, "captured", json_boolean(report.flags & FLOW_CAPTURED));
	return view;
}

void view_add_flows(json_t **view, const struct control_services *services, const struct call *call)
{
	size_t live = 0, total = 0, others;
	json_t *flows = json_array();

	call_for_each_flow(call, flow) {
		live += !leg_is_left_aside(call, flow.leg);
		total++;
	}
	others = live < VIEW_FLOWS_MAX ? VIEW_FLOWS_MAX - live : 0;
	call_for_each_flow(call, flow) {
		bool is_live = !leg_is_left_aside(call, flow.leg);

		if (json_array_size(flows) == VIEW_FLOWS_MAX || (!is_live && !others))
			continue;
		others -= !is_live;
		view_append(&flows, view_flow(services, call, &flow));
	}
	view_count(view, "flows_omitted", total - json_array_size(flows));
	view_set(view, "flows", flows);
}

json_t *view_plan(const struct plan *plan)
{
	json_t *media = json_array();

	for (size_t i = 0; i < plan->count; i++) {
		const struct stream *stream = &plan->streams[i];
		bool relayed = stream->state == STREAM_OPEN;
		bool has_rtcp = stream->transport == TRANSPORT_RTP;

		view_append(&media,
			    json_pack("{so so}", "rtp",
				      relayed ? view_endpoint(&stream->rtp) : json_null(), "rtcp",
				      relayed && has_rtcp ? view_endpoint(&stream->rtcp)
							  : json_null()));
	}
	return media;
}
