// SPDX-License-Identifier: BSD-2-Clause
/*
 * Writes flows straight into a table, with no signalling and no sockets:
 *
 *   fill floor DEVICE...                 the bare forwarder's, and leaves it on the devices
 *   fill latchd PIN PORT_MIN PORT_COUNT  latchd's pinned table, while no agent runs
 *
 * Each line of standard input is one direction of a call:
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

static bool read_direction(struct direction *way)
{
	struct endpoint *ends[] = { &way->source, &way->relay, &way->peer_relay,
				    &way->destination };
	char words[7][64];

	for (int i = 0; i < 7; i++)
		if (scanf("%63s", words[i]) != 1)
			return false;
	for (int i = 0; i < 4; i++)
		if (endpoint_parse((struct span){ words[i], strlen(words[i]) }, ends[i]))
			errx(1, "%s: not an address and port", words[i]);
	way->ifindex = if_nametoindex(words[4]);
	if (!way->ifindex || !ether_aton_r(words[5], &way->macs[0]) ||
	    !ether_aton_r(words[6], &way->macs[1]))
		errx(1, "%s %s %s: not a device and two MACs", words[4], words[5], words[6]);
	return true;
}

static __be32 ipv4(const struct endpoint *endpoint)
{
	return endpoint->ip.words[3];
}

static void store(int table, __u32 index, const void *row)
{
	if (bpf_map_update_elem(table, &index, row, BPF_ANY))
		err(1, "row %u", index);
}

static void fill_floor(char **devices)
{
	struct floor_bpf *floor = floor_bpf__open_and_load();
	struct direction way;

	if (!floor)
		err(1, "loading the bare forwarder");
	while (read_direction(&way)) {
		struct floor_row row = {
			.source = ipv4(&way.source),
			.source_port = htons(way.source.port),
			.new_source = ipv4(&way.peer_relay),
			.new_source_port = htons(way.peer_relay.port),
			.new_destination = ipv4(&way.destination),
			.new_destination_port = htons(way.destination.port),
			.ifindex = way.ifindex,
		};

		memcpy(row.macs, way.macs, sizeof(row.macs));
		store(bpf_map__fd(floor->maps.rows), floor_index(ipv4(&way.relay), way.relay.port),
		      &row);
	}
	for (; *devices; devices++)
		if (bpf_xdp_attach(if_nametoindex(*devices), bpf_program__fd(floor->progs.forward),
				   XDP_FLAGS_DRV_MODE, NULL))
			err(1, "%s", *devices);
	floor_bpf__destroy(floor);
}

static flow_id row_of(const struct relay_config *config, const struct endpoint *local)
{
	return flow_at(config, floor_address_index(ipv4(local)), local->port);
}

/* Only what signalling would write: the program makes the latches, and learns the ways back. */
static void fill_latchd(const char *pin, const struct relay_config *config)
{
	int table = bpf_obj_get(pin);
	size_t size =
		table_blocks(FLOOR_ADDRESSES * config->port_count) * sizeof(struct flow_block);
	struct flow_block *blocks = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, table, 0);
	struct direction way;

	if (blocks == MAP_FAILED)
		err(1, "%s", pin);
	while (read_direction(&way)) {
		struct flow_cold *flow = table_flow(blocks, row_of(config, &way.relay)).cold;

		flow->clocks[0] = PAYLOAD_CLOCK(8, 8000);
		flow->state.head.rule = (struct flow_rule){
			.kind = FLOW_RTP,
			.flags = FLOW_SIGNALLED,
			.address = floor_address_index(ipv4(&way.relay)),
			.port = way.relay.port,
			.peer = row_of(config, &way.peer_relay),
			.rtcp_peer = NO_FLOW,
		};
		flow->state.party = (struct flow_party){
			.sdp = way.source,
			.fallback = way.source,
			.signalled = way.source.ip,
			.worst_rank = RANK_NETWORK,
			.sdp_ranks = true,
		};
	}
}

int main(int argc, char **argv)
{
	if (argc > 2 && !strcmp(argv[1], "floor"))
		fill_floor(argv + 2);
	else if (argc == 5 && !strcmp(argv[1], "latchd"))
		fill_latchd(argv[2], &(struct relay_config){
					     .port_min = strtoul(argv[3], NULL, 10),
					     .port_count = strtoul(argv[4], NULL, 10),
				     });
	else
		errx(2, "usage: fill floor DEVICE... | fill latchd PIN PORT_MIN PORT_COUNT");
	return 0;
}
