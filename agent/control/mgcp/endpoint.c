/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A leg's data is a stored format. Its first line has the format's name and version, the call id,
 * `any_call_id`, `has_party` and the packet time. Each further line is a payload format.
 *
 *      mgcp/1 2a 0 1 20
 *      112 AMR/8000/1 octet-align=1
 */
#include "control/mgcp/endpoint.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#define DATA_FORMAT "mgcp/1"

struct span mgcp_connection_write(const struct mgcp_connection *connection,
				  char data[static MAX_LEG_DATA])
{
	struct writer out = { .size = MAX_LEG_DATA };

	out.data = data;
	put_format(&out, DATA_FORMAT " %.*s %d %d %u", SPAN_ARGS(connection->call_id),
		   connection->any_call_id, connection->has_party, connection->ptime);
	for (size_t i = 0; i < connection->formats.count; i++) {
		const struct mgcp_format *format = &connection->formats.list[i];

		put_format(&out, "\n%u %.*s %.*s", format->type, SPAN_ARGS(format->encoding),
			   SPAN_ARGS(format->parameters));
	}
	return (struct span){ out.data, out.length };
}

bool mgcp_connection_read(struct span data, struct mgcp_connection *connection)
{
	struct span line = span_cut(&data, '\n');
	uint64_t number;

	if (!span_is(span_word(&line), DATA_FORMAT))
		return false;
	*connection = (struct mgcp_connection){ .call_id = span_word(&line) };
	connection->any_call_id = span_is(span_word(&line), "1");
	connection->has_party = span_is(span_word(&line), "1");
	if (!span_to_number(span_word(&line), UINT16_MAX, &number))
		connection->ptime = (unsigned int)number;
	while (data.length) {
		struct mgcp_format format;

		line = span_cut(&data, '\n');
		if (span_to_number(span_word(&line), PAYLOAD_TYPES - 1, &number))
			return false;
		format.type = (unsigned int)number;
		format.encoding = span_word(&line);
		format.parameters = span_trim(line);
		mgcp_formats_add(&connection->formats, format);
	}
	return connection->call_id.length && connection->call_id.length <= MGCP_ID_MAX;
}

/* Returns false if the call has a leg that is no connection. */
static bool read_connections(const struct call *call, struct mgcp_endpoint *endpoint)
{
	endpoint->call = call && !call->forced ? call : NULL;
	endpoint->count = 0;
	for (size_t i = 0; endpoint->call && i < call->leg_count; i++) {
		const struct leg *leg = &call->legs[i];
		struct mgcp_connection *connection = &endpoint->connections[endpoint->count];

		if (leg->ended)
			continue;
		if (endpoint->count == MGCP_CONNECTIONS_MAX ||
		    !mgcp_connection_read(span_of(leg->data), connection))
			return false;
		connection->leg = leg;
		endpoint->count++;
	}
	return true;
}

static void set_name(struct mgcp_endpoint *endpoint, struct span number, struct span domain)
{
	snprintf(endpoint->name, sizeof(endpoint->name), "rtpbridge/%.*s@%.*s", SPAN_ARGS(number),
		 SPAN_ARGS(domain));
	for (char *letter = endpoint->name; *letter; letter++)
		*letter = (char)tolower((unsigned char)*letter);
}

int mgcp_endpoint_find(const struct calls *calls, const struct mgcp_command *command,
		       struct mgcp_endpoint *endpoint, struct error *err)
{
	const struct call *call;

	/* A random number needs no list of idle endpoints, nor any agreement among nodes. */
	do {
		char random[sizeof("ffffffff")];

		snprintf(random, sizeof(random), "%x", arc4random());
		set_name(endpoint, command->target == MGCP_ONE ? command->number : span_of(random),
			 command->domain);
		call = calls_find(calls, span_of(endpoint->name));
	} while (call && command->target != MGCP_ONE);

	if (!read_connections(call, endpoint))
		return error_set(err, -MGCP_NO_RESOURCES,
				 "another controller has legs in the call %s; use another endpoint",
				 endpoint->name);
	return 0;
}

bool mgcp_endpoint_of(const struct call *call, struct span domain, struct mgcp_endpoint *endpoint)
{
	const char *at = strchr(call->id, '@');

	return at && !call->foreign && span_is_like(domain, at + 1) &&
	       !span_copy(endpoint->name, sizeof(endpoint->name), span_of(call->id)) &&
	       read_connections(call, endpoint) && endpoint->count;
}

bool mgcp_endpoint_has_call(const struct mgcp_endpoint *endpoint, struct span call_id)
{
	bool same = !endpoint->count;

	for (size_t i = 0; i < endpoint->count; i++)
		same |= span_equal_like(endpoint->connections[i].call_id, call_id);
	return same;
}

int mgcp_endpoint_check_call(const struct mgcp_endpoint *endpoint,
			     const struct mgcp_command *command, struct error *err)
{
	bool any = command->any_call_id;

	for (size_t i = 0; i < endpoint->count; i++)
		any |= endpoint->connections[i].any_call_id;
	if (any || !command->call_id.length || mgcp_endpoint_has_call(endpoint, command->call_id))
		return 0;
	return error_set(err, -MGCP_UNKNOWN_CALL, "%s is in call %.*s, not %.*s", endpoint->name,
			 SPAN_ARGS(endpoint->connections[0].call_id), SPAN_ARGS(command->call_id));
}

int mgcp_endpoint_connection(const struct mgcp_endpoint *endpoint,
			     const struct mgcp_command *command, struct error *err)
{
	if (!command->connection.length)
		return error_set(err, -MGCP_UNKNOWN_CONNECTION, "I: must name a connection");
	for (size_t i = 0; i < endpoint->count; i++)
		if (span_is_like(command->connection, endpoint->connections[i].leg->name))
			return (int)i;
	return error_set(err, -MGCP_UNKNOWN_CONNECTION, "%s has no connection %.*s", endpoint->name,
			 SPAN_ARGS(command->connection));
}
