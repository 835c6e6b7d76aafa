/* SPDX-License-Identifier: BSD-2-Clause */
#include "arguments.h"

#include <getopt.h>
#include <inttypes.h>

#include "base/cleanup.h"
#include "base/ip.h"
#include "base/paths.h"

#define FIRST_LONG 256 /* getopt's value for the first option that has no letter */
#define OPERAND	   1   /* and for a word that is no option */

static const struct {
	const char *name;
	const char *value;
	const char *help;
	char letter;
} options[OPTION_END] = {
	[OPTION_RUN_DIR] = { "run-dir", "DIR", "latchd's run directory (" DEFAULT_RUN_DIR ")", 0 },
	[OPTION_JSON] = { "json", NULL, "print JSON, for scripts", 'j' },
	[OPTION_WIDE] = { "wide", NULL, "shorten nothing to fit the screen", 0 },
	[OPTION_HELP] = { "help", NULL, "explain latchctl, or one command", 'h' },
	[OPTION_VERSION] = { "version", NULL, "print latchctl's version", 'V' },
	[OPTION_FROM] = { "from", "TAG", "the party that makes the offer", 0 },
	[OPTION_TO] = { "to", "TAG", "the party that answers it", 0 },
	[OPTION_SDP] = { "sdp", "FILE", "the party's SDP; - for standard input", 0 },
	[OPTION_ADDRESS] = { "address", "ADDRESS", "an address, in the forms given above", 0 },
	[OPTION_PORT] = { "port", "PORT", "only with this port, the relay's or a party's", 0 },
	[OPTION_CNAME] = { "cname", "NAME", "only of the endpoint with this RTCP CNAME", 0 },
	[OPTION_FAULTY] = { "faulty", NULL, "only calls whose media has a fault", 0 },
	[OPTION_ENDED] = { "ended", NULL, "look in the history of calls that are over", 0 },
	[OPTION_SINCE] = { "since", "TIME", "of those, only calls that ended then or later", 0 },
	[OPTION_UNTIL] = { "until", "TIME", "of those, only calls that had begun by then", 0 },
	[OPTION_SIGNALLED_FROM] = { "signalled-from", "IP",
				    "the party's public address, which alone may then latch", 0 },
	[OPTION_IN] = { "in", "NAME", "the interface that faces the offering party", 0 },
	[OPTION_OUT] = { "out", "NAME", "the interface that faces the other party", 0 },
	[OPTION_WRITE] = { "write", "FILE", "the pcap file; - for standard output", 'w' },
	[OPTION_COUNT] = { "count", "COUNT", "stop after so many", 'c' },
	[OPTION_UNDO] = { "undo", NULL, "take new calls again", 0 },
	[OPTION_WAIT] = { "wait", NULL, "return only when the last call has ended", 0 },
	[OPTION_PIN_DIR] = { "pin-dir", "DIR",
			     "the pin directory (the running latchd's, or " DEFAULT_PIN_DIR ")",
			     0 },
	[OPTION_INTERFACE] = { "interface", "NAME", "the interface that faces the party", 0 },
	[OPTION_FAMILY] = { "family", "4|6", "the family of the relay's ports", 0 },
	[OPTION_MEDIA] = { "media", "IP:PORT", "where the party receives; once for each stream",
			   0 },
	[OPTION_ALLOW] = { "allow", "CIDR,...", "networks that may latch too, or none", 0 },
	[OPTION_LATCH] = { "latch", "POLICY", "restricted, open, authenticated, off or asymmetric",
			   0 },
	[OPTION_RELATCH] = { "relatch", NULL, "drop the latch, so that the next source makes one",
			     0 },
	[OPTION_MODE] = { "mode", "MODE", "sendrecv, recvonly, sendonly, inactive or loopback", 0 },
	[OPTION_DSCP] = { "dscp", "N", "the marking of what is sent to the party", 0 },
	[OPTION_MAX_KBPS] = { "max-kbps", "N", "a limit on what is taken from it", 0 },
	[OPTION_SILENT_S] = { "silent-s", "SECONDS", "when it is reported as silent", 0 },
	[OPTION_SRTP] = { "srtp", "FILE|off", "its SRTP keys, as JSON; - for standard input", 0 },
	[OPTION_DATA] = { "data", "TEXT", "text of your own, kept with the leg", 0 },
	[OPTION_TO_CALL_ID] = { "to-call-id", "CALL", "the other leg's call, if that is another",
				0 },
};

static int getopt_value(enum option_id id)
{
	return options[id].letter ? options[id].letter : FIRST_LONG + (int)id;
}

static enum option_id option_of(int value)
{
	enum option_id id = 0;

	while (id < OPTION_END && getopt_value(id) != value)
		id++;
	return id;
}

static void add_word(struct arguments *arguments, const char *word)
{
	if (!arguments->command)
		arguments->command = word;
	else if (!arguments->operand)
		arguments->operand = word;
	else
		for (size_t i = 0; word && i < ARRAY_SIZE(arguments->more); i++)
			if (!arguments->more[i])
				arguments->more[i] = take_ptr(word);
}

static int add_option(struct arguments *arguments, enum option_id id, const char *value,
		      struct error *err)
{
	if (id == OPTION_ADDRESS || id == OPTION_MEDIA) {
		if (arguments->address_count == MAX_STREAMS)
			return usage_error(err, "--%s: a call has at most %d streams",
					   options[id].name, MAX_STREAMS);
		arguments->addresses[arguments->address_count++] = value;
	} else if (value && arguments->options[id] && id != OPTION_RUN_DIR) {
		/* The run directory may come twice, so that an alias can be overridden. */
		return usage_error(err, "--%s: is given twice", options[id].name);
	}
	if (value && !*value && id != OPTION_DATA)
		return usage_error(err, "--%s: %s is empty", options[id].name, options[id].value);
	arguments->options[id] = value ? value : "";
	return 0;
}

static int explain_refusal(int value, const char *word, struct error *err)
{
	enum option_id id = option_of(optopt);

	if (id == OPTION_END && optopt)
		return usage_error(err, "-%c: no such option; see latchctl --help", optopt);
	if (id == OPTION_END)
		return usage_error(err, "%s: no such option; see latchctl --help", word);
	if (value == ':')
		return usage_error(err, "%s: needs a %s after it", word, options[id].value);
	return usage_error(err, "--%s: takes no value", options[id].name);
}

int arguments_parse(int argc, char **argv, struct arguments *arguments, struct error *err)
{
	struct option table[OPTION_END + 1] = { 0 };
	enum option_id last = OPTION_END;
	struct endpoint endpoint;
	int value, rc = 0;

	for (enum option_id id = 0; id < OPTION_END; id++)
		table[id] = (struct option){ options[id].name,
					     options[id].value ? required_argument : no_argument,
					     NULL, getopt_value(id) };
	*arguments = (struct arguments){ 0 };
	while (!rc && (value = getopt_long(argc, argv, "-:jhVw:c:", table, NULL)) != -1) {
		/* --address A B is short for --address A --address B. */
		bool continues = value == OPERAND && last == OPTION_ADDRESS &&
				 !endpoint_parse(span_of(optarg), &endpoint);

		last = continues ? last : option_of(value);
		if (last != OPTION_END)
			rc = add_option(arguments, last, optarg, err);
		else if (value == OPERAND)
			add_word(arguments, optarg);
		else
			rc = explain_refusal(value, argv[optind - 1], err);
	}
	while (optind < argc)
		add_word(arguments, argv[optind++]);
	return rc;
}

int arguments_check(const struct arguments *arguments, uint64_t taken, uint64_t needed,
		    struct error *err)
{
	const char *command = arguments->command;

	for (enum option_id id = 0; id < OPTION_END; id++) {
		if (arguments->options[id] && !((taken | TAKEN_BY_ALL) >> id & 1))
			return usage_error(err, "%s: takes no --%s; see latchctl help %s", command,
					   options[id].name, command);
		if (!arguments->options[id] && (needed >> id & 1))
			return usage_error(err, "%s: needs --%s %s; see latchctl help %s", command,
					   options[id].name, options[id].value, command);
	}
	return 0;
}

int arguments_number(const struct arguments *arguments, enum option_id id, uint64_t max,
		     uint64_t *number, struct error *err)
{
	const char *text = arguments->options[id];

	if (text && (span_to_number(span_trim(span_of(text)), max, number) || !*number))
		return usage_error(err, "--%s %s: is not a number from 1 to %" PRIu64,
				   options[id].name, text, max);
	return 0;
}

void arguments_describe(uint64_t set)
{
	for (enum option_id id = 0; id < OPTION_END; id++) {
		char letter[] = { '-', options[id].letter, ',', '\0' };
		char usage[32];

		if (!(set >> id & 1))
			continue;
		snprintf(usage, sizeof(usage), "--%s %s", options[id].name,
			 options[id].value ? options[id].value : "");
		printf("  %3s %-20s %s\n", options[id].letter ? letter : "", usage,
		       options[id].help);
	}
}

void arguments_list(uint64_t set)
{
	for (enum option_id id = 0; id < OPTION_END; id++)
		if (set >> id & 1)
			printf(" --%s %s", options[id].name, options[id].value);
}
