/* SPDX-License-Identifier: BSD-2-Clause */
/* Compares the names of keys and flags, which each proxy spells in its own way. */
#include "control/ng/words.h"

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

size_t ng_name_hash(struct span name)
{
	size_t hash = 0;

	for (size_t i = 0; i < name.length; i++)
		hash = 33 * hash + (size_t)fold(name.data[i]);
	return hash;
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
