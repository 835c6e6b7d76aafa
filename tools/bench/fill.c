// SPDX-License-Identifier: BSD-2-Clause
/*
 * Writes flows straight into a table, with no signalling and no sockets:
 *
 *   fill floor DEVICE...
 *	the bare forwarder's, and leaves it on the devices
 *   fill latchd PIN INDEX_ID PORT_MIN PORT_COUNT
 *	latchd's pinned table and its port index, while no agent runs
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
	struct direction line;

	if (!floor)
		err(1, "loading the bare forwarder");
	while (read_direction(&line)) {
		struct floor_row row = {
			.source = ipv4(&line.source),
			.source_port = htons(line.source.port),
			.new_source = ipv4(&line.peer_relay),
			.new_source_port = htons(line.peer_relay.port),
			.new_destination = ipv4(&line.destination),
			.new_destination_port = htons(line.destination.port),
			.ifindex = line.ifindex,
		};

		memcpy(row.macs, line.macs, sizeof(row.macs));
		store(bpf_map__fd(floor->maps.rows),
		      floor_index(ipv4(&line.relay), line.relay.port), &row);
	}
	for (; *devices; devices++)
		if (bpf_xdp_attach(if_nametoindex(*devices), bpf_program__fd(floor->progs.forward),
				   XDP_FLAGS_DRV_MODE, NULL))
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

		port_index_set(&table.ports[address], line.relay.port, id);
		flow->clocks[0] = PAYLOAD_CLOCK(8, 8000);
		flow->state.head.rule = (struct flow_rule){
			.kind = FLOW_RTP,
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
	if (argc > 2 && !strcmp(argv[1], "floor"))
		fill_floor(argv + 2);
	else if (argc == 6 && !strcmp(argv[1], "latchd"))
		fill_latchd(argv[2], argv[3],
			    &(struct relay_config){ .port_min = strtoul(argv[4], NULL, 10),
						    .port_count = strtoul(argv[5], NULL, 10),
						    .row_mask = MAX_FLOWS - 1 });
	else
		errx(2,
		     "usage: fill floor DEVICE... | fill latchd PIN INDEX_ID PORT_MIN PORT_COUNT");
	return 0;
}
