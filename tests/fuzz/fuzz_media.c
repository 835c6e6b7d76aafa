/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Datagrams on a flow of every suite, MKI and ICE state, through the socket path's own stages. An
 * input is a list of steps: new terms, raw bytes, or a packet made with the party's key and then
 * perhaps damaged. No source latches a keyed flow without such a packet, and none is changed.
 */
#include <event2/event.h>
#include <openssl/hmac.h>
#include <srtp2/srtp.h>
#include <sys/param.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "crypto/stun.h"
#include "crypto/wire.h"
#include "forward/forward.h"

#define SOURCES	   3
#define PACKET_MAX 512

#define require(condition) ((condition) ? (void)0 : abort())
#define POLICY(name)	   srtp_crypto_policy_set_##name

static const struct suite {
	const char *name;
	void (*rtp)(srtp_crypto_policy_t *policy);
	void (*rtcp)(srtp_crypto_policy_t *policy);
} suites[] = {
	{ "AES_CM_128_HMAC_SHA1_80", POLICY(rtp_default), POLICY(rtcp_default) },
	{ "AES_CM_128_HMAC_SHA1_32", POLICY(aes_cm_128_hmac_sha1_32), POLICY(rtcp_default) },
	{ "AES_256_CM_HMAC_SHA1_80", POLICY(aes_cm_256_hmac_sha1_80),
	  POLICY(aes_cm_256_hmac_sha1_80) },
	{ "AES_256_CM_HMAC_SHA1_32", POLICY(aes_cm_256_hmac_sha1_32),
	  POLICY(aes_cm_256_hmac_sha1_80) },
	{ "AEAD_AES_128_GCM", POLICY(aes_gcm_128_16_auth), POLICY(aes_gcm_128_16_auth) },
	{ "AEAD_AES_256_GCM", POLICY(aes_gcm_256_16_auth), POLICY(aes_gcm_256_16_auth) },
};

static const struct ice_credentials credentials[] = { { "ourfirst", "the first password here." },
						      { "oursecnd", "the second password here" } };

static struct datapath *datapath;
/* These are sockets of our own, so that the answers to ICE checks go to nobody else. */
static struct endpoint sources[SOURCES];

static struct {
	struct span input; /* what is left of it */
	struct port_pair party, peer;
	flow_id flow;
	const struct suite *suite;
	struct sdes_key key;
	bool has_key[SOURCES]; /* the source has sent a packet that was made with a key */
} run;

static __u8 next(void)
{
	if (!run.input.length)
		return 0;
	run.input.length--;
	return (__u8)*run.input.data++;
}

static size_t next_bytes(__u8 *to)
{
	size_t length = next();

	length = MIN(length, run.input.length);
	for (size_t i = 0; i < length; i++)
		to[i] = next();
	return length;
}

static void open_once(void)
{
	static struct datapath_options options = {
		.interface_count = 1, .port_min = 28000, .port_max = 28099, .xdp_mode = XDP_MODE_OFF
	};
	static struct event_base *loop;
	const struct ip loopback = ip_from_v4(htonl(INADDR_LOOPBACK));
	srtp_policy_t anchor = { .ssrc.type = ssrc_any_outbound, .key = run.key.key };
	static srtp_t kept;

	log_level = LOG_CRIT;
	loop = event_base_new();
	options.interfaces[0] =
		(struct interface){ .name = "default", .local = loopback, .advertised = loopback };
	require(!datapath_open(loop, &options, &datapath, NULL));
	for (size_t i = 0; i < SOURCES; i++) {
		union socket_address address;
		socklen_t length =
			endpoint_to_socket(&(struct endpoint){ .ip = loopback }, &address);
		int fd = socket(AF_INET, SOCK_DGRAM, 0);

		require(fd >= 0 && !bind(fd, &address.any, length) &&
			!getsockname(fd, &address.any, &length));
		sources[i] = endpoint_from_socket(&address);
	}
	/* libsrtp2 restarts NSS, which is slow, whenever it has no context left. */
	srtp_init();
	suites[0].rtp(&anchor.rtp);
	suites[0].rtcp(&anchor.rtcp);
	require(!srtp_create(&kept, &anchor));
}

/* It takes five bytes: the kind of flow, the suite, the MKI's length, the key, and ICE's state. */
static void set_terms(void)
{
	static const enum flow_kind kinds[] = { FLOW_RTP, FLOW_MUXED, FLOW_RTCP, FLOW_OPAQUE };
	__u8 how = next(), suite = next(), mki = next(), key = next(), ice = next();
	struct flow_terms terms = {
		.kind = kinds[how % 4],
		.policy = how & 4 ? LATCH_RESTRICTED : LATCH_AUTHENTICATED,
		.flags = how & 8 ? 0 : FLOW_SIGNALLED,
		.peer = run.peer.flow,
		.rtcp_peer = NO_FLOW,
		.sdp = sources[how >> 4 & 1],
		.fallback = sources[how >> 4 & 1],
		.signalled = sources[0].ip,
		.clocks = { PAYLOAD_CLOCK(8, 8000) },
		.keys = { .ice = ice & 1 ? &credentials[ice >> 1 & 1] : NULL,
			  .next_ice = ice & 4 ? &credentials[1] : NULL,
			  .ice_party = span_of(ice & 8 ? "" : "a"),
			  .sdes = &run.key,
			  .sdes_count = 1 },
	};
	srtp_crypto_policy_t policy;

	run.suite = &suites[suite % 32 % ARRAY_SIZE(suites)];
	run.suite->rtp(&policy);
	run.key = (struct sdes_key){ .mki = 1,
				     .mki_length = mki,
				     .length = (__u8)policy.cipher_key_len,
				     .key = { key },
				     .srtp_unencrypted = suite & 64,
				     .srtcp_unencrypted = suite & 128 };
	span_copy(run.key.suite, sizeof(run.key.suite), span_of(run.suite->name));
	run.flow = run.party.flow + (terms.kind == FLOW_RTCP);
	flow_apply(datapath, run.flow, &terms, (how >> 5) % (EXCHANGE_NEW_PARTY + 1));
}

/* It takes an SSRC, a sequence number and a payload. */
static size_t make_srtp(__u8 *packet, bool rtcp)
{
	__u8 mki[UINT8_MAX + 1] = { [UINT8_MAX] = 1 };
	srtp_master_key_t master = { run.key.key, mki + sizeof(mki) - run.key.mki_length,
				     MIN(run.key.mki_length, SRTP_MAX_MKI_LEN) };
	srtp_policy_t policy = { .ssrc.type = ssrc_any_outbound,
				 .keys = (srtp_master_key_t *[]){ &master },
				 .num_master_keys = 1 };
	srtp_t sender;
	int length;

	store32(packet, rtcp ? 0x80c90001 : 0x80080000);
	store32(packet + (rtcp ? 4 : 8), next() % 4);
	if (!rtcp) {
		packet[2] = next();
		packet[3] = next();
	}
	length = PACKET_HEAD + (int)next_bytes(packet + PACKET_HEAD);
	run.suite->rtp(&policy.rtp);
	run.suite->rtcp(&policy.rtcp);
	if (run.key.srtp_unencrypted)
		policy.rtp.sec_serv = sec_serv_auth;
	if (run.key.srtcp_unencrypted)
		policy.rtcp.sec_serv = sec_serv_auth;
	require(!srtp_create(&sender, &policy));
	(rtcp ? srtp_protect_rtcp_mki : srtp_protect_mki)(sender, packet, &length,
							  master.mki_size > 0, 0);
	srtp_dealloc(sender);
	return length;
}

/* It takes the credentials and sender, a transaction, and attributes to follow USERNAME. */
static size_t make_check(__u8 *packet)
{
	__u8 who = next();
	const struct ice_credentials *ours = &credentials[who & 1];
	size_t length = STUN_HEAD + 16;

	store16(packet, 0x0001);
	store32(packet + 4, STUN_COOKIE);
	packet[8] = next();
	store32(packet + STUN_HEAD, 0x0006000a);
	memcpy(packet + STUN_HEAD + 4, ours->ufrag, ICE_UFRAG_LENGTH);
	packet[STUN_HEAD + 12] = ':';
	packet[STUN_HEAD + 13] = 'a' + (who >> 1) % 8;
	length += next_bytes(packet + length) / 4 * 4;
	store16(packet + 2, length + 24 - STUN_HEAD);
	store32(packet + length, 0x00080014);
	HMAC(EVP_sha1(), ours->password, ICE_PASSWORD_LENGTH, packet, length, packet + length + 4,
	     NULL);
	return length + 24;
}

static void deliver(size_t source, const __u8 *packet, size_t length)
{
	static struct room room;
	/* The copy is of the exact size, so that the sanitizer sees a read past its end. */
	auto_free __u8 *copy = memcpy(malloc(length ?: 1), packet, length);
	struct received received = { .flow = run.flow,
				     .payload = copy,
				     .room = &room,
				     .arrival = clock_precise(),
				     .packet = { .now = clock_coarse(),
						 .source = sources[source],
						 .length = (__u16)length,
						 .ttl = 64 } };
	struct flow_report before, after;
	bool sent;

	flow_report(datapath, run.flow, &before);
	sent = forward_prepare(datapath, &received);
	if (sent)
		forward_count(datapath, &received, REASON_NONE);
	flow_report(datapath, run.flow, &after);

	require(memcmp(copy, packet, length) == 0);
	require(after.accepted.packets + after.refused - before.accepted.packets - before.refused <=
		1);
	require(after.socket.packets - before.socket.packets == sent);
	if ((after.flags & (FLOW_ICE | FLOW_KEYED)) && after.latch.serial != before.latch.serial &&
	    !endpoint_equal(&before.latch.source, &after.latch.source))
		require(run.has_key[source] && after.latch.rank == RANK_PROVEN);
}

/* The first byte has the kind of step in bits 0-2, the source in 3-4, and the damage in 6-7. */
static void step(void)
{
	__u8 packet[PACKET_MAX] = { 0 }, how = next();
	size_t source = (how >> 3 & 3) % SOURCES, length;
	struct saved_flow saved;

	switch (how % 8) {
	case 0:
		set_terms();
		return;
	case 1:
		flow_save(datapath, run.flow, EXCHANGE_NONE, &saved);
		flow_restore(datapath, run.flow, &saved);
		return;
	case 2:
	case 3:
		length = make_srtp(packet, how % 8 == 3);
		break;
	case 4:
		length = make_check(packet);
		break;
	default:
		deliver(source, packet, next_bytes(packet));
		return;
	}
	run.has_key[source] = true;
	if (how & 64)
		length -= next() % length;
	if (how & 128) {
		size_t at = next() % length;

		packet[at] ^= next();
	}
	deliver(source, packet, length);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct port_request request = { .family = AF_INET, .owner = &run };
	struct flow_terms peer = { .kind = FLOW_MUXED,
				   .flags = FLOW_SIGNALLED,
				   .rtcp_peer = NO_FLOW };

	if (!datapath)
		open_once();
	memset(&run, 0, sizeof(run));
	memset(&datapath->key_budgets, 0, sizeof(datapath->key_budgets));
	run.input = (struct span){ (const char *)data, size };
	require(!ports_take(datapath->ports, &request, &run.party, NULL));
	require(!ports_take(datapath->ports, &request, &run.peer, NULL));
	peer.peer = run.party.flow;
	peer.sdp = peer.fallback = sources[SOURCES - 1];
	flow_apply(datapath, run.peer.flow, &peer, EXCHANGE_ANSWERED);

	set_terms();
	while (run.input.length)
		step();
	datapath_catch_up(datapath);
	ports_release(datapath->ports, &run.party);
	ports_release(datapath->ports, &run.peer);
	return 0;
}
