/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdlib.h>

#include "base/socket_name.h"
#include "control/rtpproxy/command.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct rtpproxy_refusal refusal;
	struct rtpproxy_command command;
	struct rtpproxy_update update;
	struct socket_name name, again;

	if (rtpproxy_split((struct span){ (const char *)data, size }, &command, &refusal) ||
	    command.count < 4 || rtpproxy_read_update(&command, &update, &refusal))
		return 0;
	if (update.index >= MAX_STREAMS || strchr(update.notify_tag, '\n'))
		abort();

	/* A socket's name reads back as itself. */
	if (socket_name_parse(update.notify_socket, SOCKET_TCP, 0, &name, NULL))
		return 0;
	if (socket_name_parse(span_of(socket_name_string(&name)), SOCKET_TCP, 0, &again, NULL) ||
	    !socket_name_equal(&name, &again))
		abort();
	return 0;
}
