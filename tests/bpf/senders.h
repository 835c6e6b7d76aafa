/* SPDX-License-Identifier: BSD-2-Clause */
/* Who sends what to the rig's call, for tests of the latching rules. */
#pragma once

#include "decide.h"
#include "rig.h"

#define PAUSE (SILENCE + 30 * MILLISECOND)

/* Someone who sends to a side's relay port. */
struct sender {
	struct side *side;
	const char *from;
	__u32 ssrc;
	__u16 sequence;
};

static struct sender alice, neighbour, stranger, bob;

static inline int new_call(void **state)
{
	(void)state;
	rig_call(AF_INET, AF_INET);
	alice = (struct sender){ &rig.a, "203.0.113.4:61000", 0xa11ce, 65530 };
	neighbour = (struct sender){ &rig.a, "203.0.113.4:62000", 0x4e1, 100 };
	stranger = (struct sender){ &rig.a, "203.0.113.66:4000", 0x666, 100 };
	bob = (struct sender){ &rig.b, "198.51.100.33:6000", 0xb0b, 100 };
	return 0;
}

/* The reason that the datagram was dropped for, or REASON_NONE if it was forwarded. */
static inline enum reason fate(const struct sender *sender, const struct datagram *datagram)
{
	struct row_copy copy = rig_copy(sender->side);
	int verdict = rig_send(datagram);

	for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
		if (drops_read(&rig_row(sender->side)->cold->drops, reason) !=
		    drops_read(&copy.cold.drops, reason)) {
			assert_int_equal(verdict, XDP_DROP);
			return reason;
		}
	}
	assert_true(verdict == XDP_TX || verdict == XDP_REDIRECT);
	return REASON_NONE;
}

static inline enum reason typed(struct sender *sender, __u8 type)
{
	struct datagram datagram = rig_datagram(sender->side, sender->from);

	fill_rtp(&datagram, sender->ssrc, sender->sequence++, 0, type);
	return fate(sender, &datagram);
}

static inline enum reason rtp(struct sender *sender)
{
	return typed(sender, 8);
}

static inline enum reason rtcp(struct sender *sender)
{
	struct datagram datagram = rig_datagram(sender->side, sender->from);

	fill_rtcp(&datagram, sender->ssrc);
	return fate(sender, &datagram);
}

static inline enum reason junk(struct sender *sender)
{
	struct datagram datagram = rig_datagram(sender->side, sender->from);

	fill_junk(&datagram, 40);
	return fate(sender, &datagram);
}

static inline struct sender moved(struct sender sender, const char *from)
{
	sender.from = from;
	return sender;
}

static inline bool media_goes_to(const struct side *side, const char *expected)
{
	struct endpoint to = flow_destination(&rig_row(side)->cold->state), wanted = at(expected);

	return endpoint_equal(&to, &wanted);
}

static inline void signal_address(struct side *side, const char *sdp, enum exchange exchange)
{
	side->terms.sdp = side->terms.fallback = at(sdp);
	rig_apply(side, exchange);
}

/* However slow this machine, the next packet finds that the latched source has just been heard. */
static inline void keep_talking(const struct sender *sender)
{
	rig_row(sender->side)->hot->heard = clock_coarse() + SECOND;
}

#define passes(fate)	       assert_int_equal(fate, REASON_NONE)
#define fails(fate, reason)    assert_int_equal(fate, REASON_##reason)
#define assert_latched(sender) assert_true(media_goes_to((sender).side, (sender).from))
#define TEST(name)	       static void name(void **state __attribute__((unused)))
#define RULE(test)	       cmocka_unit_test_setup(test, new_call)
