/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Signalling, packets and restarts on one call, in any order, beside a call that must not notice.
 *
 * Each line of an input is a step: an action, two parties (a to d, or any other byte for none), and
 * letters that the files of call/ explain. This is a call with ICE that is restarted:
 *
 *     Oa-ami      an offer from a: audio, rtcp-mux, ICE
 *     Aabami      b's answer
 *     Pa-in       a nominates
 *     R
 *
 * The actions are O, A, D, B and U for ng's offer, answer, delete, block and unblock; u, l and d
 * for rtpproxy's commands; L, J and X for the native API's leg, join and delete of a leg;
 * P for a packet, T for a TCP connection, and R for a restart.
 */
#include <ctype.h>

#include "base/cleanup.h"
#include "call/party.h"
#include "call/state.h"

#define MAX_STEPS   24
#define MAX_LETTERS 48

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The two ends of the other call, and the relay's port for the first of them. */
static int speaker, listener;
static char bystander_port[8];

int LLVMFuzzerInitialize(int *argc, char ***argv) /* NOLINT(readability-non-const-parameter) */
{
	(void)argc;
	(void)argv;
	rig_isolate();
	parties_open();
	speaker = rig_socket(SOCK_DGRAM, "127.0.2.1", "6000");
	listener = rig_socket(SOCK_DGRAM, "127.0.2.2", "6000");
	return 0;
}

static void start_bystander(void)
{
	rig_ask(RIG_RTPPROXY_PORT, SPAN("UII bystander 127.0.2.1 6000 a"));

	struct span reply = rig_ask(RIG_RTPPROXY_PORT, SPAN("LII bystander 127.0.2.2 6000 a b"));

	span_copy(bystander_port, sizeof(bystander_port), span_word(&reply));
}

static void check_bystander(void)
{
	static const char packet[32] = "\x80\x08\0\1\0\0\0\0bystander";
	char heard[sizeof(packet)] = "";

	rig_send(speaker, "127.0.0.2", bystander_port, (struct span){ packet, sizeof(packet) });
	rig_run();
	while (memcmp(heard, packet, sizeof(packet)) != 0)
		require(recv(listener, heard, sizeof(heard), 0) >= 0,
			"another call lost its media");
}

/* An agent with no XDP writes each record again as it stops, from what it then holds. */
static void stop_and_check_record(void)
{
	json_auto_t *acknowledged = state_record();

	rig_stop();

	json_auto_t *held = state_record();

	state_compare(acknowledged, held, "the agent held another call than its record did");
}

static void restart(void)
{
	json_auto_t *before = state_view();

	rig_note("restart\n");
	stop_and_check_record();
	rig_start();

	json_auto_t *after = state_view();

	state_compare(before, after, "a restart changed the call");
}

static void request(const struct step *step)
{
	static const char *const ng_commands[128] = {
		['O'] = "offer",       ['A'] = "answer",	['D'] = "delete",
		['B'] = "block media", ['U'] = "unblock media",
	};
	static const char *const api_commands[128] = {
		['L'] = "leg", ['J'] = "join", ['X'] = "delete"
	};
	const char *ng = ng_commands[(int)step->action], *api = api_commands[(int)step->action];
	json_auto_t *view = state_view(), *record = state_record();

	if (ng	  ? signal_ng(step, ng)
	    : api ? signal_leg(step, api)
		  : signal_rtpproxy(step, (char)toupper(step->action)))
		return;

	json_auto_t *view_after = state_view(), *record_after = state_record();

	state_compare(view, view_after, "a refused request changed the call");
	state_compare(record, record_after, "a refused request changed the record");
}

static struct party *take_party(struct span *line)
{
	if (!line->length)
		return NULL;
	line->length--;

	unsigned int number = *line->data++ - 'a';

	return number < PARTIES ? &parties[number] : NULL;
}

/* Returns false for a line that is no step. */
static bool take_step(struct span line)
{
	if (!line.length || line.length > 3 + MAX_LETTERS)
		return false;

	struct step step = { .action = line.data[0],
			     .letters = { line.data + 1, line.length - 1 } };

	step.from = take_party(&step.letters);
	step.to = take_party(&step.letters);
	if (step.action && strchr("OADBUuldLJX", step.action))
		request(&step);
	else if (step.action == 'P' && step.from)
		send_datagram(&step);
	else if (step.action == 'T' && step.from)
		send_over_tcp(&step);
	else if (step.action == 'R')
		restart();
	else
		return false;
	rig_run();
	return true;
}

static void end_all_calls(size_t descriptors)
{
	json_int_t total = 0, free_ports = -1;

	parties_reset();
	rig_ask(RIG_RTPPROXY_PORT, SPAN("X"));

	json_auto_t *view = state_view(), *record = state_record();

	json_unpack(view, "{s:{s:I,s:I}}", "ports", "total", &total, "free", &free_ports);
	require(free_ports == total, "with no call, %lld of %lld ports are free", free_ports,
		total);
	require(json_is_null(record), "a record has outlived its call");
	require(rig_descriptors() == descriptors, "the calls left descriptors open");
}

/* LeakSanitizer checks the memory, since the agent is taken apart after each input. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct span input = { (const char *)data, size };
	size_t with_no_agent = rig_descriptors();

	rig_reset();
	rig_start();
	json_decref(state_view()); /* so that the agent has accepted the API's connection */

	size_t with_no_call = rig_descriptors();

	start_bystander();
	for (int steps = 0; input.length && steps < MAX_STEPS;)
		steps += take_step(span_cut(&input, '\n'));
	restart();
	stop_and_check_record(); /* which the last agent read, and this one wrote */
	rig_start();
	check_bystander();
	end_all_calls(with_no_call);
	rig_stop();
	require(rig_descriptors() == with_no_agent, "the agent left descriptors open");
	return 0;
}
