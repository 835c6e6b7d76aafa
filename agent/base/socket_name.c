/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/socket_name.h"

#include <stdio.h>

static const struct {
	const char *text;
	enum socket_kind kind;
	int family;
} prefixes[] = {
	{ "udp:", SOCKET_UDP, AF_INET },   { "udp6:", SOCKET_UDP, AF_INET6 },
	{ "tcp:", SOCKET_TCP, AF_INET },   { "tcp6:", SOCKET_TCP, AF_INET6 },
	{ "unix:", SOCKET_UNIX, AF_UNIX },
};

static int parse_host(struct span host, struct socket_name *name)
{
	struct ip *ip = &name->endpoint.ip;

	if (span_is(host, "*"))
		return 0;
	if (!host.length || span_is_like(host, "localhost"))
		return ip_parse(name->family == AF_INET6 ? SPAN("::1") : SPAN("127.0.0.1"), ip);
	if (ip_parse(host, ip))
		return -EINVAL;
	name->family = !ip_is_v4(ip) && memchr(host.data, ':', host.length) ? AF_INET6 : AF_INET;
	return 0;
}

static int parse_endpoint(struct span text, __u16 default_port, struct socket_name *name)
{
	const char *colon = memrchr(text.data, ':', text.length);
	size_t port_at = colon ? (size_t)(colon - text.data) + 1 : 0;
	struct span host = { text.data, colon ? port_at - 1 : 0 };
	uint64_t port;

	if (span_to_number((struct span){ text.data + port_at, text.length - port_at }, UINT16_MAX,
			   &port)) {
		host = text;
		port = default_port;
	}
	name->endpoint.port = (__u16)port;
	return port ? parse_host(host, name) : -EINVAL;
}

static int refuse(struct span text, unsigned int kinds, struct error *err)
{
	return error_set(err, -EINVAL, "'%.*s' names no socket; write %s%s%s", SPAN_ARGS(text),
			 kinds & SOCKET_UDP ? (kinds & SOCKET_UNIX ? "udp:" : "") : "tcp:",
			 "[ADDRESS:]PORT, with a numeric address",
			 kinds & SOCKET_UNIX ? ", or unix:PATH" : "");
}

int socket_name_parse(struct span text, unsigned int kinds, __u16 default_port,
		      struct socket_name *name, struct error *err)
{
	struct span rest = span_trim(text);

	*name = (struct socket_name){ .kind = kinds & -kinds, .family = AF_INET };
	if (rest.length && rest.data[0] == '/')
		name->kind = SOCKET_UNIX;
	for (size_t i = 0; i < ARRAY_SIZE(prefixes); i++) {
		if (span_skip(&rest, prefixes[i].text)) {
			name->kind = prefixes[i].kind;
			name->family = prefixes[i].family;
			break;
		}
	}
	if (!(name->kind & kinds) || !rest.length)
		return refuse(text, kinds, err);
	if (name->kind != SOCKET_UNIX)
		return parse_endpoint(rest, default_port, name) ? refuse(text, kinds, err) : 0;

	name->family = AF_UNIX;
	if (span_copy(name->path, sizeof(name->path), rest))
		return error_set(err, -ENAMETOOLONG, "'%.*s': a socket's path may have %zu bytes",
				 SPAN_ARGS(text), sizeof(name->path) - 1);
	return 0;
}

bool socket_name_equal(const struct socket_name *a, const struct socket_name *b)
{
	return a->kind == b->kind && a->family == b->family &&
	       endpoint_equal(&a->endpoint, &b->endpoint) && strcmp(a->path, b->path) == 0;
}

struct socket_name_text socket_name_format(const struct socket_name *name)
{
	const char *prefix = name->kind == SOCKET_UDP ? "udp" : "tcp";
	struct socket_name_text out;

	if (name->kind == SOCKET_UNIX)
		snprintf(out.text, sizeof(out.text), "unix:%s", name->path);
	else if (ip_is_set(&name->endpoint.ip))
		snprintf(out.text, sizeof(out.text), "%s:%s", prefix,
			 endpoint_string(&name->endpoint));
	else
		snprintf(out.text, sizeof(out.text), "%s:%s:%u", prefix,
			 name->family == AF_INET6 ? "[::]" : "0.0.0.0", name->endpoint.port);
	return out;
}

socklen_t socket_name_to_address(const struct socket_name *name, struct sockaddr_storage *address)
{
	union {
		struct sockaddr_storage storage;
		struct sockaddr_un local;
		union socket_address inet;
	} any = { .storage.ss_family = (sa_family_t)name->family };
	socklen_t length;

	if (name->kind == SOCKET_UNIX) {
		memcpy(any.local.sun_path, name->path, sizeof(name->path));
		length = sizeof(any.local);
	} else if (ip_is_set(&name->endpoint.ip)) {
		length = endpoint_to_socket(&name->endpoint, &any.inet);
	} else if (name->family == AF_INET6) {
		any.inet.v6.sin6_port = htons(name->endpoint.port);
		length = sizeof(any.inet.v6);
	} else {
		any.inet.v4.sin_port = htons(name->endpoint.port);
		length = sizeof(any.inet.v4);
	}
	*address = any.storage;
	return length;
}
