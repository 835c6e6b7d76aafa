/* SPDX-License-Identifier: BSD-2-Clause */
/* XDP copies telephone events to the agent: those alone, within a budget, and only if readable. */
#include "budget.h"
#include "senders.h"

static struct datagram event_packet(__u8 type, size_t extension_words)
{
	struct datagram datagram = rig_datagram(&rig.a, alice.from);

	fill_rtp(&datagram, alice.ssrc, alice.sequence++, 0, type);
	datagram.length = PACKET_HEAD + 4;
	if (extension_words) {
		datagram.payload[0] |= RTP_EXTENDED;
		datagram.length += 4 + 4 * extension_words;
	}
	return datagram;
}

static int copies_of(const struct datagram *datagram)
{
	__u8 copy[EVENT_PAYLOAD_MAX];
	int count;

	/* The shortcut is there, and must let the event by. */
	passes(rtp(&alice));
	passes(fate(&alice, datagram));
	count = rig_events(EVENT_DIGIT, NULL, copy);
	if (count)
		assert_memory_equal(copy, datagram->payload, datagram->length);
	return count;
}

TEST(test_only_readable_events_are_copied)
{
	const struct datagram plain = event_packet(EVENT_TYPE, 0), audio = event_packet(8, 0);
	const struct datagram extended = event_packet(EVENT_TYPE, 15);

	assert_int_equal(copies_of(&plain), 1);
	assert_int_equal(copies_of(&extended), 1);
	assert_int_equal(copies_of(&audio), 0);

	rig.a.terms.protection.mode = PROTECTION_END_TO_END;
	rig_apply(&rig.a, EXCHANGE_NONE);
	assert_int_equal(copies_of(&plain), 0);
}

TEST(test_a_flood_of_events_is_forwarded_and_few_are_copied)
{
	struct datagram datagram = event_packet(EVENT_TYPE, 0);
	__u64 first = clock_coarse() >> WINDOW_SECOND, windows;

	for (int i = 0; i < 10 * FLOW_DIGIT_COPIES; i++)
		passes(fate(&alice, &datagram));
	windows = (clock_coarse() >> WINDOW_SECOND) - first + 1;
	assert_in_range(rig_events(EVENT_DIGIT, NULL, NULL), FLOW_DIGIT_COPIES,
			windows * FLOW_DIGIT_COPIES);

	datagram.from = at(stranger.from);
	rig_wait(&rig.a, SECOND);
	flow_warm(rig_row(&rig.a))->digit_copies.spent = 0;
	fails(fate(&stranger, &datagram), NOT_ALLOWED);
	assert_int_equal(rig_events(EVENT_DIGIT, NULL, NULL), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RULE(test_only_readable_events_are_copied),
		RULE(test_a_flood_of_events_is_forwarded_and_few_are_copied),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
