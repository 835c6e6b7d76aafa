/* SPDX-License-Identifier: BSD-2-Clause */
/* Matches a name as it was typed, and finds the nearest to one that was misspelt. */
#include <ctype.h>
#include <sys/param.h>

#include "config/internal.h"

#define NAME_MAX_LENGTH 48

static bool same_letter(char typed, char known)
{
	return (typed == '_' ? '-' : tolower((unsigned char)typed)) == known;
}

bool name_is(struct span typed, const char *known)
{
	size_t i = 0;

	while (i < typed.length && known[i] && same_letter(typed.data[i], known[i]))
		i++;
	return i == typed.length && !known[i];
}

/* Counts the edits from one to the other, where swapping two neighbours counts as one. */
static unsigned int distance(struct span typed, const char *known)
{
	unsigned char d[NAME_MAX_LENGTH + 1][NAME_MAX_LENGTH + 1];
	size_t rows = MIN(typed.length, NAME_MAX_LENGTH), columns = strnlen(known, NAME_MAX_LENGTH);

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			int best = (int)(i + j);

			if (i && j) {
				best = d[i - 1][j - 1] +
				       !same_letter(typed.data[i - 1], known[j - 1]);
				best = MIN(best, MIN(d[i - 1][j], d[i][j - 1]) + 1);
			}
			if (i > 1 && j > 1 && same_letter(typed.data[i - 1], known[j - 2]) &&
			    same_letter(typed.data[i - 2], known[j - 1]))
				best = MIN(best, d[i - 2][j - 2] + 1);
			d[i][j] = (unsigned char)best;
		}
	}
	return d[rows][columns];
}

const char *name_nearer(struct span typed, const char *nearest, const char *other)
{
	return !nearest || distance(typed, other) < distance(typed, nearest) ? other : nearest;
}

int name_refuse(const char *nearest, struct error *err)
{
	return error_set(err, -EINVAL, "no such option; the nearest is '%s'", nearest ?: "");
}

int name_find(struct span name, const char *const *names, struct error *err)
{
	const char *nearest = NULL;

	for (int i = 0; names[i]; i++) {
		if (name_is(name, names[i]))
			return i;
		nearest = name_nearer(name, nearest, names[i]);
	}
	return name_refuse(nearest, err);
}
