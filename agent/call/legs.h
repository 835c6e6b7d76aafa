/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Requests about one leg at a time, for a controller that makes each by itself and joins them
 * later. They work on any leg that has a name. A refused request leaves the calls as they were, and
 * fails with an error of error.h, -ENOMEM, or whatever `render` returned.
 */
#pragma once

#include "call/calls.h"

#define MAX_LEG_DATA 4096 /* bytes */

struct leg_name {
	struct span call_id;
	struct span leg;
};

enum leg_latch {
	LEG_LATCH_POLICY,     /* by the request's `policy` */
	LEG_LATCH_OFF,	      /* only the address and port of the description are taken */
	LEG_LATCH_ASYMMETRIC, /* the party latches, but its media goes to the description's address
			       */
};

/* The members of a leg_request that are given. Each of the others keeps its value. */
enum leg_setting {
	LEG_SIGNALLED_FROM = 1 << 0,
	LEG_ALLOW = 1 << 1,
	LEG_LATCH = 1 << 2,
	LEG_MODE = 1 << 3,
	LEG_DSCP = 1 << 4,
	LEG_MAX_KBPS = 1 << 5,
	LEG_SILENT = 1 << 6,
	LEG_SRTP = 1 << 7,
	LEG_DATA = 1 << 8,
};

struct leg_request {
	struct leg_name name;
	struct span interface; /* empty keeps it, as 0 does the family */
	int family;
	/*
	 * The party's streams, or NULL to keep them. A leg that has never had any has one audio
	 * stream and sends nothing. It takes media only if it has been told who may latch, or that
	 * anyone may.
	 */
	const struct description *description;
	bool relatch;

	unsigned int given; /* of enum leg_setting */
	struct ip signalled_from;
	enum leg_latch latch;
	enum latch_policy policy;
	struct flow_controls controls; /* its `mode`, `max_kbps` and `allow` */
	unsigned int dscp;
	unsigned int silent_s;
	/* A relay key of no length turns SRTP off. With no party key, nothing is taken yet. */
	struct sdes_key party_key;
	struct sdes_key relay_key;
	struct span data; /* the controller's own text */

	/* Unless it is NULL, the leg is a subscriber, with these MAX_SOURCES sources. */
	const __u32 *sources;

	/* If it is not empty, the leg is joined to this one of its call, at the same stroke. */
	struct span join_to;

	/* Makes the reply from where the party is to send, before anything is committed. */
	int (*render)(void *context, const struct plan *plan, struct error *err);
	void *context;
};

/* Makes the leg, and its call, or changes it. */
int legs_set(struct calls *calls, const struct leg_request *request, struct error *err);

/*
 * Joins two legs, of one call or of two. An earlier partner of either is left alone, with its ports
 * and its latch. If `other.leg` is empty, `one` is only parted from its partner.
 */
int legs_connect(struct calls *calls, struct leg_name one, struct leg_name other,
		 struct error *err);

/* Removes the leg, and gives its final figures. With its last leg the call ends, at once. */
int legs_remove(struct calls *calls, struct leg_name name, struct leg_totals *totals,
		struct error *err);

/* Ends the call at once, with all its legs. */
int legs_remove_all(struct calls *calls, struct span call_id, struct error *err);
