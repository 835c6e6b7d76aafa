/* SPDX-License-Identifier: BSD-2-Clause */
/* Calls as `query`, `delete` and `list` show them, under the keys that proxies read. */
#include <math.h>
#include <stdio.h>

#include "control/ng/server.h"
#include "forward/flow.h"
#include "observe/quality.h"

#define DEFAULT_LIST_LIMIT 32
#define MAX_SSRCS	   64

struct report {
	const struct control_services *services;
	const struct call *call;
	bool narrowed;
	const struct leg *about; /* if narrowed; NULL if the tag names nobody */
	struct bencode_writer *out;
	bool cut;
};

/* Takes back what was written since `start`, if it left too little room to end the reply. */
static bool keep_if_fits(struct bencode_writer *out, size_t start)
{
	if (!out->overflowed && out->length + NG_REPLY_RESERVE <= out->size)
		return true;
	bencode_rewind(out, start);
	return false;
}

static int64_t seconds_since_1970(__s64 time)
{
	return call_wall_time(time) / (__s64)SECOND;
}

static bool is_shown(const struct report *report, const struct leg *party)
{
	return !report->narrowed ||
	       (report->about &&
		(party == report->about || leg_partner(report->call, party) == report->about ||
		 party == leg_partner(report->call, report->about)));
}

static void put_traffic(struct bencode_writer *out, const char *key,
			const struct ng_traffic *traffic)
{
	bencode_open_dictionary(out, key);
	bencode_put_integer(out, "packets", (int64_t)traffic->packets);
	bencode_put_integer(out, "bytes", (int64_t)traffic->bytes);
	bencode_put_integer(out, "errors", (int64_t)traffic->errors);
	bencode_close(out);
}

static void add_traffic(struct ng_traffic *traffic, const struct flow_report *figures)
{
	traffic->packets += figures->accepted.packets;
	traffic->bytes += figures->accepted.bytes;
	traffic->errors += figures->refused;
}

static void put_totals(const struct report *report)
{
	struct ng_traffic totals[2] = { 0 };
	const struct call *call = report->call;

	for (const struct leg *leg = call->legs; leg < call->legs + call->leg_count; leg++) {
		for (enum component i = 0; is_shown(report, leg) && i < ARRAY_SIZE(totals); i++) {
			struct leg_totals own = leg_component_totals(call, leg, i);

			totals[i].packets += own.taken.packets;
			totals[i].bytes += own.taken.bytes;
			totals[i].errors += own.refused;
		}
	}
	bencode_open_dictionary(report->out, "totals");
	put_traffic(report->out, "RTP", &totals[COMPONENT_RTP]);
	put_traffic(report->out, "RTCP", &totals[COMPONENT_RTCP]);
	bencode_close(report->out);
}

static void put_sample(struct bencode_writer *out, const char *key,
		       const struct quality_sample *sample, const char *last_key, int64_t last)
{
	bencode_open_dictionary(out, key);
	bencode_put_integer(out, "MOS", lroundf(sample->mos * 10));
	bencode_put_integer(out, "round-trip time", lroundf(sample->round_trip_ms * 1000));
	bencode_put_integer(out, "round-trip time leg", lroundf(sample->leg_round_trip_ms * 1000));
	bencode_put_integer(out, "jitter", lroundf(sample->jitter_ms));
	bencode_put_integer(out, "packet loss", lroundf(sample->loss));
	bencode_put_integer(out, last_key, last);
	bencode_close(out);
}

static void put_source(const struct report *report, const struct call_flow *flow,
		       const struct flow_report *figures)
{
	struct bencode_writer *out = report->out;
	char ssrc[sizeof("4294967295")];
	struct quality quality;

	quality_read(report->call, flow, figures, &quality);
	snprintf(ssrc, sizeof(ssrc), "%u", figures->stream.ssrc);
	bencode_open_dictionary(out, ssrc);
	bencode_put_integer(out, "packets", (int64_t)figures->accepted.packets);
	bencode_put_integer(out, "bytes", (int64_t)figures->accepted.bytes);
	bencode_put_integer(out, "cumulative loss", quality.lost);
	if (quality.samples) {
		put_sample(out, "average MOS", &quality.average, "samples", quality.samples);
		put_sample(out, "lowest MOS", &quality.lowest, "reported at", quality.lowest.time);
		put_sample(out, "highest MOS", &quality.highest, "reported at",
			   quality.highest.time);
	}
	bencode_close(out);
}

/* An echo test returns the SSRC that it was sent, and a key may stand only once. */
static void put_sources(struct report *report)
{
	__u32 seen[MAX_SSRCS];
	size_t count = 0;

	bencode_open_dictionary(report->out, "SSRC");
	call_for_each_flow(report->call, flow) {
		struct flow_report figures;
		size_t at = 0;

		if (flow.component != COMPONENT_RTP || !is_shown(report, flow.leg))
			continue;
		call_flow_report(report->call, &flow, &figures);
		if (!figures.has_ssrc)
			continue;
		while (at < count && seen[at] != figures.stream.ssrc)
			at++;
		report->cut |= at == MAX_SSRCS;
		if (at < count || at == MAX_SSRCS)
			continue;
		seen[count++] = figures.stream.ssrc;
		put_source(report, &flow, &figures);
	}
	bencode_close(report->out);
}

static const char *family_name(const struct ip *ip)
{
	return ip_is_v4(ip) ? "IPv4" : "IPv6";
}

static void put_endpoint(struct bencode_writer *out, const char *key,
			 const struct endpoint *endpoint)
{
	bencode_open_dictionary(out, key);
	if (endpoint_is_set(endpoint)) {
		bencode_put_string(out, "family", family_name(&endpoint->ip));
		bencode_put_string(out, "address", ip_string(&endpoint->ip));
		bencode_put_integer(out, "port", endpoint->port);
	}
	bencode_close(out);
}

static void put_flag(struct bencode_writer *out, const char *flag, bool is_set)
{
	if (is_set)
		bencode_put_string(out, NULL, flag);
}

static void put_flow(const struct report *report, const struct call_flow *flow)
{
	const struct datapath *datapath = report->services->datapath;
	struct bencode_writer *out = report->out;
	bool is_rtcp = flow->component == COMPONENT_RTCP;
	struct endpoint advertised = { 0 };
	struct ng_traffic traffic = { 0 };
	struct flow_report figures;
	bool latched;

	call_flow_report(report->call, flow, &figures);
	latched = figures.latched;
	if (flow->described)
		advertised = is_rtcp ? flow->stream->rtcp : flow->stream->rtp;
	add_traffic(&traffic, &figures);

	bencode_open_dictionary(out, NULL);
	bencode_put_integer(out, "local port", figures.local.port);
	bencode_put_string(out, "local address", ip_string(&figures.local.ip));
	bencode_put_string(out, "family", family_name(&figures.local.ip));
	put_endpoint(out, "endpoint", &figures.destination);
	put_endpoint(out, "advertised endpoint", &advertised);
	bencode_put_integer(
		out, "last packet",
		seconds_since_1970(figures.heard ? (__s64)figures.heard : report->call->signalled));
	bencode_open_list(out, "flags");
	put_flag(out, "RTP", !is_rtcp);
	put_flag(out, "RTCP", is_rtcp || flow->kind == FLOW_MUXED);
	put_flag(out, "filled", flow->described);
	put_flag(out, "confirmed", latched);
	put_flag(out, "kernelized", latched && flow_path(datapath, flow->id).fast);
	bencode_close(out);
	if (figures.has_ssrc)
		bencode_put_integer(out, "SSRC", figures.stream.ssrc);
	put_traffic(out, "stats", &traffic);
	bencode_close(out);
}

static void put_stream(const struct report *report, const struct leg *party, size_t index,
		       const struct stream *stream)
{
	struct bencode_writer *out = report->out;
	const struct stream *own = description_stream(leg_description(party), index);
	const struct negotiated *negotiated = leg_negotiated(party, index);
	struct call_flow flow;

	bencode_open_dictionary(out, NULL);
	bencode_put_integer(out, "index", (int64_t)index + 1);
	bencode_put_string(out, "type", stream->type);
	bencode_put_string(out, "protocol", stream->protocol);
	bencode_open_list(out, "streams");
	for (enum component component = COMPONENT_RTP; component <= COMPONENT_RTCP; component++)
		if (call_leg_flow(report->call, party, index, component, &flow))
			put_flow(report, &flow);
	bencode_close(out);

	/* `send` and `recv` are as the relay sees them. */
	bencode_open_list(out, "flags");
	if (own && own->state != STREAM_DECLINED) {
		put_flag(out, "initialized", true);
		put_flag(out, "send", stream_receives(own));
		put_flag(out, "recv", stream_sends(own));
		put_flag(out, "rtcp-mux", negotiated && negotiated->muxed);
		put_flag(out, "ICE", negotiated && negotiated->uses_ice);
	}
	bencode_close(out);
	bencode_close(out);
}

static bool gets_copies(const struct call *call, const struct leg *subscriber,
			const struct leg *source)
{
	for (size_t i = 0; !subscriber->ended && i < MAX_SOURCES && subscriber->sources[i]; i++) {
		if (&call->legs[source_leg(subscriber->sources[i])] == source)
			return true;
	}
	return false;
}

static void put_link(struct bencode_writer *out, const struct leg *leg, const char *type)
{
	bencode_open_dictionary(out, NULL);
	bencode_put_string(out, "tag", leg->name);
	bencode_put_string(out, "type", type);
	bencode_close(out);
}

/* Lists those whose media the party gets, or those that get its own. `peer` may be NULL. */
static void put_links(const struct report *report, const struct leg *party, const struct leg *peer,
		      bool inbound)
{
	const struct call *call = report->call;

	bencode_open_list(report->out, inbound ? "subscriptions" : "subscribers");
	if (peer)
		put_link(report->out, peer, "offer/answer");
	for (const struct leg *leg = call->legs;
	     call->has_subscriber && leg < call->legs + call->leg_count; leg++) {
		if (inbound ? gets_copies(call, party, leg) : gets_copies(call, leg, party))
			put_link(report->out, leg, "pub/sub");
	}
	bencode_close(report->out);
}

static void put_party(const struct report *report, const struct leg *party)
{
	const struct leg *named = leg_partner(report->call, party);
	const struct leg *peer = named != party ? named : leg_joined_to(report->call, party).leg;
	const struct description *media = leg_description(party) ?: leg_description(named);
	const char *branch = leg_side(report->call, party)->name;
	struct bencode_writer *out = report->out;

	bencode_open_dictionary(out, party->name);
	bencode_put_string(out, "tag", party->name);
	if (branch[0])
		bencode_put_string(out, "via-branch", branch);
	if (party->label[0])
		bencode_put_string(out, "label", party->label);
	bencode_put_integer(out, "created", seconds_since_1970(report->call->created));
	if (peer)
		bencode_put_string(out, "in dialogue with", peer->name);
	put_links(report, party, peer, true);
	put_links(report, party, peer, false);
	bencode_open_list(out, "medias");
	for (size_t i = 0; media && i < media->count; i++)
		if (description_stream(media, i))
			put_stream(report, party, i, description_stream(media, i));
	bencode_close(out);
	bencode_close(out);
}

/* Those with no tag yet would share a key, so only the one that a party talks to is shown. */
static void put_parties(struct report *report, bool live)
{
	const struct call *call = report->call;

	for (const struct leg *party = call->legs; party < call->legs + call->leg_count; party++) {
		size_t start = report->out->length;

		if (leg_is_joined(call, party) != live || !is_shown(report, party) ||
		    (!live && (!party->name[0] || (party->ended && !call->end))))
			continue;
		put_party(report, party);
		if (!keep_if_fits(report->out, start)) {
			report->cut = true;
			return;
		}
	}
}

bool ng_report_call(const struct ng_server *server, const struct call *call, struct span tag,
		    struct bencode_writer *reply)
{
	struct report report = {
		.services = server->services,
		.call = call,
		.narrowed = tag.length,
		.about = tag.length ? call_find_leg(call, tag) : NULL,
		.out = reply,
	};
	__s64 created = call_wall_time(call->created);

	call_catch_up(call);
	bencode_put_integer(reply, "created", created / (__s64)SECOND);
	bencode_put_integer(reply, "created_us", created % (__s64)SECOND / (__s64)MICROSECOND);
	bencode_put_integer(reply, "last signal", seconds_since_1970(call->signalled));
	put_totals(&report);
	put_sources(&report);
	bencode_open_dictionary(reply, "tags");
	put_parties(&report, true);
	put_parties(&report, false);
	bencode_close(reply);
	return !report.cut;
}

int ng_query(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	     struct error *err)
{
	const struct media_request *names = &request->media;
	const struct call *call = calls_find(server->services->calls, names->call_id);

	if (!names->call_id.length)
		return error_set(err, -EINVAL, "No call-id in message");
	if (!call)
		return error_set(err, -CALL_UNKNOWN, "Unknown call-id");
	if (!ng_report_call(server, call, names->from_tag.length ? names->from_tag : names->to_tag,
			    reply))
		error_append(&request->warning, NG_REPORT_CUT);
	return 0;
}

int ng_list(struct ng_server *server, struct ng_request *request, struct bencode_writer *reply,
	    struct error *err)
{
	int64_t left = request->limit < 0 ? DEFAULT_LIST_LIMIT : request->limit;
	bool fits = true;

	(void)err;
	bencode_open_list(reply, "calls");
	for (const struct call *call = calls_first(server->services->calls); call && left && fits;
	     call = calls_next(call), left--) {
		size_t start = reply->length;

		bencode_put_string(reply, NULL, call->id);
		fits = keep_if_fits(reply, start);
	}
	bencode_close(reply);
	if (!fits)
		error_append(&request->warning, "More calls exist than one reply can list");
	return 0;
}
