/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A context of libsrtp2 weighs more than all the rest of a call, and sees one packet in a call's
 * life, as a rule. So none is kept: each check makes its own, and the flow table supplies the
 * state.
 */
#include "crypto/suite.h"

#include <srtp2/srtp.h>

#include "base/cleanup.h"
#include "base/span.h"
#include "crypto/wire.h"
#include "packet.h"

#define RTP_SSRC_AT	 8
#define RTCP_SSRC_AT	 4
#define SRTCP_INDEX_SIZE 4

struct suite {
	const char *name;
	void (*rtp)(srtp_crypto_policy_t *policy);
	void (*rtcp)(srtp_crypto_policy_t *policy);
	bool aead; /* the tag comes before the SRTCP index, not after it */
};

#define POLICY(name) srtp_crypto_policy_set_##name

/*
 * Not AES-192: libsrtp2 2.5 derives its session keys otherwise than RFC 6188 does, so the check
 * would fail for either the parties that use libsrtp2 or those that do not.
 */
static const struct suite suites[] = {
	{ "AES_CM_128_HMAC_SHA1_80", POLICY(rtp_default), POLICY(rtcp_default), false },
	{ "AES_CM_128_HMAC_SHA1_32", POLICY(aes_cm_128_hmac_sha1_32), POLICY(rtcp_default), false },
	{ "AES_256_CM_HMAC_SHA1_80", POLICY(aes_cm_256_hmac_sha1_80),
	  POLICY(aes_cm_256_hmac_sha1_80), false },
	{ "AES_256_CM_HMAC_SHA1_32", POLICY(aes_cm_256_hmac_sha1_32),
	  POLICY(aes_cm_256_hmac_sha1_80), false },
	/* The names from before RFC 6188, which phones still send. */
	{ "AES_CM_256_HMAC_SHA1_80", POLICY(aes_cm_256_hmac_sha1_80),
	  POLICY(aes_cm_256_hmac_sha1_80), false },
	{ "AES_CM_256_HMAC_SHA1_32", POLICY(aes_cm_256_hmac_sha1_32),
	  POLICY(aes_cm_256_hmac_sha1_80), false },
	{ "AEAD_AES_128_GCM", POLICY(aes_gcm_128_16_auth), POLICY(aes_gcm_128_16_auth), true },
	{ "AEAD_AES_256_GCM", POLICY(aes_gcm_256_16_auth), POLICY(aes_gcm_256_16_auth), true },
};

DEFINE_CLEANUP(srtp_ctx_t, srtp_dealloc)

static const struct suite *find_suite(const struct sdes_key *key)
{
	for (size_t i = 0; i < ARRAY_SIZE(suites); i++)
		if (span_is_like(span_of(key->suite), suites[i].name))
			return &suites[i];
	return NULL;
}

static srtp_ctx_t *context_open(const struct sdes_key *key, __u32 ssrc, bool rtcp)
{
	const struct suite *suite = find_suite(key);
	__u8 mki[SRTP_MAX_MKI_LEN + sizeof(key->mki)] = { 0 };
	/* An MKI of any length is the number's last bytes, or the number after zeroes. */
	srtp_master_key_t master = { (__u8 *)key->key, mki + sizeof(mki) - key->mki_length,
				     key->mki_length };
	srtp_policy_t policy = { .ssrc = { ssrc_specific, ssrc },
				 .keys = (srtp_master_key_t *[]){ &master },
				 .num_master_keys = 1 };
	srtp_ctx_t *context = NULL;

	store32(mki + SRTP_MAX_MKI_LEN, key->mki);
	/* libsrtp2 2.5 looks for an SRTCP packet's MKI before a tag of SRTP's length. */
	(rtcp ? suite->rtcp : suite->rtp)(&policy.rtp);
	suite->rtcp(&policy.rtcp);
	if (key->srtp_unencrypted)
		policy.rtp.sec_serv = sec_serv_auth;
	if (key->srtcp_unencrypted)
		policy.rtcp.sec_serv = sec_serv_auth;
	return srtp_create(&context, &policy) == srtp_err_status_ok ? context : NULL;
}

/* Built on NSS, libsrtp2 restarts that whenever no context is left, so one stays for good. */
bool suite_start(void)
{
	static const struct sdes_key blank = { .suite = "AES_CM_128_HMAC_SHA1_80" };
	static srtp_ctx_t *anchor;

	if (!anchor && srtp_init() == srtp_err_status_ok)
		anchor = context_open(&blank, 0, false);
	return anchor;
}

const char *suite_obstacle(const struct sdes_key *key)
{
	const struct suite *suite = find_suite(key);
	srtp_crypto_policy_t policy;

	if (!suite)
		return "the suite is not one that can be checked";
	if (key->unauthenticated)
		return "UNAUTHENTICATED_SRTP leaves no tag to check";
	if (suite->aead && key->srtp_unencrypted)
		return "UNENCRYPTED_SRTP is not defined for the suite";
	suite->rtp(&policy);
	if (key->length != policy.cipher_key_len)
		return "the key is malformed, or not as long as the suite requires";
	if (key->mki_length > SRTP_MAX_MKI_LEN)
		return "the MKI is longer than 128 bytes";
	return suite_start() ? NULL : "libsrtp2 did not start";
}

size_t suite_srtcp_trailer(const struct sdes_key *key)
{
	const struct suite *suite = find_suite(key);
	srtp_crypto_policy_t policy;

	suite->rtcp(&policy);
	return SRTCP_INDEX_SIZE + key->mki_length + (suite->aead ? 0 : policy.auth_tag_len);
}

/* libsrtp2 decrypts in place, and the packet must go on as it came. */
static void *copy_of(const __u8 *payload, size_t length)
{
	void *copy = malloc(length);

	return copy ? memcpy(copy, payload, length) : NULL;
}

/*
 * Does the packet have room for its header, an MKI and a tag? libsrtp2 subtracts these from the
 * length before it compares them with it, and would read far outside a packet that is too short.
 */
static bool srtp_is_whole(const struct sdes_key *key, const __u8 *payload, size_t length)
{
	srtp_crypto_policy_t policy;
	size_t header;

	if (length < PACKET_HEAD)
		return false;
	header = PACKET_HEAD + (payload[0] & 0xf) * sizeof(__u32);
	if (payload[0] & RTP_EXTENDED) {
		if (length < header + sizeof(__u32))
			return false;
		header += (1 + load16(payload + header + 2)) * sizeof(__u32);
	}
	find_suite(key)->rtp(&policy);
	return length >= header + key->mki_length + policy.auth_tag_len;
}

bool suite_verify_srtp(const struct sdes_key *key, const __u8 *payload, size_t length,
		       __u32 rollovers)
{
	if (!srtp_is_whole(key, payload, length))
		return false;

	__u32 ssrc = load32(payload + RTP_SSRC_AT);
	auto_with(srtp_dealloc) srtp_ctx_t *context = context_open(key, ssrc, false);
	auto_free void *copy = copy_of(payload, length);
	int size = (int)length;

	return context && copy &&
	       srtp_set_stream_roc(context, ssrc, rollovers) == srtp_err_status_ok &&
	       srtp_unprotect_mki(context, copy, &size, key->mki_length > 0) == srtp_err_status_ok;
}

bool suite_verify_srtcp(const struct sdes_key *key, const __u8 *payload, size_t length)
{
	srtp_crypto_policy_t policy;

	find_suite(key)->rtcp(&policy);
	if (length < (size_t)RTCP_HEAD + SRTCP_INDEX_SIZE + key->mki_length + policy.auth_tag_len)
		return false;

	auto_with(srtp_dealloc) srtp_ctx_t *context =
		context_open(key, load32(payload + RTCP_SSRC_AT), true);
	auto_free void *copy = copy_of(payload, length);
	int size = (int)length;

	return context && copy &&
	       srtp_unprotect_rtcp_mki(context, copy, &size, key->mki_length > 0) ==
		       srtp_err_status_ok;
}
