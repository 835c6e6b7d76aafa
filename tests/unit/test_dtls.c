/* SPDX-License-Identifier: BSD-2-Clause */
/* Handshakes in either role, over a bad network, among strangers, and as signalling changes. */
#include "dtls_bench.h"

#define CM_80	"SRTP_AES128_CM_SHA1_80"
#define CM_32	"SRTP_AES128_CM_SHA1_32"
#define GCM_128 "SRTP_AEAD_AES_128_GCM"
#define GCM_256 "SRTP_AEAD_AES_256_GCM"

static enum dtls_role opposite(enum dtls_role role)
{
	return role == DTLS_CLIENT ? DTLS_SERVER : DTLS_CLIENT;
}

static enum dtls_state state_of(const struct dtls_bench *bench)
{
	return dtls_status(bench->dtls).state;
}

static void expect(struct dtls_bench *bench, enum dtls_role ours, __u32 association,
		   const struct dtls_party *party)
{
	dtls_bench_signal(bench, ours, association, party, FINGERPRINT_SHA256);
	dtls_dial(bench->dtls, &party->address, true);
}

/* Gives the flow a new life, with one party. */
static struct dtls_party *begin(struct dtls_bench *bench, enum dtls_role ours, enum rank rank,
				const char *profiles)
{
	dtls_close(bench->dtls);
	bench->dtls = dtls_open(bench->context, 0);
	bench->party_count = bench->datagrams = bench->times_keyed = 0;
	dtls_party_add(bench, opposite(ours), rank, profiles);
	expect(bench, ours, 1, bench->parties);
	return bench->parties;
}

static void agrees_on_each_suite_in_each_role(void **state)
{
	static const struct {
		const char *profiles;
		int profile, length;
	} cases[] = { { CM_80, 1, 30 }, { CM_32, 2, 30 }, { GCM_128, 7, 28 }, { GCM_256, 8, 44 } };
	struct dtls_bench *bench = *state;

	for (enum dtls_role role = DTLS_CLIENT; role <= DTLS_SERVER; role++) {
		for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
			dtls_bench_finish(bench,
					  begin(bench, role, RANK_ADDRESS, cases[i].profiles));
			assert_int_equal(dtls_keys(bench->dtls)->profile, cases[i].profile);
			assert_int_equal(dtls_keys(bench->dtls)->length, cases[i].length);
			assert_int_equal(state_of(bench), DTLS_ESTABLISHED);
		}
	}
	dtls_bench_finish(bench, begin(bench, DTLS_SERVER, RANK_PROVEN, GCM_256 ":" CM_80));
	assert_int_equal(dtls_keys(bench->dtls)->profile, 1);
}

static void survives_the_loss_of_any_datagram(void **state)
{
	struct dtls_bench *bench = *state;

	for (enum dtls_role role = DTLS_CLIENT; role <= DTLS_SERVER; role++) {
		unsigned int count;

		bench->lose = 0;
		dtls_bench_finish(bench, begin(bench, role, RANK_ADDRESS, NULL));
		count = bench->datagrams;
		for (unsigned int lost = 0; lost < count; lost++) {
			bench->lose = 1ULL << lost;
			dtls_bench_finish(bench, begin(bench, role, RANK_ADDRESS, NULL));
			assert_int_equal(bench->times_keyed, 1);
		}
	}
}

static void survives_fragments_repeats_and_disorder(void **state)
{
	struct dtls_bench *bench = *state;

	bench->mtu = 256;
	for (unsigned int faults = 0; faults < 16; faults++) {
		struct dtls_party *party;

		bench->repeat = faults & 1;
		bench->reverse = faults & 2;
		party = begin(bench, faults & 4 ? DTLS_CLIENT : DTLS_SERVER,
			      faults & 8 ? RANK_PROVEN : RANK_EXACT, NULL);
		/* A long name makes even the ClientHello need several fragments. */
		SSL_set_tlsext_host_name(party->ssl, (char[200]){ [0 ... 198] = 'a' });
		dtls_bench_finish(bench, party);
		assert_int_equal(bench->times_keyed, 1);
	}
}

static void checks_the_fingerprint_by_each_hash(void **state)
{
	struct dtls_bench *bench = *state;

	for (enum dtls_role role = DTLS_CLIENT; role <= DTLS_SERVER; role++) {
		for (int hash = FINGERPRINT_SHA1; hash <= FINGERPRINT_SHA512; hash++) {
			struct dtls_party *party = begin(bench, role, RANK_EXACT, NULL);
			struct dtls_party other = { .certificate = bench->certificate };

			dtls_bench_signal(bench, role, 2, &other, hash);
			dtls_dial(bench->dtls, &party->address, true);
			dtls_bench_settle(bench);
			assert_int_equal(state_of(bench), DTLS_WRONG_FINGERPRINT);
			assert_null(dtls_keys(bench->dtls));
			assert_false(party->done);

			dtls_party_reset(bench, party, opposite(role), NULL);
			party->mute = true;
			dtls_bench_signal(bench, role, 3, party, hash);
			party->mute = false;
			dtls_dial(bench->dtls, &party->address, true);
			dtls_bench_finish(bench, party);
		}
	}
}

static void says_why_a_handshake_failed(void **state)
{
	struct dtls_bench *bench = *state;
	struct dtls_party *party = begin(bench, DTLS_SERVER, RANK_EXACT, NULL);

	assert_int_equal(state_of(bench), DTLS_WAITING);
	SSL_certs_clear(party->ssl);
	dtls_bench_step(bench);
	dtls_bench_step(bench);
	assert_int_equal(state_of(bench), DTLS_HANDSHAKING);
	dtls_bench_settle(bench);
	assert_int_equal(state_of(bench), DTLS_FAILED);
	assert_string_equal(dtls_status(bench->dtls).why, "peer did not return a certificate");
	assert_true(party->failed);

	party = begin(bench, DTLS_SERVER, RANK_EXACT, NULL);
	SSL_set_max_proto_version(party->ssl, DTLS1_VERSION);
	SSL_set_security_level(party->ssl, 0);
	dtls_bench_settle(bench);
	assert_string_equal(dtls_status(bench->dtls).why, "unsupported protocol");
	assert_int_equal(dtls_context_count(bench->context, DTLS_FAILED), 2);
}

static void holds_a_hello_that_overtakes_the_answer(void **state)
{
	struct dtls_bench *bench = *state;
	struct dtls_party *party = dtls_party_add(bench, DTLS_CLIENT, RANK_PROVEN, NULL);

	dtls_bench_signal(bench, DTLS_UNDECIDED, 0, NULL, 0);
	dtls_bench_step(bench);
	assert_int_equal(party->heard, 0);
	party->mute = true;
	expect(bench, DTLS_SERVER, 1, party);
	dtls_bench_settle(bench);
	assert_true(party->heard > 500);
	party->mute = false;
	dtls_bench_finish(bench, party);
}

static void serves_the_branches_of_a_fork_in_turn(void **state)
{
	struct dtls_bench *bench = *state;
	struct dtls_party *first = begin(bench, DTLS_SERVER, RANK_ADDRESS, NULL), *second;

	dtls_bench_finish(bench, first);
	second = dtls_party_add(bench, DTLS_CLIENT, RANK_ADDRESS, NULL);
	dtls_bench_settle(bench);
	assert_false(second->done || second->failed);
	assert_true(dtls_bench_agrees(bench, first));

	expect(bench, DTLS_SERVER, 2, second);
	dtls_bench_step(bench);
	assert_true(dtls_bench_agrees(bench, second));
	assert_true(endpoint_equal(&bench->keyed_by, &second->address));
	expect(bench, DTLS_SERVER, 1, first);
	assert_true(dtls_bench_agrees(bench, first));
}

static void keeps_its_keys_until_there_are_new_ones_or_a_new_fingerprint(void **state)
{
	struct dtls_bench *bench = *state;

	for (enum dtls_role role = DTLS_CLIENT; role <= DTLS_SERVER; role++) {
		struct dtls_party *party = begin(bench, role, RANK_PROVEN, NULL);

		dtls_bench_finish(bench, party);
		expect(bench, role, 1, party);
		dtls_bench_settle(bench);
		assert_int_equal(bench->times_keyed, 1);

		expect(bench, opposite(role), 2, party);
		assert_true(dtls_bench_agrees(bench, party));
		dtls_party_reset(bench, party, role, NULL);
		dtls_bench_finish(bench, party);

		expect(bench, role, 3, dtls_party_add(bench, opposite(role), RANK_PROVEN, NULL));
		assert_null(dtls_keys(bench->dtls));
	}
}

static void a_restored_client_does_not_shake_hands_again(void **state)
{
	struct dtls_bench *bench = *state;
	struct dtls_party *party = begin(bench, DTLS_CLIENT, RANK_EXACT, NULL);
	struct dtls_association saved;

	dtls_bench_finish(bench, party);
	saved = dtls_save(bench->dtls);
	dtls_close(bench->dtls);
	bench->dtls = dtls_open(bench->context, 0);
	party->heard = 0;
	expect(bench, DTLS_CLIENT, 1, party);
	dtls_restore(bench->dtls, &saved);
	dtls_bench_settle(bench);
	assert_true(dtls_bench_agrees(bench, party));
	assert_int_equal(party->heard, 0);
}

static void no_source_is_sent_more_than_it_sent_until_it_shows_that_it_listens(void **state)
{
	struct dtls_bench *bench = *state;
	struct dtls_party *party = begin(bench, DTLS_SERVER, RANK_EXACT, NULL);
	struct dtls_party *refused = dtls_party_add(bench, DTLS_CLIENT, RANK_NONE, NULL);

	dtls_bench_step(bench);
	party->mute = true;
	dtls_bench_settle(bench);
	assert_in_range(party->heard, 1, party->sent);
	assert_int_equal(refused->heard, 0);
	assert_int_equal(state_of(bench), DTLS_WAITING);

	party = begin(bench, DTLS_CLIENT, RANK_STRANGER, NULL);
	dtls_bench_settle(bench);
	assert_int_equal(party->heard, 0);
}

static void others_cannot_spoil_a_handshake_or_crowd_it_out(void **state)
{
	static const char alert[] = "\x15\xfe\xfd\0\0\0\0\0\0\0\x09\0\x02\x02\x28";
	struct dtls_bench *bench = *state;
	struct dtls_party *party = begin(bench, DTLS_SERVER, RANK_ADDRESS, NULL);
	struct dtls_party *neighbour = dtls_party_add(bench, DTLS_CLIENT, RANK_ADDRESS, NULL);

	party->mute = true;
	while (bench->party_count < DTLS_PARTIES_MAX)
		dtls_party_add(bench, DTLS_CLIENT, RANK_STRANGER, NULL);
	dtls_bench_settle(bench);
	assert_in_range(dtls_context_count(bench->context, DTLS_WRONG_FINGERPRINT), 8, 16);
	assert_int_equal(bench->times_keyed, 0);

	party->mute = false;
	for (int i = 0; i < 6; i++) {
		dtls_bench_step(bench);
		dtls_receive(bench->dtls, &neighbour->address, SPAN("\x16 junk"));
		dtls_receive(bench->dtls, &neighbour->address, (struct span){ alert, 15 });
	}
	assert_true(dtls_bench_agrees(bench, party));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, dtls_bench_open, dtls_bench_close)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(agrees_on_each_suite_in_each_role),
		TEST(survives_the_loss_of_any_datagram),
		TEST(survives_fragments_repeats_and_disorder),
		TEST(checks_the_fingerprint_by_each_hash),
		TEST(says_why_a_handshake_failed),
		TEST(holds_a_hello_that_overtakes_the_answer),
		TEST(serves_the_branches_of_a_fork_in_turn),
		TEST(keeps_its_keys_until_there_are_new_ones_or_a_new_fingerprint),
		TEST(a_restored_client_does_not_shake_hands_again),
		TEST(no_source_is_sent_more_than_it_sent_until_it_shows_that_it_listens),
		TEST(others_cannot_spoil_a_handshake_or_crowd_it_out),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
