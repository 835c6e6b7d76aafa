/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of observe/ share among themselves. */
#pragma once

#include "call/calls.h"
#include "forward/flow.h"
#include "observe/events.h"
#include "observe/exposition.h"
#include "observe/history.h"
#include "observe/quality.h"
#include "observe/throttle.h"

/* A report may answer an earlier one than the last, if the two crossed on the way. */
#define SENDER_REPORTS 3

/* What RTCP has told of one party's stream. Times are microseconds, and wrap. */
struct reports {
	struct {
		__u32 stamp;
		__u32 passed;
	} sent[SENDER_REPORTS]; /* the party's own, newest first */
	__u32 round_trip;	/* to the party; 0 if not known */

	/* From the other party's last block about the stream. */
	__u32 second; /* of CLOCK_MONOTONIC; 0 if there has been none */
	__u32 lost;
	__u32 jitter;
	__u8 fraction_lost;
};

struct scores {
	/* The flow's counters at the last sample. */
	__u32 packets;
	__s32 lost;
	struct rtp_source stream;

	unsigned int count;
	struct quality_sample latest, average, lowest, highest;
};

/* What is kept of one party's pair of flows. */
struct track {
	flow_id flow; /* the RTP one */
	__u16 party;
	bool silent;		  /* and subscribers have been told */
	struct rtp_source stream; /* at the last round */
	__u64 spoke;		  /* the stream has not advanced since this time */
	struct {
		__u32 source; /* a hash */
		__u32 second;
	} refusal[2]; /* the last that subscribers were told of, by component */
	struct cname_record *cname;
	struct reports reports;
	struct scores scores;
};

/* What is kept of one call: call->observed. */
struct watch {
	struct call *call;
	struct watch *prev, *next; /* in its slot of the rounds */
	struct track *tracks;
	struct latch_change *changes;
	__u32 omitted_changes;
	__u16 track_count;
	__u8 change_count;
	__u8 slot;
};

#define ROUND_TICK  (500 * MILLISECOND)
#define ROUND_SLOTS (SILENT_AFTER / ROUND_TICK + 2)

/* A timer wheel, so that thousands of calls wake the agent twice a second. */
struct rounds {
	struct event *timer;
	struct watch *slots[ROUND_SLOTS];
	size_t watches;
	__u64 tick; /* the next to be worked on, in ROUND_TICKs of CLOCK_MONOTONIC */
};

struct alerts {
	struct throttle throttle;
	struct event *summary; /* pending while `unnamed` is not 0 */
	__u64 unnamed;
};

#define METRICS_PROTOCOLS 8
#define METRICS_COMMANDS  96

struct metrics {
	__u64 started; /* seconds since 1970 */
	__u64 latches[RANK_COUNT];
	__u64 moves[CAUSE_COUNT];
	__u64 open_latches;
	__u64 silences;
	struct histogram loss, jitter, round_trip, mos;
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
	struct datapath *datapath;
	struct calls *calls;
	const struct store *store;
	struct datapath_listener datapath_listener;
	struct call_listener call_listener;
	struct subscriber *subscribers;
	struct rounds rounds;
	struct alerts alerts;
	struct metrics metrics;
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

/* track.c. A pointer to a track is good until the next track_get() or tracks_prune(). */
struct track *track_find(const struct call *call, const struct call_flow *flow);
struct track *track_get(const struct call *call, const struct call_flow *flow); /* may be NULL */
void tracks_prune(struct watch *watch);
void tracks_free(struct watch *watch);

/* events.c */
struct observation observation_of(enum observation_type type, const struct call *call,
				  const struct call_flow *flow);
void events_publish(struct observer *observer, const struct observation *observation);

/* history.c */
void history_take(struct observer *observer, const struct call *call, const struct call_flow *flow,
		  const struct flow_event *event);
void history_restore(struct observer *observer, const struct call *call);

/* alerts.c */
int alerts_open(struct event_base *loop, struct alerts *alerts);
void alerts_close(struct alerts *alerts);
void alerts_take_refusal(struct observer *observer, const struct call *call,
			 const struct call_flow *flow, const struct flow_event *event);
void alerts_check_latch(struct observer *observer, const struct observation *latch);

/* reports.c */
void reports_take(struct observer *observer, const struct call *call, const struct call_flow *flow,
		  const struct flow_event *event, const __u8 *payload);

/*
 * quality.c. Fills `report`, and scores the stream since its last sample if enough of it has
 * passed. Does neither, and returns false, for a flow that carries no RTP.
 */
bool quality_sample(struct observer *observer, const struct call *call,
		    const struct call_flow *flow, struct flow_report *report);

/* rounds.c */
int rounds_open(struct event_base *loop, struct observer *observer);
void rounds_close(struct rounds *rounds);
void rounds_add(struct rounds *rounds, struct watch *watch);
void rounds_remove(struct rounds *rounds, struct watch *watch);

/* metrics.c */
void metrics_count_loss(struct metrics *metrics, double loss);
void metrics_count_jitter(struct metrics *metrics, double jitter_ms);
void metrics_count_score(struct metrics *metrics, double mos);
void metrics_count_round_trip(struct metrics *metrics, double seconds);
