/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/delta.h"

#include <stdint.h>
#include <string.h>
#include <sys/param.h>

#define WORD	   sizeof(uint64_t) /* the shortest stretch that is looked for */
#define STRIDE	   4		    /* between the words of the model that are indexed */
#define INDEX_BITS 9
/* A model that is shorter than this could not save enough to be worth a search. */
#define SHORTEST_MODEL 256

/* Each step is followed by its `own` bytes, which come before the stretch. */
struct step {
	uint8_t own;
	uint8_t copied;
	uint16_t from;
};

static uint64_t word_at(const char *bytes)
{
	uint64_t word;

	memcpy(&word, bytes, sizeof(word));
	return word;
}

static size_t slot_of(uint64_t word)
{
	return word * 0x9e3779b97f4a7c15 >> (64 - INDEX_BITS);
}

/* Returns how many bytes the two begin with alike. */
static size_t alike(const char *one, const char *other, size_t most)
{
	size_t length = 0;

	while (length + WORD <= most && word_at(one + length) == word_at(other + length))
		length += WORD;
	while (length < most && one[length] == other[length])
		length++;
	return length;
}

/* Writes as many steps as these bytes and that stretch of the model take. */
static char *put_steps(char *out, struct span own, size_t from, size_t copied)
{
	while (own.length || copied) {
		struct step step = { .own = MIN(own.length, UINT8_MAX), .from = from };

		step.copied = step.own == own.length ? MIN(copied, UINT8_MAX) : 0;
		out = mempcpy(mempcpy(out, &step, sizeof(step)), own.data, step.own);
		own = (struct span){ own.data + step.own, own.length - step.own };
		from += step.copied;
		copied -= step.copied;
	}
	return out;
}

size_t delta_make(struct span model, struct span text, char *delta)
{
	if (model.length < SHORTEST_MODEL)
		return put_steps(delta, text, 0, 0) - delta;

	uint16_t index[1 << INDEX_BITS] = { 0 };
	size_t told = 0;
	char *out = delta;

	model.length = MIN(model.length, UINT16_MAX);
	for (size_t at = 0; at + WORD <= model.length; at += STRIDE)
		index[slot_of(word_at(model.data + at))] = at;

	for (size_t at = 0; at + WORD <= text.length;) {
		uint64_t word = word_at(text.data + at);
		size_t from = index[slot_of(word)], length;

		if (word_at(model.data + from) != word) {
			at++;
			continue;
		}
		for (; at > told && from && text.data[at - 1] == model.data[from - 1]; at--)
			from--;
		length = alike(model.data + from, text.data + at,
			       MIN(model.length - from, text.length - at));
		out = put_steps(out, (struct span){ text.data + told, at - told }, from, length);
		told = at += length;
	}
	return put_steps(out, (struct span){ text.data + told, text.length - told }, 0, 0) - delta;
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
