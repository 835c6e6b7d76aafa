/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/socket_path.h"

#include <event2/event.h>
#include <sys/epoll.h>

#include "base/cleanup.h"
#include "forward/forward.h"
#include "net/host.h"

#define BATCH	     16	 /* datagrams in one system call */
#define READY_MAX    64	 /* sockets in one turn of the event loop */
#define TURN_MAX     128 /* datagrams, after which control requests get their turn */
#define DRAIN_MAX    512 /* twice what a socket holds by default; a flood never runs dry */
#define DEFAULT_TTL  64
#define DATAGRAM_MAX 65536

/* Room for a TTL, and a time of arrival or a traffic class. */
struct ancillary {
	_Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(int)) +
					    CMSG_SPACE(sizeof(struct timespec))];
};

struct envelope {
	union socket_address address;
	struct ancillary ancillary;
	struct iovec data;
};

struct batch {
	struct mmsghdr messages[BATCH];
	struct envelope envelopes[BATCH];
};

/*
 * The sockets have an epoll instance of their own, which is one event to the loop. That saves a
 * struct event for each port, and lets us bound how much media is moved between control requests.
 */
struct socket_path {
	int epoll;
	struct event *ready;
	struct batch in, out;
	struct passage passages[BATCH]; /* of `out` */
	unsigned int waiting;		/* how many of them */
	struct key_budgets budgets;
	__u8 payloads[BATCH][DATAGRAM_MAX];
};

static void prepare_to_receive(struct socket_path *path, int i)
{
	struct envelope *envelope = &path->in.envelopes[i];

	envelope->data = (struct iovec){ path->payloads[i], DATAGRAM_MAX };
	path->in.messages[i].msg_hdr =
		(struct msghdr){ .msg_name = &envelope->address,
				 .msg_namelen = sizeof(envelope->address),
				 .msg_iov = &envelope->data,
				 .msg_iovlen = 1,
				 .msg_control = &envelope->ancillary,
				 .msg_controllen = sizeof(envelope->ancillary) };
}

/* Takes the two items that ask_for_more() has asked for. */
static void read_ancillary(struct msghdr *message, struct passage *passage)
{
	struct timespec stamp = { 0 };
	int ttl = DEFAULT_TTL;

	for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item;
	     item = CMSG_NXTHDR(message, item)) {
		if (item->cmsg_level == SOL_SOCKET)
			memcpy(&stamp, CMSG_DATA(item), sizeof(stamp));
		else
			memcpy(&ttl, CMSG_DATA(item), sizeof(ttl));
	}
	passage->stamped = nanoseconds_of(stamp);
	passage->packet.ttl = (__u8)ttl;
}

static void add_ancillary(struct msghdr *message, int level, int type, int value)
{
	struct cmsghdr *item =
		(struct cmsghdr *)((char *)message->msg_control + message->msg_controllen);

	*item = (struct cmsghdr){ .cmsg_len = CMSG_LEN(sizeof(value)),
				  .cmsg_level = level,
				  .cmsg_type = type };
	memcpy(CMSG_DATA(item), &value, sizeof(value));
	message->msg_controllen += CMSG_SPACE(sizeof(value));
}

static void address_message(struct msghdr *message, struct envelope *envelope,
			    const struct endpoint *to, int ttl, int tos)
{
	bool v4 = ip_is_v4(&to->ip);
	int level = v4 ? IPPROTO_IP : IPPROTO_IPV6;

	*message = (struct msghdr){ .msg_name = &envelope->address,
				    .msg_namelen = endpoint_to_socket(to, &envelope->address),
				    .msg_iov = &envelope->data,
				    .msg_iovlen = 1,
				    .msg_control = &envelope->ancillary };
	add_ancillary(message, level, v4 ? IP_TTL : IPV6_HOPLIMIT, ttl);
	if (tos)
		add_ancillary(message, level, v4 ? IP_TOS : IPV6_TCLASS, tos);
}

static enum reason send_failure(int code)
{
	/* A blackhole route gives EINVAL, and a prohibited one EACCES. */
	bool no_route = code == ENETUNREACH || code == EHOSTUNREACH || code == ENETDOWN ||
			code == EAFNOSUPPORT || code == EINVAL || code == EACCES;

	return no_route ? REASON_NO_ROUTE : REASON_SEND_FAILED;
}

/* Sends what is waiting, all of which leaves by one flow. */
static void flush(struct datapath *datapath)
{
	struct socket_path *path = datapath->socket_path;

	for (unsigned int done = 0; done < path->waiting;) {
		int sent = sendmmsg(datapath->ports[path->passages[done].out].fd,
				    &path->out.messages[done], path->waiting - done, 0);

		if (sent <= 0)
			forward_count(datapath, &path->passages[done++], send_failure(errno));
		for (; sent > 0; sent--)
			forward_count(datapath, &path->passages[done++], REASON_NONE);
	}
	path->waiting = 0;
}

static void enqueue(struct datapath *datapath, const struct passage *passage)
{
	struct socket_path *path = datapath->socket_path;
	struct envelope *envelope;

	if (path->waiting && path->passages[0].out != passage->out)
		flush(datapath);
	envelope = &path->out.envelopes[path->waiting];
	envelope->data = (struct iovec){ (void *)passage->payload, passage->packet.length };
	address_message(&path->out.messages[path->waiting].msg_hdr, envelope, &passage->way.to,
			passage->packet.ttl - 1, passage->way.tos);
	path->passages[path->waiting++] = *passage;
}

static int turn_on(int fd, int level, int option)
{
	const int on = 1;

	return setsockopt(fd, level, option, &on, sizeof(on));
}

/*
 * With XDP most sockets are never read, so this waits until one is. The options hold for what is
 * already queued, though if no socket on the host had asked for stamps, that is stamped when read.
 */
static int ask_for_more(struct datapath *datapath, flow_id id)
{
	struct endpoint local = flow_local(datapath, id);
	int fd = datapath->ports[id].fd;

	if (ip_is_v4(&local.ip) ? turn_on(fd, IPPROTO_IP, IP_RECVTTL)
				: turn_on(fd, IPPROTO_IPV6, IPV6_RECVHOPLIMIT))
		return -errno;
	return turn_on(fd, SOL_SOCKET, SO_TIMESTAMPNS) ? -errno : 0;
}

static int receive(struct datapath *datapath, flow_id id)
{
	struct port *port = &datapath->ports[id];

	if (!port->tells_more) {
		int rc = ask_for_more(datapath, id);

		if (rc)
			return rc;
		port->tells_more = true;
	}
	return recvmmsg(port->fd, datapath->socket_path->in.messages, BATCH, 0, NULL);
}

/* Moves one batch from a flow's socket, and returns its size. */
static int serve(struct datapath *datapath, flow_id id)
{
	struct socket_path *path = datapath->socket_path;
	int count = receive(datapath, id);
	__u64 now = clock_coarse();

	for (int i = 0; i < count; i++) {
		struct passage passage = {
			.flow = id,
			.payload = path->payloads[i],
			.packet = { .now = now,
				    .source = endpoint_from_socket(&path->in.envelopes[i].address),
				    .length = (__u16)path->in.messages[i].msg_len },
		};

		read_ancillary(&path->in.messages[i].msg_hdr, &passage);
		/*
		 * A packet from another source is judged by the meter, which must have seen these.
		 */
		if (path->waiting &&
		    !endpoint_equal(&passage.packet.source, &path->passages[0].packet.source))
			flush(datapath);
		if (forward_prepare(datapath, &path->budgets, &passage))
			enqueue(datapath, &passage);
		prepare_to_receive(path, i);
	}
	flush(datapath);
	return count > 0 ? count : 0;
}

void socket_path_drain(struct datapath *datapath, flow_id id)
{
	for (int moved = 0; moved < DRAIN_MAX && datapath->ports[id].fd >= 0; moved += BATCH)
		if (serve(datapath, id) < BATCH)
			return;
}

void socket_path_take_turn(struct datapath *datapath)
{
	struct epoll_event ready[READY_MAX];
	/* Asking for more than a turn can serve would send the rest to the back of the line. */
	int count, moved = 0, ask = TURN_MAX / BATCH;

	do {
		int before = moved;

		count = epoll_wait(datapath->socket_path->epoll, ready, ask, 0);
		for (int i = 0; i < count; i++)
			moved += serve(datapath, ready[i].data.u32);
		if (count < ask || moved == before)
			return;
		/* As many sockets as will fill the turn, if they hold as much as those did. */
		ask = (TURN_MAX - moved) * count / (moved - before);
		ask = ask < READY_MAX ? ask : READY_MAX;
	} while (ask > 0);
}

static void on_ready(evutil_socket_t epoll, short what, void *datapath)
{
	(void)epoll, (void)what;
	socket_path_take_turn(datapath);
}

int socket_path_open(struct datapath *datapath, struct error *err)
{
	struct socket_path *path = calloc(1, sizeof(*path));

	datapath->socket_path = path;
	if (!path)
		return error_no_memory(err);
	for (int i = 0; i < BATCH; i++)
		prepare_to_receive(path, i);
	path->epoll = epoll_create1(EPOLL_CLOEXEC);
	if (path->epoll < 0)
		return error_set(err, -errno, "cannot make an epoll instance: %m");
	path->ready =
		event_new(datapath->loop, path->epoll, EV_READ | EV_PERSIST, on_ready, datapath);
	if (!path->ready || event_add(path->ready, NULL))
		return error_no_memory(err);
	return 0;
}

void socket_path_close(struct datapath *datapath)
{
	struct socket_path *path = datapath->socket_path;

	if (!path)
		return;
	if (path->ready)
		event_free(path->ready);
	cleanup_fd(&path->epoll);
	free(path);
}

int socket_path_bind(struct datapath *datapath, flow_id id)
{
	struct endpoint local = flow_local(datapath, id);
	struct epoll_event watch = { .events = EPOLLIN, .data.u32 = id };
	auto_close int fd =
		socket(ip_family(&local.ip), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	union socket_address address;
	socklen_t length = endpoint_to_socket(&local, &address);

	if (fd < 0)
		return -errno;
	/* The address may be with the active node, or still under duplicate address detection. */
	if (bind(fd, &address.any, length) &&
	    (errno != EADDRNOTAVAIL || turn_on(fd, IPPROTO_IP, IP_FREEBIND) ||
	     bind(fd, &address.any, length)))
		return -errno;
	if (epoll_ctl(datapath->socket_path->epoll, EPOLL_CTL_ADD, fd, &watch))
		return -errno;
	datapath->ports[id].fd = take_fd(fd);
	datapath->ports[id].tells_more = false;
	return 0;
}

void socket_path_unbind(struct datapath *datapath, flow_id id)
{
	cleanup_fd(&datapath->ports[id].fd);
	datapath->ports[id].fd = -1;
}

int socket_path_reply(struct datapath *datapath, flow_id id, const struct endpoint *to,
		      const void *payload, size_t length)
{
	struct envelope envelope = { .data = { (void *)payload, length } };
	struct msghdr message;

	if (!host_has_address(datapath->host, flow_address(datapath, id)))
		return -EADDRNOTAVAIL;
	address_message(&message, &envelope, to, DEFAULT_TTL,
			datapath->table[id].cold->state.head.rule.tos);
	return sendmsg(datapath->ports[id].fd, &message, 0) < 0 ? -errno : 0;
}
