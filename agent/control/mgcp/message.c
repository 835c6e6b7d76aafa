/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/mgcp/message.h"

#include <ctype.h>
#include <stdlib.h>

#include "sdp/line.h"

#define TRANSACTION_MAX 999999999
#define PTIME_MAX	9999

const char *const mgcp_verb_names[MGCP_VERB_COUNT] = { "CRCX", "MDCX", "DLCX", "AUEP" };

struct span mgcp_next_message(struct span *datagram)
{
	struct span message = *datagram;

	while (datagram->length) {
		struct span line = span_cut(datagram, '\n');

		if (span_is(span_trim(line), "."))
			return span_between(message.data, line.data);
	}
	return message;
}

bool mgcp_is_reply(struct span message)
{
	message = span_trim(message);
	return message.length && isdigit((unsigned char)message.data[0]);
}

static bool is_id(struct span text)
{
	for (size_t i = 0; i < text.length; i++)
		if (!isxdigit((unsigned char)text.data[i]))
			return false;
	return text.length && text.length <= MGCP_ID_MAX;
}

static bool is_domain(struct span text)
{
	for (size_t i = 0; i < text.length; i++)
		if (!isalnum((unsigned char)text.data[i]) &&
		    (!text.data[i] || !strchr("-._#[]:", text.data[i])))
			return false;
	return text.length && text.length <= MGCP_DOMAIN_MAX;
}

static int read_endpoint(struct span name, struct mgcp_command *command, struct error *err)
{
	struct span local;
	bool known = true;

	command->domain = name;
	local = span_cut(&command->domain, '@');
	if (span_is_like(local, "null")) {
		command->target = MGCP_NULL;
		known = command->verb == MGCP_AUEP;
	} else {
		span_skip(&local, "rtpbridge/");
		if (span_is(local, "*"))
			command->target = MGCP_ALL;
		else if (span_is(local, "$"))
			command->target = MGCP_ANY;
		else
			known = is_id(local);
		command->number = local;
	}
	if (known && is_domain(command->domain))
		return 0;
	return error_set(err, -MGCP_UNKNOWN_ENDPOINT,
			 "no endpoint %.*s; names are like rtpbridge/1f@mgw", SPAN_ARGS(name));
}

static int read_first_line(struct span line, struct mgcp_command *command, struct error *err)
{
	struct span verb = span_word(&line), transaction = span_word(&line);
	struct span endpoint = span_word(&line), protocol = span_word(&line);
	uint64_t number;

	while (command->verb < MGCP_VERB_COUNT &&
	       !span_is_like(verb, mgcp_verb_names[command->verb]))
		command->verb++;
	if (span_to_number(transaction, TRANSACTION_MAX, &number) || !number)
		return error_set(err, -MGCP_PROTOCOL_ERROR,
				 "the second word must be a transaction id from 1 to %d",
				 TRANSACTION_MAX);
	command->transaction = (unsigned int)number;
	if (!protocol.length)
		return error_set(err, -MGCP_PROTOCOL_ERROR,
				 "expected VERB TRANSACTION ENDPOINT MGCP 1.0");
	if (!span_is_like(protocol, "MGCP") || !span_is(span_word(&line), "1.0"))
		return error_set(err, -MGCP_BAD_VERSION, "only MGCP 1.0 is spoken");
	if (command->verb == MGCP_VERB_COUNT)
		return error_set(err, -MGCP_UNKNOWN_COMMAND,
				 "%.*s is none of CRCX, MDCX, DLCX and AUEP", SPAN_ARGS(verb));
	return read_endpoint(endpoint, command, err);
}

static int read_mode(struct span word, struct mgcp_command *command, struct error *err)
{
	command->has_mode = true;
	/* Osmocom says loopback for what the RFC calls netwloop. */
	if (span_is_like(word, "netwloop"))
		word = SPAN("loopback");
	for (command->mode = 0; command->mode < MODE_COUNT; command->mode++)
		if (span_is_like(word, flow_mode_name(command->mode)))
			return 0;
	return error_set(err, -MGCP_BAD_MODE,
			 "mode %.*s is none of sendrecv, recvonly, sendonly, inactive and loopback",
			 SPAN_ARGS(word));
}

/* Options that only advise a gateway with a codec, such as e: and s:, are passed over. */
static int read_option(struct span option, struct mgcp_command *command, struct error *err)
{
	struct span value = option, name = span_trim(span_cut(&value, ':'));
	bool supported = true;
	uint64_t number = 0;
	char digits[3];

	value = span_trim(value);
	if (span_is_like(name, "a")) {
		command->codecs = value;
	} else if (span_is_like(name, "p")) {
		supported = !span_to_number(span_cut(&value, '-'), PTIME_MAX, &number);
		command->ptime = (unsigned int)number;
	} else if (span_is_like(name, "t")) {
		supported = is_id(value) && !span_copy(digits, sizeof(digits), value);
		command->has_tos = supported;
		command->tos = supported ? (unsigned int)strtoul(digits, NULL, 16) : 0;
	} else if (span_is_like(name, "nt")) {
		supported = span_is_like(value, "IN");
	} else if (span_is_like(name, "gc")) {
		supported = span_is(value, "0");
	} else if (span_is_like(name, "k")) {
		/* The value is a key, so it is kept out of the error. */
		return error_set(err, -MGCP_UNSUPPORTED_OPTION, "L: k asks for encryption");
	} else if (span_skip(&name, "x+")) {
		return error_set(err, -MGCP_UNKNOWN_OPTION, "L: x+%.*s is not known",
				 SPAN_ARGS(name));
	}
	return supported ? 0
			 : error_set(err, -MGCP_UNSUPPORTED_OPTION, "L: %.*s is not supported",
				     SPAN_ARGS(option));
}

static bool lists(struct span list, const char *word)
{
	while (list.length)
		if (span_is_like(span_trim(span_cut(&list, ',')), word))
			return true;
	return false;
}

/* These parameters ask for nothing that would go undone, once R: and S: are known to be empty. */
static bool is_harmless(struct span name)
{
	return name.length == 1 && name.data[0] &&
	       strchr("EKNQRSX", toupper((unsigned char)name.data[0]));
}

static int read_parameter(struct span name, struct span value, struct mgcp_command *command,
			  struct error *err)
{
	struct span extension = name;
	int rc = 0;

	if (span_is_like(name, "C")) {
		command->call_id = value;
		if (!is_id(value))
			rc = error_set(err, -MGCP_UNKNOWN_CALL,
				       "C: must be 1 to %d hexadecimal digits", MGCP_ID_MAX);
	} else if (span_is_like(name, "I")) {
		command->connection = value;
		if (!is_id(value))
			rc = error_set(err, -MGCP_UNKNOWN_CONNECTION,
				       "I: must be 1 to %d hexadecimal digits", MGCP_ID_MAX);
	} else if (span_is_like(name, "M")) {
		rc = read_mode(value, command, err);
	} else if (span_is_like(name, "L")) {
		while (value.length && !rc)
			rc = read_option(span_trim(span_cut(&value, ',')), command, err);
	} else if (span_is_like(name, "F")) {
		command->wants_connections = lists(value, "I");
	} else if (span_is_like(name, "X-Osmo-IGN")) {
		command->any_call_id = span_is_like(value, "C");
	} else if (span_is_like(name, "R") && value.length) {
		rc = error_set(err, -MGCP_CANNOT_DETECT, "R: no events are reported");
	} else if (span_is_like(name, "S") && value.length) {
		rc = error_set(err, -MGCP_CANNOT_SIGNAL, "S: no signals are played");
	} else if (span_is_like(name, "X-Osmux") || span_skip(&extension, "X+")) {
		rc = error_set(err, -MGCP_UNKNOWN_EXTENSION, "%.*s is not supported",
			       SPAN_ARGS(name));
	} else if (!span_skip(&extension, "X-") && !is_harmless(name)) {
		rc = error_set(err, -MGCP_BAD_PARAMETER, "parameter %.*s is not supported",
			       SPAN_ARGS(name));
	}
	return rc;
}

int mgcp_parse(struct span message, struct mgcp_command *command, struct error *err)
{
	struct span rest = span_trim(message);
	int rc;

	*command = (struct mgcp_command){ 0 };
	rc = read_first_line(span_trim(span_cut(&rest, '\n')), command, err);
	while (!rc && rest.length) {
		struct span line = span_trim(span_cut(&rest, '\n')), name;

		if (!line.length)
			break;
		if (!memchr(line.data, ':', line.length))
			return error_set(
				err, -MGCP_PROTOCOL_ERROR,
				"a parameter has no colon; an empty line must precede SDP");
		name = span_trim(span_cut(&line, ':'));
		rc = read_parameter(name, span_trim(line), command, err);
	}
	command->sdp = span_trim(rest);
	return rc;
}
