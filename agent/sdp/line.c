/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/line.h"

#include <stdarg.h>
#include <stdio.h>

#include <strings.h>

#include "base/ip.h"

const char *const direction_words[] = {
	[DIRECTION_SENDRECV] = "sendrecv",
	[DIRECTION_SENDONLY] = "sendonly",
	[DIRECTION_RECVONLY] = "recvonly",
	[DIRECTION_INACTIVE] = "inactive",
};

const char *const setup_words[] = {
	[SETUP_NONE] = "",	     [SETUP_ACTIVE] = "active",	    [SETUP_PASSIVE] = "passive",
	[SETUP_ACTPASS] = "actpass", [SETUP_HOLDCONN] = "holdconn",
};

#define ATTRIBUTE(name, kind)                \
	{                                    \
		name, sizeof(name) - 1, kind \
	}

/* The commonest come first. */
static const struct {
	const char *name;
	size_t length;
	enum line_kind kind;
} attributes[] = {
	ATTRIBUTE("rtpmap", LINE_RTPMAP),
	ATTRIBUTE("fmtp", LINE_CODEC_DETAIL),
	ATTRIBUTE("rtcp-fb", LINE_CODEC_DETAIL),
	ATTRIBUTE("sendrecv", LINE_DIRECTION),
	ATTRIBUTE("sendonly", LINE_DIRECTION),
	ATTRIBUTE("recvonly", LINE_DIRECTION),
	ATTRIBUTE("inactive", LINE_DIRECTION),
	ATTRIBUTE("direction", LINE_COMEDIA),
	ATTRIBUTE("rtcp", LINE_RTCP),
	ATTRIBUTE("rtcp-mux", LINE_RTCP_MUX),
	ATTRIBUTE("rtcp-mux-only", LINE_RTCP_MUX_ONLY),
	ATTRIBUTE("imageattr", LINE_CODEC_DETAIL),
	ATTRIBUTE("crypto", LINE_CRYPTO),
	ATTRIBUTE("fingerprint", LINE_FINGERPRINT),
	ATTRIBUTE("mid", LINE_MID),
	ATTRIBUTE("group", LINE_GROUP),
	ATTRIBUTE("bundle-only", LINE_BUNDLE_ONLY),
	ATTRIBUTE("setup", LINE_TCP_SETUP),
	ATTRIBUTE("connection", LINE_TCP_CONNECTION),
	ATTRIBUTE("tls-id", LINE_TLS_ID),
	ATTRIBUTE("zrtp-hash", LINE_KEYING),
	ATTRIBUTE("key-mgmt", LINE_KEYING),
	ATTRIBUTE("identity", LINE_KEYING),
	ATTRIBUTE("cryptex", LINE_KEYING),
	ATTRIBUTE("acap", LINE_KEYING),
	ATTRIBUTE("tcap", LINE_KEYING),
	ATTRIBUTE("pcfg", LINE_KEYING),
	ATTRIBUTE("acfg", LINE_KEYING),
	ATTRIBUTE("path", LINE_MSRP_PATH),
	ATTRIBUTE("msrp-cema", LINE_MSRP_CEMA),
	ATTRIBUTE("latchd", LINE_MARK),
	ATTRIBUTE("oldmediaip", LINE_OLD_ADDRESS),
	ATTRIBUTE("oldmediaip6", LINE_OLD_ADDRESS),
	ATTRIBUTE("ice-ufrag", LINE_ICE_UFRAG),
	ATTRIBUTE("ice-pwd", LINE_ICE_PASSWORD),
	ATTRIBUTE("ice-lite", LINE_ICE_LITE),
	ATTRIBUTE("ice-options", LINE_ICE_DETAIL),
	ATTRIBUTE("ice-pacing", LINE_ICE_DETAIL),
	ATTRIBUTE("ice-mismatch", LINE_ICE_MISMATCH),
	ATTRIBUTE("candidate", LINE_ICE_CANDIDATE),
	ATTRIBUTE("end-of-candidates", LINE_ICE_DETAIL),
	ATTRIBUTE("remote-candidates", LINE_ICE_DETAIL),
	ATTRIBUTE("remote-candidate", LINE_BYPASS), /* drafts of ICE */
	ATTRIBUTE("alt", LINE_BYPASS),
	ATTRIBUTE("x-candidate-ipv6", LINE_BYPASS), /* Microsoft's ICE */
	ATTRIBUTE("x-candidate-info", LINE_BYPASS),
	ATTRIBUTE("altc", LINE_BYPASS), /* RFC 6947 */
	ATTRIBUTE("ccap", LINE_BYPASS), /* RFC 7006 */
	/* RFC 4570: it names the party as the source, so the receiver would refuse the relay. */
	ATTRIBUTE("source-filter", LINE_BYPASS),
};

static void read_attribute(struct line *line)
{
	line->name = span_trim(span_cut(&line->value, ':'));
	line->value = span_trim(line->value);
	for (size_t i = 0; i < ARRAY_SIZE(attributes); i++) {
		if (attributes[i].length == line->name.length &&
		    strncasecmp(attributes[i].name, line->name.data, line->name.length) == 0) {
			line->kind = attributes[i].kind;
			return;
		}
	}
}

static void classify(struct line *line, struct span text)
{
	if (text.length < 2 || text.data[1] != '=')
		return;
	line->value = span_trim(span_between(text.data + 2, span_end(text)));
	switch (text.data[0] | 0x20) {
	case 'a':
		read_attribute(line);
		break;
	case 'c':
		line->kind = LINE_CONNECTION;
		break;
	case 'i':
		line->kind = LINE_TITLE;
		break;
	case 'k':
		line->kind = LINE_KEYING;
		break;
	case 'm':
		line->kind = LINE_MEDIA;
		break;
	case 'o':
		line->kind = LINE_ORIGIN;
		break;
	case 's':
		line->kind = LINE_NAME;
		break;
	default:
		break;
	}
}

static bool ends_line(unsigned char c)
{
	return c <= '\r' && (c == '\r' || c == '\n' || c == '\0');
}

bool line_next(struct span *rest, struct line *line)
{
	while (rest->length) {
		struct span text = { rest->data, 0 }, trimmed;

		while (text.length < rest->length && !ends_line(text.data[text.length]))
			text.length++;
		*rest = span_between(span_end(text), span_end(*rest));
		while (rest->length && ends_line(rest->data[0]))
			*rest = span_between(rest->data + 1, span_end(*rest));

		trimmed = span_trim(text);
		if (trimmed.length) {
			*line = (struct line){ .kind = LINE_OTHER, .text = text };
			classify(line, trimmed);
			return true;
		}
	}
	return false;
}

void put_text(struct writer *out, struct span text)
{
	if (text.length > out->size - out->length) {
		out->full = true;
	} else if (text.length) {
		memcpy(out->data + out->length, text.data, text.length);
		out->length += text.length;
	}
}

void put_format(struct writer *out, const char *format, ...)
{
	size_t room = out->size - out->length;
	va_list arguments;
	int length;

	va_start(arguments, format);
	length = vsnprintf(out->data + out->length, room, format, arguments);
	va_end(arguments);
	if (length < 0 || (size_t)length >= room)
		out->full = true;
	else
		out->length += (size_t)length;
}

void put_number(struct writer *out, uint64_t number)
{
	char digits[sizeof("18446744073709551615")];
	char *end = digits + sizeof(digits), *start = end;

	do
		*--start = (char)('0' + number % 10);
	while (number /= 10);
	put_text(out, span_between(start, end));
}

void put_ip(struct writer *out, const struct ip *ip)
{
	put_text(out, span_of(ip_string(ip)));
}

void put_address(struct writer *out, int family, const struct ip *ip)
{
	put_text(out, family == AF_INET ? SPAN("IN IP4 ") : SPAN("IN IP6 "));
	if (ip)
		put_ip(out, ip);
	else
		put_text(out, family == AF_INET ? SPAN("0.0.0.0") : SPAN("::"));
}

void put_line(struct writer *out, struct span text)
{
	put_text(out, text);
	put_text(out, out->line_end);
}
