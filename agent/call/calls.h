/* SPDX-License-Identifier: BSD-2-Clause */
/* All the calls of an agent: finding them, counting them, and hearing what becomes of them. */
#pragma once

#include "call/call.h"

struct calls;

enum early_media {
	EARLY_MEDIA_BOTH,
	EARLY_MEDIA_BACKWARD, /* only toward the caller */
	EARLY_MEDIA_NONE,
};

/* Times are in seconds. */
struct call_options {
	enum latch_policy policy;
	enum early_media early_media;
	bool force_sendrecv;
	struct latch_networks trusted_proxies; /* only its list is used */
	unsigned int tos;
	unsigned int timeout;
	unsigned int silent_timeout;
	unsigned int offer_timeout;
	unsigned int final_timeout; /* 0: none */
	unsigned int delete_delay;
	unsigned int max_kbps; /* for a leg with no limit of its own; 0: none */
	int max_sessions;      /* negative: no limit */
};

#define CALL_OPTIONS_DEFAULT                                                                      \
	{                                                                                         \
		.timeout = 60, .silent_timeout = 3600, .offer_timeout = 3600, .delete_delay = 30, \
		.max_sessions = -1                                                                \
	}

int calls_open(struct event_base *loop, struct datapath *datapath,
	       const struct call_options *options, struct calls **calls, struct error *err);

/* Forgets the calls, but changes no flow and no record. Listeners hear only CALL_FREED. */
void calls_close(struct calls *calls);

struct datapath *calls_datapath(const struct calls *calls);
const struct call_options *calls_options(const struct calls *calls);

/* Does signalling name the party's own address? That of a --trusted-proxy says nothing of it. */
bool leg_has_source(const struct call *call, const struct leg *leg);

/* Is a party of the two that has not latched told to send, whatever the other one has asked? */
bool legs_force_sendrecv(const struct call *call, const struct leg *one, const struct leg *other);

/* These also find calls that have ended and linger (call->end), and foreign ones. */
struct call *calls_find(const struct calls *calls, struct span id);
struct call *calls_find_by_flow(const struct calls *calls, flow_id id);

/*
 * Deals with the packets that have reached the call's ports and are still waiting. A request must
 * not overtake them: a delete would lose the last of the audio, and a query would miss it.
 */
void call_catch_up(const struct call *call);

/* The oldest call comes first. */
struct call *calls_first(const struct calls *calls);

static inline struct call *calls_next(const struct call *call)
{
	return call->hh.next;
}

struct call_counters {
	size_t live;	  /* served here, and not ended */
	size_t lingering; /* ended, and within their delete-delay */
	size_t foreign;
	/* Since this agent started. A call that is revived counts as created again. */
	__u64 created;
	__u64 restored;
	__u64 rejected; /* offers of a new call, for want of room */
	__u64 ended[END_COUNT];
	__u64 duration; /* of those that ended, in nanoseconds */
};

const struct call_counters *calls_counters(const struct calls *calls);

/* Counts a request for a new call that was refused for a shortage. */
void calls_count_rejected(struct calls *calls);

/* Ends a call as one of many. It is freed between requests, so that they are not held up. */
void call_force_end(struct call *call);

/* Ends every call that is served here. Past the first few, they are freed between requests. */
void calls_delete_all(struct calls *calls);

/* While draining, no new call is taken. */
void calls_drain(struct calls *calls, bool on);
bool calls_are_draining(const struct calls *calls);

/* Could a new call be taken now? If not, the error is a shortage of error.h. */
int calls_check(const struct calls *calls, struct error *err);

/* One leg, by the first of its name, label and SDP address that is given; or else the call. */
struct block_request {
	struct span call_id;
	struct span leg;
	struct span label;
	struct ip address;
	bool all; /* unblocking the call also unblocks each leg */
};

/* What a blocked leg sends is withheld. Unblocking also lets early media through. */
int calls_block(struct calls *calls, const struct block_request *request, bool blocked,
		struct error *err);

enum call_event {
	CALL_CREATED,  /* by its first commit */
	CALL_RESTORED, /* from a record, in place of CALL_CREATED */
	CALL_CHANGED,  /* flows may have come and gone, and an ended call may be live again */
	CALL_ENDED,    /* call->end says why; its flows can still be read */
	CALL_FREED, /* the last that is heard of it, with or without CALL_ENDED; flows as above */
};

/* Neither function may make a request. */
struct call_listener {
	void (*on_call)(void *context, struct call *call, enum call_event event);
	/* May be NULL. A call that goes on gives up a pair, whose flows can still be read. */
	void (*on_release)(void *context, struct call *call, const struct port_pair *ports);
	void *context;
	struct call_listener *next;
};

void calls_listen(struct calls *calls, struct call_listener *listener);
void calls_unlisten(struct calls *calls, struct call_listener *listener);
