/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/transport/http.h"

#include <event2/http.h>
#include <stdio.h>

#include "base/cleanup.h"

DEFINE_CLEANUP(struct evhttp_uri, evhttp_uri_free)

size_t http_frame_head(void *client, struct span input, size_t seen)
{
	for (size_t end = seen; (end = frame_line(client, input, end));) {
		size_t last = end - 1;

		if (last && input.data[last - 1] == '\r')
			last--;
		if (last && input.data[last - 1] == '\n')
			return end;
	}
	return 0;
}

int http_read_head(struct span text, struct http_head *head)
{
	struct span rest = span_trim(text), line = span_trim(span_cut(&rest, '\n'));
	struct span method = span_word(&line), target = span_word(&line);
	struct span version = span_word(&line);
	auto_with(evhttp_uri_free) struct evhttp_uri *uri = NULL;
	char string[HTTP_HEAD_MAX];

	*head = (struct http_head){ .method = method, .fields = rest };
	if (!span_skip(&version, "HTTP/1.") || span_copy(string, sizeof(string), target))
		return -EBADMSG;
	uri = evhttp_uri_parse_with_flags(string, EVHTTP_URI_NONCONFORMANT);
	if (!uri)
		return -EBADMSG;
	head->is_1_0 = span_is(version, "0");
	span_copy(head->path, sizeof(head->path), span_of(evhttp_uri_get_path(uri)));
	return 0;
}

/* Takes lines off `fields`, up to and with the next field of this name. */
static bool next_field(struct span *fields, const char *name, struct span *value)
{
	while (fields->length) {
		struct span line = span_cut(fields, '\n');

		if (span_is_like(span_trim(span_cut(&line, ':')), name)) {
			*value = span_trim(line);
			return true;
		}
	}
	return false;
}

size_t http_field(const struct http_head *head, const char *name, struct span *value)
{
	struct span fields = head->fields;
	size_t count = 0;

	*value = SPAN("");
	while (next_field(&fields, name, value))
		count++;
	return count;
}

bool http_field_lists(const struct http_head *head, const char *name, const char *token)
{
	struct span fields = head->fields, list;

	while (next_field(&fields, name, &list))
		while (list.length)
			if (span_is_like(span_trim(span_cut(&list, ',')), token))
				return true;
	return false;
}

void http_send_head(struct connection *connection, const char *status, const char *type,
		    const char *fields, size_t length)
{
	char head[512];

	snprintf(head, sizeof(head),
		 "HTTP/1.1 %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\n%s\r\n", status, type,
		 length, fields);
	connection_send(connection, span_of(head));
}
