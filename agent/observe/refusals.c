/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/refusals.h"

#include "base/log.h"
#include "base/text.h"
#include "observe/internal.h"

#define LOG_PERIOD (10 * SECOND)
#define LOG_LINES  50 /* of each kind in a period */

static bool may_log(struct refusals *refusals, bool is_shortage)
{
	__u64 now = clock_coarse();

	if (now - refusals->period_began >= LOG_PERIOD) {
		if (refusals->unlogged)
			log_warning(
				"%u more refused requests were not logged; latchctl why CALL-ID "
				"has the reasons for the latest",
				refusals->unlogged);
		refusals->period_began = now;
		refusals->lines[0] = refusals->lines[1] = refusals->unlogged = 0;
	}
	refusals->unlogged += refusals->lines[is_shortage] >= LOG_LINES;
	return refusals->lines[is_shortage]++ < LOG_LINES;
}

void refusals_add(struct observer *observer, const char *what, struct span call_id,
		  const char *reason, bool is_shortage)
{
	if (!observer)
		return;

	struct refusals *refusals = &observer->refusals;
	size_t slot = refusals->refused++ % REFUSALS_KEPT;

	refusals->latest[slot].call_id = hash_bytes(call_id.data ?: "", call_id.length);
	text_escape(refusals->latest[slot].reason, sizeof(refusals->latest[slot].reason),
		    span_of(reason));
	call_id.length = call_id.length < 200 ? call_id.length : 200;
	if (may_log(refusals, is_shortage))
		log_warning("%s%s%.*s: %s", what, call_id.length ? ", call " : "",
			    SPAN_ARGS(call_id), reason);
}

void refusals_count_warning(struct observer *observer)
{
	if (observer)
		observer->refusals.warned++;
}

const char *refusals_find(const struct observer *observer, struct span call_id)
{
	const struct refusals *refusals = &observer->refusals;
	uint64_t digest = hash_bytes(call_id.data ?: "", call_id.length);

	for (__u64 age = 1; age <= REFUSALS_KEPT && age <= refusals->refused; age++) {
		size_t slot = (refusals->refused - age) % REFUSALS_KEPT;

		if (refusals->latest[slot].call_id == digest)
			return refusals->latest[slot].reason;
	}
	return NULL;
}

const struct refusals *refusals_of(const struct observer *observer)
{
	return &observer->refusals;
}
