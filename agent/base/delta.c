/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/delta.h"

#include <stdint.h>
#include <string.h>
#include <sys/param.h>

#define SHORTEST   sizeof(uint64_t) /* stretch that is looked for */
#define INDEX_BITS 10

/* Each step is followed by its `own` bytes, which come before the stretch. */
struct step {
	uint8_t own;
	uint8_t copied;
	uint16_t from;
};

static size_t slot_of(const char *bytes)
{
	uint64_t word;

	memcpy(&word, bytes, sizeof(word));
	return word * 0x9e3779b97f4a7c15 >> (64 - INDEX_BITS);
}

/* Returns how many bytes the two begin with alike, as far as one step can copy them. */
static size_t alike(const char *one, const char *other, size_t most)
{
	size_t length = 0;

	while (length < MIN(most, UINT8_MAX) && one[length] == other[length])
		length++;
	return length;
}

size_t delta_make(struct span model, struct span text, char *delta)
{
	uint16_t index[1 << INDEX_BITS] = { 0 };
	char *out = delta;

	model.length = MIN(model.length, UINT16_MAX);
	for (size_t at = 0; at + SHORTEST <= model.length; at++)
		index[slot_of(model.data + at)] = at;

	for (size_t at = 0; at < text.length;) {
		const char *own = text.data + at;
		struct step step = { 0 };

		for (; at < text.length && step.own < UINT8_MAX; at++, step.own++) {
			if (at + SHORTEST > text.length || model.length < SHORTEST)
				continue;

			size_t from = index[slot_of(text.data + at)];
			size_t length = alike(model.data + from, text.data + at,
					      MIN(model.length - from, text.length - at));

			if (length >= SHORTEST) {
				step.from = from;
				step.copied = length;
				at += length;
				break;
			}
		}
		out = mempcpy(mempcpy(out, &step, sizeof(step)), own, step.own);
	}
	return out - delta;
}

struct span delta_apply(struct span model, struct span delta, char *buffer)
{
	char *out = buffer;
	struct step step;

	for (size_t at = 0; at < delta.length; at += sizeof(step) + step.own) {
		memcpy(&step, delta.data + at, sizeof(step));
		out = mempcpy(out, delta.data + at + sizeof(step), step.own);
		if (step.copied && (size_t)step.from + step.copied <= model.length)
			out = mempcpy(out, model.data + step.from, step.copied);
	}
	return (struct span){ buffer, out - buffer };
}
