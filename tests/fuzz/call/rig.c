/* SPDX-License-Identifier: BSD-2-Clause */
#include "rig.h"

#include <dirent.h>
#include <fcntl.h>
#include <net/if.h>
#include <sanitizer/common_interface_defs.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/un.h>

/* The agent is put together by its own code, so that the fuzzer cannot drift from it. */
int latchd_main(int argc, char **argv);
#define main latchd_main
#include "main.c" /* NOLINT(bugprone-suspicious-include) */
#undef main

#define PATIENCE (10 * SECOND)

static struct config configuration;
static struct agent running;
static int control_fd = -1, api_fd = -1;
static unsigned short random_state[3];
static char transcript[1 << 18];
static size_t transcript_length;

/* These take the place of the C library's. */

uint32_t arc4random(void)
{
	return (uint32_t)jrand48(random_state);
}

uint32_t arc4random_uniform(uint32_t bound)
{
	return bound ? arc4random() % bound : 0;
}

void arc4random_buf(void *buffer, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((uint8_t *)buffer)[i] = arc4random() >> 24;
}

static void print_transcript(void)
{
	fwrite(transcript, 1, transcript_length, stderr);
	transcript_length = 0;
}

void rig_note(const char *format, ...)
{
	size_t room = sizeof(transcript) - transcript_length;
	va_list arguments;

	va_start(arguments, format);
	size_t length = vsnprintf(transcript + transcript_length, room, format, arguments);

	va_end(arguments);
	transcript_length += length < room ? length : 0;
}

void rig_fail(const char *format, ...)
{
	va_list arguments;

	print_transcript();
	va_start(arguments, format);
	fputs("FAILED: ", stderr);
	vfprintf(stderr, format, arguments);
	fputs("\n", stderr);
	va_end(arguments);
	abort();
}

static void write_proc(const char *path, const char *format, unsigned int id)
{
	auto_close int fd = open(path, O_WRONLY | O_CLOEXEC);

	require(dprintf(fd, format, id) > 0, "cannot write %s: %s", path, strerror(errno));
}

void rig_isolate(void)
{
	/* The ports are few, so that inputs run out of them. */
	static char *const arguments[] = {
		"latchd",
		"--config-file=none",
		"--xdp-mode=off",
		"--log-level=2",
		"--history-size=0",
		("--run-dir=" RIG_RUN_DIR),
		"--interface=internal/127.0.0.2",
		"--interface=external/127.0.0.3",
		"--interface=external/::1",
		"--port-min=30000",
		"--port-max=30023",
		("--listen-ng=127.0.0.1:" RIG_NG_PORT),
		("--listen-rtpproxy=udp:127.0.0.1:" RIG_RTPPROXY_PORT),
		"--delete-delay=3600",
		NULL,
	};
	struct ifreq loopback = { .ifr_name = "lo", .ifr_flags = IFF_UP };
	unsigned int user = geteuid(), group = getegid();
	struct error err;

	require(!unshare(CLONE_NEWNET | CLONE_NEWNS | (user ? CLONE_NEWUSER : 0)),
		"cannot make namespaces: %s; run as root", strerror(errno));
	if (user) {
		write_proc("/proc/self/setgroups", "deny", 0);
		write_proc("/proc/self/uid_map", "0 %u 1", user);
		write_proc("/proc/self/gid_map", "0 %u 1", group);
	}
	require(!mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) &&
			!mount("fuzz", "/dev/shm", "tmpfs", 0, NULL),
		"cannot mount a /dev/shm: %s", strerror(errno));
	require(!ioctl(rig_socket(SOCK_DGRAM, "0.0.0.0", "0"), SIOCSIFFLAGS, &loopback),
		"cannot raise the loopback device: %s", strerror(errno));
	control_fd = rig_socket(SOCK_DGRAM, "127.0.0.1", "0");
	require(!config_load(ARRAY_SIZE(arguments) - 1, arguments, &configuration, &err), "%s",
		err.text);
	__sanitizer_set_death_callback(print_transcript);
}

void rig_reset(void)
{
	transcript_length = 0;
	memset(random_state, 0, sizeof(random_state));
}

void rig_start(void)
{
	struct sockaddr_un api = { AF_UNIX, RIG_RUN_DIR "/api.sock" };
	struct error err;

	running = (struct agent){ .config = &configuration };
	require(!agent_open(&running, &err), "the agent does not start: %s", err.text);
	api_fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	require(api_fd >= 0 && !connect(api_fd, (struct sockaddr *)&api, sizeof(api)),
		"cannot reach the API: %s", strerror(errno));
}

void rig_stop(void)
{
	int stop_signal = running.stop_signal;

	close(api_fd);
	agent_close(&running);
	/* The agent has taken a signal that was meant for the fuzzer. */
	if (stop_signal)
		raise(stop_signal);
}

void rig_run(void)
{
	event_base_loop(running.services.loop, EVLOOP_NONBLOCK);
}

static size_t await(int fd, char *buffer, size_t size)
{
	__u64 deadline = clock_coarse() + PATIENCE;
	ssize_t length;

	do {
		require(clock_coarse() < deadline, "the agent does not reply");
		rig_run();
	} while ((length = recv(fd, buffer, size, 0)) <= 0);
	return length;
}

struct span rig_ask(const char *port, struct span request)
{
	static char datagram[1 << 16];
	static unsigned int cookie;
	size_t length =
		snprintf(datagram, sizeof(datagram), "%08x %.*s", ++cookie, SPAN_ARGS(request));

	rig_note("> %.*s\n", SPAN_ARGS(request));
	rig_send(control_fd, "127.0.0.1", port, (struct span){ datagram, length });

	struct span reply = { datagram, await(control_fd, datagram, sizeof(datagram)) };

	span_cut(&reply, ' ');
	rig_note("< %.*s\n", SPAN_ARGS(reply));
	return reply;
}

json_t *rig_api(const char *request)
{
	static char line[1 << 20];
	size_t length = 0;

	require(dprintf(api_fd, "%s\n", request) > 0, "cannot write to the API: %s",
		strerror(errno));
	while (!length || line[length - 1] != '\n')
		length += await(api_fd, line + length, sizeof(line) - length);

	json_auto_t *reply = json_loadb(line, length, 0, NULL);

	require(reply, "the API's reply is not JSON: %.*s", (int)length, line);
	return json_incref(json_object_get(reply, "result"));
}

DEFINE_CLEANUP(struct addrinfo, freeaddrinfo)

static struct addrinfo *address_of(const char *ip, const char *port)
{
	const struct addrinfo hints = { .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
					.ai_socktype = SOCK_DGRAM };
	struct addrinfo *found;

	require(!getaddrinfo(ip, port, &hints, &found), "'%s' port '%s' is no address", ip, port);
	return found;
}

int rig_socket(int type, const char *ip, const char *port)
{
	auto_with(freeaddrinfo) struct addrinfo *address = address_of(ip, port);
	int fd = socket(address->ai_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	require(fd >= 0 && !bind(fd, address->ai_addr, address->ai_addrlen),
		"cannot bind %s port %s: %s", ip, port, strerror(errno));
	return fd;
}

void rig_send(int fd, const char *ip, const char *port, struct span bytes)
{
	auto_with(freeaddrinfo) struct addrinfo *to = address_of(ip, port);

	sendto(fd, bytes.data, bytes.length, MSG_NOSIGNAL, to->ai_addr, to->ai_addrlen);
}

void rig_connect(int fd, const char *ip, const char *port)
{
	auto_with(freeaddrinfo) struct addrinfo *to = address_of(ip, port);
	/* A reset leaves nothing in TIME_WAIT, for a later input to meet. */
	const struct linger reset = { .l_onoff = 1 };

	setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
	if (connect(fd, to->ai_addr, to->ai_addrlen) && errno != EINPROGRESS)
		rig_note("cannot connect: %s\n", strerror(errno));
}

size_t rig_descriptors(void)
{
	DIR *listing = opendir("/proc/self/fd");
	size_t count = 0;

	require(listing, "cannot list the descriptors: %s", strerror(errno));
	while (readdir(listing))
		count++;
	closedir(listing);
	return count;
}
