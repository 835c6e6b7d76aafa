/* SPDX-License-Identifier: BSD-2-Clause */
/* Where two latching rules meet, the party must still end up with its flow. */
#include "budget.h"
#include "senders.h"

TEST(test_media_from_a_worse_rank_replaces_a_silent_soft_latch)
{
	struct sender sending_port = moved(bob, "198.51.100.33:6100");

	passes(rtp(&alice)); /* so that Bob's media has somewhere to go */
	rig.b.terms.policy = LATCH_OPEN;
	rig_apply(&rig.b, EXCHANGE_NONE);
	passes(junk(&bob));
	keep_talking(&bob);
	fails(rtp(&sending_port), LATCHED_ELSEWHERE);
	rig_wait(&rig.b, SECOND + PAUSE);
	fails(rtp(&(struct sender){ &rig.b, stranger.from, 1, 1 }), LATCHED_ELSEWHERE);
	passes(rtp(&sending_port));
}

TEST(test_junk_does_not_hold_a_flow_against_the_source_that_it_displaced)
{
	passes(rtp(&alice));
	signal_address(&rig.a, "192.168.1.11:4000", EXCHANGE_ANSWERED);
	rig_wait(&rig.a, PAUSE);
	passes(junk(&neighbour));
	keep_talking(&neighbour);
	passes(rtp(&alice));

	/* It may yet be the party's new source, and keep the party's SSRC. */
	neighbour = moved(alice, neighbour.from);
	passes(rtp(&neighbour));
	keep_talking(&neighbour);
	fails(rtp(&alice), LATCHED_ELSEWHERE);
}

TEST(test_a_takeover_in_two_steps_does_not_forget_the_party)
{
	struct sender second_port = moved(neighbour, "203.0.113.4:62002");

	passes(rtp(&alice));
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	rig_wait(&rig.a, PAUSE);
	passes(junk(&neighbour));
	rig_wait(&rig.a, PAUSE);
	passes(junk(&second_port));
	passes(rtp(&second_port));
	passes(rtp(&alice));
}

TEST(test_a_second_refresh_does_not_bar_the_displaced_party)
{
	passes(rtp(&alice));
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	rig_wait(&rig.a, PAUSE);
	passes(rtp(&neighbour));
	fails(junk(&alice), LATCHED_ELSEWHERE);
	rig_wait(&rig.a, SECOND);
	passes(rtp(&neighbour));
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	passes(rtp(&alice));
}

TEST(test_the_old_sources_first_media_leaves_the_window_to_the_new_one)
{
	passes(junk(&alice));
	signal_address(&rig.a, "192.168.1.11:4000", EXCHANGE_ANSWERED);
	passes(rtp(&alice));
	passes(rtp(&neighbour));
}

TEST(test_a_losing_branch_stays_out_while_the_winner_only_listens)
{
	for (int latched = 0; latched < 2; latched++) {
		new_call(NULL);
		passes(rtp(&alice));
		if (latched)
			passes(rtp(&bob));
		signal_address(&rig.b, "198.51.100.33:7000", EXCHANGE_NEW_PARTY);
		fails(rtp(&bob), OLD_SOURCE);
		rig_wait(&rig.b, 2 * BAR_TIME);
		fails(rtp(&bob), OLD_SOURCE);
		assert_true(media_goes_to(&rig.b, "198.51.100.33:7000"));

		signal_address(&rig.b, bob.from, EXCHANGE_NEW_PARTY);
		passes(rtp(&bob));
	}
}

/* A new call that has only the record of the last one's flow, and may have newer terms. */
static void restore(struct side *side, enum exchange pending)
{
	struct flow_terms kept = side->terms;
	struct saved_flow saved;

	flow_save(rig.datapath, side->ports.flow, pending, &saved);
	rig_call(AF_INET, AF_INET);
	kept.peer = side->terms.peer;
	side->terms = kept;
	rig_apply(side, EXCHANGE_NONE);
	flow_restore(rig.datapath, side->ports.flow, &saved);
	rig_apply(side, EXCHANGE_NONE);
}

TEST(test_a_restored_latch_is_ranked_by_the_restored_terms)
{
	struct sender roamed = moved(neighbour, "203.0.113.5:1");

	passes(rtp(&alice));
	rig.a.terms.signalled = at(roamed.from).ip;
	restore(&rig.a, EXCHANGE_ANSWERED);
	passes(rtp(&roamed));

	passes(rtp(&bob));
	rig.b.terms.sdp = rig.b.terms.fallback = at("198.51.100.33:7000");
	restore(&rig.b, EXCHANGE_ANSWERED);
	assert_true(media_goes_to(&rig.b, "198.51.100.33:7000"));
}

TEST(test_a_window_outlasts_a_restore_until_the_old_source_is_heard)
{
	for (int stays = 0; stays < 2; stays++) {
		rig_call(AF_INET, AF_INET);
		passes(rtp(&alice));
		rig.a.terms.sdp.port += 2;
		rig_apply(&rig.a, EXCHANGE_ANSWERED);
		rig_wait(&rig.a, 2 * RELATCH_TIME);
		restore(&rig.a, EXCHANGE_NONE);
		rig_wait(&rig.a, PAUSE);
		if (stays) {
			passes(rtp(&alice));
			fails(rtp(&neighbour), LATCHED_ELSEWHERE);
		} else {
			passes(rtp(&neighbour));
		}
	}
}

TEST(test_a_party_that_was_silent_since_a_restore_can_return)
{
	passes(rtp(&alice));
	restore(&rig.a, EXCHANGE_NONE);
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	rig_wait(&rig.a, PAUSE);
	passes(rtp(&neighbour));
	passes(rtp(&alice));
}

TEST(test_a_pinned_latch_beats_the_record_only_if_this_host_has_heard_it)
{
	struct saved_flow later = { .source = at(neighbour.from),
				    .strength = STRENGTH_FIRM,
				    .rank = RANK_ADDRESS };

	passes(rtp(&alice));
	row_adopt(rig.table, rig.a.ports.flow);
	flow_restore(rig.datapath, rig.a.ports.flow, &later);
	assert_latched(alice);

	restore(&rig.a, EXCHANGE_NONE);
	row_adopt(rig.table, rig.a.ports.flow);
	flow_restore(rig.datapath, rig.a.ports.flow, &later);
	assert_latched(neighbour);
}

static struct key_budgets budgets;

/* How many checks pass, of so many from each of so many ports, all within one window. */
static unsigned int checks(const char *from, unsigned int ports, unsigned int each, enum rank rank)
{
	struct packet packet = { .now = SECOND, .source = at(from) };
	unsigned int passed = 0;

	for (unsigned int i = 0; i < ports * each; i++) {
		packet.source.port = at(from).port + i % ports;
		passed += key_budget_spend(&budgets, 1, 0, &packet, rank);
	}
	return passed;
}

TEST(test_a_flood_of_key_checks_leaves_the_party_its_own)
{
	assert_in_range(checks(stranger.from, 60000, 4, RANK_STRANGER), 1, GROUP_KEY_CHECKS);
	assert_true(checks(bob.from, 1, 1, RANK_PROVEN));
	assert_in_range(checks(neighbour.from, 100, 50, RANK_ADDRESS), 1, GROUP_KEY_CHECKS);
	assert_true(checks(alice.from, 1, 1, RANK_ADDRESS));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RULE(test_media_from_a_worse_rank_replaces_a_silent_soft_latch),
		RULE(test_junk_does_not_hold_a_flow_against_the_source_that_it_displaced),
		RULE(test_a_takeover_in_two_steps_does_not_forget_the_party),
		RULE(test_a_second_refresh_does_not_bar_the_displaced_party),
		RULE(test_the_old_sources_first_media_leaves_the_window_to_the_new_one),
		RULE(test_a_losing_branch_stays_out_while_the_winner_only_listens),
		RULE(test_a_restored_latch_is_ranked_by_the_restored_terms),
		RULE(test_a_window_outlasts_a_restore_until_the_old_source_is_heard),
		RULE(test_a_party_that_was_silent_since_a_restore_can_return),
		RULE(test_a_pinned_latch_beats_the_record_only_if_this_host_has_heard_it),
		RULE(test_a_flood_of_key_checks_leaves_the_party_its_own),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
