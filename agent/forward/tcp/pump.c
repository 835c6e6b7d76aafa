/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/tcp/pump.h"

#include <event2/event.h>
#include <fcntl.h>
#include <sys/socket.h>

#include "base/cleanup.h"
#include "base/watch.h"
#include "forward/tcp/sockets.h"

#define TURN_BYTES 65536 /* then other work has its turn */

struct pump {
	struct event *readable;
	struct event *writable;
	pump_report *report;
	void *context;
	int source;
	int sink;
	int pipe[2];
	size_t queued; /* in the pipe */
	enum pump_state state;
	bool paused;
	bool source_failed; /* a socket says so only once, and may still have bytes to read */
};

DEFINE_CLEANUP(struct pump, pump_close)

static void rewatch(struct pump *pump)
{
	bool running = pump->state == PUMP_RUNNING;

	watch_event(pump->readable, running && !pump->queued && !pump->paused);
	watch_event(pump->writable, running && pump->queued);
}

/* Moves bytes from the source into the empty pipe. Returns what read() would. */
static ssize_t take(struct pump *pump)
{
	ssize_t length =
		splice(pump->source, NULL, pump->pipe[1], NULL, TURN_BYTES, SPLICE_F_NONBLOCK);
	char byte;

	if (length > 0)
		return length;
	pump->source_failed |= length < 0 && errno != EAGAIN;
	/* splice() stops at an urgent byte just as it does at the end, and never gets past it. */
	length = recv(pump->source, &byte, 1, 0);
	return length > 0 ? write(pump->pipe[1], &byte, 1) : length;
}

static size_t fill(struct pump *pump)
{
	ssize_t length = take(pump);

	if (length > 0)
		pump->queued = length;
	else if (pump->source_failed || (length < 0 && errno != EAGAIN))
		pump->state = PUMP_SOURCE_FAILED;
	else if (length == 0)
		pump->state = shutdown(pump->sink, SHUT_WR) ? PUMP_SINK_FAILED : PUMP_FINISHED;
	return pump->queued;
}

static void drain(struct pump *pump)
{
	ssize_t length =
		splice(pump->pipe[0], NULL, pump->sink, NULL, pump->queued, SPLICE_F_NONBLOCK);

	if (length >= 0)
		pump->queued -= length;
	else if (errno != EAGAIN)
		pump->state = PUMP_SINK_FAILED;
}

static void on_ready(evutil_socket_t fd, short what, void *context)
{
	struct pump *pump = context;
	size_t bytes = pump->queued ? 0 : fill(pump);

	(void)fd;
	(void)what;
	if (pump->queued)
		drain(pump);
	rewatch(pump);
	pump->report(pump->context, bytes);
}

struct pump *pump_open(struct event_base *loop, int source, int sink, pump_report *report,
		       void *context)
{
	auto_with(pump_close) struct pump *pump = malloc(sizeof(*pump));

	if (!pump)
		return NULL;
	*pump = (struct pump){
		.readable = event_new(loop, source, EV_READ | EV_PERSIST, on_ready, pump),
		.writable = event_new(loop, sink, EV_WRITE | EV_PERSIST, on_ready, pump),
		.report = report,
		.context = context,
		.source = source,
		.sink = sink,
		.pipe = { -1, -1 },
		.paused = true,
	};
	if (!pump->readable || !pump->writable || pipe2(pump->pipe, O_NONBLOCK | O_CLOEXEC))
		return NULL;
	return take_ptr(pump);
}

void pump_close(struct pump *pump)
{
	if (!pump)
		return;
	if (pump->readable)
		event_free(pump->readable);
	if (pump->writable)
		event_free(pump->writable);
	cleanup_fd(&pump->pipe[0]);
	cleanup_fd(&pump->pipe[1]);
	free(pump);
}

void pump_pause(struct pump *pump, bool paused)
{
	pump->paused = paused;
	rewatch(pump);
}

enum pump_state pump_state(const struct pump *pump)
{
	return pump->state;
}

bool pump_has_backlog(const struct pump *pump)
{
	return pump->state == PUMP_RUNNING && (pump->queued || tcp_socket_has_unread(pump->source));
}
