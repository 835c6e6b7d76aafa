/* SPDX-License-Identifier: BSD-2-Clause */
#include "secure.h"

#include "forward/forward.h"

#define FIRST_SSRC 0xf125

struct phone alice, bob;
struct arrivals arrivals;

void phone_take_key(struct phone *phone, const char *suite)
{
	struct protection *protection = &phone->side->terms.protection;

	phone->key = some_key(suite, 0);
	srtp_party_close(phone->sender);
	phone->sender = srtp_party_open(&phone->key, true);
	protection->mode = PROTECTION_SDES;
	protection->party_keys = &phone->key;
	protection->party_key_count = 1;
}

void phone_take_relay_key(struct phone *phone, const char *suite)
{
	phone->relay_key = some_key(suite, 0);
	srtp_party_close(phone->receiver);
	phone->receiver = srtp_party_open(&phone->relay_key, false);
	phone->side->terms.protection.relay_key = &phone->relay_key;
}

static void set_up_phone(struct phone *phone, struct side *side, const char *suite,
			 const char *source)
{
	*phone = (struct phone){ .side = side, .source = source };
	side->terms.kind = FLOW_MUXED;
	if (suite) {
		phone_take_key(phone, suite);
		phone_take_relay_key(phone, suite);
	}
	rig_apply(side, EXCHANGE_ANSWERED);
}

static void latch(const struct phone *phone)
{
	struct media plain = some_rtp(FIRST_SSRC, 0, 172), wire = phone_protect(phone, &plain);

	phone_send_raw(phone, &wire);
	assert_true(row_view(rig.table, phone->side->ports.flow).latched);
	rig_apply(phone->side, EXCHANGE_NONE);
}

void secure_call(const char *suite_a, const char *suite_b, int family_a, int family_b)
{
	secure_hang_up(NULL);
	rig_call(family_a, family_b);
	set_up_phone(&alice, &rig.a, suite_a,
		     family_a == AF_INET ? "203.0.113.4:61000" : "[2001:db8:1::4]:61000");
	set_up_phone(&bob, &rig.b, suite_b,
		     family_b == AF_INET ? "198.51.100.33:6000" : "[2001:db8:2::33]:6000");
	latch(&alice);
	latch(&bob);
}

int secure_hang_up(void **state)
{
	(void)state;
	srtp_party_close(alice.sender);
	srtp_party_close(alice.receiver);
	srtp_party_close(bob.sender);
	srtp_party_close(bob.receiver);
	alice = bob = (struct phone){ 0 };
	arrivals = (struct arrivals){ 0 };
	rig.mode = XDP_MODE_NATIVE;
	return 0;
}

static const struct phone *other_than(const struct phone *phone)
{
	return phone->side == &rig.a ? &bob : &alice;
}

static struct outcome by_agent(const struct phone *from, const struct datagram *datagram)
{
	static struct room room;
	struct outcome outcome = { .path = BY_AGENT };
	struct received received = { .flow = from->side->ports.flow,
				     .payload = datagram->payload,
				     .room = &room,
				     .arrival = clock_precise(),
				     .packet = { .now = clock_coarse(),
						 .source = datagram->from,
						 .length = (__u16)datagram->length,
						 .ttl = datagram->ttl } };

	if (!forward_prepare(rig.datapath, &received))
		return outcome;
	forward_count(rig.datapath, &received, REASON_NONE);
	outcome.left_by = received.out.flow;
	outcome.sent.length = received.sent.length;
	memcpy(outcome.sent.bytes, received.sent.data, received.sent.length);
	return outcome;
}

struct outcome phone_send_raw(const struct phone *from, const struct media *wire)
{
	struct datagram in = rig_datagram(from->side, from->source), out;
	struct outcome outcome = { .path = BY_XDP };
	struct endpoint destination;
	int verdict;

	in.checksum = arrivals.checksum;
	in.length = wire->length;
	memcpy(in.payload, wire->bytes, wire->length);
	if (arrivals.bypass_xdp)
		return by_agent(from, &in);
	verdict = rig_send(&in);
	if (verdict == XDP_DROP)
		return outcome;
	frame_read(&rig.output, &out);
	if (verdict == XDP_PASS) {
		assert_int_equal(out.length, in.length);
		assert_memory_equal(out.payload, in.payload, in.length);
		return by_agent(from, &in);
	}
	assert_true(verdict == XDP_REDIRECT || verdict == XDP_TX);
	destination = row_view(rig.table, other_than(from)->side->ports.flow).destination;
	assert_true(endpoint_equal(&out.to, &destination));
	/* One right checksum in 65,535 looks unfinished too. */
	if (rig.mode != XDP_MODE_NATIVE && in.checksum == SUM_UNFINISHED)
		assert_int_not_equal(out.checksum, SUM_WRONG);
	else if (in.checksum != SUM_ZERO || from->sender || other_than(from)->sender)
		assert_int_equal(out.checksum, SUM_RIGHT);
	outcome.sent.length = out.length;
	memcpy(outcome.sent.bytes, out.payload, out.length);
	return outcome;
}

struct media phone_protect(const struct phone *phone, const struct media *plain)
{
	return phone->sender ? srtp_party_protect(phone->sender, plain) : *plain;
}

struct media phone_say(const struct phone *from, const struct media *plain, enum path *path)
{
	struct media wire = phone_protect(from, plain);
	struct outcome outcome = phone_send_raw(from, &wire);
	struct srtp_party *receiver = other_than(from)->receiver;

	if (path)
		*path = outcome.path;
	return receiver && outcome.sent.length ? srtp_party_unprotect(receiver, &outcome.sent)
					       : outcome.sent;
}

enum path phone_is_heard(const struct phone *from, __u32 ssrc, __u16 sequence)
{
	struct media plain = some_rtp(ssrc, sequence, 172), heard;
	enum path path;

	heard = phone_say(from, &plain, &path);
	assert_true(media_equal(&heard, &plain));
	return path;
}

enum path phone_is_dropped(const struct phone *from, const struct media *wire, enum reason reason)
{
	const struct drops *drops = &rig_row(from->side)->cold->drops;
	const __u64 before = drops_read(drops, reason);
	struct outcome outcome = phone_send_raw(from, wire);

	assert_int_equal(outcome.sent.length, 0);
	assert_int_equal(drops_read(drops, reason), before + 1);
	return outcome.path;
}
