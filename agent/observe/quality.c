/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/quality.h"

#include <math.h>

#include "observe/internal.h"
#include "observe/media.h"
#include "observe/mos.h"

/* A sample needs this many packets, or one lost packet would look like a bad line. */
#define SAMPLE_PACKETS 50

static double loss_percent(double received, double lost)
{
	return lost > 0 ? 100 * lost / (received + lost) : 0;
}

static double reported_loss(const struct reports *reports)
{
	return 100.0 * reports->fraction_lost / 256;
}

static double jitter_ms(const struct flow_report *report)
{
	return (double)report->jitter / MILLISECOND;
}

/* Returns the loss before the relay since the last sample, or -1 if too few packets came. */
static double recent_loss(const struct scores *scores, const struct flow_report *report)
{
	double received = (__u32)(report->accepted.packets - scores->packets);
	double lost = (double)report->lost - scores->lost;

	/* RTCP and keep-alives count as packets too, but do not advance the stream. */
	if (!report->has_ssrc || report->too_many_ssrcs ||
	    !memcmp(&report->stream, &scores->stream, sizeof(scores->stream)) ||
	    (scores->count && received + lost < SAMPLE_PACKETS))
		return -1;
	return loss_percent(received, lost);
}

static double peer_round_trip_ms(const struct call *call, const struct call_flow *flow)
{
	struct call_flow other;

	if (!call_peer_flow(call, flow, flow->index, &other))
		return 0;

	const struct track *peer = track_find(leg_joined_to(call, flow->leg).call, &other);

	return peer ? peer->reports.round_trip / 1e3 : 0;
}

/* Counts the packets that signalling had the relay hold back. The listener reports them as lost. */
static __u32 muted_packets(const struct flow_report *report)
{
	return report->drops[REASON_GATED] + report->drops[REASON_BLOCKED] +
	       report->drops[REASON_LOSING_BRANCH];
}

/* Packets may arrive in perfect order, and yet give the listener no sound to be scored. */
static bool is_audible(const struct call *call, const struct call_flow *flow,
		       const struct flow_report *report)
{
	const struct call *far = leg_joined_to(call, flow->leg).call;
	struct flow_report theirs;
	struct call_flow listener;

	if (report->withheld.packets == report->accepted.packets ||
	    passage_judge(call, flow, report).failing || media_fault(call, flow, report))
		return false;
	if (!call_peer_flow(call, flow, flow->index, &listener))
		return true;
	call_flow_report(far, &listener, &theirs);
	return reception_of(far, &listener, &theirs, clock_coarse()).state < RECEPTION_DENIED;
}

/* The listener's report covers the whole path, but may be late or missing: the worse one counts. */
static struct quality_sample score(const struct call *call, const struct call_flow *flow,
				   const struct track *track, const struct flow_report *report,
				   double loss)
{
	const struct reports *reports = &track->reports;
	bool was_muted = muted_packets(report) != track->scores.muted ||
			 (track->scores.muted_second &&
			  reports->second < track->scores.muted_second + REPORT_SECONDS);
	double jitter = jitter_ms(report);
	double leg = reports->round_trip / 1e3, trip = leg + peer_round_trip_ms(call, flow);

	if (reports->second && clock_coarse() / SECOND < reports->second + REPORT_SECONDS) {
		loss = was_muted ? loss : fmax(loss, reported_loss(reports));
		jitter = fmax(jitter, reports->jitter / 1e3);
	}
	return (struct quality_sample){
		.mos = (float)mos_estimate(loss, jitter, trip),
		.loss = (float)loss,
		.jitter_ms = (float)jitter,
		.round_trip_ms = (float)trip,
		.leg_round_trip_ms = (float)leg,
		.time = time(NULL),
	};
}

static void scores_add(struct scores *scores, struct quality_sample sample)
{
	struct quality_sample *mean = &scores->average;
	float count = (float)++scores->count;

	scores->latest = sample;
	if (count == 1)
		*mean = sample;
	if (count == 1 || sample.mos < scores->lowest.mos)
		scores->lowest = sample;
	if (count == 1 || sample.mos > scores->highest.mos)
		scores->highest = sample;
	mean->mos += (sample.mos - mean->mos) / count;
	mean->loss += (sample.loss - mean->loss) / count;
	mean->jitter_ms += (sample.jitter_ms - mean->jitter_ms) / count;
	mean->round_trip_ms += (sample.round_trip_ms - mean->round_trip_ms) / count;
	mean->leg_round_trip_ms += (sample.leg_round_trip_ms - mean->leg_round_trip_ms) / count;
	mean->time = sample.time;
}

void quality_sample(struct observer *observer, const struct call *call,
		    const struct call_flow *flow, struct flow_report *report)
{
	call_flow_report(call, flow, report);

	struct track *track = report->has_ssrc ? track_get(call, flow) : NULL;

	if (!track)
		return;

	double loss = recent_loss(&track->scores, report);

	if (loss < 0)
		return;
	if (track->scores.muted != muted_packets(report))
		track->scores.muted_second = clock_coarse() / SECOND;
	track->scores.muted = muted_packets(report);
	track->scores.packets = report->accepted.packets;
	track->scores.lost = report->lost;
	track->scores.stream = report->stream;
	metrics_measure(&observer->metrics, MEASURE_LOSS, loss / 100);
	if (report->has_jitter)
		metrics_measure(&observer->metrics, MEASURE_JITTER, jitter_ms(report) / 1e3);
	if (!flow_carries_audio(flow) || !is_audible(call, flow, report))
		return;
	scores_add(&track->scores, score(call, flow, track, report, loss));
	metrics_measure(&observer->metrics, MEASURE_MOS, track->scores.latest.mos);
}

/* Is the party meant to be heard or, if the call has ended, was it then? */
static bool is_due(const struct call *call, const struct call_flow *flow)
{
	struct call live = *call;

	live.end = END_NONE;
	return call_flow_should_send(&live, flow);
}

void quality_read(const struct call *call, const struct call_flow *flow,
		  const struct flow_report *report, struct quality *quality)
{
	static const struct track empty;
	const struct track *track = track_find(call, flow) ?: &empty;

	if (!flow_carries_rtp(flow)) {
		*quality = (struct quality){ 0 };
		return;
	}

	const struct reports *reports = &track->reports;
	struct scores scores = track->scores;
	double loss = recent_loss(&scores, report);
	bool audible = flow_carries_audio(flow) && is_audible(call, flow, report);
	bool stopped = track->silent && loss < 0 && !media_is_quiet(call, flow, report);

	/* What the next check would add is counted already, in a copy. */
	if (loss >= 0 && audible)
		scores_add(&scores, score(call, flow, track, report, loss));
	*quality = (struct quality){
		.lost = report->lost > 0 ? report->lost : 0,
		.reordered = report->reordered,
		.loss = loss_percent((double)report->accepted.packets, report->lost),
		.has_jitter = report->has_jitter,
		.jitter_ms = jitter_ms(report),
		.has_report = reports->second,
		.reported_lost = reports->lost,
		.reported_loss = reported_loss(reports),
		.reported_jitter_ms = reports->jitter / 1e3,
		.has_round_trip = reports->round_trip,
		.round_trip_ms = reports->round_trip / 1e3,
		.silent = flow_carries_audio(flow) && !report->mute && is_due(call, flow) &&
			  (!audible || (stopped && !call->end)),
		.samples = scores.count,
		.latest = scores.latest,
		.average = scores.average,
		.lowest = scores.lowest,
		.highest = scores.highest,
	};
}

void cname_read(const struct call *call, const struct call_flow *flow, struct cname *cname)
{
	const struct track *track = track_find(call, flow);

	*cname = (struct cname){ .name = SPAN(""), .previous = SPAN("") };
	if (!track)
		return;
	cname->entries = track->cname.entries;
	cname->name = cname_text(cname->entries);
	cname->previous = cname_text(track->cname.previous);
	cname->changes = track->cname.changes;
	for (const struct cname_entry *each = cname->entries; each; each = each->next)
		if (!ip_is_set(&cname->address))
			cname->address = cname_address(cname_text(each));
}
