/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/homer.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <netinet/tcp.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "call/calls.h"
#include "observe/hep.h"

/* This holds the reports that 4,500 calls send in five seconds. */
#define BACKLOG_MAX (4UL << 20)

/* After a failure, reports are only counted for this long. */
#define PAUSE SECOND

/* A TCP collector that takes nothing for this long is given up, and called again. */
#define PATIENCE_MS 10000

struct homer {
	struct event_base *loop;
	struct calls *calls;
	struct homer_options options;
	struct datapath_listener listener;
	struct homer_figures figures;

	int fd;	       /* -1 until the next report */
	__u64 resumes; /* none is sent before this time */

	/* These are for TCP. */
	struct event *readable, *writable;
	struct evbuffer *backlog;
	__u64 queued; /* the reports that have joined the backlog since it was last empty */

	char packet[HEP_MAX];
};

static void hang_up(struct homer *homer)
{
	if (homer->readable)
		event_free(take_ptr(homer->readable));
	if (homer->writable)
		event_free(take_ptr(homer->writable));
	cleanup_fd(&homer->fd);
	homer->fd = -1;
	evbuffer_drain(homer->backlog, evbuffer_get_length(homer->backlog));
	homer->figures.lost += homer->queued;
	homer->queued = 0;
}

static void warn(const struct homer *homer, const char *cause)
{
	log_seldom(LOG_WARNING, "--homer %s: RTCP reports are lost: %s",
		   endpoint_string(&homer->options.collector), cause);
}

static void fail(struct homer *homer, int error)
{
	warn(homer, strerror(error));
	hang_up(homer);
	homer->resumes = clock_coarse() + PAUSE;
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
	struct homer *homer = context;

	(void)what;
	if (evbuffer_write(homer->backlog, fd) < 0 && errno != EAGAIN && errno != EINTR) {
		fail(homer, errno);
	} else if (evbuffer_get_length(homer->backlog)) {
		event_add(homer->writable, NULL);
	} else {
		homer->figures.sent += homer->queued;
		homer->queued = 0;
	}
}

/* A collector has nothing to say, so this is how its going is noticed before a report is lost. */
static void on_readable(evutil_socket_t fd, short what, void *context)
{
	struct homer *homer = context;
	ssize_t got = recv(fd, homer->packet, sizeof(homer->packet), 0);

	(void)what;
	if (got > 0 || (got < 0 && (errno == EAGAIN || errno == EINTR)))
		return;
	if (got || homer->queued)
		fail(homer, got ? errno : EPIPE);
	else
		hang_up(homer);
}

static int dial(struct homer *homer)
{
	union socket_address address;
	socklen_t length = endpoint_to_socket(&homer->options.collector, &address);
	int kind = homer->options.tcp ? SOCK_STREAM : SOCK_DGRAM;

	homer->fd = socket(address.any.sa_family, kind | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (homer->fd < 0 || (connect(homer->fd, &address.any, length) && errno != EINPROGRESS))
		return -errno;
	if (!homer->options.tcp)
		return 0;
	setsockopt(homer->fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &(int){ PATIENCE_MS }, sizeof(int));
	homer->readable =
		event_new(homer->loop, homer->fd, EV_READ | EV_PERSIST, on_readable, homer);
	homer->writable = event_new(homer->loop, homer->fd, EV_WRITE, on_writable, homer);
	return homer->readable && homer->writable && !event_add(homer->readable, NULL) ? 0
										       : -ENOMEM;
}

/* Gives -EAGAIN if there is no room for this report, though the collector may be well. */
static int transmit(struct homer *homer, size_t length)
{
	int rc = homer->fd < 0 ? dial(homer) : 0;

	if (rc)
		return rc;
	if (!homer->options.tcp) {
		if (send(homer->fd, homer->packet, length, 0) < 0)
			return -errno;
		homer->figures.sent++;
		return 0;
	}
	if (evbuffer_get_length(homer->backlog) + length > BACKLOG_MAX)
		return -EAGAIN;
	if (event_add(homer->writable, NULL) || evbuffer_add(homer->backlog, homer->packet, length))
		return -ENOMEM;
	homer->queued++;
	return 0;
}

static void on_flow_event(void *context, const struct flow_event *event, const __u8 *payload)
{
	struct homer *homer = context;
	const struct call *call =
		event->type == EVENT_RTCP ? calls_find_by_flow(homer->calls, event->flow) : NULL;
	struct call_flow flow;

	if (!call || !call_find_flow(call, event->flow, &flow))
		return;
	if (clock_coarse() < homer->resumes) {
		homer->figures.lost++;
		return;
	}

	const struct hep_report report = {
		.source = event->source,
		.destination = { .ip = flow.ports->local,
				 .port = flow.ports->port + flow.component },
		.time = (__u64)call_wall_time((__s64)event->time),
		.agent = homer->options.id,
		.call_id = span_of(call->id),
		.rtcp = payload,
		.copied = event->copied,
		.length = event->length,
	};
	size_t length = hep_encode(&report, homer->packet);
	int rc = length ? transmit(homer, length) : 0;

	homer->figures.lost += rc != 0;
	if (rc == -EAGAIN)
		warn(homer, "the collector takes them too slowly");
	else if (rc)
		fail(homer, -rc);
}

int homer_open(struct event_base *loop, struct calls *calls, const struct homer_options *options,
	       struct homer **homer, struct error *err)
{
	auto_free struct homer *made = calloc(1, sizeof(*made));

	if (made)
		made->backlog = evbuffer_new();
	if (!made || !made->backlog)
		return error_no_memory(err);
	made->loop = loop;
	made->calls = calls;
	made->options = *options;
	made->fd = -1;
	made->listener = (struct datapath_listener){ .on_event = on_flow_event, .context = made };
	datapath_listen(calls_datapath(calls), &made->listener);
	*homer = take_ptr(made);
	return 0;
}

void homer_close(struct homer *homer)
{
	if (!homer)
		return;
	datapath_unlisten(calls_datapath(homer->calls), &homer->listener);
	hang_up(homer);
	evbuffer_free(homer->backlog);
	free(homer);
}

struct homer_figures homer_figures(const struct homer *homer)
{
	return homer->figures;
}
