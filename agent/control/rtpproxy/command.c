/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/rtpproxy/command.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/ip.h"
#include "control/rtpproxy/words.h"
#include "sdp/codecs.h"

int rtpproxy_split(struct span line, struct rtpproxy_command *command,
		   struct rtpproxy_refusal *refusal)
{
	struct span word = span_word(&line);

	command->letter = '\0';
	command->count = 0;
	if (!word.length)
		return rtpproxy_refuse(refusal, E_SYNTAX, "the request has no command");
	command->letter = (char)toupper((unsigned char)word.data[0]);
	command->modifiers = (struct span){ word.data + 1, word.length - 1 };
	for (command->count = 0; (word = span_word(&line)).length; command->count++) {
		if (span_is(word, "&&"))
			return rtpproxy_refuse(refusal, E_SUBCOMMAND,
					       "&&: latchd does not support subcommands");
		if (command->count == MAX_ARGUMENTS)
			return rtpproxy_refuse(refusal, E_ARGUMENT_COUNT,
					       "the command has more than %d arguments",
					       MAX_ARGUMENTS);
		command->arguments[command->count] = word;
	}
	return 0;
}

uint64_t rtpproxy_take_stream_number(struct span *tag)
{
	const char *mark = tag->length ? memrchr(tag->data, ';', tag->length) : NULL;
	size_t length = mark ? (size_t)(mark - tag->data) : 0;
	uint64_t number;

	if (!mark ||
	    span_to_number((struct span){ mark + 1, tag->length - length - 1 }, UINT32_MAX,
			   &number) ||
	    !number)
		return 0;
	tag->length = length;
	return number;
}

/* Takes a list such as 0,8,101 off `modifiers`. Only the static types tell their clock rates. */
static int read_codecs(struct span *modifiers, struct rtpproxy_update *update)
{
	char formats[4 * PAYLOAD_TYPES];
	struct codec_map map;
	size_t length = 0;

	for (; modifiers->length; modifiers->data++, modifiers->length--) {
		char c = modifiers->data[0];

		if (c != ',' && !isdigit((unsigned char)c))
			break;
		if (length < sizeof(formats))
			formats[length++] = (char)(c == ',' ? ' ' : c);
	}
	codec_map_clear(&map);
	memset(update->clocks, 0, sizeof(update->clocks));
	codec_map_clocks(&map, (struct span){ formats, length }, update->clocks);
	return length ? 0 : -EINVAL;
}

/* Takes 192.0.2.1 or [2001:db8::1] off `modifiers`. */
static int read_address(struct span *modifiers, struct ip *ip)
{
	struct span text = { modifiers->data, 0 };

	if (span_skip(modifiers, "["))
		return ip_parse(span_cut(modifiers, ']'), ip);
	while (text.length < modifiers->length &&
	       (text.data[text.length] == '.' || isdigit((unsigned char)text.data[text.length])))
		text.length++;
	*modifiers = (struct span){ text.data + text.length, modifiers->length - text.length };
	return ip_parse(text, ip);
}

static int read_modifiers(struct span modifiers, struct rtpproxy_update *update,
			  struct rtpproxy_refusal *refusal)
{
	size_t sides = 0;

	while (modifiers.length) {
		int letter = toupper((unsigned char)modifiers.data[0]);

		modifiers = (struct span){ modifiers.data + 1, modifiers.length - 1 };
		switch (letter) {
		case 'A':
		case 'S':
			update->asymmetric = letter == 'A';
			break;
		case 'I':
		case 'E':
			if (sides == ARRAY_SIZE(update->sides))
				return rtpproxy_refuse(
					refusal, E_THIRD_SIDE,
					"a bridge has two sides, and I and E name more");
			update->sides[sides++] = letter == 'I' ? SIDE_INTERNAL : SIDE_EXTERNAL;
			break;
		case '6':
			/* Kamailio sets it by the SDP, even when it gives another address. */
			break;
		case 'C':
			if (read_codecs(&modifiers, update))
				return rtpproxy_refuse(refusal, E_CODECS,
						       "modifier c lists no payload type");
			break;
		case 'L':
		case 'R':
			if (read_address(&modifiers,
					 letter == 'L' ? &update->local : &update->remote))
				return rtpproxy_refuse(refusal, E_MODIFIER,
						       "modifier %c needs an IP address after it",
						       letter);
			break;
		default:
			return rtpproxy_check_word('U', (char)(letter ?: '?'), refusal);
		}
	}
	return 0;
}

static int hex_digit(char c)
{
	if (!isxdigit((unsigned char)c))
		return -1;
	return isdigit((unsigned char)c) ? c - '0' : toupper((unsigned char)c) - 'A' + 10;
}

/* A notice is one line, so a tag may not decode to a control character. */
static int url_decode(struct span text, char *buffer, size_t size)
{
	size_t length = 0;

	for (size_t at = 0; at < text.length; at++) {
		int c = (unsigned char)text.data[at];

		if (c == '%') {
			if (text.length - at < 3 || hex_digit(text.data[at + 1]) < 0 ||
			    hex_digit(text.data[at + 2]) < 0)
				return -EINVAL;
			c = hex_digit(text.data[at + 1]) * 16 + hex_digit(text.data[at + 2]);
			at += 2;
		} else if (c == '+') {
			c = ' ';
		}
		if (iscntrl(c) || length + 1 == size)
			return -EINVAL;
		buffer[length++] = (char)c;
	}
	buffer[length] = '\0';
	return 0;
}

/* Reads what follows the from-tag: [to-tag] [notify-socket notify-tag]. */
static int read_tail(const struct span *words, size_t count, struct rtpproxy_update *update,
		     struct rtpproxy_refusal *refusal)
{
	struct span first = count ? words[0] : SPAN("");
	/* Kamailio's timeout_socket puts a socket after the to-tag, and no tag to send there. */
	bool has_to_tag = rtpproxy_take_stream_number(&first) || count % 2;

	if (has_to_tag)
		update->to_tag = first;
	if (count - has_to_tag < 2)
		return 0;
	update->notify_socket = words[count - 2];
	if (url_decode(words[count - 1], update->notify_tag, sizeof(update->notify_tag)))
		return rtpproxy_refuse(refusal, E_ARGUMENT,
				       "a notify tag must be URL-encoded text of %d bytes at most",
				       MAX_NAME_LENGTH);
	return 0;
}

int rtpproxy_read_update(const struct rtpproxy_command *command, struct rtpproxy_update *update,
			 struct rtpproxy_refusal *refusal)
{
	const struct span *words = command->arguments;
	uint64_t port, number;
	int rc;

	*update = (struct rtpproxy_update){ .call_id = words[0], .from_tag = words[3] };
	rc = read_modifiers(command->modifiers, update, refusal);
	if (rc)
		return rc;
	if (ip_parse(words[1], &update->address.ip) || span_to_number(words[2], UINT16_MAX, &port))
		return rtpproxy_refuse(refusal, E_ADDRESS,
				       "'%.*s %.*s' is not an IP address and a port",
				       SPAN_ARGS(words[1]), SPAN_ARGS(words[2]));
	update->address.port = (__u16)port;
	if (ip_is_set(&update->address.ip))
		update->family = ip_family(&update->address.ip);
	else
		update->family = memchr(words[1].data, ':', words[1].length) ? AF_INET6 : AF_INET;

	number = rtpproxy_take_stream_number(&update->from_tag);
	if (number > MAX_STREAMS)
		return rtpproxy_refuse(refusal, E_ARGUMENT, "a call may have %d streams",
				       MAX_STREAMS);
	update->index = number ? number - 1 : 0;
	return read_tail(words + 4, command->count - 4, update, refusal);
}

int rtpproxy_reply(struct rtpproxy_request *request, const char *format, ...)
{
	size_t length = strlen(request->reply);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(request->reply + length, sizeof(request->reply) - length, format, arguments);
	va_end(arguments);
	return 0;
}
