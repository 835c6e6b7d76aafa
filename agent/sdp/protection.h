/* SPDX-License-Identifier: BSD-2-Clause */
/* The lines that the relay writes in a party's place when it converts: keys, mids and bundles. */
#pragma once

#include "sdp/line.h"

/* Is this line about the party's own keys or bundle, and so none of the other party's business? */
bool protection_is_partys_own(const struct line *line, bool is_tcp);

/* Is this line a key of one of these kinds (enum keying), or what goes with it? */
bool protection_is_of(const struct line *line, unsigned int keyings);

/* Writes a stream's a=crypto lines, or its a=fingerprint and a=setup, or both. */
void protection_put_keys(struct writer *out, const struct plan *plan, const struct stream *stream);

/* Writes an a=group:BUNDLE for each bundle of the plan. */
void protection_put_bundles(struct writer *out, const struct plan *plan);
