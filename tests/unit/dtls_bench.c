/* SPDX-License-Identifier: BSD-2-Clause */
#include "dtls_bench.h"

#include <event2/event.h>
#include <openssl/err.h>
#include <unistd.h>

#include "crypto/wire.h"

static struct dtls_party *party_at(struct dtls_bench *bench, const struct endpoint *address)
{
	assert_in_range(address->port, 1, bench->party_count);
	return &bench->parties[address->port - 1];
}

/* How many copies of the next datagram arrive. */
static int copies(struct dtls_bench *bench)
{
	unsigned int n = bench->datagrams++;

	return n < 64 && bench->lose >> n & 1 ? 0 : 1 + bench->repeat;
}

static enum rank rank(void *bench, flow_id id, const struct endpoint *source)
{
	(void)id;
	return party_at(bench, source)->rank;
}

static void deliver(void *bench, flow_id id, const struct endpoint *to, struct span datagram)
{
	struct dtls_party *party = party_at(bench, to);

	(void)id;
	assert_in_range(datagram.length, 1, 1200);
	party->heard += datagram.length;
	for (int n = party->mute ? 0 : copies(bench); n; n--)
		BIO_write(SSL_get_rbio(party->ssl), datagram.data, (int)datagram.length);
}

static void keyed(void *context, flow_id id, const struct endpoint *source)
{
	struct dtls_bench *bench = context;

	(void)id;
	assert_non_null(dtls_keys(bench->dtls));
	bench->times_keyed++;
	bench->keyed_by = *source;
}

static void failed(void *bench, flow_id id, const struct dtls_status *status)
{
	(void)id;
	assert_in_range(status->state, DTLS_TIMED_OUT, DTLS_WRONG_FINGERPRINT);
	party_at(bench, &status->party);
}

int dtls_bench_open(void **state)
{
	struct dtls_bench *bench = calloc(1, sizeof(*bench));
	struct dtls_owner owner = { rank, deliver, keyed, failed, bench };

	assert_non_null(bench);
	*state = bench;
	bench->loop = event_base_new();
	bench->mtu = 1200;
	assert_int_equal(certificate_make(&bench->certificate), 0);
	assert_int_equal(
		dtls_context_open(bench->loop, &owner, &bench->certificate, &bench->context), 0);
	bench->dtls = dtls_open(bench->context, 0);
	return 0;
}

int dtls_bench_close(void **state)
{
	struct dtls_bench *bench = *state;

	dtls_close(bench->dtls);
	dtls_context_close(bench->context);
	for (size_t i = 0; i < DTLS_PARTIES_MAX; i++)
		SSL_free(bench->parties[i].ssl);
	event_base_free(bench->loop);
	free(bench);
	return 0;
}

static int accept_any(int verified, X509_STORE_CTX *store)
{
	(void)verified, (void)store;
	return 1;
}

static unsigned int soon(SSL *ssl, unsigned int last_us)
{
	(void)ssl;
	return last_us ? 2 * last_us : 100000;
}

void dtls_party_reset(struct dtls_bench *bench, struct dtls_party *party, enum dtls_role role,
		      const char *profiles)
{
	SSL_CTX *context = SSL_CTX_new(DTLS_method());

	assert_int_equal(certificate_install(&party->certificate, context), 0);
	SSL_free(party->ssl);
	party->ssl = SSL_new(context);
	SSL_CTX_free(context);
	party->done = party->failed = false;
	assert_false(SSL_set_tlsext_use_srtp(party->ssl, profiles ?: "SRTP_AES128_CM_SHA1_80"));
	SSL_set_verify(party->ssl, SSL_VERIFY_PEER, accept_any);
	SSL_set_bio(party->ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
	SSL_set_options(party->ssl, SSL_OP_NO_QUERY_MTU);
	SSL_set_mtu(party->ssl, bench->mtu);
	DTLS_set_timer_cb(party->ssl, soon);
	(role == DTLS_CLIENT ? SSL_set_connect_state : SSL_set_accept_state)(party->ssl);
}

struct dtls_party *dtls_party_add(struct dtls_bench *bench, enum dtls_role role, enum rank rank,
				  const char *profiles)
{
	struct dtls_party *party = &bench->parties[bench->party_count++];

	*party = (struct dtls_party){ .ssl = party->ssl,
				      .address = { ip_from_v4(1), .port = bench->party_count },
				      .rank = rank };
	assert_int_equal(certificate_make(&party->certificate), 0);
	dtls_party_reset(bench, party, role, profiles);
	return party;
}

void dtls_bench_signal(struct dtls_bench *bench, enum dtls_role role, __u32 association,
		       const struct dtls_party *party, enum fingerprint_hash hash)
{
	struct dtls_terms terms = { role, association, .certificate = &bench->certificate };

	if (party)
		terms.party.items[terms.party.count++] =
			fingerprint_of(hash, party->certificate.der, party->certificate.der_length);
	dtls_set(bench->dtls, &terms);
}

/* Each record that the party has written goes in a datagram of its own. */
static void step_party(struct dtls_bench *bench, struct dtls_party *party)
{
	struct span records[64];
	size_t count = 0;
	char bytes[8192];
	int rc, length;

	ERR_clear_error();
	rc = party->done ? SSL_read(party->ssl, bytes, 1) : SSL_do_handshake(party->ssl);
	party->done |= rc == 1;
	party->failed |= SSL_get_error(party->ssl, rc) == SSL_ERROR_SSL;
	length = BIO_read(SSL_get_wbio(party->ssl), bytes, sizeof(bytes));
	for (int at = 0; at < length; at += (int)records[count++].length)
		records[count] = (struct span){ bytes + at, 13 + load16((__u8 *)bytes + at + 11) };
	for (size_t i = 0; i < count; i++) {
		struct span record = records[bench->reverse ? count - 1 - i : i];

		party->sent += record.length;
		for (int n = copies(bench); n; n--)
			dtls_receive(bench->dtls, &party->address, record);
	}
}

void dtls_bench_step(struct dtls_bench *bench)
{
	for (size_t i = 0; i < bench->party_count; i++)
		if (!bench->parties[i].mute && !bench->parties[i].failed)
			step_party(bench, &bench->parties[i]);
	for (int i = 0; i < 50; i++)
		event_base_loop(bench->loop, EVLOOP_NONBLOCK);
}

void dtls_bench_settle(struct dtls_bench *bench)
{
	for (int i = 0; i < 6; i++)
		dtls_bench_step(bench);
}

void dtls_bench_finish(struct dtls_bench *bench, const struct dtls_party *party)
{
	for (int i = 0; !dtls_bench_agrees(bench, party); i++) {
		assert_in_range(i, 0, 10000);
		assert_false(party->failed);
		dtls_bench_step(bench);
		usleep(2000);
	}
}

bool dtls_bench_agrees(const struct dtls_bench *bench, const struct dtls_party *party)
{
	const struct dtls_keys *keys = dtls_keys(bench->dtls);
	size_t its = SSL_is_server(party->ssl), ours = !its, key, salt;
	__u8 material[2 * DTLS_MASTER_MAX];

	if (!keys || !party->done || SSL_get_selected_srtp_profile(party->ssl)->id != keys->profile)
		return false;
	key = keys->length == 44 ? 32 : 16;
	salt = keys->length - key;
	SSL_export_keying_material(party->ssl, material, 2UL * keys->length, "EXTRACTOR-dtls_srtp",
				   19, NULL, 0, 0);
	return memcmp(keys->party, material + its * key, key) == 0 &&
	       memcmp(keys->relay, material + ours * key, key) == 0 &&
	       memcmp(keys->party + key, material + 2 * key + its * salt, salt) == 0 &&
	       memcmp(keys->relay + key, material + 2 * key + ours * salt, salt) == 0;
}
