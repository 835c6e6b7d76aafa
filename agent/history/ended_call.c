/* SPDX-License-Identifier: BSD-2-Clause */
#include "history/ended_call.h"

#include <stdlib.h>

#include "base/text.h"

void ended_call_add_endpoint(struct ended_call *call, const struct endpoint *endpoint)
{
	if (!ip_is_set(&endpoint->ip) || call->endpoint_count == ENDED_ENDPOINTS_MAX)
		return;
	for (size_t i = 0; i < call->endpoint_count; i++)
		if (endpoint_equal(&call->endpoints[i], endpoint))
			return;
	call->endpoints[call->endpoint_count++] = *endpoint;
}

void ended_call_add_cname(struct ended_call *call, struct span cname)
{
	if (!cname.length || call->cname_count == ENDED_CNAMES_MAX)
		return;
	for (size_t i = 0; i < call->cname_count; i++)
		if (span_equal(call->cnames[i], cname))
			return;
	call->cnames[call->cname_count++] = cname;
}

/* These two write a term at `out`, and return where it ends. */

static char *add_name(struct history_entry *entry, char *out, enum term_kind kind, struct span name)
{
	size_t length = 1 + text_escape(out + 1, TEXT_ESCAPED_SIZE(name.length), name);

	*out = (char)kind;
	entry->terms[entry->term_count++] = (struct term){ .bytes = { out, length } };
	return out + length;
}

static char *add_address(struct history_entry *entry, char *out, const struct ended_call *call,
			 const struct ip *ip)
{
	struct term *term = &entry->terms[entry->term_count++];

	term->bytes = (struct span){ out, 1 + sizeof(*ip) };
	*out++ = TERM_ADDRESS;
	out = mempcpy(out, ip, sizeof(*ip));
	term->ports.data = out;
	for (size_t i = 0; i < call->endpoint_count; i++) {
		__u16 port = htons(call->endpoints[i].port);

		if (port && ip_equal(&call->endpoints[i].ip, ip))
			out = mempcpy(out, &port, sizeof(port));
	}
	term->ports.length = (size_t)(out - term->ports.data);
	return out;
}

static bool is_first_of_address(const struct ended_call *call, size_t index)
{
	for (size_t i = 0; i < index; i++)
		if (ip_equal(&call->endpoints[i].ip, &call->endpoints[index].ip))
			return false;
	return true;
}

struct history_entry *history_entry_new(const struct ended_call *call)
{
	size_t terms = 2 + call->cname_count + call->endpoint_count;
	size_t size = sizeof(struct history_entry) + terms * (sizeof(struct term) + 1) +
		      call->text.length +
		      call->endpoint_count * (sizeof(struct ip) + sizeof(__u16)) +
		      TEXT_ESCAPED_SIZE(call->id.length);

	for (size_t i = 0; i < call->cname_count; i++)
		size += TEXT_ESCAPED_SIZE(call->cnames[i].length);

	struct history_entry *entry = malloc(size);

	if (!entry)
		return NULL;

	char *out = (char *)&entry->terms[terms];

	*entry = (struct history_entry){ .size = size,
					 .began = call->began,
					 .ended = call->ended,
					 .text = { out, call->text.length } };
	out = mempcpy(out, call->text.data, call->text.length);
	out = add_name(entry, out, TERM_ID, call->id);
	if (call->faulty)
		out = add_name(entry, out, TERM_FAULTY, SPAN(""));
	for (size_t i = 0; i < call->cname_count; i++)
		out = add_name(entry, out, TERM_CNAME, call->cnames[i]);
	for (size_t i = 0; i < call->endpoint_count; i++)
		if (is_first_of_address(call, i))
			out = add_address(entry, out, call, &call->endpoints[i].ip);
	return entry;
}
