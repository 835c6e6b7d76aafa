/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/rtcp.h"

#include <errno.h>

#include "packet.h"

enum {
	SDES_END,
	SDES_CNAME
};

#define WORD		 4
#define SENDER_INFO_SIZE 20
#define BLOCK_SIZE	 24

/* Every byte is reached through take(), the one place that checks bounds. */
struct cursor {
	const __u8 *data;
	size_t left;
};

static const __u8 *take(struct cursor *cursor, size_t size)
{
	const __u8 *taken = cursor->data;

	if (size > cursor->left)
		return NULL;
	cursor->data += size;
	cursor->left -= size;
	return taken;
}

static __u32 word_at(const __u8 *bytes)
{
	return (__u32)bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}

static struct rtcp_block block_at(const __u8 *bytes)
{
	return (struct rtcp_block){
		.ssrc = word_at(bytes),
		.fraction_lost = bytes[4],
		.lost = (__s32)(word_at(bytes + 4) << 8) >> 8,
		.highest = word_at(bytes + 8),
		.jitter = word_at(bytes + 12),
		.echo = word_at(bytes + 16),
		.held = word_at(bytes + 20),
	};
}

static int read_report(struct cursor body, bool sender, unsigned int count, struct rtcp *rtcp)
{
	const __u8 *head = take(&body, WORD + (sender ? SENDER_INFO_SIZE : 0));

	if (!head)
		return -EBADMSG;
	if (sender && word_at(head) == rtcp->ssrc) {
		rtcp->type = RTCP_SENDER_REPORT;
		rtcp->ntp_time = word_at(head + WORD + 2);
		rtcp->sender = (struct rtcp_sender){ word_at(head + 4), word_at(head + 8),
						     word_at(head + 12), word_at(head + 16),
						     word_at(head + 20) };
	}
	rtcp->type = rtcp->type ?: RTCP_RECEIVER_REPORT;
	while (count--) {
		const __u8 *block = take(&body, BLOCK_SIZE);

		if (!block)
			return -EBADMSG;
		if (rtcp->block_count < RTCP_MAX_BLOCKS)
			rtcp->blocks[rtcp->block_count++] = block_at(block);
	}
	return 0;
}

/* Takes one source's items, and the padding after them. */
static int read_chunk(struct cursor *body, __u32 ssrc, struct rtcp *rtcp)
{
	const __u8 *type;

	/* Some phones leave out the end mark when the last item fills its word. */
	while ((type = take(body, 1)) && *type != SDES_END) {
		const __u8 *length = take(body, 1);
		const __u8 *text = length ? take(body, *length) : NULL;

		if (!text)
			return -EBADMSG;

		struct rtcp_item item = { ssrc, *type, { (const char *)text, *length } };

		/* A mixer also names its contributors, whose CNAMEs are not the party's. */
		if (item.type == SDES_CNAME && ssrc == rtcp->ssrc && !rtcp->cname.length)
			rtcp->cname = item.text;
		if (rtcp->item_count < RTCP_MAX_ITEMS)
			rtcp->items[rtcp->item_count++] = item;
	}
	take(body, body->left % WORD);
	return 0;
}

static int read_sdes(struct cursor body, unsigned int count, struct rtcp *rtcp)
{
	while (count--) {
		bool named = rtcp->cname.length;
		const __u8 *ssrc = take(&body, WORD);

		/* Once the sender has given its name, a fault in the rest is overlooked. */
		if (!ssrc || read_chunk(&body, word_at(ssrc), rtcp) < 0)
			return named ? 0 : -EBADMSG;
		rtcp->chunk_count++;
	}
	return 0;
}

/* Fails with -EMSGSIZE if the packet does not end within `rest`. */
static int read_packet(struct cursor *rest, struct rtcp *rtcp)
{
	const __u8 *head = take(rest, WORD);

	if (!head)
		return -EMSGSIZE;

	unsigned int count = head[0] & 0x1f, type = head[1];
	struct cursor body = { .left = (size_t)(word_at(head) & 0xffff) * WORD };

	if (head[0] >> 6 != RTP_VERSION || type < RTCP_FIRST_TYPE || type > RTCP_LAST_TYPE)
		return -EBADMSG;
	body.data = take(rest, body.left);
	if (!body.data)
		return -EMSGSIZE;
	if (type == RTCP_SENDER_REPORT || type == RTCP_RECEIVER_REPORT)
		return read_report(body, type == RTCP_SENDER_REPORT, count, rtcp);
	return type == RTCP_SDES ? read_sdes(body, count, rtcp) : 0;
}

int rtcp_parse(const __u8 *data, size_t copied, size_t length, struct rtcp *rtcp)
{
	struct cursor rest = { data, copied };

	if (copied < RTCP_HEAD || copied > length || length % WORD)
		return -EBADMSG;
	rtcp->ssrc = word_at(data + WORD);
	rtcp->ntp_time = 0;
	rtcp->cname = (struct span){ 0 };
	rtcp->type = rtcp->chunk_count = 0;
	rtcp->block_count = rtcp->item_count = 0;

	int result = 0;

	while (rest.left && result == 0)
		result = read_packet(&rest, rtcp);
	if (copied == length || result == -EBADMSG)
		return result < 0 ? -EBADMSG : 0;
	/* The end was not copied, but ciphertext would not repeat the sender's SSRC in a chunk. */
	return rtcp->cname.length ? 0 : -EBADMSG;
}
