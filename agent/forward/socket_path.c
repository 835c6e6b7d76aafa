/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/socket_path.h"

#include <event2/event.h>
#include <sys/epoll.h>

#include "base/cleanup.h"
#include "forward/bounce.h"
#include "forward/forward.h"
#include "forward/udp.h"

#define BATCH	  16  /* datagrams in one system call */
#define READY_MAX 64  /* sockets in one turn of the event loop */
#define TURN_MAX  128 /* datagrams, after which control requests get their turn */
#define DRAIN_MAX 512 /* twice what a socket holds by default; a flood never runs dry */

struct batch {
	struct mmsghdr messages[BATCH];
	struct envelope envelopes[BATCH];
};

struct socket_path {
	struct event *ready;
	struct batch in, out;
	struct received queue[BATCH]; /* what `out` is to send */
	unsigned int waiting;	      /* how many of them */
	struct room rooms[BATCH];
};

static void prepare_to_receive(struct socket_path *path, int i)
{
	udp_expect(&path->in.messages[i].msg_hdr, &path->in.envelopes[i], path->rooms[i].arrived,
		   DATAGRAM_MAX);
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
		int sent =
			PAST_BOUNCE(sendmmsg(datapath->flows[path->queue[done].out.flow].fd,
					     &path->out.messages[done], path->waiting - done, 0));

		if (sent <= 0)
			forward_count(datapath, &path->queue[done++], send_failure(errno));
		for (; sent > 0; sent--)
			forward_count(datapath, &path->queue[done++], REASON_NONE);
	}
	path->waiting = 0;
}

static void enqueue(struct datapath *datapath, const struct received *received)
{
	struct socket_path *path = datapath->socket_path;
	struct envelope *envelope;

	if (path->waiting && path->queue[0].out.flow != received->out.flow)
		flush(datapath);
	envelope = &path->out.envelopes[path->waiting];
	envelope->data = (struct iovec){ (void *)received->sent.data, received->sent.length };
	udp_address(&path->out.messages[path->waiting].msg_hdr, envelope, &received->out.to,
		    received->packet.ttl - 1, received->out.tos);
	path->queue[path->waiting++] = *received;
}

/* Moves one batch from a flow's socket, and returns its size. */
static int serve(struct datapath *datapath, flow_id id)
{
	struct socket_path *path = datapath->socket_path;
	int count =
		PAST_BOUNCE(recvmmsg(datapath->flows[id].fd, path->in.messages, BATCH, 0, NULL));

	for (int i = 0; i < count; i++) {
		struct received received = { .flow = id, .room = &path->rooms[i] };

		if (udp_read(datapath, &path->in.messages[i], &received)) {
			flush(datapath);
			traffic_excuse_gap(datapath->table, id);
		}
		/* Another source is judged by the meter, which must have seen what is waiting. */
		if (path->waiting &&
		    !endpoint_equal(&received.packet.source, &path->queue[0].packet.source))
			flush(datapath);
		if (forward_prepare(datapath, &received))
			enqueue(datapath, &received);
		prepare_to_receive(path, i);
	}
	flush(datapath);
	/* A socket that has been full gives a full batch. */
	if (count == BATCH)
		udp_count_drops(datapath, id);
	return count > 0 ? count : 0;
}

void socket_path_drain(struct datapath *datapath, flow_id id)
{
	for (int moved = 0; moved < DRAIN_MAX && datapath->flows[id].fd >= 0; moved += BATCH)
		if (serve(datapath, id) < BATCH)
			return;
}

static void prefetch_port(const struct port *port)
{
	__builtin_prefetch(port);
	__builtin_prefetch(&port->fd);
}

/* With thousands of calls, all that a packet touches is out of the cache. Here the misses overlap.
 */
static void prefetch(const struct datapath *datapath, const struct epoll_event *ready, int count)
{
	for (int i = 0; i < count; i++) {
		traffic_prefetch(datapath->table, ready[i].data.u32);
		prefetch_port(&datapath->flows[ready[i].data.u32]);
	}
	for (int i = 0; i < count; i++) {
		flow_id peer = traffic_prefetch_peer(datapath->table, ready[i].data.u32);

		if (peer != NO_FLOW)
			prefetch_port(&datapath->flows[peer]);
	}
}

void socket_path_take_turn(struct datapath *datapath)
{
	struct epoll_event ready[READY_MAX];
	/* Asking for more than a turn can serve would send the rest to the back of the line. */
	int count, moved = 0, ask = TURN_MAX / BATCH;

	do {
		int before = moved;

		count = epoll_wait(datapath->epoll, ready, ask, 0);
		prefetch(datapath, ready, count);
		for (int i = 0; i < count; i++) {
			if (datapath->flows[ready[i].data.u32].fd < 0)
				continue;
			if (ready[i].events & EPOLLERR)
				bounces_read(datapath, ready[i].data.u32);
			moved += serve(datapath, ready[i].data.u32);
		}
		if (count < ask || moved == before)
			return;
		/* Ask for as many sockets as fill the turn, if they hold as much as those did. */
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
	datapath->epoll = epoll_create1(EPOLL_CLOEXEC);
	if (datapath->epoll < 0)
		return error_set(err, -errno, "cannot make an epoll instance: %m");
	path->ready = event_new(datapath->loop, datapath->epoll, EV_READ | EV_PERSIST, on_ready,
				datapath);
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
	cleanup_fd(&datapath->epoll);
	free(path);
}
