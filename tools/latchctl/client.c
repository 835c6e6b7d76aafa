/* SPDX-License-Identifier: BSD-2-Clause */
#include "client.h"

#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "output.h"

#define PATIENCE_S 10
#define PARTING_MS 2000
#define READ_SIZE  65536

struct client {
	const char *run_dir;
	bool ended;
	int fd;
	char *buffer;
	size_t start, end; /* of what has been received and not yet parsed */
};

struct client *client_new(const char *run_dir)
{
	struct client *client = malloc(sizeof(*client));

	if (client)
		*client = (struct client){ .run_dir = run_dir, .fd = -1 };
	return client;
}

void client_close(struct client *client)
{
	if (!client)
		return;
	cleanup_fd(&client->fd);
	free(client->buffer);
	free(client);
}

void client_ask_of_ended(struct client *client)
{
	client->ended = true;
}

int client_connect(struct client *client, struct error *err)
{
	const struct timeval patience = { .tv_sec = PATIENCE_S };
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	char *path = address.sun_path;
	auto_close int fd = -1;

	if (client->fd >= 0)
		return 0;
	if (snprintf(path, sizeof(address.sun_path), "%s/" API_SOCKET, client->run_dir) >=
	    (int)sizeof(address.sun_path))
		return error_set(err, -EINVAL, "--run-dir %s: is too long for a socket's path",
				 client->run_dir);
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd >= 0 && !setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) &&
	    !connect(fd, (struct sockaddr *)&address, sizeof(address))) {
		client->fd = take_fd(fd);
		return 0;
	}
	if (errno == ENOENT || errno == ECONNREFUSED)
		return error_set(err, -ENOENT,
				 "latchd is not running at %s; start it, or give its --run-dir",
				 client->run_dir);
	if (errno == EACCES)
		return error_set(err, -ENOTCONN, "%s: %m; use sudo, or join latchd's group", path);
	return error_set(err, -ENOTCONN, "%s: cannot connect: %m", path);
}

static int send_line(const struct client *client, const json_t *request, struct error *err)
{
	auto_free char *line = json_dumps(request, API_JSON_FORMAT);
	size_t length;

	if (!line)
		return error_no_memory(err);
	length = strlen(line);
	line[length++] = '\n';
	for (size_t done = 0; done < length;) {
		ssize_t sent = send(client->fd, line + done, length - done, MSG_NOSIGNAL);

		/* An agent that hangs up may have said why, and the reader will find out. */
		if (sent < 0 && errno == EPIPE)
			break;
		if (sent < 0 && errno != EINTR)
			return error_set(err, -ENOTCONN, "cannot write to latchd: %m");
		done += sent > 0 ? (size_t)sent : 0;
	}
	return 0;
}

static const char *line_end(const struct client *client)
{
	size_t length = client->end - client->start;

	return length ? memchr(client->buffer + client->start, '\n', length) : NULL;
}

bool client_has_event(const struct client *client)
{
	return line_end(client);
}

static int receive(struct client *client, struct error *err)
{
	size_t kept = client->end - client->start;
	char *buffer;
	ssize_t got;

	if (kept)
		memmove(client->buffer, client->buffer + client->start, kept);
	client->start = 0;
	client->end = kept;
	buffer = realloc(client->buffer, kept + READ_SIZE);
	if (!buffer)
		return error_no_memory(err);
	client->buffer = buffer;
	got = read(client->fd, buffer + kept, READ_SIZE);
	if (got <= 0)
		return error_set(err, -ENOTCONN,
				 "latchd has closed the connection; has it stopped?");
	client->end += (size_t)got;
	return 0;
}

static int parse_line(struct client *client, json_t **object, struct error *err)
{
	const char *line = client->buffer + client->start;
	size_t length = (size_t)(line_end(client) - line);
	json_error_t fault;

	client->start += length + 1;
	*object = json_loadb(line, length, JSON_ALLOW_NUL, &fault);
	if (!*object)
		return error_set(err, -EIO, "%s/" API_SOCKET ": does not speak latchd's API: %s",
				 client->run_dir, fault.text);
	return 0;
}

static int read_reply(struct client *client, json_t **reply, struct error *err)
{
	struct pollfd agent = { .fd = client->fd, .events = POLLIN };

	while (!line_end(client)) {
		int ready = poll(&agent, 1, PATIENCE_S * 1000);
		int rc = ready > 0 ? receive(client, err) : 0;

		if (!ready)
			return error_set(err, -ENOTCONN,
					 "latchd has not answered in %d s; is it stopped or stuck?",
					 PATIENCE_S);
		if (rc)
			return rc;
	}
	return parse_line(client, reply, err);
}

int client_request(struct client *client, const char *command, json_t *request, json_t **result,
		   struct error *err)
{
	auto_json json_t *whole = json_pack("{si ss}", "version", API_VERSION, "command", command);
	auto_json json_t *reply = NULL;
	const json_t *refusal;
	int rc = client_connect(client, err);

	if (rc)
		return rc == -ENOENT ? -ENOTCONN : rc;
	if (!whole || (request && json_object_update(whole, request)) ||
	    (client->ended && json_object_set_new(whole, "ended", json_true())))
		return error_no_memory(err);
	rc = send_line(client, whole, err);
	if (!rc)
		rc = read_reply(client, &reply, err);
	if (rc)
		return rc;
	refusal = json_object_get(reply, "error");
	if (refusal || !json_object_get(reply, "result"))
		return error_set(err, api_error_number(text_at(refusal, "code")), "%s",
				 text_or(refusal, "message", "latchd's reply has no result"));
	*result = json_incref(json_object_get(reply, "result"));
	return 0;
}

int client_list(struct client *client, const char *command, json_t *filter, json_t **items,
		struct error *err)
{
	auto_json json_t *request = filter ? json_copy(filter) : json_object();
	auto_json json_t *all = json_array();

	for (;;) {
		auto_json json_t *page = NULL;
		int rc = client_request(client, command, request, &page, err);

		if (rc)
			return rc;
		if (json_array_extend(all, json_object_get(page, command)))
			return error_no_memory(err);
		if (!has_number(page, "next"))
			break;
		if (json_object_set(request, "cursor", json_object_get(page, "next")))
			return error_no_memory(err);
	}
	*items = take_ptr(all);
	return 0;
}

void request_set(json_t *request, const char *key, const char *text)
{
	if (text)
		json_object_set_new(request, key, api_text(span_of(text)));
}

/* Finds the one call that "head...tail" stands for. Leaves `err` as it is if there is none. */
static int expand_call_id(struct client *client, const char *shown, json_t **id, struct error *err)
{
	const char *gap = strstr(shown, ELLIPSIS);
	const char *tail = gap + strlen(ELLIPSIS);
	struct span head = { shown, (size_t)(gap - shown) };
	auto_json json_t *filter = json_pack("{so}", "prefix", api_text(head));
	auto_json json_t *calls = NULL;
	json_t *call, *found = NULL;
	int rc = client_list(client, "calls", filter, &calls, err);
	size_t i;

	if (rc)
		return rc;
	json_array_foreach(calls, i, call) {
		struct span whole = span_of(text_at(call, "call_id"));

		if (whole.length < strlen(tail) ||
		    strcmp(whole.data + whole.length - strlen(tail), tail) != 0)
			continue;
		if (found && !span_equal(whole, api_span(found)))
			return error_set(
				err, -EINVAL,
				"%s: fits several calls; latchctl calls --wide has their whole ids",
				shown);
		found = json_object_get(call, "call_id");
	}
	*id = json_incref(found);
	return found ? 0 : -CALL_UNKNOWN;
}

int client_request_call(struct client *client, const char *command, const char *call,
			json_t **result, struct error *err)
{
	auto_json json_t *request = json_object();
	json_t *id = NULL;
	int rc = 0;

	request_set(request, "call_id", call);
	if (strstr(call, ELLIPSIS)) {
		auto_json json_t *exact = NULL;

		rc = client_request(client, "query", request, &exact, err);
		if (rc == -CALL_UNKNOWN)
			rc = expand_call_id(client, call, &id, err);
		if (id)
			json_object_set_new(request, "call_id", id);
	}
	return rc ? rc : client_request(client, command, request, result, err);
}

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
	(void)number;
	interrupted = true;
}

void client_catch_signals(void)
{
	/* A second signal ends a program that is stuck in a write. */
	struct sigaction action = { .sa_handler = on_signal,
				    .sa_flags = SA_RESETHAND | SA_RESTART };

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	signal(SIGPIPE, SIG_IGN);
}

/* Returns false if the wait is over for good. */
static bool wait_for_agent(const struct client *client)
{
	struct pollfd fds[] = { { .fd = client->fd, .events = POLLIN }, { .fd = STDOUT_FILENO } };
	sigset_t all, usual;

	/* Signals are blocked between the test and the wait, so that none is slept through. */
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &usual);
	while (!interrupted && ppoll(fds, ARRAY_SIZE(fds), NULL, &usual) < 0 && errno == EINTR)
		;
	sigprocmask(SIG_SETMASK, &usual, NULL);
	if (!interrupted)
		return !fds[1].revents;
	/* The agent answers this with the events that it still has, and hangs up. */
	shutdown(client->fd, SHUT_WR);
	return poll(fds, 1, PARTING_MS) > 0;
}

int client_next_event(struct client *client, json_t **event, struct error *err)
{
	*event = NULL;
	while (!line_end(client)) {
		int rc;

		if (!wait_for_agent(client))
			return 0;
		rc = receive(client, err);
		if (rc)
			return interrupted ? 0 : rc;
	}
	return parse_line(client, event, err);
}
