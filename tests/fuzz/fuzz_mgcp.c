/* SPDX-License-Identifier: BSD-2-Clause */
/* A datagram of MGCP, as far as the connection that would be stored, and back from there. */
#include <stdlib.h>

#include "control/mgcp/endpoint.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_stored(const struct mgcp_connection *connection)
{
	static char first[MAX_LEG_DATA], second[MAX_LEG_DATA];
	struct span stored = mgcp_connection_write(connection, first);
	struct mgcp_connection again;

	/* Its text goes into replies, where a line end would let a party add lines of its own. */
	if (memchr(stored.data, '\r', stored.length) || memchr(stored.data, '\0', stored.length) ||
	    !mgcp_connection_read(stored, &again) ||
	    again.formats.count != connection->formats.count ||
	    !span_equal(stored, mgcp_connection_write(&again, second)))
		abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct sdp sdp;
	struct span rest = { (const char *)data, size };
	struct mgcp_connection connection;
	struct mgcp_formats other = { 0 };

	if (mgcp_connection_read(rest, &connection))
		other = connection.formats;
	while (rest.length) {
		struct span message = mgcp_next_message(&rest);
		struct mgcp_command command;
		struct error err;

		if (mgcp_is_reply(message) || mgcp_parse(message, &command, &err))
			continue;
		if (!command.transaction || command.verb >= MGCP_VERB_COUNT ||
		    command.mode >= MODE_COUNT || command.tos > UINT8_MAX)
			abort();
		connection = (struct mgcp_connection){ .call_id = command.call_id,
						       .ptime = command.ptime };
		mgcp_formats_from_names(&connection.formats, command.codecs, &other);
		if (!sdp_parse(command.sdp, &sdp, NULL) && sdp.description.count)
			mgcp_formats_from_sdp(&connection.formats, sdp.sections, &connection.ptime);
		if (command.call_id.length)
			check_stored(&connection);
		if (mgcp_formats_shared(&connection.formats, &other).count !=
		    mgcp_formats_shared(&other, &connection.formats).count)
			abort();
		other = connection.formats;
	}
	return 0;
}
