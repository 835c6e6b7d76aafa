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
	struct span label;    /* of the party whose description this is */
	struct span to_label; /* of the other one */

	/* A party given by bare addresses needs `rtp`, `rtcp` and `ipv6` in each stream. */
	const struct description *description;
	bool partial; /* streams past its count are omitted, rather than removed */

	struct ip signalled_from;
	bool use_signalled_address; /* SIP-source-address */
	__u16 flags;		    /* of FLOW_ASYMMETRIC, FLOW_NAT_WAIT and FLOW_HANDOVER */

	/* These face the description's sender and receiver. A side keeps its first ones. */
	struct span from_interface;
	struct span to_interface;
	bool moves_offerer; /* a first answer's `to_interface` and `family` count all the same */
	int family;	    /* of the receiver's ports; 0: as the sender's */

	bool has_tos; /* offers only; without it, back to --tos */
	int tos;      /* negative: as it is; above 255: --tos */
	bool has_policy;
	enum latch_policy policy;
	unsigned int sip_code; /* 0 if not given */
	bool in_sip_request;   /* the proxy says so; false if it does not tell */
	bool may_be_answer;    /* the protocol's clients send some answers as offers */

	bool has_modes; /* without it, the legs keep theirs */
	enum flow_mode sender_mode;
	enum flow_mode receiver_mode;

	/* What the relay is to say to the description's receiver, and later to its sender. */
	struct side_choices receiver;
	struct side_choices sender;
	bool reset; /* an offer forgets the earlier choices */

	/* Unless NULL, a choice that is not carried out is added to it. It is kept with the call.
	 */
	struct error *warning;

	enum {
		RECORDING_AS_IT_IS,
		RECORDING_ON,
		RECORDING_OFF
	} recording;
	struct span recording_note;

	struct span notify_socket; /* if given, kept with the call */
	struct span notify_tag;

	/*
	 * Unless NULL, it changes `description` once its writer is known, so that the streams have
	 * the call's numbers. For an offer, it also declines the set `*removed`, and may add to
	 * that.
	 */
	int (*align)(void *context, const struct side *writer, uint64_t *removed,
		     struct error *err);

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

/* With no tag, the whole call, unless another branch than this is live. The tags may come in either
 * order. */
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
