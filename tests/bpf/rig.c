/* SPDX-License-Identifier: BSD-2-Clause */
#include "rig.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <event2/event.h>
#include <linux/pkt_cls.h>
#include <sched.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/wait.h>

#include "flow_sync.h"
#include "forward/convert.h"
#include "forward/forward.h"
#include "loader/programs.h"

#define PORTS 100 /* on each address */

#define GATEWAY_IFINDEX 7
/* A filter knows that what comes by lo is from this host, so its frames come by this veth. */
#define WIRE_IFINDEX 100

struct rig rig = { .mode = XDP_MODE_NATIVE };
const __u8 gateway_mac[6] = { 2, 0, 0, 0, 7, 1 };

static struct event_base *loop;
static struct datapath_options options;
static struct programs *programs;
static struct pinned_maps arrays;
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
				  "/32 dev lo; ip address add " RELAY6
				  "/128 dev lo nodad; ip link add wire index 100 type veth",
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

static size_t array_size(int fd)
{
	struct bpf_map_info info = { 0 };
	__u32 size = sizeof(info);

	assert_int_equal(bpf_obj_get_info_by_fd(fd, &info, &size), 0);
	return (size_t)info.max_entries * info.value_size;
}

static void *map_array(int fd)
{
	void *values = mmap(NULL, array_size(fd), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	assert_true(values != MAP_FAILED);
	return values;
}

static int create_array(size_t value_size, size_t count)
{
	LIBBPF_OPTS(bpf_map_create_opts, mappable, .map_flags = BPF_F_MMAPABLE);

	return bpf_map_create(BPF_MAP_TYPE_ARRAY, NULL, sizeof(__u32), value_size, count,
			      &mappable);
}

static int find_entry(void)
{
	static const char *const names[] = { [XDP_MODE_NATIVE] = "latchd_native",
					     [XDP_MODE_GENERIC] = "latchd_generic",
					     [XDP_MODE_TC] = "latchd_tc" };

	assert_int_equal(programs_load(programs, rig.mode, NULL), 0);
	return programs_find(programs, rig.mode, names[rig.mode]);
}

void rig_offer_srtp_program(bool offered)
{
	int array = programs_tail_calls(programs, XDP_MODE_NATIVE);
	int fd = programs_find(programs, XDP_MODE_NATIVE, "latchd_srtp");
	__u32 slot = TAIL_CALL_SRTP;

	assert_int_equal(offered ? bpf_map_update_elem(array, &slot, &fd, 0)
				 : bpf_map_delete_elem(array, &slot),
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
	arrays = (struct pinned_maps){
		create_array(sizeof(struct flow_block), plain.rows / BLOCK_FLOWS),
		create_array(sizeof(struct srtp_context), RIG_CONTEXTS),
		create_array(sizeof(struct srtp_fast_keys), RIG_CONTEXTS),
	};
	assert_int_equal(
		programs_open(&(struct program_options){ table->config, arrays, plain.rows, false },
			      &programs, NULL),
		0);
	rig.srtp = (struct srtp_table){ map_array(arrays.srtp_contexts),
					map_array(arrays.srtp_keys), RIG_CONTEXTS };
	rig_restart_srtp(rig.srtp);

	/* The veth and the gateway's device have addresses too, which the agent does not know of.
	 */
	config = rig_config();
	config->address_count += 2;
	for (__u32 i = 0; i < config->address_count; i++) {
		config->addresses[i].device = device;
		memcpy(config->addresses[i].device.from, relay_mac, 6);
	}
	config->addresses[config->address_count - 2].device.ifindex = WIRE_IFINDEX;
	config->addresses[config->address_count - 1].device.ifindex = GATEWAY_IFINDEX;
	find_entry();

	table->sweeps = programs_sweeps(programs);
	table->shared.blocks = map_array(arrays.flows);
	table->shared.ports = map_array(programs_map(programs, "ports"));
	ring = ring_buffer__new(programs_map(programs, "events"), on_record, NULL, NULL);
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
	munmap(mapped.blocks, array_size(arrays.flows));
	munmap(mapped.ports, array_size(programs_map(programs, "ports")));
	munmap(rig.srtp.contexts, array_size(arrays.srtp_contexts));
	munmap(rig.srtp.keys, array_size(arrays.srtp_keys));
	programs_close(programs);
	close(arrays.flows);
	close(arrays.srtp_contexts);
	close(arrays.srtp_keys);
	event_base_free(loop);
	return 0;
}

struct flow *rig_row(const struct side *side)
{
	static struct flow rows[MAX_FLOWS];

	rows[side->ports.flow] = *row_flow(rig.table, side->ports.flow);
	return &rows[side->ports.flow];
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
	return programs_config(programs);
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
	struct __sk_buff skb = { .ifindex = WIRE_IFINDEX };
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame->bytes,
		    .data_size_in = (__u32)frame->length, .data_out = output->bytes,
		    .data_size_out = sizeof(output->bytes));

	if (rig.mode == XDP_MODE_TC) {
		run.ctx_in = &skb;
		run.ctx_size_in = sizeof(skb);
	}
	if (bpf_prog_test_run_opts(find_entry(), &run))
		return -errno;
	output->length = run.data_size_out;
	if (rig.mode != XDP_MODE_TC)
		return (int)run.retval;
	switch ((int)run.retval) {
	case TC_ACT_UNSPEC:
		return XDP_PASS;
	case TC_ACT_SHOT:
		return XDP_DROP;
	default:
		return run.retval == TC_ACT_REDIRECT ? XDP_REDIRECT : XDP_ABORTED;
	}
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
