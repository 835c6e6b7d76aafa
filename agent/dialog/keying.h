/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * How each leg's SRTP is keyed. Where nothing asks for a change, the parties' keys and media pass
 * end to end. Otherwise the relay converts: it agrees on protection with each party by itself.
 */
#pragma once

#include "call/call.h"

/* Can the stream not go on with the protection that its sender gave it? */
bool keying_needs_conversion(const struct stream *said, const struct side_choices *sender,
			     const struct side_choices *receiver);

/* Fills in the profile of a stream that passes end to end, and the keys that are taken out. */
void keying_pass_on(struct stream *local, const struct stream *said,
		    const struct side_choices *receiver);

/* Could the relay agree on protection with the party that offers this? */
bool keying_can_accept(const struct stream *offered, const struct side_choices *choices);

/* What the relay has with a party for one stream before an exchange. Any of it may be NULL. */
struct keying_past {
	const struct stream *local;
	const struct stream *remote;
	const struct negotiated *negotiated;
};

struct keying_past keying_past(const struct call *call, const struct leg *leg, size_t index);

/*
 * Fills in the profile and keys of the relay's own offer. `local->keys` has room for
 * OFFERED_SUITES. Fails if the choices leave a secure profile without a way to key it.
 */
int keying_offer(struct stream *local, const struct stream *said,
		 const struct side_choices *choices, struct keying_past past, struct error *err);

/* Settles on a party's answer to that. Returns false if the answer has no protection that will do.
 */
bool keying_take_answer(struct negotiated *negotiated, const struct stream *answered,
			const struct side_choices *choices, struct keying_past past);

/* Settles on a party's offer, which keying_can_accept(), and fills in the relay's answer. */
void keying_answer(struct negotiated *negotiated, struct stream *local,
		   const struct stream *offered, const struct side_choices *choices,
		   struct keying_past past);

/* Notes what the party uses, so that a later offer with no choices of its own suits it. */
void keying_remember(struct side_choices *choices, const struct stream *said,
		     const struct negotiated *negotiated);
