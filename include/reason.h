/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Why a packet was dropped, and why a latch changed. The numbers are stored in the pinned table,
 * and the names appear in metrics and JSON: add to the end, and change none.
 */
#pragma once

#include "portable.h"

/* Refusals: the packet is not the party's. */
#define REFUSALS(X)                                                                        \
	X(NOT_ALLOWED, "not_allowed", "signalling did not name this source")               \
	X(LATCHED_ELSEWHERE, "latched_elsewhere", "the flow is latched to another source") \
	X(OLD_SOURCE, "old_source", "signalling has moved the party off this source")      \
	X(NO_ANSWER, "no_answer", "the offer has not been answered")                       \
	X(UNPROVEN, "unproven", "the source has not proved that it holds the key")         \
	X(KEY_FAILED, "key_failed", "the key check failed")                                \
	X(KEY_RATE, "key_rate", "too many packets are waiting for a key check")

/* The packet is the party's, but goes no further. */
#define WITHHOLDINGS(X)                                                                \
	X(LOSING_BRANCH, "losing_branch", "another branch of the fork answered later") \
	X(BLOCKED, "blocked", "signalling has blocked the party's media")              \
	X(GATED, "gated", "a gate is shut, by --early-media or by a leg's mode")       \
	X(ENDED, "ended", "the call has ended")                                        \
	X(NO_DESTINATION, "no_destination", "the other party's address is not known")  \
	X(FORBIDDEN, "forbidden", "the other party's address is not a valid party")    \
	X(NO_ROUTE, "no_route", "there is no route to the other party")                \
	X(TTL_EXPIRED, "ttl_expired", "the packet's time to live ran out")             \
	X(SEND_FAILED, "send_failed", "the kernel would not send the packet")          \
	X(REDIRECT_FAILED, "redirect_failed", "the outgoing device lost an XDP frame") \
	X(QUEUE_FULL, "queue_full", "the agent did not read its socket in time")

/* More of each kind, for flows on which SRTP ends. */
#define SRTP_REFUSALS(X)                                                            \
	X(REPLAYED, "replayed", "the SRTP packet has come before, or is too old")   \
	X(NO_KEY, "no_key", "no SRTP key has been agreed with the party yet")       \
	X(SSRC_LIMIT, "ssrc_limit", "too many SSRCs are in use under one SRTP key") \
	X(DAMAGED, "damaged", "the UDP checksum is wrong, so the packet cannot be signed")

#define SRTP_WITHHOLDINGS(X)                                                                  \
	X(NO_PEER_KEY, "no_peer_key", "no SRTP key has been agreed with the other party yet") \
	X(NOT_RTP, "not_rtp", "only RTP and RTCP can be protected for the other party")       \
	X(REPEATED, "repeated", "its sequence number has been sent under this SRTP key before")

#define LEG_WITHHOLDINGS(X) X(POLICED, "policed", "the party sent more than its limit")

#define REALM_REFUSALS(X) \
	X(WRONG_REALM, "wrong_realm", "it came by a device outside the port's realm")

#define REASONS(X)           \
	REFUSALS(X)          \
	WITHHOLDINGS(X)      \
	SRTP_REFUSALS(X)     \
	SRTP_WITHHOLDINGS(X) \
	LEG_WITHHOLDINGS(X)  \
	REALM_REFUSALS(X)

#define REASON_ENUM(id, name, text) REASON_##id,
enum reason {
	REASON_NONE,
	REASONS(REASON_ENUM) REASON_COUNT
};

/* The totals have so many slots. It is a power of two, for the verifier. */
#define REASON_SLOTS 32
_Static_assert(REASON_COUNT <= REASON_SLOTS, "there is no total for the last reason");

SHARED bool reason_is_refusal(enum reason reason)
{
#define REASON_BIT(id, name, text) | 1U << REASON_##id
	return (0 REFUSALS(REASON_BIT) SRTP_REFUSALS(REASON_BIT) REALM_REFUSALS(REASON_BIT)) >>
		       reason &
	       1;
}

/* Was such a packet meant to be sent on, to a party that can be reached? */
SHARED bool reason_is_failure(enum reason reason)
{
	return reason == REASON_TTL_EXPIRED || reason == REASON_SEND_FAILED ||
	       reason == REASON_REDIRECT_FAILED || reason == REASON_REPEATED;
}

#define LATCH_CAUSES(X)                                                                    \
	X(FIRST, "first", "it was the first allowed source")                               \
	X(FIRMED, "firmed", "it sent real media, where there had been only other packets") \
	X(BETTER_RANK, "better_rank", "it ranks better than the source before it")         \
	X(TAKEOVER, "takeover", "it took over after an offer and answer")                  \
	X(RETURN, "return", "it came back, continuing its stream")                         \
	X(REBIND, "rebind", "it continued the stream of a source that had gone silent")    \
	X(NOMINATED, "nominated", "ICE nominated it")                                      \
	X(DROPPED, "dropped", "signalling moved the party")                                \
	X(SWEEP, "sweep", "the source before it looked like a sweep of the ports")         \
	X(PRIMED, "primed", "it had sent just before the answer came")

#define CAUSE_ENUM(id, name, text) CAUSE_##id,
enum latch_cause {
	CAUSE_NONE,
	LATCH_CAUSES(CAUSE_ENUM) CAUSE_COUNT
};
