/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/udp.h"

#include <linux/sock_diag.h>
#include <sys/epoll.h>
#include <sys/param.h>

#include "base/cleanup.h"
#include "base/wall.h"
#include "loader/xdp.h"
#include "net/host.h"

#define DEFAULT_TTL 64

static int turn_on(int fd, int level, int option)
{
	const int on = 1;

	return setsockopt(fd, level, option, &on, sizeof(on));
}

/*
 * While any socket asks for arrival times, Linux puts the wall-clock time on each packet that
 * reaches the stack. Generic XDP cannot clear it, and the fq qdisc takes it for a time of departure
 * in the far future, and drops the packet. So we ask only while no device is in generic mode.
 */
void udp_follow_modes(struct datapath *datapath)
{
	const struct xdp *xdp = table_xdp(datapath->table);
	const char *why;
	int on = true;

	for (__u32 i = 0; xdp && i < table_config(datapath->table)->address_count; i++)
		on &= xdp_address_mode(xdp, i, &why) != XDP_MODE_GENERIC;
	if (on == datapath->arrival_times)
		return;
	datapath->arrival_times = on;
	table_for_each(datapath->table, id)
		if (datapath->flows[id].fd >= 0)
			setsockopt(datapath->flows[id].fd, SOL_SOCKET, SO_TIMESTAMPNS, &on,
				   sizeof(on));
}

/* A socket that is not bound to its realm's device sends by it, and is told how each packet came.
 */
static int confine(int fd, struct confinement realm)
{
	__be32 device = htonl(realm.ifindex);

	if (!realm.is_realm || realm.needs_binding || !realm.ifindex)
		return confinement_bind(&realm, fd);
	if (setsockopt(fd, IPPROTO_IP, IP_UNICAST_IF, &device, sizeof(device)))
		return errno == EADDRNOTAVAIL ? -ENODEV : -errno;
	return turn_on(fd, IPPROTO_IP, IP_PKTINFO) ? -errno : 0;
}

static int bind_flow(struct datapath *datapath, flow_id id)
{
	struct endpoint local = row_local(datapath->table, id);
	struct epoll_event watch = { .events = EPOLLIN, .data.u32 = id };
	auto_close int fd =
		socket(ip_family(&local.ip), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	union socket_address address;
	socklen_t length = endpoint_to_socket(&local, &address);
	bool v4 = ip_is_v4(&local.ip);
	int level = v4 ? IPPROTO_IP : IPPROTO_IPV6, rc;

	if (fd < 0)
		return -errno;
	/* The second of a pair has the higher descriptor. */
	if (id % 2 && ports_descriptor_is_spare(fd))
		return -EMFILE;
	rc = confine(fd, host_confinement(datapath->host, row_address(datapath->table, id)));
	if (rc)
		return rc;
	if (turn_on(fd, level, v4 ? IP_RECVTTL : IPV6_RECVHOPLIMIT) ||
	    turn_on(fd, level, v4 ? IP_RECVTOS : IPV6_RECVTCLASS) ||
	    turn_on(fd, level, v4 ? IP_RECVERR : IPV6_RECVERR) ||
	    turn_on(fd, SOL_SOCKET, SO_RXQ_OVFL) ||
	    (datapath->arrival_times && turn_on(fd, SOL_SOCKET, SO_TIMESTAMPNS)))
		return -errno;
	/* The address may be with the active node, or still under duplicate address detection. */
	if (bind(fd, &address.any, length) &&
	    (errno != EADDRNOTAVAIL || turn_on(fd, IPPROTO_IP, IP_FREEBIND) ||
	     bind(fd, &address.any, length)))
		return -errno;
	if (epoll_ctl(datapath->epoll, EPOLL_CTL_ADD, fd, &watch))
		return -errno;
	datapath->flows[id].fd = take_fd(fd);
	return 0;
}

int udp_bind_pair(struct datapath *datapath, flow_id id)
{
	int rc;

	udp_unbind_pair(datapath, id);
	closer_finish(&datapath->closer);
	datapath->flows[id].drops_counted = datapath->flows[id].drops_passed = 0;
	datapath->flows[id + 1].drops_counted = datapath->flows[id + 1].drops_passed = 0;
	rc = bind_flow(datapath, id) ?: bind_flow(datapath, id + 1);
	if (rc)
		udp_unbind_pair(datapath, id);
	return rc;
}

void udp_unbind_pair(struct datapath *datapath, flow_id id)
{
	for (flow_id each = id; each <= id + 1; each++) {
		if (datapath->flows[each].fd >= 0)
			closer_take(&datapath->closer, take_fd(datapath->flows[each].fd));
		free(port_take(datapath, each, bounce));
	}
}

void udp_expect(struct msghdr *message, struct envelope *envelope, void *buffer, size_t size)
{
	envelope->data = (struct iovec){ buffer, size };
	*message = (struct msghdr){ .msg_name = &envelope->address,
				    .msg_namelen = sizeof(envelope->address),
				    .msg_iov = &envelope->data,
				    .msg_iovlen = 1,
				    .msg_control = envelope->ancillary,
				    .msg_controllen = sizeof(envelope->ancillary) };
}

/* The result is kept within the flow's life, in case the wall clock has been set since. */
static __u64 arrival_time(struct timespec wall, __u64 opened, __u64 now)
{
	__s64 time = (__s64)nanoseconds_of(wall) - wall_epoch();

	return (__u64)MAX((__s64)opened, MIN(time, (__s64)now));
}

/* `drops` is the socket's count, as it was at some time. */
static void count_drops(struct datapath *datapath, flow_id id, __u32 drops)
{
	struct port *port = &datapath->flows[id];

	if ((__s32)(drops - port->drops_counted) <= 0)
		return;
	traffic_count_overflow(datapath->table, id, drops - port->drops_counted);
	port->drops_counted = drops;
}

void udp_count_drops(struct datapath *datapath, flow_id id)
{
	__u32 memory[SK_MEMINFO_VARS];
	socklen_t size = sizeof(memory);

	if (!getsockopt(datapath->flows[id].fd, SOL_SOCKET, SO_MEMINFO, memory, &size))
		count_drops(datapath, id, memory[SK_MEMINFO_DROPS]);
}

static bool is_stray(const struct datapath *datapath, flow_id id, const struct cmsghdr *item)
{
	const struct realm *realms = table_config(datapath->table)->realms;
	struct in_pktinfo arrival;

	memcpy(&arrival, CMSG_DATA(item), sizeof(arrival));
	return (__u32)arrival.ipi_ifindex != realms[row_address(datapath->table, id)].ifindex;
}

bool udp_read(struct datapath *datapath, struct mmsghdr *message, struct received *received)
{
	struct msghdr *header = &message->msg_hdr;
	struct port *port = &datapath->flows[received->flow];
	__u32 drops = port->drops_passed;
	struct timespec wall;
	int ttl = DEFAULT_TTL, tos = 0;

	received->arrival = clock_precise();
	for (struct cmsghdr *item = CMSG_FIRSTHDR(header); item; item = CMSG_NXTHDR(header, item)) {
		if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_TOS) {
			tos = *CMSG_DATA(item);
		} else if (item->cmsg_level == IPPROTO_IPV6 && item->cmsg_type == IPV6_TCLASS) {
			memcpy(&tos, CMSG_DATA(item), sizeof(tos));
		} else if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_PKTINFO) {
			received->stray = is_stray(datapath, received->flow, item);
		} else if (item->cmsg_level != SOL_SOCKET) {
			memcpy(&ttl, CMSG_DATA(item), sizeof(ttl));
		} else if (item->cmsg_type == SO_RXQ_OVFL) {
			memcpy(&drops, CMSG_DATA(item), sizeof(drops));
		} else if (item->cmsg_type == SCM_TIMESTAMPNS) {
			memcpy(&wall, CMSG_DATA(item), sizeof(wall));
			received->arrival = arrival_time(wall, port->opened, received->arrival);
		}
	}
	received->payload = header->msg_iov->iov_base;
	received->packet = (struct packet){ .now = clock_coarse(),
					    .source = endpoint_from_socket(header->msg_name),
					    .length = (__u16)message->msg_len,
					    .ttl = (__u8)ttl,
					    .tos = (__u8)tos };
	if (drops == port->drops_passed)
		return false;
	port->drops_passed = drops;
	count_drops(datapath, received->flow, drops);
	return true;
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

void udp_address(struct msghdr *message, struct envelope *envelope, const struct endpoint *to,
		 int ttl, int tos)
{
	bool v4 = ip_is_v4(&to->ip);
	int level = v4 ? IPPROTO_IP : IPPROTO_IPV6;

	*message = (struct msghdr){ .msg_name = &envelope->address,
				    .msg_namelen = endpoint_to_socket(to, &envelope->address),
				    .msg_iov = &envelope->data,
				    .msg_iovlen = 1,
				    .msg_control = envelope->ancillary };
	add_ancillary(message, level, v4 ? IP_TTL : IPV6_HOPLIMIT, ttl);
	if (tos)
		add_ancillary(message, level, v4 ? IP_TOS : IPV6_TCLASS, tos);
}

int udp_send(struct datapath *datapath, flow_id id, const struct endpoint *to, const void *payload,
	     size_t length)
{
	struct envelope envelope = { .data = { (void *)payload, length } };
	struct flow_view flow = row_view(datapath->table, id);
	struct msghdr message;

	if (!host_has_address(datapath->host, flow.address))
		return -EADDRNOTAVAIL;
	if (!host_stays_in_realm(datapath->host, flow.address, &to->ip))
		return -ENETUNREACH;
	udp_address(&message, &envelope, to, DEFAULT_TTL, flow.tos);
	return PAST_BOUNCE(sendmsg(datapath->flows[id].fd, &message, 0)) < 0 ? -errno : 0;
}
