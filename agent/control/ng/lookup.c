/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds a request's keys and flags, however they are spelled, in the table of words.c. */
#include "control/ng/words.h"

#define BUCKETS 1024

/* The rows from `first` to before `end` include all that have a name of one hash. */
struct rows {
	uint16_t first, end;
};

static void fill_index(struct rows index[BUCKETS])
{
	for (uint16_t row = 0; ng_words[row].names; row++) {
		for (const char *names = ng_words[row].names; *names; names += *names != '\0') {
			struct span name = { names, strcspn(names, " |") };
			struct rows *rows = &index[ng_name_hash(name) % BUCKETS];

			*rows = (struct rows){ rows->end ? rows->first : row, row + 1 };
			names += name.length;
		}
	}
}

/* Finds the first row of a flag or of a key. For a key, `value` must fit too, unless it is NULL. */
static const struct ng_word *find(struct span name, bool is_key, const struct span *value)
{
	static struct rows index[BUCKETS];
	static bool filled;

	if (!filled)
		fill_index(index);
	filled = true;

	struct rows rows = index[ng_name_hash(name) % BUCKETS];

	for (const struct ng_word *word = &ng_words[rows.first]; word < &ng_words[rows.end]; word++)
		if (is_key == (word->values != NULL) && ng_name_is(name, word->names) &&
		    (!value || word->values[0] == '*' || ng_name_is(*value, word->values)))
			return word;
	return NULL;
}

const struct ng_word *ng_find_flag(struct span name)
{
	return find(name, false, NULL);
}

const struct ng_word *ng_find_key(struct span name, struct span value)
{
	return find(name, true, &value);
}

bool ng_is_key(struct span name)
{
	return find(name, true, NULL);
}
