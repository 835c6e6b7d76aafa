/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds a request's keys and flags, however they are spelled, in the table of words.c. */
#include "control/ng/words.h"

#define BUCKETS 1024

/* The rows from `first` to before `end` include all that have a name of one hash. */
struct rows {
	uint16_t first, end;
};

/* A name that begins with another comes before it. */
static const char *const prefixes[] = {
	"replace",
	"rtcp-mux",
	"sdes",
	"osrtp",
	"ice-lite",
	"ice",
	"dtls-fingerprint",
	"dtls-reverse",
	"dtls",
	"latch",
	"sip-code",
	"endpoint-learning",
	"bundle",
	"codec-strip",
	"codec-ignore",
	"codec-except",
	"codec-offer",
	"codec-mask",
	"codec-consume",
	"codec-transcode",
	"codec-accept",
	"codec-set",
	"transcode",
	"sdp-attr-add",
	"sdp-attr-remove",
	"sdp-attr-substitute",
	"sdp-media-remove",
	"from-tags",
	"t.38",
	"t38",
};

static int fold(char c)
{
	if (c == ' ' || c == '_')
		return '-';
	return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

/* Returns how many characters of `text` are like those of `name`. */
static size_t common_length(struct span text, const char *name)
{
	size_t at = 0;

	while (at < text.length && name[at] && name[at] != '|' && fold(text.data[at]) == name[at])
		at++;
	return at;
}

bool ng_name_is(struct span text, const char *names)
{
	while (*names) {
		size_t length = common_length(text, names);

		names += length;
		if (length == text.length && (!*names || *names == ' ' || *names == '|'))
			return true;
		while (*names && *names != ' ' && *names != '|')
			names++;
		names += *names != '\0';
	}
	return false;
}

static size_t bucket_of(struct span name)
{
	size_t hash = 0;

	for (size_t i = 0; i < name.length; i++)
		hash = 33 * hash + (size_t)fold(name.data[i]);
	return hash % BUCKETS;
}

static void fill_index(struct rows index[BUCKETS])
{
	for (uint16_t row = 0; ng_words[row].names; row++) {
		for (const char *names = ng_words[row].names; *names; names += *names != '\0') {
			struct span name = { names, strcspn(names, " |") };
			struct rows *rows = &index[bucket_of(name)];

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

	struct rows rows = index[bucket_of(name)];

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

const char *ng_take_prefix(struct span *flag)
{
	for (size_t i = 0; i < ARRAY_SIZE(prefixes); i++) {
		size_t length = common_length(*flag, prefixes[i]);

		if (prefixes[i][length] || length == flag->length ||
		    fold(flag->data[length]) != '-')
			continue;
		*flag = (struct span){ flag->data + length + 1, flag->length - length - 1 };
		return prefixes[i];
	}
	return NULL;
}
