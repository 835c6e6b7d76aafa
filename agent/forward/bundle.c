/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/bundle.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "crypto/wire.h"
#include "forward/convert.h"

enum rtcp_type {
	RTCP_SENDER_REPORT = 200,
	RTCP_RECEIVER_REPORT = 201,
	RTCP_TRANSPORT_FEEDBACK = 205,
	RTCP_PAYLOAD_FEEDBACK = 206,
};

void bundle_clear(struct datapath *datapath, flow_id id)
{
	free(port_take(datapath, id, bundle));
}

void bundle_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		struct row_settings *settings)
{
	struct port_extras *extras;

	if (!terms->bundle.count) {
		bundle_clear(datapath, id);
		return;
	}
	settings->flags |= FLOW_BUNDLED;
	extras = port_extend(datapath, id);
	if (extras && !extras->bundle)
		extras->bundle = malloc(sizeof(*extras->bundle));
	if (extras && extras->bundle)
		*extras->bundle = terms->bundle;
	else
		log_error(
			"port %u: out of memory for its bundle, so all of it goes to the first stream",
			row_local(datapath->table, id).port);
}

void bundle_payload_types(const struct bundle *bundle, __u8 types[PAYLOAD_TYPES / 8])
{
	memset(types, 0, PAYLOAD_TYPES / 8);
	for (size_t i = 0; i < bundle->count; i++)
		for (size_t byte = 0; byte < PAYLOAD_TYPES / 8; byte++)
			types[byte] |= bundle->members[i].payload_types[byte];
}

/* Returns NULL for a type that goes to the flow's own peer. */
static const struct bundle_member *find_member(const struct bundle *bundle, int type)
{
	for (size_t i = 0; type >= 0 && i < bundle->count; i++)
		if (bundle->members[i].payload_types[type / 8] >> type % 8 & 1)
			return &bundle->members[i];
	return NULL;
}

/* Where an RTCP packet names the stream that it is about; 0 if it names none. */
static size_t subject_offset(const __u8 *packet)
{
	bool has_blocks = packet[0] & 0x1f;

	switch (packet[1]) {
	case RTCP_SENDER_REPORT:
		return 4;
	case RTCP_RECEIVER_REPORT:
		return has_blocks ? RTCP_HEAD : 0;
	case RTCP_TRANSPORT_FEEDBACK:
	case RTCP_PAYLOAD_FEEDBACK:
		return RTCP_HEAD;
	default:
		return 0;
	}
}

/*
 * A compound packet goes whole, by the payload type of one stream that it names. Feedback counts
 * above a report, since a request for a picture must reach the video whatever report it rides with.
 */
static int rtcp_payload_type(const struct datapath *datapath, const struct received *received)
{
	const __u8 *at = received->plain.data, *end = at + received->plain.length;
	int found = -1;

	for (size_t size; end - at >= RTCP_HEAD; at += size) {
		size_t subject = subject_offset(at);
		int type;

		size = ((size_t)load16(at + 2) + 1) * 4;
		if (size > (size_t)(end - at))
			break;
		if (!subject || subject + 4 > size)
			continue;
		type = convert_payload_type(datapath, received->flow, load32(at + subject));
		if (type >= 0 && (found < 0 || at[1] >= RTCP_TRANSPORT_FEEDBACK))
			found = type;
	}
	return found;
}

flow_id bundle_find_peer(const struct datapath *datapath, const struct received *received)
{
	const struct bundle *bundle = port_extras(datapath, received->flow)->bundle;
	const struct packet *packet = &received->packet;
	const struct bundle_member *member = NULL;

	if (bundle && packet->kind == PACKET_RTP)
		member = find_member(bundle, packet->payload_type);
	else if (bundle && packet->kind == PACKET_RTCP)
		member = find_member(bundle, rtcp_payload_type(datapath, received));
	if (!member)
		return traffic_peer(datapath->table, received->flow, packet);
	return packet->kind == PACKET_RTCP && member->rtcp_peer != NO_FLOW ? member->rtcp_peer
									   : member->peer;
}
