/* SPDX-License-Identifier: BSD-2-Clause */
#include "rig.h"

#include <bpf/bpf.h>
#include <event2/event.h>
#include <sched.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/wait.h>

#include "flow_sync.h"
#include "forward/convert.h"
#include "forward/forward.h"
#include "relay.skel.h"

#define PORTS 100 /* on each address */

#define GATEWAY_IFINDEX 7

struct rig rig;
const __u8 gateway_mac[6] = { 2, 0, 0, 0, 7, 1 };

static struct event_base *loop;
static struct datapath_options options;
static struct relay_bpf *program;
static struct flow_table plain; /* which the agent had mapped for itself */
static struct ring_buffer *ring;

static struct {
	enum flow_event_type type;
	int count;
	struct flow_event *last;
	__u8 *payload;
} wanted;

static const struct hop device = {
	.ifindex = RIG_IFINDEX,
	.mtu = 1500,
	.abilities = HOP_TAKES_FRAMES | HOP_TAKES_SKBS | HOP_FINISHES_CHECKSUMS,
};

static void enter_namespace(void)
{
	char *const command[] = { "sh", "-ec",
				  "PATH=$PATH:/sbin; ip link set lo up; ip address add " RELAY4
				  "/32 dev lo; ip address add " RELAY6 "/128 dev lo nodad",
				  NULL };
	int status;
	pid_t child;

	assert_int_equal(unshare(CLONE_NEWNET), 0);
	assert_int_equal(posix_spawnp(&child, "sh", NULL, NULL, command, environ), 0);
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_int_equal(status, 0);
}

static int on_record(void *context, void *data, size_t size)
{
	const struct flow_event *event = data;

	(void)context, (void)size;
	if (event->type != wanted.type)
		return 0;
	wanted.count++;
	if (wanted.last)
		*wanted.last = *event;
	if (wanted.payload)
		memcpy(wanted.payload, event + 1, event->copied);
	return 0;
}

static size_t array_size(const struct bpf_map *map)
{
	return (size_t)bpf_map__max_entries(map) * bpf_map__value_size(map);
}

static void *map_array(const struct bpf_map *map)
{
	void *values = mmap(NULL, array_size(map), PROT_READ | PROT_WRITE, MAP_SHARED,
			    bpf_map__fd(map), 0);

	assert_true(values != MAP_FAILED);
	return values;
}

void rig_offer_srtp_program(bool offered)
{
	int array = bpf_map__fd(program->maps.srtp_program);
	int fd = bpf_program__fd(program->progs.latchd_srtp);
	__u32 only = 0;

	assert_int_equal(offered ? bpf_map_update_elem(array, &only, &fd, 0)
				 : bpf_map_delete_elem(array, &only),
			 0);
}

void rig_restart_srtp(struct srtp_table table)
{
	convert_close(rig.datapath);
	assert_int_equal(convert_open(rig.datapath, table, NULL), 0);
}

static void load_program(struct table *table)
{
	struct relay_config *config;

	plain = table->shared;
	program = relay_bpf__open();
	assert_non_null(program);
	program->bss->config = *table->config;
	assert_int_equal(bpf_map__set_max_entries(program->maps.flows, plain.rows / BLOCK_FLOWS),
			 0);
	assert_int_equal(
		bpf_map__set_max_entries(program->maps.ports, table->config->address_count), 0);
	assert_int_equal(bpf_map__set_max_entries(program->maps.srtp_contexts, RIG_CONTEXTS), 0);
	assert_int_equal(bpf_map__set_max_entries(program->maps.srtp_keys, RIG_CONTEXTS), 0);
	assert_int_equal(relay_bpf__load(program), 0);
	rig_offer_srtp_program(true);
	rig.srtp = (struct srtp_table){ map_array(program->maps.srtp_contexts),
					map_array(program->maps.srtp_keys), RIG_CONTEXTS };
	rig_restart_srtp(rig.srtp);

	/* The device towards the gateway has an address too, which the agent does not know of. */
	config = rig_config();
	config->address_count++;
	for (__u32 i = 0; i < config->address_count; i++) {
		config->addresses[i].device = device;
		memcpy(config->addresses[i].device.from, relay_mac, 6);
	}
	config->addresses[config->address_count - 1].device.ifindex = GATEWAY_IFINDEX;

	table->sweeps = &program->bss->recent_sweeps;
	table->shared.blocks = map_array(program->maps.flows);
	table->shared.ports = map_array(program->maps.ports);
	for (flow_id id = 0; id < plain.rows; id++)
		table->rows[id].flow = flow_table_row(&table->shared, id);
	ring = ring_buffer__new(bpf_map__fd(program->maps.events), on_record, NULL, NULL);
	assert_non_null(ring);
}

int rig_open(void **state)
{
	const char *addresses[] = { RELAY4 ":1", "[" RELAY6 "]:1" };
	struct error err;

	(void)state;
	enter_namespace();
	options = (struct datapath_options){
		.interface_count = 2,
		.port_min = RIG_PORT_MIN,
		.port_max = RIG_PORT_MIN + PORTS - 1,
		.xdp_mode = XDP_MODE_OFF,
		.networks = { ip_mask(AF_INET, 32), ip_mask(AF_INET6, 128), .allow_count = 1 },
	};
	for (size_t i = 0; i < ARRAY_SIZE(addresses); i++)
		options.interfaces[i] = (struct interface){ .name = "default",
							    .local = at(addresses[i]).ip,
							    .advertised = at(addresses[i]).ip };
	assert_int_equal(network_parse(SPAN("192.0.2.0/24"), &options.networks.allow[0]), 0);
	loop = event_base_new();
	if (datapath_open(loop, &options, &rig.datapath, &err))
		fail_msg("%s", err.text);
	rig.table = rig.datapath->table;
	load_program(rig.table);
	return 0;
}

int rig_close(void **state)
{
	struct flow_table mapped = rig.table->shared;

	(void)state;
	ring_buffer__free(ring);
	rig.table->shared = plain;
	datapath_close(rig.datapath);
	munmap(mapped.blocks, array_size(program->maps.flows));
	munmap(mapped.ports, array_size(program->maps.ports));
	munmap(rig.srtp.contexts, array_size(program->maps.srtp_contexts));
	munmap(rig.srtp.keys, array_size(program->maps.srtp_keys));
	relay_bpf__destroy(program);
	event_base_free(loop);
	return 0;
}

struct flow *rig_row(const struct side *side)
{
	return row_flow(rig.table, side->ports.flow);
}

struct row_copy rig_copy(const struct side *side)
{
	return (struct row_copy){ *rig_row(side)->hot, *flow_warm(rig_row(side)),
				  *rig_row(side)->cold };
}

void rig_put_back(const struct side *side, const struct row_copy *copy)
{
	*rig_row(side)->hot = copy->hot;
	*flow_warm(rig_row(side)) = copy->warm;
	*rig_row(side)->cold = copy->cold;
}

struct relay_config *rig_config(void)
{
	return &program->bss->config;
}

void rig_apply(struct side *side, enum exchange exchange)
{
	struct flow_state state;

	flow_apply(rig.datapath, side->ports.flow, &side->terms, exchange);
	row_snapshot(rig.table, side->ports.flow, &state);
	if (state.head.hop.state != HOP_NO_ROUTE)
		return;
	state.head.hop = device;
	state.head.hop.state = HOP_READY;
	state.head.hop.ifindex = GATEWAY_IFINDEX;
	memcpy(state.head.hop.to, gateway_mac, 6);
	memcpy(state.head.hop.from, relay_mac, 6);
	assert_true(row_store(rig.table, side->ports.flow, &state));
}

static void open_side(struct side *side, int family, const char *sdp, const char *signalled)
{
	const struct port_request request = { .family = family, .owner = side };

	ports_release(rig.datapath->ports, &side->ports);
	assert_int_equal(ports_take(rig.datapath->ports, &request, &side->ports, NULL), 0);
	side->terms = (struct flow_terms){
		.kind = FLOW_RTP,
		.flags = FLOW_SIGNALLED,
		.rtcp_peer = NO_FLOW,
		.sdp = at(sdp),
		.fallback = at(sdp),
		.clocks = { PAYLOAD_CLOCK(8, 8000), PAYLOAD_EVENTS(EVENT_TYPE) },
	};
	assert_int_equal(ip_parse(span_of(signalled), &side->terms.signalled), 0);
}

void rig_call(int family_a, int family_b)
{
	if (family_a == AF_INET)
		open_side(&rig.a, family_a, "192.168.1.10:4000", "203.0.113.4");
	else
		open_side(&rig.a, family_a, "[fd00::10]:4000", "2001:db8:1::4");
	if (family_b == AF_INET)
		open_side(&rig.b, family_b, "198.51.100.33:6000", "198.51.100.33");
	else
		open_side(&rig.b, family_b, "[2001:db8:2::33]:6000", "2001:db8:2::33");
	memset(rig.table->sweeps, 0, sizeof(*rig.table->sweeps));
	rig.a.terms.peer = rig.b.ports.flow;
	rig.b.terms.peer = rig.a.ports.flow;
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	rig_apply(&rig.b, EXCHANGE_ANSWERED);
	rig_events(EVENT_LATCH, NULL, NULL);
	datapath_catch_up(rig.datapath);
}

void rig_wait(const struct side *side, __u64 time)
{
	struct flow *row = rig_row(side);
	__u64 *times[] = { &row->hot->heard,
			   &row->cold->state.relatch.exchanged,
			   &row->cold->state.relatch.barred_until,
			   &row->cold->rival.since,
			   &row->cold->rival.last,
			   &row->cold->contender.since,
			   &row->cold->contender.last,
			   &flow_warm(row)->policer.paid_until };

	for (size_t i = 0; i < ARRAY_SIZE(times); i++)
		*times[i] -= *times[i] < time ? *times[i] : time;
	for (size_t i = 0; i < FLOW_PRIMERS; i++)
		row->cold->primers[i].time -=
			MIN(row->cold->primers[i].time, time >> WINDOW_EIGHTH);
}

struct datagram rig_datagram(const struct side *side, const char *from)
{
	return (struct datagram){ .from = at(from),
				  .to = { .ip = side->ports.local, .port = side->ports.port },
				  .ttl = 64 };
}

int rig_run_into(const struct frame *frame, struct frame *output)
{
	struct bpf_program *entry =
		rig.generic ? program->progs.latchd_generic : program->progs.latchd_native;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame->bytes,
		    .data_size_in = (__u32)frame->length, .data_out = output->bytes,
		    .data_size_out = sizeof(output->bytes));

	if (bpf_prog_test_run_opts(bpf_program__fd(entry), &run))
		return -errno;
	output->length = run.data_size_out;
	return (int)run.retval;
}

int rig_run(const struct frame *frame)
{
	return rig_run_into(frame, &rig.output);
}

int rig_send(const struct datagram *datagram)
{
	struct frame frame;

	frame_build(&frame, datagram);
	return rig_run(&frame);
}

int rig_events(enum flow_event_type type, struct flow_event *last, __u8 *payload)
{
	wanted.type = type;
	wanted.count = 0;
	wanted.last = last;
	wanted.payload = payload;
	assert_true(ring_buffer__consume(ring) >= 0);
	return wanted.count;
}

int rig_send_rtp(const struct side *side, const char *from)
{
	struct datagram datagram = rig_datagram(side, from);

	fill_rtp(&datagram, 1, 1, 0, 8);
	return rig_send(&datagram);
}

bool rig_socket_path(const struct datagram *datagram, __u64 now)
{
	static struct room room;
	struct received received = { .flow = rig.a.ports.flow,
				     .room = &room,
				     .payload = datagram->payload,
				     .arrival = clock_precise(),
				     .packet = { .now = now,
						 .source = datagram->from,
						 .length = (__u16)datagram->length,
						 .ttl = datagram->ttl } };

	if (!forward_prepare(rig.datapath, &received))
		return false;
	forward_count(rig.datapath, &received, REASON_NONE);
	return true;
}

unsigned int below(unsigned int bound)
{
	static unsigned int seed = 7362;

	return (unsigned int)rand_r(&seed) % bound;
}
