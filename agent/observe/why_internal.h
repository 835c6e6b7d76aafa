/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of a diagnosis share. */
#pragma once

#include "observe/internal.h"
#include "observe/why.h"

/* Of several that hold, the last in this list is reported: it explains those before it. */
#define FINDINGS(X)                                            \
	X(FLOWING, "flowing", WHY_FINE)                        \
	X(NO_STREAM, "no_stream", WHY_WAITING)                 \
	X(IDLE, "idle", WHY_WAITING)                           \
	X(ON_HOLD, "on_hold", WHY_WAITING)                     \
	X(NO_ANSWER, "no_answer", WHY_WAITING)                 \
	X(NO_PARTNER, "no_partner", WHY_WAITING)               \
	X(GATED, "gated", WHY_WAITING)                         \
	X(BLOCKED, "blocked", WHY_WAITING)                     \
	X(POOR, "poor_quality", WHY_FAULT)                     \
	X(ONE_WAY, "one_way", WHY_FAULT)                       \
	X(NOT_RECEIVING, "not_receiving", WHY_FAULT)           \
	X(BOUNCED, "unreachable", WHY_FAULT)                   \
	X(WRONG_PAYLOAD_TYPE, "wrong_payload_type", WHY_FAULT) \
	X(EMPTY_PAYLOAD, "empty_payload", WHY_FAULT)           \
	X(UNREACHABLE, "address_unknown", WHY_FAULT)           \
	X(NO_MEDIA, "no_media", WHY_FAULT)                     \
	X(STOPPED, "stopped", WHY_FAULT)                       \
	X(NOTHING, "nothing_arrived", WHY_FAULT)               \
	X(WRONG_PORT, "wrong_port", WHY_FAULT)                 \
	X(HOST_FIREWALL, "host_firewall", WHY_FAULT)           \
	X(NO_COMMON_CODEC, "no_common_codec", WHY_FAULT)       \
	X(SRTP_MISMATCH, "srtp_mismatch", WHY_FAULT)           \
	X(FLOODING, "flooding", WHY_FAULT)                     \
	X(POLICED, "policed", WHY_FAULT)                       \
	X(DROPPED, "dropped", WHY_FAULT)                       \
	X(NO_NEIGHBOUR, "no_neighbour", WHY_FAULT)             \
	X(NO_ROUTE, "no_route", WHY_FAULT)                     \
	X(FORBIDDEN, "forbidden", WHY_FAULT)                   \
	X(REFUSED, "source_refused", WHY_FAULT)                \
	X(KEY_FAILED, "key_failed", WHY_FAULT)                 \
	X(DTLS_UNFINISHED, "dtls_unfinished", WHY_FAULT)       \
	X(DTLS_FAILED, "dtls_failed", WHY_FAULT)               \
	X(WRONG_FINGERPRINT, "wrong_fingerprint", WHY_FAULT)   \
	X(LOSING_BRANCH, "losing_branch", WHY_WAITING)         \
	X(STANDBY, "standby", WHY_WAITING)                     \
	X(TIMED_OUT, "timed_out", WHY_FAULT)

#define FINDING_ENUM(id, name, state) FINDING_##id,
enum finding {
	FINDINGS(FINDING_ENUM)
};

/* No phone that is speaking leaves a gap this long. */
#define PAUSE_SECONDS 2

/* An inquiry is the diagnosis of one of a party's streams, while it is being made. */
struct inquiry {
	const struct observer *observer;
	const struct call *call; /* never one that has ended: see `ended` */
	const struct call_flow *flow;
	struct flow_report report;
	__u64 now;
	bool ended; /* `call` is as it stood at its end, which was `now` */
	enum finding finding;
	struct why *why; /* NULL if only the finding is wanted */
};

void why_add(struct why *why, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* The arguments are not evaluated if no sentences are wanted. */
#define why_say(inquiry, ...) ((inquiry)->why ? why_add((inquiry)->why, __VA_ARGS__) : (void)0)

void why_find(struct inquiry *inquiry, enum finding finding);

/* Says what was expected of the party, what came, and what was refused. */
void why_inbound(struct inquiry *inquiry);

/* Says what was refused and, if it may be the party's and `advise` is set, what would let it in. */
void why_refusals(struct inquiry *inquiry, bool advise);
bool refusal_matters(const struct flow_report *report);

/* Returns true if it is DTLS that holds the media up. `expected` is false during a hold. */
bool why_dtls(struct inquiry *inquiry, bool expected);

/* Says what becomes of the party's media, and where the other party's is sent. */
void why_outbound(struct inquiry *inquiry);

/* Says what the leg's mode holds back, and whether the party sends too much. */
void why_controls(struct inquiry *inquiry);

/* Says what the party's packets hold, and whether the other party can use that. */
void why_media(struct inquiry *inquiry);

/* Says what has been sent to the party, and whether it arrives. */
void why_delivery(struct inquiry *inquiry);

/* Is the other party meant to be sending to this one? If so, `sender` is its flow. */
bool inquiry_awaits_media(const struct inquiry *inquiry, struct call_flow *sender);

enum remedy {
	REMEDY_ASYMMETRIC,
	REMEDY_OPEN,
	REMEDY_HANDOVER,
	REMEDY_RELATCH,
	REMEDY_INTERFACE,
	REMEDY_CONVERT,
	REMEDY_COUNT
};

/* Returns a phrase for the sentence that offers the remedy, in the words of the party's protocol.
 */
const char *why_remedy(const struct inquiry *inquiry, enum remedy remedy);

struct count_text {
	char text[40];
};

/* Gives "1 packet" or "2 packets", which is good until the end of the full expression. */
struct count_text why_count(__u64 packets);
#define packets_string(count) (why_count(count).text)

static inline bool inquiry_is_latched(const struct inquiry *inquiry)
{
	return inquiry->report.latched;
}

static inline bool inquiry_uses_dtls(const struct inquiry *inquiry)
{
	return flow_dtls(inquiry->observer->datapath, inquiry->flow->id).state != DTLS_UNUSED;
}

static inline double inquiry_age(const struct inquiry *inquiry, __u64 time)
{
	return (double)time_since(time, inquiry->now) / SECOND;
}

/* why_source.c. Each says nothing where it does not apply; the last returns whether it did. */
void why_unguarded(struct inquiry *inquiry);
void why_forced(struct inquiry *inquiry);
void why_edge_proxy(struct inquiry *inquiry);
bool why_rebound(struct inquiry *inquiry);
