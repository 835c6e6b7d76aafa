/* SPDX-License-Identifier: BSD-2-Clause */
/* latchctl: looks into a running latchd, and steers it. */
#include "commands.h"
#include "moment.h"

enum exit_status {
	STATUS_DONE,
	STATUS_FAILED,
	STATUS_USAGE,
	STATUS_NO_AGENT,
	STATUS_NO_CALL,
};

#define FILTERS (TAKES(ADDRESS) | TAKES(PORT) | TAKES(CNAME))
#define HISTORY (TAKES(ENDED) | TAKES(SINCE) | TAKES(UNTIL) | TAKES(COUNT))
#define PARTY	(TAKES(SDP) | TAKES(ADDRESS) | TAKES(SIGNALLED_FROM))

#define LEG_OPTIONS                                                                       \
	(TAKES(INTERFACE) | TAKES(FAMILY) | TAKES(MEDIA) | TAKES(ALLOW) | TAKES(LATCH) |  \
	 TAKES(RELATCH) | TAKES(MODE) | TAKES(DSCP) | TAKES(MAX_KBPS) | TAKES(SILENT_S) | \
	 TAKES(SRTP) | TAKES(DATA) | TAKES(SIGNALLED_FROM))

#define ABOUT_FILTERS                                                                                \
	"PREFIX is the start of a call-id. ADDRESS is IP, IP:PORT or IP/BITS, and is compared with " \
	"the relay's address, a party's latch, SDP and signalling addresses, and the last source "   \
	"refused."
#define ABOUT_PARTY                                                                                 \
	"Give the party's --sdp, or else one --address IP:PORT for each stream. Prints the SDP or " \
	"the addresses to hand to the other party."

static const struct command {
	const char *name;
	command_main *run;
	const char *operand; /* in brackets if it may be left out */
	uint64_t needed;
	uint64_t optional;
	const char *summary;
	const char *details;
	const char *example;
} commands[] = {
	{ "status", status_main, "", 0, 0, "show the relay's state, and each interface's mode",
	  NULL, "status --json | jq .ports.free" },
	{ "calls", calls_main, "[PREFIX]", 0, FILTERS | TAKES(FAULTY) | HISTORY,
	  "list calls, live or ended", ABOUT_FILTERS " TIME is like " MOMENT_FORMS ".",
	  "calls --ended --since 2h --address 203.0.113.0/24" },
	{ "flows", flows_main, "[PREFIX]", 0, FILTERS,
	  "list relay ports, their latches and their paths", ABOUT_FILTERS, "flows --port 30412" },
	{ "show", show_main, "CALL", 0, TAKES(ENDED),
	  "show all of one call, with its latch history", NULL, "show a84b4c76e66710" },
	{ "why", why_main, "CALL", 0, TAKES(ENDED), "explain why there is no audio",
	  "CALL may be the start of a call-id, if no other starts so.", "why a84b4c76e66710" },
	{ "top", top_main, "[PREFIX]", 0, FILTERS | TAKES(FAULTY), "watch calls, the worst first",
	  "The arrow keys choose a call, Enter explains it, and q goes back or leaves. With --json, or into a pipe, it prints the list once. " ABOUT_FILTERS,
	  "top --address 203.0.113.0/24" },
	{ "events", events_main, "[PREFIX]", 0, TAKES(COUNT),
	  "follow latches, refusals, silences and endings",
	  "PREFIX is the start of a call-id. With --json, each event is one line.",
	  "events --json | jq 'select(.event == \"refused\")'" },
	{ "capture", capture_main, "CALL", TAKES(WRITE), TAKES(COUNT),
	  "save a call's packets as they arrive, refused ones too",
	  "XDP hides media from tcpdump; this gives it back. It stops when the call ends, or on Ctrl-C.",
	  "capture a84b4c76e66710 -w - | wireshark -k -i -" },
	{ "offer", offer_main, "CALL", TAKES(FROM), PARTY | TAKES(TO) | TAKES(IN) | TAKES(OUT),
	  "start a call, or change it, as one party", ABOUT_PARTY,
	  "offer test --from alice --address 192.168.1.10:5004 --signalled-from 203.0.113.4" },
	{ "answer", answer_main, "CALL", TAKES(FROM) | TAKES(TO), PARTY,
	  "answer an offer as the other party", ABOUT_PARTY,
	  "answer test --from alice --to bob --address 198.51.100.33:6000" },
	{ "leg", leg_main, "CALL LEG", 0, LEG_OPTIONS, "make one leg of a call, or change it",
	  "An option that is left out keeps its value. Prints where the leg's party is to send.",
	  "leg test alice --media 192.168.1.10:5004 --signalled-from 203.0.113.4" },
	{ "join", join_main, "CALL LEG [TO]", 0, TAKES(TO_CALL_ID), "make two legs exchange media",
	  "Without TO, the leg is parted from its partner.", "join test alice bob" },
	{ "delete", delete_main, "CALL [LEG]", 0, 0, "end a call at once, or one leg of it", NULL,
	  "delete test" },
	{ "drain", drain_main, "", 0, TAKES(UNDO) | TAKES(WAIT),
	  "refuse new calls, so that proxies turn elsewhere",
	  "Calls under way go on, re-INVITEs included.", "drain --wait && systemctl stop latchd" },
	{ "unload", unload_main, "", 0, TAKES(PIN_DIR), "take the XDP program off every device",
	  "With latchd running, its calls go on by the socket path until it restarts. With none running, the calls that it left behind end.",
	  "unload" },
};

static void print_help(void)
{
	print(STYLE_STRONG, "Usage:");
	printf(" latchctl [--run-dir DIR] [--json] COMMAND [ARGUMENTS]\n\n");
	print(STYLE_STRONG, "Commands:\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %s %-*s %s\n", commands[i].name, 18 - (int)strlen(commands[i].name),
		       commands[i].operand, commands[i].summary);
	print(STYLE_STRONG, "\nOptions of every command:\n");
	arguments_describe(TAKEN_BY_ALL);
	print(STYLE_STRONG, "\nExamples:\n");
	printf("  latchctl calls --address 203.0.113.4    find a customer's calls\n"
	       "  latchctl why a84b4c76e66710             learn why one has no audio\n"
	       "  latchctl why --ended a84b               the same, once it is over\n"
	       "  latchctl help capture                   see a command's options\n\n"
	       "Exit status: 0 done, 1 failed, 2 wrong usage, 3 no latchd, 4 no such call.\n");
}

static void print_command_help(const struct command *command)
{
	uint64_t options = command->needed | command->optional;

	print(STYLE_STRONG, "Usage:");
	printf(" latchctl %s%s%s", command->name, *command->operand ? " " : "", command->operand);
	arguments_list(command->needed);
	printf("%s\n\n", command->optional ? " [OPTIONS]" : "");
	print_wrapped(STYLE_PLAIN, 0, "%c%s.%s%s", command->summary[0] - 'a' + 'A',
		      command->summary + 1, command->details ? " " : "",
		      command->details ? command->details : "");
	print(STYLE_STRONG, "\nOptions:\n");
	arguments_describe(options);
	arguments_describe(TAKES(RUN_DIR) | TAKES(JSON));
	print(STYLE_STRONG, "\nExample:\n");
	printf("  latchctl %s\n", command->example);
}

static int find_command(const char *name, const struct command **command, struct error *err)
{
	const char *near = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (span_is_like(span_of(name), commands[i].name)) {
			*command = &commands[i];
			return 0;
		}
		if (!near && !strncasecmp(name, commands[i].name, 3))
			near = commands[i].name;
	}
	if (near)
		return usage_error(err, "%s: no such command; did you mean %s?", name, near);
	return usage_error(err, "%s: no such command; see latchctl --help", name);
}

static int check_words(const struct command *command, const struct arguments *arguments,
		       struct error *err)
{
	const char *words[] = { arguments->operand, arguments->more[0], arguments->more[1],
				arguments->more[2] };
	struct span operands = span_of(command->operand);
	size_t count = 0;

	for (struct span name; (name = span_word(&operands)).length; count++) {
		if (name.data[0] != '[' && !span_of(words[count]).length)
			return usage_error(err, "%s: needs %s", command->name,
					   count ? "the name of a leg too"
						 : "a call-id; latchctl calls lists them");
	}

	const char *surplus = words[count];

	if (surplus)
		return usage_error(err, "%s: did not expect \"%s\"; see latchctl help %s",
				   command->name, surplus, command->name);
	return arguments_check(arguments, command->needed | command->optional, command->needed,
			       err);
}

static int help(const char *name, struct error *err)
{
	const struct command *command = NULL;
	int rc = name ? find_command(name, &command, err) : 0;

	if (command)
		print_command_help(command);
	else if (!rc)
		print_help();
	return rc;
}

DEFINE_CLEANUP(struct client, client_close)

static int run(int argc, char **argv, struct error *err)
{
	auto_with(client_close) struct client *client = NULL;
	const struct command *command;
	struct arguments arguments;
	int rc = arguments_parse(argc, argv, &arguments, err);

	if (rc)
		return rc;
	output_open(arguments.options[OPTION_JSON], arguments.options[OPTION_WIDE]);
	if (arguments.options[OPTION_VERSION]) {
		puts("latchctl " LATCHD_VERSION);
		return 0;
	}
	if (span_is(span_of(arguments.command), "help"))
		return help(arguments.operand, err);
	if (arguments.options[OPTION_HELP])
		return help(arguments.command, err);
	if (!arguments.command)
		arguments.command = "status";

	rc = find_command(arguments.command, &command, err);
	if (!rc)
		rc = check_words(command, &arguments, err);
	if (rc)
		return rc;
	client = client_new(run_dir_of(&arguments));
	if (client && arguments.options[OPTION_ENDED])
		client_ask_of_ended(client);
	return client ? command->run(client, &arguments, err) : error_no_memory(err);
}

int main(int argc, char **argv)
{
	char message[TEXT_ESCAPED_SIZE(sizeof(struct error))];
	struct error err;
	int rc = run(argc, argv, &err);

	/* A reader that has gone, as `head` does, has had all that it wanted. */
	if ((fflush(stdout) || ferror(stdout)) && !rc && errno != EPIPE)
		rc = error_set(&err, -EIO, "cannot write to standard output: %m");
	if (!rc)
		return STATUS_DONE;
	text_escape(message, sizeof(message), span_of(err.text));
	fprintf(stderr, "latchctl: %s\n", message);
	switch (rc) {
	case -EINVAL:
		return STATUS_USAGE;
	case -ENOTCONN:
		return STATUS_NO_AGENT;
	case -CALL_UNKNOWN:
		return STATUS_NO_CALL;
	default:
		return STATUS_FAILED;
	}
}
