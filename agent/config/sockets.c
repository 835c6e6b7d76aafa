/* SPDX-License-Identifier: BSD-2-Clause */
/* The options that name a socket: ours to listen on, or another's to connect to. */
#include <ctype.h>
#include <netdb.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "config/internal.h"

#define RTPPROXY_PORT 22222
#define REDIS_PORT    6379
#define HOMER_PORT    9060

DEFINE_CLEANUP(struct addrinfo, freeaddrinfo)

/* The resolver would also take 10.1 or 0x7f000001, which are typing errors here. */
static bool is_host_name(struct span text)
{
	struct span label = { 0 };

	for (size_t i = 0; i < text.length; i++)
		if (!isalnum((unsigned char)text.data[i]) && !strchr("-._", text.data[i]))
			return false;
	while (text.length)
		label = span_cut(&text, '.');
	return label.length && isalpha((unsigned char)label.data[0]);
}

int address_resolve(struct span text, int family, struct ip *ip, struct error *err)
{
	struct addrinfo hints = { .ai_family = family, .ai_socktype = SOCK_DGRAM };
	auto_with(freeaddrinfo) struct addrinfo *found = NULL;
	const struct addrinfo *best;
	union socket_address address = { 0 };
	char name[NI_MAXHOST];
	int rc;

	if (!ip_parse(text, ip))
		return 0;
	if (!is_host_name(text) || span_copy(name, sizeof(name), text))
		return error_set(err, -EINVAL, "'%.*s' is not an IP address", SPAN_ARGS(text));
	rc = getaddrinfo(name, NULL, &hints, &found);
	if (rc)
		return error_set(err, -ENOENT, "cannot look up '%s': %s; give its address", name,
				 gai_strerror(rc));
	best = found;
	while (best->ai_family != AF_INET && best->ai_next)
		best = best->ai_next;
	memcpy(&address, best->ai_addr, best->ai_addrlen);
	*ip = endpoint_from_socket(&address).ip;
	return 0;
}

/* Works as socket_name_parse() does, but ADDRESS may be a host name. */
static int read_socket(struct span text, unsigned int kinds, __u16 default_port,
		       struct socket_name *name, struct error *err)
{
	int rc = socket_name_parse(text, kinds, default_port, name, err);
	struct span rest = text, host;
	uint64_t port = default_port;
	int family = AF_UNSPEC;

	if (rc != -EINVAL)
		return rc;
	if (span_skip(&rest, kinds & SOCKET_UDP ? "udp6:" : "tcp6:"))
		family = AF_INET6;
	else
		span_skip(&rest, kinds & SOCKET_UDP ? "udp:" : "tcp:");
	host = span_cut(&rest, ':');
	if (!is_host_name(host) || (rest.length && span_to_number(rest, UINT16_MAX, &port)) ||
	    !port)
		return rc;

	*name = (struct socket_name){ .kind = kinds & -kinds, .endpoint.port = (__u16)port };
	rc = address_resolve(host, family, &name->endpoint.ip, err);
	name->family = ip_family(&name->endpoint.ip);
	return rc;
}

static int add_socket(struct socket_names *list, struct span text, unsigned int kinds,
		      __u16 default_port, struct error *err)
{
	struct socket_name name;
	int rc = read_socket(text, kinds, default_port, &name, err);

	if (rc)
		return rc;
	for (size_t i = 0; i < list->count; i++)
		if (socket_name_equal(&list->names[i], &name))
			return 0;
	if (list->count == MAX_SOCKET_NAMES)
		return error_set(err, -E2BIG, "more than %d sockets of this kind",
				 MAX_SOCKET_NAMES);
	list->names[list->count++] = name;
	return 0;
}

int set_listen_udp(struct config *config, const struct config_option *option, struct span value,
		   struct error *err)
{
	return add_socket(option_field(config, option), value, SOCKET_UDP, 0, err);
}

int set_listen_rtpproxy(struct config *config, const struct config_option *option,
			struct span value, struct error *err)
{
	(void)option;
	return add_socket(&config->control.rtpproxy, value, SOCKET_UDP | SOCKET_UNIX, RTPPROXY_PORT,
			  err);
}

int set_rtpproxy_notify(struct config *config, const struct config_option *option,
			struct span value, struct error *err)
{
	(void)option;
	return add_socket(&config->control.rtpproxy_notify, value, SOCKET_TCP | SOCKET_UNIX, 0,
			  err);
}

int set_listen_tcp(struct config *config, const struct config_option *option, struct span value,
		   struct error *err)
{
	return add_socket(option_field(config, option), value, SOCKET_TCP, 0, err);
}

/* An empty value means no Homer. So does a name that is not found, since calls matter more. */
int set_homer(struct config *config, const struct config_option *option, struct span value,
	      struct error *err)
{
	struct socket_name name = { 0 };
	int rc = value.length ? read_socket(value, SOCKET_UDP, HOMER_PORT, &name, err) : 0;

	if (rc == -ENOENT)
		log_warning("--homer: %s. No reports are sent until the next start", err->text);
	else if (rc || (value.length && !ip_is_set(&name.endpoint.ip)))
		return error_set(err, -EINVAL, "expected %s, as in 192.0.2.6:9060", option->value);
	config->homer.collector = rc ? (struct endpoint){ 0 } : name.endpoint;
	return 0;
}

/* Reads [PASSWORD@]HOST[:PORT][/DB]. An empty value means no Redis. */
int set_redis(struct config *config, const struct config_option *option, struct span value,
	      struct error *err)
{
	struct redis_options *redis = &config->store.redis;
	const char *at = memrchr(value.data, '@', value.length);
	struct span rest = at ? span_of(at + 1) : value;
	struct span server = span_cut(&rest, '/');
	struct socket_name name;
	uint64_t database = 0;
	int rc;

	if (!value.length)
		return 0;
	rc = read_socket(server, SOCKET_TCP, REDIS_PORT, &name, err);
	if (rc == -ENOENT)
		return rc;
	if (rc || !ip_is_set(&name.endpoint.ip) ||
	    (rest.length && span_to_number(rest, INT32_MAX, &database)))
		return error_set(err, -EINVAL, "expected %s, as in 192.0.2.5:6379/1",
				 option->value);
	redis->server = name.endpoint;
	redis->database = (unsigned int)database;

	if (at && at > value.data) {
		struct span password = { value.data, (size_t)(at - value.data) };
		const struct setting *copy = setting_add(config, SPAN(""), SPAN(""), password, 0);

		if (!copy)
			return error_no_memory(err);
		redis->password = copy->value;
	}
	return 0;
}
