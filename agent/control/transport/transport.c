/* SPDX-License-Identifier: BSD-2-Clause */
/* The servers of all services, opened and closed as one. */
#include <utlist.h>

#include "control/transport/internal.h"

int transport_open(struct event_base *loop, const struct transport_options *options,
		   struct transports **transport, struct error *err)
{
	auto_free struct transports *opened = calloc(1, sizeof(*opened));

	if (!opened || !(opened->sweep = evtimer_new(loop, request_on_sweep, opened)))
		return error_no_memory(err);
	opened->loop = loop;
	opened->options = *options;
	*transport = take_ptr(opened);
	return 0;
}

void transport_close(struct transports *transport)
{
	if (!transport)
		return;
	while (transport->servers) {
		struct server *server = transport->servers;

		while (server->connections)
			connection_close(server->connections);
		for (size_t i = 0; i < server->listener_count; i++)
			listener_close(&server->listeners[i]);
		turns_fini(&server->turns);
		transport->servers = server->next;
		free(server);
	}
	event_free(transport->sweep);
	reply_cache_clear(&transport->cache);
	free(transport);
}

/* [::] takes IPv4 too, unless another socket is there for that. */
static bool has_ipv4_twin(const struct socket_names *names, const struct socket_name *name)
{
	for (size_t i = 0; i < names->count; i++)
		if (names->names[i].family == AF_INET &&
		    names->names[i].endpoint.port == name->endpoint.port)
			return true;
	return false;
}

int transport_listen(struct transports *transport, const struct service *service, void *context,
		     const struct socket_names *names, struct error *err)
{
	struct server *server = malloc(sizeof(*server));

	if (!server)
		return error_no_memory(err);
	*server = (struct server){ .transport = transport, .service = service, .context = context };
	LL_PREPEND(transport->servers, server);
	if (turns_init(&server->turns, transport->loop))
		return error_no_memory(err);

	for (size_t i = 0; i < names->count; i++) {
		const struct socket_name *name = &names->names[i];
		struct listener *listener;
		int rc;

		if ((name->kind == SOCKET_UDP) == (service->stream != NULL))
			continue;
		listener = &server->listeners[server->listener_count++];
		*listener = (struct listener){ .server = server,
					       .name = *name,
					       .ipv6_only = has_ipv4_twin(names, name) };
		rc = listener_open(listener, err);
		if (rc)
			return service->option
				       ? error_set(err, rc, "%s %s", service->option, err->text)
				       : rc;
	}
	return 0;
}
