/* SPDX-License-Identifier: BSD-2-Clause */
#include <event2/event.h>
#include <fcntl.h>
#include <sys/param.h>
#include <sys/resource.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "net/host.h"
#include "ports/internal.h"
#include "table/row.h"

/* These are kept from new calls, so that old ones can still be stored, listed and ended. */
#define SPARE_DESCRIPTORS 32

/* One request or timer tries to bind no more pairs than this, which takes a few milliseconds. */
#define BINDS_A_TURN 256

static const struct timeval bind_interval = { .tv_usec = 500000 };

DEFINE_CLEANUP(struct ports, ports_close)

static struct pool *pool_of(const struct ports *ports, flow_id id)
{
	return &ports->pools[row_address(ports->table, id)];
}

static uint16_t pair_number(const struct ports *ports, flow_id id)
{
	return (uint16_t)((row_local(ports->table, id).port - ports->config->port_min) / 2);
}

/* Frees a pair's rows, and puts the pair at the back of its pool. */
static void give_back(struct ports *ports, flow_id id)
{
	pool_return(pool_of(ports, id), pair_number(ports, id));
	table_release_pair(ports->table, id);
	ports->holdings[id / 2] = (struct holding){ 0 };
}

size_t ports_free_unclaimed(struct ports *ports)
{
	size_t freed = 0;

	for (flow_id id = 0; id < table_size(ports->table); id++) {
		if (!table_is_unclaimed_pair(ports->table, id))
			continue;
		freed++;
		/* The last agent's range may have been another. */
		if (row_local(ports->table, id).port - ports->config->port_min >=
		    ports->config->port_count) {
			table_release_pair(ports->table, id);
			continue;
		}
		/* Its party may still be sending, so it goes to the back. */
		pool_remove(pool_of(ports, id), pair_number(ports, id));
		give_back(ports, id);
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
bool ports_descriptor_is_spare(int fd)
{
	return (rlim_t)fd + SPARE_DESCRIPTORS >= descriptor_limit();
}

static void hold(struct ports *ports, flow_id id, int interface, void *owner)
{
	ports->holdings[id / 2].owner = owner;
	ports->holdings[id / 2].interface = (__u16)interface;
	table_use_pair(ports->table, id);
}

/* Binds a free pair, passing over those that other programs hold. */
static int bind_any(struct ports *ports, unsigned int address, bool tcp, flow_id *id)
{
	const struct ports_listener *listener = &ports->listener;
	struct pool *pool = &ports->pools[address];

	for (size_t tries = MIN(2 * pool->count, BINDS_A_TURN); tries; tries--) {
		uint16_t pair = pool_draw(pool);
		int rc;

		*id = table_reserve_pair(ports->table, address, ports->config->port_min + 2 * pair);
		if (*id == NO_FLOW) {
			pool_return(pool, pair);
			break;
		}
		rc = listener->open(listener->context, *id, tcp)
			     ?: listener->bind(listener->context, *id);
		if (!rc)
			return 0;
		listener->close(listener->context, *id);
		give_back(ports, *id);
		if (rc != -EADDRINUSE)
			return rc;
	}
	return -ENOSPC;
}

static int explain(const struct ports *ports, int rc, unsigned int address, struct error *err)
{
	struct ip_text local = zoned_format(&ports->config->addresses[address].ip,
					    ports->config->realms[address].name);
	size_t rows = table_size(ports->table);

	if (rc == -ENOSPC && rows < ports_total_count(ports) && table_free_pairs(ports->table) < 2)
		return error_set(
			err, rc, "%zu ports are in use, which is the most %s", rows,
			rows == MAX_FLOWS
				? "for one latchd; add another relay"
				: "that the flow table was made for; raise --max-sessions or LimitNOFILE=, and restart");
	if (rc == -ENOSPC)
		return error_set(
			err, rc,
			"no port of %s is free between %u and %u; widen --port-min and --port-max, or add an --interface",
			local.text, ports->options->port_min, ports->options->port_max);
	if (rc == -EMFILE || rc == -ENFILE)
		return out_of_descriptors(err);
	if (rc == -EADDRNOTAVAIL || rc == -ENODEV)
		return error_set(err, rc, "the address %s is not on this host now", local.text);
	return error_set(err, rc, "cannot bind a relay port on %s: %s", local.text, strerror(-rc));
}

int ports_take(struct ports *ports, const struct port_request *request, struct port_pair *pair,
	       struct error *err)
{
	int chosen = interface_choose(ports, request);
	const struct interface *interface;
	struct error why;
	unsigned int address;
	int rc;
	flow_id id;

	if (chosen < 0)
		return error_set(err, -EADDRNOTAVAIL, "%s is not an address of any --interface",
				 zoned_string(&request->near->local, request->near->realm));
	interface = &ports->options->interfaces[chosen];
	address = table_address_of(ports->table, interface);
	rc = host_has_address(ports->host, address) ? bind_any(ports, address, request->tcp, &id)
						    : -EADDRNOTAVAIL;
	if (rc) {
		rc = explain(ports, rc, address, &why);
		log_seldom(LOG_WARNING, "refusing new calls: %s", why.text);
		return error_set(err, rc, "%s", why.text);
	}

	hold(ports, id, chosen, request->owner);
	*pair = (struct port_pair){ .local = interface->local,
				    .advertised = interface->advertised,
				    .flow = id,
				    .port = row_local(ports->table, id).port,
				    .tcp = request->tcp };
	memcpy(pair->realm, interface->realm, sizeof(pair->realm));
	return 0;
}

/* A failure does not end the call: what is in the way may pass, and XDP needs no socket. */
static int bind_reclaimed(struct ports *ports, flow_id id)
{
	struct endpoint local = row_local(ports->table, id);
	int rc = ports->listener.bind(ports->listener.context, id);
	struct error why;

	ports->holdings[id / 2].unbound = rc && rc != -ENODEV;
	/* A realm's sockets wait for its device, and ports_bind_again() is called when that comes.
	 */
	if (!rc || rc == -ENODEV)
		return rc;
	explain(ports, rc, row_address(ports->table, id), &why);
	log_seldom(LOG_ERR,
		   "port %u of a restored call carries only what XDP can, until it is bound: %s",
		   local.port, why.text);
	evtimer_add(ports->bind_again, &bind_interval);
	return rc;
}

static void on_bind_again(evutil_socket_t fd, short what, void *context)
{
	struct ports *ports = context;
	unsigned int binds = 0;

	(void)fd, (void)what;
	for (size_t left = table_size(ports->table) / 2; left; left--) {
		flow_id id = ports->next_to_bind;

		if (binds == BINDS_A_TURN) {
			evtimer_add(ports->bind_again, &bind_interval);
			return;
		}
		ports->next_to_bind = (id + 2) % table_size(ports->table);
		binds += ports->holdings[id / 2].unbound;
		if (ports->holdings[id / 2].unbound && bind_reclaimed(ports, id) == -EMFILE)
			return;
	}
}

void ports_bind_again(struct ports *ports, unsigned int address)
{
	table_for_each(ports->table, id)
		if (id % 2 == 0 && row_address(ports->table, id) == address)
			bind_reclaimed(ports, id);
}

int ports_reclaim(struct ports *ports, struct port_pair *pair, void *owner, struct error *err)
{
	const struct relay_config *config = ports->config;
	int interface = interface_of_pair(ports->options, pair);
	unsigned int address;
	flow_id id;

	if (interface < 0)
		return error_set(err, -EADDRNOTAVAIL, "its address %s is not among the interfaces",
				 zoned_string(&pair->local, pair->realm));
	address = table_address_of(ports->table, &ports->options->interfaces[interface]);
	if (pair->port % 2 || pair->port - config->port_min >= config->port_count)
		return error_set(err, -EADDRNOTAVAIL, "its port %u is outside the range %u to %u",
				 pair->port, ports->options->port_min, ports->options->port_max);
	if (table_find(ports->table, address, pair->port) != NO_FLOW)
		return error_set(err, -EADDRINUSE, "another call has its port %u", pair->port);
	id = table_reserve_pair(ports->table, address, pair->port);
	if (id == NO_FLOW)
		return explain(ports, -ENOSPC, address, err);

	pool_remove(pool_of(ports, id), pair_number(ports, id));
	if (ports->listener.open(ports->listener.context, id, pair->tcp)) {
		give_back(ports, id);
		return error_no_memory(err);
	}
	bind_reclaimed(ports, id);
	hold(ports, id, interface, owner);
	pair->flow = id;
	memcpy(pair->realm, config->realms[address].name, sizeof(pair->realm));
	return 0;
}

void ports_release(struct ports *ports, struct port_pair *pair)
{
	if (!pair->port)
		return;
	ports->listener.close(ports->listener.context, pair->flow);
	give_back(ports, pair->flow);
	*pair = (struct port_pair){ 0 };
}

void *ports_owner(const struct ports *ports, flow_id id)
{
	return table_is_in_use(ports->table, id) ? ports->holdings[id / 2].owner : NULL;
}

struct ip ports_advertised(const struct ports *ports, flow_id id)
{
	return ports->options->interfaces[ports->holdings[id / 2].interface].advertised;
}

size_t ports_free_count(const struct ports *ports)
{
	size_t count = 0;

	for (__u32 i = 0; i < ports->config->address_count; i++)
		count += 2 * ports->pools[i].count;
	return count;
}

size_t ports_free_on(const struct ports *ports, const struct interface *interface)
{
	return 2 * ports->pools[table_address_of(ports->table, interface)].count;
}

size_t ports_total_count(const struct ports *ports)
{
	return (size_t)ports->config->address_count * ports->config->port_count;
}

int ports_check(const struct ports *ports, const struct port_request *request, struct error *err)
{
	auto_close int probe = open("/dev/null", O_RDONLY | O_CLOEXEC);
	const struct interface *interface =
		&ports->options->interfaces[interface_choose(ports, request)];
	unsigned int address = table_address_of(ports->table, interface);
	size_t pairs = 0;

	/* A call takes this descriptor and three more. */
	if (probe < 0 ? errno == EMFILE || errno == ENFILE : ports_descriptor_is_spare(probe + 3))
		return out_of_descriptors(err);
	if (!host_has_address(ports->host, address))
		return explain(ports, -EADDRNOTAVAIL, address, err);
	/* The call's other side may be on any interface. */
	for (__u32 i = 0; i < ports->config->address_count; i++) {
		if (host_has_address(ports->host, i) &&
		    ip_family(&ports->config->addresses[i].ip) == ip_family(&interface->local))
			pairs += ports->pools[i].count;
	}
	pairs = MIN(pairs, table_free_pairs(ports->table));
	return ports->pools[address].count && pairs >= 2 ? 0
							 : explain(ports, -ENOSPC, address, err);
}

int ports_open(struct event_base *loop, const struct datapath_options *options, struct table *table,
	       struct host *host, const struct ports_listener *listener, struct ports **result,
	       struct error *err)
{
	const struct relay_config *config = table_config(table);
	auto_with(ports_close) struct ports *ports = malloc(sizeof(*ports));

	if (!ports)
		return error_no_memory(err);
	*ports = (struct ports){
		.options = options,
		.config = config,
		.table = table,
		.host = host,
		.listener = *listener,
		.holdings = table_parallel_array(table, 2, sizeof(*ports->holdings)),
		.pools = calloc(config->address_count, sizeof(*ports->pools)),
		.bind_again = evtimer_new(loop, on_bind_again, ports),
	};
	if (!ports->holdings || !ports->pools || !ports->bind_again)
		return error_no_memory(err);
	for (__u32 i = 0; i < config->address_count; i++)
		if (pool_init(&ports->pools[i], config->port_count / 2))
			return error_no_memory(err);
	*result = take_ptr(ports);
	return 0;
}

void ports_close(struct ports *ports)
{
	if (!ports)
		return;
	table_for_each(ports->table, id)
		if (row_local(ports->table, id).port % 2 == 0)
			ports->listener.close(ports->listener.context, id);
	for (__u32 i = 0; ports->pools && i < ports->config->address_count; i++)
		pool_fini(&ports->pools[i]);
	if (ports->bind_again)
		event_free(ports->bind_again);
	free(ports->pools);
	free(ports->holdings);
	free(ports);
}
