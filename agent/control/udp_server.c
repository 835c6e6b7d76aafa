/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/udp_server.h"

#include <event2/event.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "control/reply_cache.h"
#include "forward/datapath.h"

#define MAX_REQUEST_SIZE 65536
#define MAX_REPLY_SIZE	 65507 /* the most that IPv4 carries */
/* Holds some thousands of offers while the agent is busy or stopped. */
#define RECEIVE_BUFFER_SIZE (8 << 20)
/* Then the socket path and the timers have their turn. */
#define REQUESTS_PER_TURN 8

static const struct timeval SWEEP_INTERVAL = { .tv_sec = 2 };

struct udp_server {
	udp_server_handler *handler;
	void *context;
	struct event *sockets[MAX_SOCKET_NAMES];
	size_t socket_count;
	struct reply_cache cache;
	struct event *sweep;
	char requests[REQUESTS_PER_TURN][MAX_REQUEST_SIZE]; /* pages cost nothing until used */
	char reply[MAX_REPLY_SIZE];
};

DEFINE_CLEANUP(struct udp_server, udp_server_close)

/* Empty if the datagram has no cookie, for then no reply could be told from another. */
static struct span reply_to(struct udp_server *server, const struct ip *source, struct span request)
{
	struct span body = request, cookie = span_cut(&body, ' ');
	struct span reply = { server->reply, cookie.length + 1 };
	uint64_t key;

	if (!cookie.length || cookie.length == request.length ||
	    cookie.length > MAX_COOKIE_LENGTH) {
		log_seldom(
			LOG_WARNING,
			"ignored a request from %s: it must begin with a cookie of 1 to %d bytes and a space",
			ip_string(source), MAX_COOKIE_LENGTH);
		return SPAN("");
	}
	key = reply_cache_key(source, request);
	if (reply_cache_find(&server->cache, key, &reply))
		return reply;

	memcpy(server->reply, request.data, reply.length);
	reply.length += server->handler(server->context, source, body, server->reply + reply.length,
					sizeof(server->reply) - reply.length);
	reply_cache_add(&server->cache, key, reply, clock_coarse());
	return reply;
}

/* The address that a request came to is its reply's source. The way out is left to routing. */
static void forget_device(struct msghdr *message)
{
	struct cmsghdr *header = CMSG_FIRSTHDR(message);

	if (header && header->cmsg_level == IPPROTO_IP)
		((struct in_pktinfo *)CMSG_DATA(header))->ipi_ifindex = 0;
	else if (header)
		((struct in6_pktinfo *)CMSG_DATA(header))->ipi6_ifindex = 0;
}

static void serve(struct udp_server *server, int fd, struct mmsghdr *received)
{
	struct msghdr *message = &received->msg_hdr;
	struct endpoint source = endpoint_from_socket(message->msg_name);
	struct span request = { message->msg_iov->iov_base, received->msg_len };
	struct span reply = reply_to(server, &source.ip, request);

	if (!reply.length)
		return;
	*message->msg_iov = (struct iovec){ (void *)reply.data, reply.length };
	forget_device(message);
	if (sendmsg(fd, message, 0) < 0)
		log_seldom(LOG_WARNING, "cannot reply to %s: %m", endpoint_string(&source));
}

/* One system call both takes what is waiting and finds that nothing more is. */
static void on_readable(evutil_socket_t fd, short what, void *context)
{
	struct udp_server *server = context;
	struct mmsghdr messages[REQUESTS_PER_TURN];
	struct {
		_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
		union socket_address address;
		struct iovec data;
	} envelopes[REQUESTS_PER_TURN];
	int count;

	(void)what;
	for (size_t i = 0; i < REQUESTS_PER_TURN; i++) {
		envelopes[i].data = (struct iovec){ server->requests[i], MAX_REQUEST_SIZE };
		messages[i].msg_hdr = (struct msghdr){
			.msg_name = &envelopes[i].address,
			.msg_namelen = sizeof(envelopes[i].address),
			.msg_iov = &envelopes[i].data,
			.msg_iovlen = 1,
			.msg_control = envelopes[i].control,
			.msg_controllen = sizeof(envelopes[i].control),
		};
	}
	count = recvmmsg(fd, messages, REQUESTS_PER_TURN, 0, NULL);
	for (int i = 0; i < count; i++)
		serve(server, fd, &messages[i]);
}

static void on_sweep(evutil_socket_t fd, short what, void *context)
{
	struct udp_server *server = context;

	(void)fd;
	(void)what;
	reply_cache_expire(&server->cache, clock_coarse());
}

static int set_option(int fd, int level, int option, int value)
{
	return setsockopt(fd, level, option, &value, sizeof(value));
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

static int prepare_socket(int fd, const struct control_services *services,
			  const struct socket_names *names, const struct socket_name *name)
{
	/* Without CAP_NET_ADMIN, net.core.rmem_max sets the limit. */
	if (set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER_SIZE))
		set_option(fd, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER_SIZE);
	if (set_option(fd, IPPROTO_IP, IP_FREEBIND,
		       datapath_options(services->datapath)->standby) ||
	    set_option(fd, IPPROTO_IP, IP_TOS, services->options->tos))
		return -1;
	if (name->family == AF_INET)
		return set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
	return set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) ||
	       set_option(fd, IPPROTO_IPV6, IPV6_TCLASS, services->options->tos) ||
	       set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, has_ipv4_twin(names, name));
}

static const char *advice(int code)
{
	switch (code) {
	case EADDRINUSE:
		return "; stop the relay that listens there, or name another port";
	case EADDRNOTAVAIL:
		return "; name an address of this host";
	case EACCES:
		return "; name a port above 1023";
	default:
		return "";
	}
}

static int add_socket(struct udp_server *server, const struct control_services *services,
		      const struct socket_names *names, const struct socket_name *name)
{
	auto_close int fd = socket(name->family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct sockaddr_storage address;
	socklen_t length = socket_name_to_address(name, &address);
	struct event *readable;

	if (fd < 0 || prepare_socket(fd, services, names, name) ||
	    bind(fd, (struct sockaddr *)&address, length))
		return -errno;
	readable = event_new(services->loop, fd, EV_READ | EV_PERSIST, on_readable, server);
	if (!readable)
		return -ENOMEM;
	(void)take_fd(fd);
	server->sockets[server->socket_count++] = readable;
	return event_add(readable, NULL) ? -ENOMEM : 0;
}

int udp_server_open(const struct control_services *services, const char *option,
		    const struct socket_names *names, udp_server_handler *handler, void *context,
		    struct udp_server **server, struct error *err)
{
	auto_with(udp_server_close) struct udp_server *opened = calloc(1, sizeof(*opened));

	if (!opened)
		return error_no_memory(err);
	opened->handler = handler;
	opened->context = context;
	opened->sweep = event_new(services->loop, -1, EV_PERSIST, on_sweep, opened);
	if (!opened->sweep || event_add(opened->sweep, &SWEEP_INTERVAL))
		return error_no_memory(err);

	for (const struct socket_name *name = names->names; name < names->names + names->count;
	     name++) {
		int rc = name->kind == SOCKET_UDP ? add_socket(opened, services, names, name) : 0;

		if (rc)
			return error_set(err, rc, "%s %s: %s%s", option, socket_name_string(name),
					 strerror(-rc), advice(-rc));
	}
	*server = take_ptr(opened);
	return 0;
}

void udp_server_close(struct udp_server *server)
{
	if (!server)
		return;
	for (size_t i = 0; i < server->socket_count; i++) {
		int fd = event_get_fd(server->sockets[i]);

		event_free(server->sockets[i]);
		close(fd);
	}
	if (server->sweep)
		event_free(server->sweep);
	reply_cache_clear(&server->cache);
	free(server);
}
