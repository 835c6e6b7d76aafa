/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Writes JSON straight as text. Every call that ends is described for the history, and a tree of
 * jansson's values would cost several times as much as finding out what to say.
 */
#pragma once

#include <jansson.h>

#include "base/ip.h"

/* Start with all 0, and look at `failed` at the end. */
struct view {
	char *data;
	size_t length, size;
	bool failed; /* memory has run out, and nothing has been written since */
};

void view_fini(struct view *view);
#define auto_view __attribute__((cleanup(view_fini))) struct view

/* Returns the text, which is empty after a failure. */
static inline struct span view_text(const struct view *view)
{
	return (struct span){ view->data, view->failed ? 0 : view->length };
}

/* Forgets all but the first `length` bytes, and any failure since. */
void view_rewind(struct view *view, size_t length);

/*
 * Each of these writes `key` first, unless it is NULL, as it is for an array's items and the top
 * value. A key is the program's own word, and is not escaped.
 */
void view_open_object(struct view *view, const char *key);
void view_open_array(struct view *view, const char *key);
void view_null(struct view *view, const char *key);
void view_flag(struct view *view, const char *key, bool flag);
void view_count(struct view *view, const char *key, __u64 count);
void view_real(struct view *view, const char *key, double value);	 /* to three decimals */
void view_json(struct view *view, const char *key, const json_t *value); /* NULL is a failure */

/* These write null for what is not set, or empty. Any bytes are a name: see base/text.h. */
void view_name(struct view *view, const char *key, struct span name);
void view_endpoint(struct view *view, const char *key, const struct endpoint *endpoint);
void view_ip(struct view *view, const char *key, const struct ip *ip);

static inline void view_word(struct view *view, const char *key, const char *word)
{
	view_name(view, key, span_of(word));
}

void view_close_object(struct view *view);
void view_close_array(struct view *view);

/* Closes the top object, and ends its line. */
void view_close_line(struct view *view);
