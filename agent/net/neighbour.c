/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Link addresses. The stack does not see the fast path's packets, so left alone it would let their
 * neighbours go stale and forget them. NTF_USE tells it what sending a packet would have.
 */
#include "net/internal.h"

#include <linux/neighbour.h>
#include <linux/rtnetlink.h>

struct entry {
	__u16 state;
	bool has_mac; /* the kernel gives it only in the states in which it would use it */
	bool foreign; /* some other program answers for it */
	__u8 mac[6];
};

static void begin(struct netlink_request *request, __u16 type, __u16 flags, __u8 entry_flags,
		  const struct neighbour_key *key)
{
	struct ndmsg *header = netlink_begin(request, type, flags, sizeof(*header));

	header->ndm_family = ip_family(&key->ip);
	header->ndm_ifindex = (int)key->ifindex;
	header->ndm_flags = entry_flags;
	netlink_put_ip(request, NDA_DST, &key->ip);
}

static void read_entry(const struct nlmsghdr *message, void *context)
{
	const struct ndmsg *header = mnl_nlmsg_get_payload(message);
	const struct nlattr *mac = netlink_find(message, sizeof(*header), NDA_LLADDR);
	struct entry *entry = context;

	entry->state = header->ndm_state;
	entry->foreign = (header->ndm_flags & NTF_EXT_LEARNED) ||
			 netlink_number(netlink_find(message, sizeof(*header), NDA_FLAGS_EXT));
	entry->has_mac = mac && mnl_attr_get_payload_len(mac) == sizeof(entry->mac);
	if (entry->has_mac)
		memcpy(entry->mac, mnl_attr_get_payload(mac), sizeof(entry->mac));
}

static struct entry look_up(struct host *host, const struct neighbour_key *key)
{
	struct entry entry = { .state = NUD_NONE };
	struct netlink_request request;

	begin(&request, RTM_GETNEIGH, 0, 0, key);
	netlink_ask(host->rtnetlink, &request, read_entry, &entry);
	return entry;
}

/* NTF_USE would strip a permanent or foreign entry of just that, so those are never touched. */
static bool needs_use(const struct entry *entry, bool insist)
{
	return !entry->foreign &&
	       (entry->state == NUD_STALE ||
		(insist && (entry->state == NUD_NONE || entry->state == NUD_FAILED)));
}

bool neighbour_refresh(struct host *host, struct neighbour *neighbour, bool insist)
{
	struct entry entry = look_up(host, &neighbour->key);
	struct netlink_request request;
	bool changed;

	/* Without a fast path, the socket path's own packets do all this. */
	if (host->options.xdp_mode != XDP_MODE_OFF && needs_use(&entry, insist)) {
		begin(&request, RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_ACK, NTF_USE, &neighbour->key);
		/* A neighbour on this machine has answered by the time that the call returns. */
		if (netlink_ask(host->rtnetlink, &request, NULL, NULL) == 0 && !entry.has_mac)
			entry = look_up(host, &neighbour->key);
	}
	changed = neighbour->known != entry.has_mac ||
		  memcmp(neighbour->mac, entry.mac, sizeof(entry.mac)) != 0;
	neighbour->known = entry.has_mac;
	neighbour->deleted = !insist && entry.state == NUD_NONE;
	memcpy(neighbour->mac, entry.mac, sizeof(entry.mac));
	neighbour->generation = host->hops.generation;
	return changed;
}

struct neighbour *neighbour_find(const struct host *host, const struct neighbour_key *key)
{
	struct neighbour *neighbour;

	HASH_FIND(hh, host->hops.neighbours, key, sizeof(*key), neighbour);
	return neighbour;
}

struct neighbour *neighbour_named_by(const struct host *host, const struct nlmsghdr *message)
{
	const struct ndmsg *header = mnl_nlmsg_get_payload(message);
	struct neighbour_key key = {
		.ip = netlink_ip(netlink_find(message, sizeof(*header), NDA_DST)),
		.ifindex = header->ndm_ifindex,
	};

	return neighbour_find(host, &key);
}

struct neighbour *neighbour_add(struct host *host, const struct neighbour_key *key)
{
	auto_free struct neighbour *neighbour = calloc(1, sizeof(*neighbour));

	if (!neighbour)
		return NULL;
	neighbour->key = *key;
	HASH_ADD(hh, host->hops.neighbours, key, sizeof(*key), neighbour);
	if (!neighbour->hh.tbl)
		return NULL;
	neighbour_refresh(host, neighbour, true);
	return take_ptr(neighbour);
}

void neighbour_remove(struct host *host, struct neighbour *neighbour)
{
	HASH_DEL(host->hops.neighbours, neighbour);
	free(neighbour);
}
