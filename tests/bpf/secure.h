/* SPDX-License-Identifier: BSD-2-Clause */
/* Converted calls on the rig, with libsrtp2 at each end that is secure. */
#pragma once

#include "../unit/srtp_party.h"
#include "rig.h"

#define CM_80 "AES_CM_128_HMAC_SHA1_80"
#define CM_32 "AES_CM_128_HMAC_SHA1_32"

struct phone {
	struct side *side;
	const char *source;
	struct sdes_key key;
	struct sdes_key relay_key;
	struct srtp_party *sender; /* NULL on a plain leg, like the next */
	struct srtp_party *receiver;
};

extern struct phone alice, bob; /* on rig.a and rig.b */

/* A suite of NULL is a plain leg. Both are latched, by a packet of an SSRC that no test uses. */
void secure_call(const char *suite_a, const char *suite_b, int family_a, int family_b);

/* Gives the phone and its flow's terms new keys, and applies nothing. */
void phone_take_key(struct phone *phone, const char *suite);
void phone_take_relay_key(struct phone *phone, const char *suite);

/* For cmocka, after each test. */
int secure_hang_up(void **state);

enum path {
	BY_XDP,
	BY_AGENT
};

struct outcome {
	enum path path;
	struct media sent; /* of length 0 if nothing was */
	flow_id left_by;   /* if the agent sent it */
};

/* How datagrams arrive, until the call ends. */
extern struct arrivals {
	enum checksum checksum;
	bool bypass_xdp;
} arrivals;

/* Gives the relay a datagram from the phone: to XDP, and to the agent if XDP leaves it. */
struct outcome phone_send_raw(const struct phone *from, const struct media *wire);

/* Protects a packet as the phone would. */
struct media phone_protect(const struct phone *phone, const struct media *plain);

/* Sends a packet, and returns what the other phone makes of the result; and the path, if wanted. */
struct media phone_say(const struct phone *from, const struct media *plain, enum path *path);

/* Sends RTP of 172 bytes, asserts that the other phone hears just that, and returns its path. */
enum path phone_is_heard(const struct phone *from, __u32 ssrc, __u16 sequence);

/* Asserts that the datagram goes no further, and is counted once, for that reason. */
enum path phone_is_dropped(const struct phone *from, const struct media *wire, enum reason reason);
