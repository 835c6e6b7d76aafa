/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/findings.h"

#include <stdlib.h>

#include "observe/internal.h"

/* Past the first number, the first few changes stay, and the oldest of the others make room. */
#define CHANGES_MAX  32
#define CHANGES_KEPT 8

struct finding_history findings_read(const struct call *call)
{
	const struct watch *watch = call->observed;

	if (!watch)
		return (struct finding_history){ 0 };
	return (struct finding_history){ watch->findings, watch->finding_count,
					 watch->omitted_findings };
}

static const struct why_finding *last_finding(const struct watch *watch, size_t leg)
{
	for (size_t i = watch->finding_count; i-- > 0;)
		if (watch->findings[i].leg == leg)
			return watch->findings[i].finding;
	return NULL;
}

static void append(struct watch *watch, const struct finding_change *change)
{
	struct finding_change *changes = watch->findings;

	if (watch->finding_count == CHANGES_MAX) {
		memmove(changes + CHANGES_KEPT, changes + CHANGES_KEPT + 1,
			(--watch->finding_count - CHANGES_KEPT) * sizeof(*changes));
		watch->omitted_findings++;
	}
	changes = reallocarray(changes, watch->finding_count + 1, sizeof(*changes));
	if (!changes) {
		watch->omitted_findings++;
		return;
	}
	watch->findings = changes;
	changes[watch->finding_count++] = *change;
}

void findings_note(struct watch *watch, size_t leg, const struct why_finding *finding)
{
	if (finding != last_finding(watch, leg))
		append(watch, &(struct finding_change){
				      .time = clock_precise(), .finding = finding, .leg = leg });
}
