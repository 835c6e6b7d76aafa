/* SPDX-License-Identifier: BSD-2-Clause */
/* Forks and deletes, and what must hold after any sequence of requests. */
#include <stdio.h>
#include <stdlib.h>

#include "base/cleanup.h"
#include "call_bench.h"
#include "store/record.h"

static void the_last_answer_on_a_shared_leg_is_live(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "desk", AUDIO(5000));

	(void)state;
	assert_int_equal(offer("alice", "", AUDIO(4000)), b);
	assert_int_equal(answer("alice", "mobile", AUDIO(6000)), a);
	assert_int_equal(relays_to(a), 6000);
	answer("alice", "desk", AUDIO(5000), .sip_code = 200);
	assert_int_equal(answer("alice", "mobile", AUDIO(6000), .sip_code = 183), a);
	assert_int_equal(relays_to(a), 5000);

	assert_int_equal(bench_delete("alice", "mobile", "", 0), 0);
	assert_int_equal(relays_to(a), 5000);
	assert_int_equal(try_answer("alice", "mobile", AUDIO(6000)), -CALL_NO_SUCH_LEG);
	assert_int_equal(bench_delete("desk", "", "", 0), 0);
	assert_null(bench_call());
}

static void each_via_branch_has_its_own_ports(void **state)
{
	uint16_t desk = offer("alice", "", AUDIO(4000), .via_branch = SPAN("1"));
	uint16_t mobile = offer("alice", "", AUDIO(4000), .via_branch = SPAN("2"));
	uint16_t a = answer("alice", "desk", AUDIO(5000), .via_branch = SPAN("1"));

	(void)state;
	assert_int_equal(answer("alice", "mobile", AUDIO(6000), .via_branch = SPAN("2")), a);
	assert_int_equal(state_at(desk).mute, REASON_LOSING_BRANCH);
	assert_int_equal(relays_to(mobile), 4000);

	/* A proxy deletes for the CANCEL, for its reply, and for the 487. */
	for (int i = 0; i < 3; i++)
		assert_int_equal(bench_delete("alice", "", "2", 0), 0);
	assert_int_equal(pairs_in_use(), 2);
	assert_int_equal(relays_to(a), 5000);
	assert_int_equal(relays_to(desk), 4000);

	assert_int_equal(bench_delete("alice", "", "that of the BYE", 0), 0);
	assert_null(bench_call());
}

static void a_branch_may_accept_what_an_earlier_one_declined(void **state)
{
	(void)state;
	offer("alice", "", AUDIO(4000) VIDEO(4002));

	uint16_t video = bench.plan.streams[1].rtp.port;

	answer("alice", "announcement", AUDIO(5000) VIDEO(0));
	answer("alice", "bob", AUDIO(6000) VIDEO(6002));
	assert_int_equal(relays_to(video), 4002);
}

static void a_fork_to_another_interface_gets_ports_there(void **state)
{
	uint16_t inside = offer("alice", "", AUDIO(4000), .to_interface = SPAN("inside"));
	uint16_t outside = offer("alice", "", AUDIO(4000), .to_interface = SPAN("outside"));

	(void)state;
	assert_int_not_equal(inside, outside);
	assert_true(
		ip_equal(&bench.plan.address, &bench.datapath_options.interfaces[1].advertised));
	answer("alice", "bob", AUDIO(5000), .from_interface = SPAN("inside"));
	assert_int_equal(relays_to(inside), 4000);
}

static void an_interface_is_the_same_under_each_of_its_names(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));

	(void)state;
	assert_int_equal(offer("alice", "", AUDIO(4000), .to_interface = SPAN("inside")), b);
	assert_int_equal(offer("alice", "", AUDIO(4000), .to_interface = SPAN("nowhere")), b);
}

static void a_branch_with_a_tag_of_its_own_gets_ports_on_its_interface(void **state)
{
	const struct ip *outside = &bench.datapath_options.interfaces[1].advertised;
	uint16_t desk = offer("alice", "desk", AUDIO(4000));
	uint16_t mobile = offer("alice", "mobile", AUDIO(4000), .to_interface = SPAN("outside"));

	(void)state;
	assert_true(ip_equal(&bench.plan.address, outside));
	answer("alice", "desk", AUDIO(5000));
	assert_int_equal(relays_to(desk), 4000);
	assert_int_equal(relays_to(mobile), 0);
}

static void an_early_update_does_not_end_the_ringing(void **state)
{
	uint16_t a;

	(void)state;
	offer("alice", "", AUDIO(4000));
	a = answer("alice", "carol", AUDIO(6000), .sip_code = 183);
	offer("alice", "carol", AUDIO(4000));
	answer("alice", "carol", AUDIO(6000), .sip_code = 200);
	answer("alice", "bob", AUDIO(5000), .sip_code = 183);
	assert_int_equal(relays_to(a), 5000);
}

static void a_deleted_call_can_be_offered_again(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "bob", AUDIO(5000));

	(void)state;
	assert_int_equal(bench_delete("alice", "", "", 30), 0);
	assert_int_equal(relays_to(b), 4000);
	assert_int_equal(calls_counters(bench.calls)->live, 0);

	assert_int_equal(offer("alice", "", AUDIO(4000)), b);
	assert_int_equal(calls_counters(bench.calls)->live, 1);
	assert_int_equal(relays_to(a) + relays_to(b), 0);
	assert_int_equal(answer("alice", "bob", AUDIO(6000)), a);
	assert_int_equal(relays_to(a), 6000);
}

static void an_answer_revives_a_call_deleted_for_another_branch(void **state)
{
	(void)state;
	offer("alice", "", AUDIO(4000));
	assert_int_equal(bench_delete("alice", "busy", "", 30), 0);
	assert_int_equal(bench_call()->end, END_DELETED);
	assert_int_equal(relays_to(answer("alice", "bob", AUDIO(5000))), 5000);
	assert_int_equal(bench_delete("alice", "busy", "", 30), -CALL_NO_SUCH_LEG);
}

static void late_offers_fork_too(void **state)
{
	uint16_t a = offer("desk", "alice", AUDIO(5000));

	(void)state;
	assert_int_equal(offer("mobile", "alice", AUDIO(6000)), a);
	assert_int_equal(relays_to(answer("mobile", "alice", AUDIO(4000))), 4000);
	assert_int_equal(relays_to(a), 6000);
}

static void a_late_offer_is_answered_on_its_own_interface(void **state)
{
	const struct interface *interfaces = bench.datapath_options.interfaces;

	(void)state;
	offer("desk", "alice", AUDIO(5000), .from_interface = SPAN("inside"));
	offer("mobile", "alice", AUDIO(6000), .from_interface = SPAN("outside"));
	answer("desk", "alice", AUDIO(4000));
	assert_true(ip_equal(&bench.plan.address, &interfaces[0].advertised));
	assert_int_equal(relays_to(answer("mobile", "alice", AUDIO(4000))), 4000);
	assert_true(ip_equal(&bench.plan.address, &interfaces[1].advertised));
}

static void the_via_branch_of_a_late_offer_is_its_senders(void **state)
{
	uint16_t a = offer("desk", "alice", AUDIO(5000), .via_branch = SPAN("1"));

	(void)state;
	offer("mobile", "alice", AUDIO(6000), .via_branch = SPAN("2"));
	answer("mobile", "alice", AUDIO(4000));
	assert_int_equal(bench_delete("alice", "", "1", 0), 0);
	assert_int_equal(pairs_in_use(), 2);
	assert_int_equal(relays_to(a), 6000);
}

static void there_is_a_limit_to_forks(void **state)
{
	char tag[16];
	int rc = 0, forks = 0;

	(void)state;
	offer("alice", "", AUDIO(4000));
	for (; !rc; forks++) {
		snprintf(tag, sizeof(tag), "%d", forks);
		rc = try_answer("alice", tag, AUDIO(5000));
	}
	assert_int_equal(rc, -CALL_TOO_LARGE);
	assert_int_equal(forks, MAX_LEGS);
}

#define PICK(array) (array)[random() % ARRAY_SIZE(array)]

static int random_request(struct span id)
{
	static const char *const tags[] = { "a", "a", "a", "b", "b", "c", "d", "", "" };
	static const char *const branches[] = { "", "", "", "1", "2", "3" };
	static const char *const sections[] = {
		AUDIO(4000),
		AUDIO(4100) MUX ICE("aaaa"),
		AUDIO(4200) ICE("bbbb") VIDEO(4202),
		AUDIO(0) VIDEO(4302) VIDEO(4304) VIDEO(4306),
		AUDIO(4400) "c=IN IP4 0.0.0.0\n" VIDEO(0),
		"m=image 4500 udptl t38\n",
		"m=message 9 TCP/MSRP *\na=msrp-cema\na=setup:active\n" AUDIO(4600),
		"m=message 9 TCP/MSRP *\na=path:msrp://a/b;tcp\n",
		"a=group:BUNDLE 0 1\n" AUDIO(4700) MUX
		"a=mid:0\n" VIDEO(0) "a=mid:1\na=bundle-only\n",
		"a=group:BUNDLE 1 0\n" AUDIO(4800) MUX "a=mid:0\n" VIDEO(4800) MUX "a=mid:1\n",
	};
	static const char *const interfaces[] = { "", "", "", "", "inside", "outside" };
	static const unsigned int codes[] = { 0, 183, 200 };
	struct span branch = span_of(PICK(branches));
	long kind = random() % 9;

	bench.rendering_fails = random() % 10 == 0;
	if (kind < 2) {
		struct delete_request request = { id,
						  span_of(PICK(tags)),
						  span_of(PICK(tags)),
						  branch,
						  true,
						  random() % 3 ? 30 : 0,
						  kind };

		return dialog_delete(bench.calls, &request, NULL);
	}
	return bench_signal(kind < 5, PICK(tags), PICK(tags), PICK(sections),
			    (struct media_request){ .call_id = id,
						    .via_branch = branch,
						    .from_interface = span_of(PICK(interfaces)),
						    .to_interface = span_of(PICK(interfaces)),
						    .partial = random() % 8 == 0,
						    .sip_code = PICK(codes),
						    .receiver.ice = random() % 3,
						    .receiver.mux = 1U << random() % 8 & 31 });
}

/* Every pair that is out belongs to one stream of one call, and sends only within that call. */
static void check_ports(void)
{
	bool taken[UINT16_MAX] = { 0 };
	size_t pairs = 0, calls = 0;

	for (struct call *call = calls_first(bench.calls); call; call = calls_next(call), calls++) {
		call_for_each_pair(call, pair) {
			if (!pair.ports->port)
				continue;
			assert_false(taken[pair.ports->port]);
			taken[pair.ports->port] = true;
			pairs++;
			assert_ptr_equal(flow_owner(bench.datapath, pair.ports->flow), call);

			struct flow_report report = state_at(pair.ports->port);
			struct call_flow peer;

			if (report.peer == NO_FLOW || report.kind == FLOW_IDLE)
				continue;
			assert_true(call_find_flow(call, report.peer, &peer));
			assert_int_equal(state_at(peer.ports->port).peer, pair.ports->flow);
			assert_int_not_equal(peer.id, pair.ports->flow);
		}
	}
	assert_int_equal(pairs, pairs_in_use());
	assert_int_equal(calls, calls_counters(bench.calls)->live +
					calls_counters(bench.calls)->lingering);
}

/* The call's record, which must be readable, from its parties on: the clock comes before them. */
static char *snapshot(struct span id, size_t *length)
{
	auto_fini(record_buffer_clear) struct record_buffer buffer = { 0 };
	auto_fini(record_clear) struct record record = { 0 };
	const struct call *call = calls_find(bench.calls, id);
	char *text = NULL;
	struct span bytes;

	*length = 0;
	if (!call)
		return NULL;
	assert_int_equal(record_write(&buffer, &record.label, call, NULL, &bytes), 0);
	assert_int_equal(record_read(bytes, &record, NULL), 0);
	assert_int_equal(record_as_text(&bytes, &text), 0);

	const char *parties = memmem(bytes.data, bytes.length, "7:parties", 9);

	*length = bytes.data + bytes.length - parties;
	return memmove(text, parties, *length);
}

static void no_sequence_of_requests_leaks_or_shares_a_port(void **state)
{
	static const char *const ids[] = { "1", "2", "3", "4", "5", "6", "7", "8" };
	size_t accepted = 0, out_of_ports = 0;

	(void)state;
	srandom(7362);
	for (int i = 0; i < 30000; i++) {
		struct span id = span_of(PICK(ids));
		size_t length_before, length_after;
		auto_free char *before = snapshot(id, &length_before);
		int rc = random_request(id);
		auto_free char *after = snapshot(id, &length_after);

		accepted += !rc;
		out_of_ports += rc == -CALL_NO_PORTS;
		if (rc)
			assert_true(span_equal((struct span){ before, length_before },
					       (struct span){ after, length_after }));
		check_ports();
	}
	assert_in_range(accepted, 5000, 25000);
	assert_in_range(out_of_ports, 10, 10000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(the_last_answer_on_a_shared_leg_is_live),
		BENCH_TEST(each_via_branch_has_its_own_ports),
		BENCH_TEST(a_branch_may_accept_what_an_earlier_one_declined),
		BENCH_TEST(a_fork_to_another_interface_gets_ports_there),
		BENCH_TEST(an_interface_is_the_same_under_each_of_its_names),
		BENCH_TEST(a_branch_with_a_tag_of_its_own_gets_ports_on_its_interface),
		BENCH_TEST(an_early_update_does_not_end_the_ringing),
		BENCH_TEST(a_deleted_call_can_be_offered_again),
		BENCH_TEST(an_answer_revives_a_call_deleted_for_another_branch),
		BENCH_TEST(late_offers_fork_too),
		BENCH_TEST(a_late_offer_is_answered_on_its_own_interface),
		BENCH_TEST(the_via_branch_of_a_late_offer_is_its_senders),
		BENCH_TEST(there_is_a_limit_to_forks),
		BENCH_TEST(no_sequence_of_requests_leaks_or_shares_a_port),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
