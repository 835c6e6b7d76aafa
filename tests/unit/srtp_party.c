/* SPDX-License-Identifier: BSD-2-Clause */
#include "srtp_party.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#include <cmocka.h>
#include <srtp2/srtp.h>

#include "crypto/suite.h"
#include "crypto/wire.h"
#include "packet.h"

static unsigned short numbers[3];

void seed_numbers(__u64 seed)
{
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		numbers[i] = seed >> 16 * i;
}

__u32 some_number(__u32 below)
{
	return (__u64)(__u32)jrand48(numbers) * below >> 32;
}

static void fill(__u8 *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++)
		bytes[i] = some_number(256);
}

struct sdes_key some_key(const char *suite, __u8 mki_length)
{
	struct sdes_key key = { .length = suite_key_length(suite),
				.mki = mki_length ? 1 + some_number(255) : 0,
				.mki_length = mki_length };

	span_copy(key.suite, sizeof(key.suite), span_of(suite));
	fill(key.key, key.length);
	return key;
}

struct media some_rtp(__u32 ssrc, __u16 sequence, size_t length)
{
	struct media rtp = { .length = length };
	size_t words = (length - PACKET_HEAD) / 4;
	size_t csrcs = some_number(4) ? 0 : some_number(words < 16 ? words + 1 : 16);

	fill(rtp.bytes, length);
	store16(rtp.bytes, 0x8008 | csrcs << 8);
	store16(rtp.bytes + 2, sequence);
	store32(rtp.bytes + 8, ssrc);
	if (words > csrcs && !some_number(3)) {
		rtp.bytes[0] |= RTP_EXTENDED;
		store16(rtp.bytes + PACKET_HEAD + 4 * csrcs + 2,
			some_number(words - csrcs < 8 ? words - csrcs : 8));
	}
	return rtp;
}

struct media some_rtcp(__u32 ssrc, size_t length)
{
	struct media rtcp = { .length = length };

	fill(rtcp.bytes, length);
	store32(rtcp.bytes, 0x80c90001); /* an empty receiver report comes first */
	store32(rtcp.bytes + 4, ssrc);
	return rtcp;
}

bool media_equal(const struct media *a, const struct media *b)
{
	return a->length == b->length && memcmp(a->bytes, b->bytes, a->length) == 0;
}

/* libsrtp2 2.5 seeks an SRTCP packet's MKI before a tag of SRTP's length, so each has a session. */
struct srtp_party {
	srtp_t rtp;
	srtp_t rtcp;
	bool has_mki;
};

static srtp_t open_session(const struct sdes_key *key, bool sends, bool rtcp)
{
	const struct suite *suite = suite_find(key->suite);
	__u8 mki[SRTP_MAX_MKI_LEN + sizeof(key->mki)] = { 0 };
	srtp_master_key_t master = { (__u8 *)key->key, mki + sizeof(mki) - key->mki_length,
				     key->mki_length };
	srtp_policy_t policy = { .ssrc.type = sends ? ssrc_any_outbound : ssrc_any_inbound,
				 .keys = (srtp_master_key_t *[]){ &master },
				 .num_master_keys = 1 };
	srtp_t session;

	store32(mki + SRTP_MAX_MKI_LEN, key->mki);
	if (suite->aead && suite->key_length == 32)
		srtp_crypto_policy_set_aes_gcm_256_16_auth(&policy.rtcp);
	else if (suite->aead)
		srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
	else if (suite->key_length == 32)
		srtp_crypto_policy_set_aes_cm_256_hmac_sha1_80(&policy.rtcp);
	else
		srtp_crypto_policy_set_rtcp_default(&policy.rtcp);
	policy.rtp = policy.rtcp;
	if (!rtcp && strstr(key->suite, "_32"))
		policy.rtp.auth_tag_len = 4;
	if (key->srtp_unencrypted)
		policy.rtp.sec_serv = sec_serv_auth;
	if (key->srtcp_unencrypted)
		policy.rtcp.sec_serv = sec_serv_auth;
	assert_int_equal(srtp_create(&session, &policy), srtp_err_status_ok);
	return session;
}

/* Built on NSS, libsrtp2 restarts that whenever no session is left, so one stays for good. */
void srtp_party_start(void)
{
	static srtp_t anchor;

	if (anchor)
		return;
	assert_int_equal(srtp_init(), srtp_err_status_ok);
	anchor =
		open_session(&(struct sdes_key){ .suite = "AES_CM_128_HMAC_SHA1_80" }, true, false);
}

struct srtp_party *srtp_party_open(const struct sdes_key *key, bool sends)
{
	struct srtp_party *party = malloc(sizeof(*party));

	assert_non_null(party);
	srtp_party_start();
	*party = (struct srtp_party){ open_session(key, sends, false),
				      open_session(key, sends, true), key->mki_length > 0 };
	return party;
}

void srtp_party_close(struct srtp_party *party)
{
	if (party) {
		srtp_dealloc(party->rtp);
		srtp_dealloc(party->rtcp);
	}
	free(party);
}

struct media srtp_party_protect(struct srtp_party *party, const struct media *plain)
{
	struct media secure = *plain;
	int length = (int)plain->length;

	assert_int_equal(
		is_rtcp_type(load32(plain->bytes))
			? srtp_protect_rtcp_mki(party->rtcp, secure.bytes, &length, party->has_mki,
						0)
			: srtp_protect_mki(party->rtp, secure.bytes, &length, party->has_mki, 0),
		srtp_err_status_ok);
	secure.length = length;
	return secure;
}

struct media srtp_party_unprotect(struct srtp_party *party, const struct media *secure)
{
	struct media plain = *secure;
	int length = (int)secure->length;
	srtp_err_status_t status =
		is_rtcp_type(load32(secure->bytes))
			? srtp_unprotect_rtcp_mki(party->rtcp, plain.bytes, &length, party->has_mki)
			: srtp_unprotect_mki(party->rtp, plain.bytes, &length, party->has_mki);

	plain.length = status == srtp_err_status_ok ? length : 0;
	return plain;
}
