/* SPDX-License-Identifier: BSD-2-Clause */
/* The head of an HTTP/1 request, and of its response (RFC 9112). */
#pragma once

#include "control/transport/transport.h"

#define HTTP_HEAD_MAX 8192

struct http_head {
	struct span method;
	struct span fields; /* the lines after the first */
	bool is_1_0;
	char path[256]; /* empty if it does not fit */
};

/* A head ends at its first empty line. This suits `frame` in struct stream_rules. */
size_t http_frame_head(void *client, struct span input, size_t seen);

/* Returns -EBADMSG unless the first line is that of a request. */
int http_read_head(struct span text, struct http_head *head);

/* Returns how many fields have this name. `value` is that of the last, or empty. */
size_t http_field(const struct http_head *head, const char *name, struct span *value);

/* Is `token`, in any letter case, in the list that the fields of this name make together? */
bool http_field_lists(const struct http_head *head, const char *name, const char *token);

/* `status` is as "200 OK". `fields` are whole lines. `length` bytes of body must follow. */
void http_send_head(struct connection *connection, const char *status, const char *type,
		    const char *fields, size_t length);
