/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * SIP's offers, answers and deletes, carried out on a call's legs. A party's tag is the name of its
 * leg, and a via-branch the name of a side. A request that is all 0 but for its names asks for the
 * defaults. A refused request leaves the call as it was, and fails with an error of call/error.h,
 * -ENOMEM, or whatever `render` returned.
 */
#pragma once

#include "call/calls.h"

/* An offer or an answer. */
struct media_request {
	struct span call_id;
	struct span from_tag; /* the offerer's, in an answer too */
	struct span to_tag;   /* may be empty: whoever the offerer talks to */
	struct span via_branch;
	struct span label; /* of the party whose description this is */

	/* A party given by bare addresses needs `rtp`, `rtcp` and `ipv6` in each stream. */
	const struct description *description;
	bool partial; /* streams past its count are omitted, rather than removed */

	struct ip signalled_from;
	bool use_signalled_address; /* SIP-source-address */
	__u16 flags;		    /* of FLOW_ASYMMETRIC, FLOW_NAT_WAIT and FLOW_HANDOVER */

	/* These face the description's sender and receiver. A side keeps its first ones. */
	struct span from_interface;
	struct span to_interface;
	int family; /* of the receiver's ports; 0: as the sender's */

	bool has_tos; /* offers only; without it, back to --tos */
	int tos;      /* negative: as it is; above 255: --tos */
	bool has_policy;
	enum latch_policy policy;
	unsigned int sip_code; /* 0 if not given */

	/* What the relay is to say to the description's receiver, and later to its sender. */
	struct side_choices receiver;
	struct side_choices sender;
	struct error
		*warning; /* unless NULL, it is told of a choice that could not be carried out */

	struct span notify_socket; /* if given, kept with the call */
	struct span notify_tag;

	/*
	 * Makes the reply, before anything is committed; it may fail, and so may the request after
	 * it. The plan is its to change. `origin` is the receiver's, and is kept if all goes well.
	 */
	int (*render)(void *context, struct plan *plan, struct origin_memory *origin,
		      struct error *err);
	void *context;
};

int dialog_offer(struct calls *calls, const struct media_request *request, struct error *err);
int dialog_answer(struct calls *calls, const struct media_request *request, struct error *err);

/* With no tag and no branch, the whole call. The tags may come in either order. */
struct delete_request {
	struct span call_id;
	struct span from_tag;
	struct span to_tag;
	struct span via_branch;
	bool has_delay; /* without it, --delete-delay */
	unsigned int delay;
	bool hangs_up; /* both live parties mean their dialogue, though no 2xx has been seen */
};

/* A branch goes at once. So does a call with no delay, so read its figures first. */
int dialog_delete(struct calls *calls, const struct delete_request *request, struct error *err);
