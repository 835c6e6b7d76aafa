// SPDX-License-Identifier: BSD-2-Clause
/*
 * Writes flows straight into a table, with no signalling and no sockets:
 *
 *   fill xdp4|xdp6|tc4 DEVICE...
 *	the bare forwarder's, and leaves that program of it on the devices
 *   fill latchd PIN INDEX_ID PORT_MIN PORT_COUNT
 *	latchd's pinned table and its port index, while no agent runs
 *
 * Each line of standard input is one direction of a call, RTP on an even port or RTCP on an odd:
 *
 *   SOURCE RELAY_PORT PEER_RELAY_PORT DESTINATION DEVICE_OUT MAC_TO MAC_FROM
 */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <netinet/ether.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "base/ip.h"
#include "floor.h"
#include "floor.skel.h"
#include "relay_config.h"

struct direction {
	struct endpoint source, relay, peer_relay, destination;
	unsigned int ifindex;
	struct ether_addr macs[2];
};

static bool read_direction(struct direction *line)
{
	struct endpoint *ends[] = { &line->source, &line->relay, &line->peer_relay,
				    &line->destination };
	char words[7][64];

	for (int i = 0; i < 7; i++)
		if (scanf("%63s", words[i]) != 1)
			return false;
	for (int i = 0; i < 4; i++)
		if (endpoint_parse((struct span){ words[i], strlen(words[i]) }, ends[i]))
			errx(1, "%s: not an address and port", words[i]);
	line->ifindex = if_nametoindex(words[4]);
	if (!line->ifindex || !ether_aton_r(words[5], &line->macs[0]) ||
	    !ether_aton_r(words[6], &line->macs[1]))
		errx(1, "%s %s %s: not a device and two MACs", words[4], words[5], words[6]);
	return true;
}

/* Returns an IPv4 address, or the last word of an IPv6 one. */
static __be32 ipv4(const struct endpoint *endpoint)
{
	return endpoint->ip.words[3];
}

static void store(int table, __u32 index, const void *row)
{
	if (bpf_map_update_elem(table, &index, row, BPF_ANY))
		err(1, "row %u", index);
}

static void store_direction(const struct floor_bpf *floor, const struct direction *line)
{
	__u32 index = floor_index(ipv4(&line->relay), line->relay.port);
	struct floor_way way = { .source_port = htons(line->source.port),
				 .new_source_port = htons(line->peer_relay.port),
				 .new_destination_port = htons(line->destination.port),
				 .ifindex = line->ifindex };

	memcpy(way.macs, line->macs, sizeof(way.macs));
	if (ip_is_v4(&line->source.ip))
		store(bpf_map__fd(floor->maps.rows4), index,
		      &(struct floor_row4){ way, ipv4(&line->source), ipv4(&line->peer_relay),
					    ipv4(&line->destination) });
	else
		store(bpf_map__fd(floor->maps.rows6), index,
		      &(struct floor_row6){ way, line->source.ip, line->peer_relay.ip,
					    line->destination.ip });
}

static int attach(const struct bpf_program *program, int ifindex)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = ifindex, .attach_point = BPF_TC_INGRESS);
	LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = bpf_program__fd(program));

	if (bpf_program__type(program) == BPF_PROG_TYPE_XDP)
		return bpf_xdp_attach(ifindex, filter.prog_fd, XDP_FLAGS_DRV_MODE, NULL);
	return bpf_tc_hook_create(&hook) ?: bpf_tc_attach(&hook, &filter);
}

static void fill_floor(const char *name, char **devices)
{
	struct floor_bpf *floor = floor_bpf__open_and_load();
	const struct bpf_program *program;
	struct direction line;

	if (!floor)
		err(1, "loading the bare forwarder");
	program = bpf_object__find_program_by_name(floor->obj, name);
	if (!program)
		errx(2, "%s: the bare forwarder has no such program", name);
	while (read_direction(&line))
		store_direction(floor, &line);
	for (; *devices; devices++)
		if (attach(program, (int)if_nametoindex(*devices)))
			err(1, "%s", *devices);
	floor_bpf__destroy(floor);
}

static flow_id row_of(const struct relay_config *config, const struct endpoint *local)
{
	return likely_row(config, floor_address_index(ipv4(local)), local->port);
}

static void *map_array(int fd, const char *name)
{
	struct bpf_map_info info = { 0 };
	__u32 length = sizeof(info);
	void *values = MAP_FAILED;

	if (fd >= 0 && bpf_obj_get_info_by_fd(fd, &info, &length) == 0)
		values = mmap(NULL, (size_t)info.max_entries * info.value_size,
			      PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (values == MAP_FAILED)
		err(1, "%s", name);
	return values;
}

/* Writes only what signalling would. The program makes the latches, and learns the hops. */
static void fill_latchd(const char *pin, const char *index_id, const struct relay_config *config)
{
	const struct flow_table table = {
		.blocks = map_array(bpf_obj_get(pin), pin),
		.ports = map_array(bpf_map_get_fd_by_id(strtoul(index_id, NULL, 10)), index_id),
	};
	struct direction line;

	while (read_direction(&line)) {
		flow_id id = row_of(config, &line.relay);
		struct flow_cold *flow = flow_table_row(&table, id).cold;
		__u32 address = floor_address_index(ipv4(&line.relay));

		port_index_set(&table.ports[address], line.relay.port, id & ~1U);
		flow->clocks[0] = PAYLOAD_CLOCK(8, 8000);
		flow->state.head.rule = (struct flow_rule){
			.kind = id % 2 ? FLOW_RTCP : FLOW_RTP,
			.flags = FLOW_SIGNALLED,
			.address = address,
			.port = line.relay.port,
			.peer = row_of(config, &line.peer_relay),
			.rtcp_peer = NO_FLOW,
		};
		flow->state.party = (struct flow_party){
			.sdp = line.source,
			.fallback = line.source,
			.signalled = line.source.ip,
			.worst_rank = RANK_NETWORK,
			.sdp_ranks = true,
		};
	}
}

int main(int argc, char **argv)
{
	if (argc == 6 && !strcmp(argv[1], "latchd"))
		fill_latchd(argv[2], argv[3],
			    &(struct relay_config){ .port_min = strtoul(argv[4], NULL, 10),
						    .port_count = strtoul(argv[5], NULL, 10),
						    .row_mask = MAX_FLOWS - 1 });
	else if (argc > 2)
		fill_floor(argv[1], argv + 2);
	else
		errx(2,
		     "usage: fill PROGRAM DEVICE... | fill latchd PIN INDEX_ID PORT_MIN PORT_COUNT");
	return 0;
}
