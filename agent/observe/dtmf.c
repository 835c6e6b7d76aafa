/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/dtmf.h"

#include <string.h>
#include <sys/param.h>

#include "crypto/wire.h"
#include "packet.h"

#define RTP_PADDED  0x20
#define RTP_MARKER  0x80
#define EVENT_SIZE  4
#define EVENT_END   0x80
#define SEGMENT_MAX 0xffff /* a longer press goes on under a new timestamp (section 2.5.1.3) */

static const char keys[16] = "0123456789*#ABCD";

/* Returns NULL unless the payload is one event. One with an SRTP tag, as under ZRTP, is not. */
static const __u8 *find_event(const __u8 *packet, size_t length)
{
	size_t header, padding;

	if (length < PACKET_HEAD + EVENT_SIZE)
		return NULL;
	header = PACKET_HEAD + (packet[0] & 0xfU) * 4;
	if ((packet[0] & RTP_EXTENDED) && header + 4 <= length)
		header += 4 + load16(packet + header + 2) * 4U;
	padding = packet[0] & RTP_PADDED ? packet[length - 1] : 0;
	return header + EVENT_SIZE + padding == length ? packet + header : NULL;
}

static struct dtmf_press *find_press(struct dtmf *dtmf, const __u8 *packet, char key)
{
	for (struct dtmf_press *press = dtmf->presses; press < dtmf->presses + DTMF_REMEMBERED;
	     press++) {
		__u32 offset = load32(packet + 4) - press->start;

		if (press->key != key || press->ssrc != load32(packet + 8))
			continue;
		if (offset == press->segment + SEGMENT_MAX && !press->ended &&
		    !(packet[1] & RTP_MARKER))
			press->segment = offset;
		if (offset <= press->segment)
			return press;
	}
	return NULL;
}

bool dtmf_finish(struct dtmf *dtmf, struct dtmf_digit *digit)
{
	struct dtmf_press *press = dtmf->presses;

	if (!press->key || press->told)
		return false;
	press->told = true;
	digit->key = press->key;
	digit->duration_ms = (__u32)((press->ticks * 1000ULL + press->rate / 2) / press->rate);
	return true;
}

size_t dtmf_take(struct dtmf *dtmf, const __u8 *packet, size_t length, __u32 rate,
		 struct dtmf_digit digits[2])
{
	const __u8 *event = find_event(packet, length);
	struct dtmf_press *press;
	size_t count = 0;

	if (!event || event[0] >= sizeof(keys))
		return 0;
	press = find_press(dtmf, packet, keys[event[0]]);
	if (!press) {
		count += dtmf_finish(dtmf, &digits[count]);
		press = dtmf->presses;
		memmove(press + 1, press, sizeof(dtmf->presses) - sizeof(*press));
		*press = (struct dtmf_press){ .ssrc = load32(packet + 8),
					      .start = load32(packet + 4),
					      .rate = rate,
					      .key = keys[event[0]] };
	}
	press->ticks = MAX(press->ticks, load32(packet + 4) - press->start + load16(event + 2));
	press->ended |= !!(event[1] & EVENT_END);
	if (press->ended && !press->told)
		count += dtmf_finish(dtmf, &digits[count]);
	return count;
}
