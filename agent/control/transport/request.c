/* SPDX-License-Identifier: BSD-2-Clause */
/* What every request passes on the way to its service: the cookie, and the reply cache. */
#include "base/log.h"
#include "control/transport/internal.h"

#define COOKIE_MAX 1024

/* Sweeps are frequent so that each frees little. They stop while the cache is empty. */
static const struct timeval SWEEP_INTERVAL = { .tv_usec = 250000 };

void request_on_sweep(evutil_socket_t fd, short what, void *context)
{
	struct transports *transport = context;

	(void)fd;
	(void)what;
	reply_cache_expire(&transport->cache, clock_coarse());
	if (transport->cache.size)
		evtimer_add(transport->sweep, &SWEEP_INTERVAL);
}

struct span request_serve(const struct request *received, const struct service *service,
			  void *context)
{
	static const struct ip nowhere;
	struct request request = *received;
	const struct ip *source = request.source ?: &nowhere;
	struct transports *transport = request.transport;
	struct span reply = { transport->reply, 0 };
	uint64_t key = 0;

	if (service->keeps_replies) {
		/* The same bytes mean something else in another protocol, but not on another
		 * socket. */
		key = reply_cache_key(source, request.text) + (uintptr_t)service->serve;
		if (reply_cache_find(&transport->cache, key, received->text, transport->reply,
				     &reply))
			return reply;
	}
	if (service->has_cookies) {
		struct span whole = request.text, cookie = span_cut(&request.text, ' ');

		/* Without a cookie, the client could not tell one reply from another. */
		if (!cookie.length || cookie.length == whole.length || cookie.length > COOKIE_MAX) {
			log_seldom(
				LOG_WARNING,
				"ignored a request from %s: it must begin with a cookie of 1 to %d bytes and a space",
				ip_string(source), COOKIE_MAX);
			return reply;
		}
		reply.length = cookie.length + 1;
		memcpy(transport->reply, whole.data, reply.length);
	}
	reply.length += service->serve(context, &request, transport->reply + reply.length,
				       sizeof(transport->reply) - reply.length);
	if (service->keeps_replies) {
		if (!transport->cache.size)
			evtimer_add(transport->sweep, &SWEEP_INTERVAL);
		reply_cache_add(&transport->cache, key, received->text, reply, clock_coarse());
	}
	return reply;
}
