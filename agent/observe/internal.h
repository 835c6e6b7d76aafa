/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of observe/ share among themselves. */
#pragma once

#include "base/turns.h"
#include "call/calls.h"
#include "forward/flow.h"
#include "observe/cname.h"
#include "observe/events.h"
#include "observe/exposition.h"
#include "observe/findings.h"
#include "observe/latches.h"
#include "observe/quality.h"
#include "observe/refusals.h"
#include "observe/throttle.h"

/* A report may answer an earlier one than the last, if the two crossed on the way. */
#define SENDER_REPORTS 3

/* After three missed reports, the last one no longer describes the stream. */
#define REPORT_SECONDS 15

/* What RTCP has told of one party's stream. Times are microseconds, and wrap. */
struct reports {
	struct {
		__u32 ntp_time;
		__u32 passed;
	} sent[SENDER_REPORTS]; /* the party's own, newest first */
	__u32 round_trip;	/* to the party; 0 if not known */

	/* The rest comes from the other party's last report block about the stream. */
	__u32 second; /* of CLOCK_MONOTONIC; 0 if there has been none */
	__u32 lost;
	__u32 jitter;
	__u8 fraction_lost;
};

/* What a party's RTCP has told of the stream that is sent to it. Times are seconds, or 0. */
struct hearing {
	__u32 sent;    /* the packets that had been sent to it, by its last report of some */
	__u32 highest; /* the sequence number in that report */
	__u32 confirmed;
	__u32 denied;
};

struct scores {
	/* These are the flow's counters at the last sample. */
	__s64 lost;
	__u32 packets;
	__u32 muted;
	struct rtp_source stream;
	__u32 muted_second; /* when a sample last found that `muted` had grown; or 0 */

	unsigned int count;
	struct quality_sample latest, average, lowest, highest;
};

/* How much a party had sent by some time, and what that says of the period before it. */
struct flood {
	__u64 time;
	__u64 packets;
	__u64 policed;
	__u32 peak; /* packets a second, in the worst period that was a flood; 0 if none was */
	bool flooding;
	bool over_limit;
};

/* How many of a party's packets had been sent on by some time, and how many could not be. */
struct passage {
	__u32 forwarded;
	__u32 failed;
	bool failing; /* over a third failed, in the period before that time */
};

/* A track is what is kept of one party's pair of flows. */
struct track {
	flow_id flow; /* the RTP one */
	__u16 party;
	bool in_use;		  /* for tracks_prune() alone */
	bool silent;		  /* and subscribers have been told */
	struct rtp_source stream; /* at the last check */
	__u64 spoke;		  /* the stream has not advanced since this time */
	struct track_component {
		struct endpoint latched; /* not set if there is no latch */
		__u32 warned;		 /* the second of the last warning of an open latch */
		__u32 refused; /* a hash of the last refusal that subscribers were told of */
		__u32 refused_second;
	} components[2];
	struct cname_record cname;
	struct reports reports;
	struct hearing hearing;
	struct passage passage; /* at the last full check, like `flood` */
	struct scores scores;
	struct flood flood;
	struct digits *digits; /* NULL until the party presses a key */
	struct track *next;    /* of the same call */
};

/* A watch is what is kept of one call, in call->observed. */
struct watch {
	struct observer *observer;
	struct call *call;
	__u64 due;   /* of the next full check; a lesser one may come first */
	__u64 wakes; /* of the next check of either kind */
	struct turn turn;
	struct track *tracks;
	struct latch_change *changes;
	struct finding_change *findings;
	__u32 omitted_changes;
	__u32 omitted_findings;
	__u8 change_count;
	__u8 finding_count;
	bool hastened; /* the findings are to be checked at the next check */
	bool unguarded;
	bool was_unguarded; /* at any time, and so counted */
};

struct alerts {
	struct throttle throttle;
	struct event *summary; /* pending while `unnamed` is not 0 */
	__u64 unnamed;
	bool told_unguarded;
};

#define METRICS_PROTOCOLS 8
#define METRICS_COMMANDS  96

enum measure {
	MEASURE_LOSS,
	MEASURE_JITTER,
	MEASURE_ROUND_TRIP,
	MEASURE_MOS,
	MEASURE_COUNT
};

struct metrics {
	__u64 started; /* seconds since 1970 */
	__u64 latches[RANK_COUNT];
	__u64 moves[CAUSE_COUNT];
	__u64 open_latches;
	__u64 unguarded_calls; /* now */
	__u64 unguarded_total;
	__u64 silences;
	struct histogram measures[MEASURE_COUNT];
	struct {
		const char *name;
		struct histogram latency;
	} protocols[METRICS_PROTOCOLS];
	struct {
		const char *protocol;
		const char *name;
		__u64 succeeded, failed;
	} commands[METRICS_COMMANDS];
};

struct observer {
	struct event_base *loop;
	struct datapath *datapath;
	struct calls *calls;
	struct outlets outlets;
	struct datapath_listener datapath_listener;
	struct call_listener call_listener;
	struct subscriber *subscribers;
	struct track **tracks; /* for each pair of flows, or NULL */
	struct turns turns;
	struct alerts alerts;
	struct metrics metrics;
	struct refusals refusals;
};

/* The coarse clock lags the precise one, so `then` may seem to be in the future. */
static inline __u64 time_since(__u64 then, __u64 now)
{
	return now > then ? now - then : 0;
}

static inline bool flow_carries_rtp(const struct call_flow *flow)
{
	return flow->kind == FLOW_RTP || flow->kind == FLOW_MUXED;
}

/* A party that was given by bare addresses has no media types, and its first stream counts. */
static inline bool flow_carries_audio(const struct call_flow *flow)
{
	const char *type = flow->stream->type;

	return flow_carries_rtp(flow) &&
	       (*type ? span_is_like(span_of(type), "audio") : flow->index == 0);
}

/* track.c. A pointer to a track is good until the next tracks_prune(). */
struct track *track_find(const struct call *call, const struct call_flow *flow);
struct track *track_get(const struct call *call, const struct call_flow *flow); /* may be NULL */
void tracks_prune(struct watch *watch);
void tracks_free(struct watch *watch);

/* events.c */
struct observation observation_of(enum observation_type type, const struct call *call,
				  const struct call_flow *flow);
void events_publish(struct observer *observer, const struct observation *observation);

/* latches.c */
void latches_take(struct observer *observer, const struct call *call, const struct call_flow *flow,
		  const struct flow_event *event);
void latches_restore(struct observer *observer, const struct call *call);

/* findings.c. Notes the finding of a leg, by its index, if it has changed. */
void findings_note(struct watch *watch, size_t leg, const struct why_finding *finding);

/*
 * why.c. Does as why_call(), and notes what each party's flows show. Unless it is NULL, `each` gets
 * the finding of each leg that counts.
 */
const struct why_finding *why_review(const struct observer *observer, const struct call *call,
				     const struct why_finding **each);

/*
 * The legs that count are those that are heard and, once a call is over, those that were removed.
 * A subscriber is no party, and says nothing of how the call goes.
 */
static inline bool leg_counts(const struct call *call, const struct leg *leg)
{
	if (leg_is_subscriber(leg))
		return false;
	return !leg_is_left_aside(call, leg) || (call->end && leg_partner(call, leg) == leg);
}

/* summary.c. The findings are those of why_review(). */
void summary_log(const struct observer *observer, const struct call *call,
		 const struct why_finding *finding, const struct why_finding *const *each);

/* alerts.c */
int alerts_open(struct event_base *loop, struct alerts *alerts);
void alerts_close(struct alerts *alerts);
void alerts_take_refusal(struct observer *observer, const struct call *call,
			 const struct call_flow *flow, const struct flow_event *event);
void alerts_check_latch(struct observer *observer, const struct observation *latch,
			struct track_component *kept);

/* reports.c */
void reports_take(struct observer *observer, const struct call *call, const struct call_flow *flow,
		  const struct flow_event *event, const __u8 *payload);

/* reception.c. `block` is the report's about the stream that is sent to the party, or NULL. */
struct rtcp;
struct rtcp_block;
void reception_take(const struct call *call, const struct call_flow *flow, struct hearing *hearing,
		    const struct rtcp *rtcp, const struct rtcp_block *block);

/* What shows whether a party gets what is sent to it. */
struct reception {
	enum {
		RECEPTION_UNSEEN,
		RECEPTION_CONFIRMED,
		RECEPTION_DENIED, /* by its RTCP */
		RECEPTION_BOUNCED,
	} state;
	const struct bounce *bounce;
};

struct reception reception_of(const struct call *call, const struct call_flow *flow,
			      const struct flow_report *report, __u64 now);

/* Judges the period since the flow's last full check. */
struct passage passage_judge(const struct call *call, const struct call_flow *flow,
			     const struct flow_report *report);

/* quality.c. Fills `report` for a flow that carries RTP, and takes a sample if one is due. */
void quality_sample(struct observer *observer, const struct call *call,
		    const struct call_flow *flow, struct flow_report *report);

/* digits.c. digits_finish() tells of a key whose end has not come. `digits` may be NULL. */
void digits_take(const struct call *call, const struct call_flow *flow,
		 const struct flow_event *event, const __u8 *payload);
void digits_finish(struct digits *digits);
void digits_free(struct digits *digits);

/* flood.c. Judges the period since the flow's last full check. */
struct flood flood_judge(const struct call *call, const struct call_flow *flow,
			 const struct flow_report *report, __u64 now);

/* periodic.c */
void periodic_start(struct watch *watch);
/* Has the findings checked within a second, as something has happened that may change them. */
void periodic_hasten(struct watch *watch);

/* metrics.c */
void metrics_measure(struct metrics *metrics, enum measure measure, double value);
