/* SPDX-License-Identifier: BSD-2-Clause */
#include "ports/ports.h"

#include <event2/event.h>
#include <fcntl.h>
#include <sys/resource.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "forward/socket_path.h"
#include "forward/tcp/tcp.h"
#include "net/host.h"
#include "ports/interface.h"
#include "ports/pool.h"
#include "ports/ports_internal.h"
#include "table/row.h"

/* Kept from new calls, so that old ones can still be stored, listed and ended. */
#define SPARE_DESCRIPTORS 32

static const struct timeval bind_interval = { .tv_usec = 500000 };

static void on_bind_again(evutil_socket_t fd, short what, void *context);

static flow_id pair_flow(const struct datapath *datapath, unsigned int address, uint16_t pair)
{
	return address * datapath->config->port_count + 2U * pair;
}

static struct pool *flow_pool(const struct datapath *datapath, flow_id id)
{
	return &datapath->pools[flow_address(datapath, id)];
}

static uint16_t flow_pair(const struct datapath *datapath, flow_id id)
{
	return (uint16_t)(id % datapath->config->port_count / 2);
}

int ports_open(struct datapath *datapath)
{
	datapath->ports = calloc(datapath->rows, sizeof(*datapath->ports));
	datapath->pools = calloc(datapath->config->address_count, sizeof(*datapath->pools));
	datapath->bind_again = evtimer_new(datapath->loop, on_bind_again, datapath);
	if (!datapath->ports || !datapath->pools || !datapath->bind_again)
		return -ENOMEM;
	for (__u32 i = 0; i < datapath->config->address_count; i++)
		if (pool_init(&datapath->pools[i], datapath->config->port_count / 2))
			return -ENOMEM;
	return 0;
}

static void unbind(struct datapath *datapath, flow_id id)
{
	if (datapath->ports[id].tcp)
		tcp_close(datapath, id);
	socket_path_unbind(datapath, id);
}

void ports_close(struct datapath *datapath)
{
	for (flow_id id = 0; datapath->ports && id < datapath->rows; id++) {
		if (datapath->ports[id].owner) {
			unbind(datapath, id);
			row_forget(datapath, id);
		}
	}
	for (__u32 i = 0; datapath->pools && i < datapath->config->address_count; i++)
		pool_fini(&datapath->pools[i]);
	if (datapath->bind_again)
		event_free(datapath->bind_again);
	free(datapath->pools);
	free(datapath->ports);
}

size_t ports_free_unclaimed(struct datapath *datapath)
{
	size_t freed = 0;

	for (flow_id id = 0; id < datapath->rows; id += 2) {
		if (datapath->ports[id].owner ||
		    (row_is_free(datapath, id) && row_is_free(datapath, id + 1)))
			continue;
		row_close(datapath, id);
		row_close(datapath, id + 1);
		/* Its party may still be sending, so it goes to the back. */
		pool_remove(flow_pool(datapath, id), flow_pair(datapath, id));
		pool_return(flow_pool(datapath, id), flow_pair(datapath, id));
		freed++;
	}
	return freed;
}

static rlim_t descriptor_limit(void)
{
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_NOFILE, &limit);
	return limit.rlim_cur;
}

static int out_of_descriptors(struct error *err)
{
	return error_set(
		err, -EMFILE,
		"out of file descriptors: the limit (RLIMIT_NOFILE) is %llu, and a call takes four; raise LimitNOFILE= or ulimit -n",
		(unsigned long long)descriptor_limit());
}

/* The kernel gives out the lowest free descriptor, so a high one means that few are left. */
static bool descriptor_is_spare(int fd)
{
	return (rlim_t)fd + SPARE_DESCRIPTORS >= descriptor_limit();
}

static int open_pair(struct datapath *datapath, flow_id id, bool tcp)
{
	datapath->ports[id].fd = datapath->ports[id + 1].fd = -1;
	return tcp ? tcp_open(datapath, id) : 0;
}

static int bind_pair(struct datapath *datapath, flow_id id)
{
	int rc;

	if (datapath->ports[id].tcp)
		return tcp_bind(datapath, id);
	rc = socket_path_bind(datapath, id) ?: socket_path_bind(datapath, id + 1);
	if (!rc && descriptor_is_spare(datapath->ports[id + 1].fd))
		rc = -EMFILE;
	if (rc) {
		socket_path_unbind(datapath, id);
		socket_path_unbind(datapath, id + 1);
	}
	return rc;
}

static void own(struct datapath *datapath, flow_id id, int interface, void *owner)
{
	datapath->ports[id].owner = owner;
	datapath->ports[id].interface = (__u8)interface;
}

/* Binds a free pair, passing over those that other programs hold. */
static int bind_any(struct datapath *datapath, unsigned int address, bool tcp, flow_id *id)
{
	struct pool *pool = &datapath->pools[address];

	for (size_t tries = 2 * pool->count; tries; tries--) {
		uint16_t pair = pool_draw(pool);
		int rc;

		*id = pair_flow(datapath, address, pair);
		rc = open_pair(datapath, *id, tcp) ?: bind_pair(datapath, *id);
		if (rc) {
			unbind(datapath, *id);
			pool_return(pool, pair);
		}
		if (rc != -EADDRINUSE)
			return rc;
	}
	return -ENOSPC;
}

static int explain(const struct datapath *datapath, int rc, const struct ip *local,
		   struct error *err)
{
	if (rc == -ENOSPC)
		return error_set(
			err, rc,
			"no port of %s is free between %u and %u; widen --port-min and --port-max, or add an --interface",
			ip_string(local), datapath->options->port_min, datapath->options->port_max);
	if (rc == -EMFILE || rc == -ENFILE)
		return out_of_descriptors(err);
	if (rc == -EADDRNOTAVAIL)
		return error_set(err, rc, "the address %s is not on this host now",
				 ip_string(local));
	return error_set(err, rc, "cannot bind a relay port on %s: %s", ip_string(local),
			 strerror(-rc));
}

int ports_take(struct datapath *datapath, const struct port_request *request,
	       struct port_pair *pair, struct error *err)
{
	int chosen = interface_choose(datapath, request);
	const struct interface *interface;
	struct error why;
	int address, rc;
	flow_id id;

	if (chosen < 0)
		return error_set(err, -EADDRNOTAVAIL, "%s is not an address of any --interface",
				 ip_string(request->near));
	interface = &datapath->options->interfaces[chosen];
	address = find_address(datapath->config, &interface->local);
	rc = host_has_address(datapath->host, address)
		     ? bind_any(datapath, address, request->tcp, &id)
		     : -EADDRNOTAVAIL;
	if (rc) {
		rc = explain(datapath, rc, &interface->local, &why);
		log_seldom(LOG_WARNING, "refusing new calls: %s", why.text);
		return error_set(err, rc, "%s", why.text);
	}

	for (flow_id each = id; each <= id + 1; each++) {
		own(datapath, each, chosen, request->owner);
		row_open(datapath, each);
	}
	*pair = (struct port_pair){ .local = interface->local,
				    .advertised = interface->advertised,
				    .flow = id,
				    .port = flow_local(datapath, id).port,
				    .tcp = request->tcp };
	return 0;
}

/* What is in the way may pass, and XDP needs no socket: no reason to end a call. */
static int bind_reclaimed(struct datapath *datapath, flow_id id)
{
	struct endpoint local = flow_local(datapath, id);
	int rc = bind_pair(datapath, id);
	struct error why;

	datapath->ports[id].unbound = rc;
	if (!rc)
		return 0;
	explain(datapath, rc, &local.ip, &why);
	log_seldom(LOG_ERR,
		   "port %u of a restored call carries only what XDP can, until it is bound: %s",
		   local.port, why.text);
	evtimer_add(datapath->bind_again, &bind_interval);
	return rc;
}

static void on_bind_again(evutil_socket_t fd, short what, void *context)
{
	struct datapath *datapath = context;

	(void)fd, (void)what;
	for (flow_id id = 0; id < datapath->rows; id += 2)
		if (datapath->ports[id].unbound && bind_reclaimed(datapath, id) == -EMFILE)
			return;
}

int ports_reclaim(struct datapath *datapath, struct port_pair *pair, void *owner, struct error *err)
{
	int interface = interface_of_pair(datapath->options, pair);
	flow_id id;

	if (interface < 0)
		return error_set(err, -EADDRNOTAVAIL, "its address %s is not among the interfaces",
				 ip_string(&pair->local));
	id = flow_at(datapath->config, find_address(datapath->config, &pair->local), pair->port);
	if (id == NO_FLOW || id % 2)
		return error_set(err, -EADDRNOTAVAIL, "its port %u is outside the range %u to %u",
				 pair->port, datapath->options->port_min,
				 datapath->options->port_max);
	if (datapath->ports[id].owner)
		return error_set(err, -EADDRINUSE, "another call has its port %u", pair->port);
	if (open_pair(datapath, id, pair->tcp))
		return error_no_memory(err);
	bind_reclaimed(datapath, id);

	pool_remove(flow_pool(datapath, id), flow_pair(datapath, id));
	for (flow_id each = id; each <= id + 1; each++) {
		own(datapath, each, interface, owner);
		if (row_is_free(datapath, each))
			row_open(datapath, each);
		else
			row_adopt(datapath, each);
	}
	pair->flow = id;
	return 0;
}

void ports_release(struct datapath *datapath, struct port_pair *pair)
{
	if (!pair->port)
		return;
	for (flow_id each = pair->flow; each <= pair->flow + 1; each++) {
		unbind(datapath, each);
		row_close(datapath, each);
	}
	pool_return(flow_pool(datapath, pair->flow), flow_pair(datapath, pair->flow));
	*pair = (struct port_pair){ 0 };
}

flow_id ports_find(const struct datapath *datapath, const struct endpoint *endpoint)
{
	for (size_t i = 0; i < datapath->options->interface_count; i++) {
		const struct interface *interface = &datapath->options->interfaces[i];
		flow_id id;

		if (!ip_equal(&endpoint->ip, &interface->local) &&
		    !ip_equal(&endpoint->ip, &interface->advertised))
			continue;
		id = flow_at(datapath->config, find_address(datapath->config, &interface->local),
			     endpoint->port);
		if (id != NO_FLOW && datapath->ports[id].owner)
			return id;
	}
	return NO_FLOW;
}

size_t ports_free_count(const struct datapath *datapath)
{
	size_t count = 0;

	for (__u32 i = 0; i < datapath->config->address_count; i++)
		count += 2 * datapath->pools[i].count;
	return count;
}

size_t ports_free_on(const struct datapath *datapath, const struct ip *local)
{
	int address = find_address(datapath->config, local);

	return address < 0 ? 0 : 2 * datapath->pools[address].count;
}

size_t ports_total_count(const struct datapath *datapath)
{
	return datapath->rows;
}

int ports_check(const struct datapath *datapath, struct error *err)
{
	auto_close int probe = open("/dev/null", O_RDONLY | O_CLOEXEC);
	const struct ip *local = &datapath->config->addresses[0].ip;
	int rc = -EADDRNOTAVAIL;
	size_t pairs = 0;

	/* A call takes this descriptor and three more. */
	if (probe < 0 ? errno == EMFILE || errno == ENFILE : descriptor_is_spare(probe + 3))
		return out_of_descriptors(err);
	for (__u32 i = 0; i < datapath->config->address_count; i++) {
		if (!host_has_address(datapath->host, i))
			continue;
		pairs += datapath->pools[i].count;
		local = &datapath->config->addresses[i].ip;
		rc = -ENOSPC;
	}
	return pairs >= 2 ? 0 : explain(datapath, rc, local, err);
}
