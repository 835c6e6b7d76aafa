/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * An offer or answer made in SDP: the party's goes in, and the one for the other party comes out.
 */
#pragma once

#include "dialog/dialog.h"
#include "sdp/sdp.h"

/* Returns the interface by whose device `peer` is reached, or NULL. */
const struct interface *interface_toward(struct datapath *datapath, const struct ip *peer);

struct negotiation {
	bool is_answer;
	struct sdp *sdp; /* from sdp_parse(); its streams are renumbered as the call's */
	const struct sdp_edits *edits;
	char *buffer;
	size_t size;

	/* The outcome. */
	struct span result; /* in `buffer` */
	struct plan *plan;  /* filled in, unless NULL */
};

/*
 * Fills in the request's description and its way to render, and makes it. The errors are those of
 * call/error.h, and -EMSGSIZE if the result would not fit. Any of them leaves the call as it was.
 */
int negotiate(struct calls *calls, struct media_request *request, struct negotiation *negotiation,
	      struct error *err);
