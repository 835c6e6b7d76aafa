/* SPDX-License-Identifier: BSD-2-Clause */
/* What a side remembers of its party's o= and s= lines. The texts seldom fill their room. */
#include "call/draft.h"

/* This is a part of just its length. All 0 is a memory of nothing. */
struct kept_origin {
	uint64_t digest;
	uint64_t version;
	char texts[]; /* those of struct origin_memory, each with its terminator */
};

static const char *unpack(const char *texts, char *text)
{
	return texts + (stpcpy(text, texts) - text) + 1;
}

struct origin_memory side_origin(const struct side *side)
{
	struct origin_memory origin = { .digest = side->origin->digest,
					.version = side->origin->version };
	const char *texts = side->origin->texts;

	texts = unpack(texts, origin.username);
	texts = unpack(texts, origin.session_id);
	unpack(texts, origin.session_name);
	return origin;
}

int side_keep_origin(struct side *side, const struct origin_memory *origin)
{
	union {
		struct kept_origin kept;
		char bytes[sizeof(*origin)];
	} room = { .kept = { .digest = origin->digest, .version = origin->version } };
	char *end = room.bytes + sizeof(room.kept);

	end = stpcpy(end, origin->username) + 1;
	end = stpcpy(end, origin->session_id) + 1;
	end = stpcpy(end, origin->session_name) + 1;
	return part_set(&side->origin, room.bytes, end - room.bytes);
}
