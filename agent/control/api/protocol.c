/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/api/protocol.h"

#include "portable.h"

/* A client takes a code for the first error that has it. */
static const struct {
	int rc;
	const char *name;
} errors[] = {
	{ -EBADMSG, "bad_json" },
	{ -EMSGSIZE, "too_large" },
	{ -E2BIG, "too_large" },
	{ -CALL_TOO_LARGE, "too_large" },
	{ -EPROTONOSUPPORT, "unsupported_version" },
	{ -ENOSYS, "unknown_command" },
	{ -EINVAL, "bad_request" },
	{ -CALL_INVALID, "bad_request" },
	{ -CALL_UNKNOWN, "unknown_call" },
	{ -CALL_NO_SUCH_LEG, "unknown_party" },
	{ -CALL_DRAINING, "draining" },
	{ -CALL_NO_PORTS, "no_capacity" },
	{ -EUSERS, "too_many_clients" },
	{ -EIO, "failed" },
};

const char *api_error_name(int rc)
{
	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (errors[i].rc == rc)
			return errors[i].name;
	return call_error_is_shortage(rc) ? "no_capacity" : "failed";
}

int api_error_number(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (span_is(span_of(name), errors[i].name))
			return errors[i].rc;
	return -EIO;
}

json_t *api_text(struct span text)
{
	size_t size = TEXT_ESCAPED_SIZE(text.length);
	char small[1024];
	auto_free char *large = size > sizeof(small) ? malloc(size) : NULL;
	char *escaped = size > sizeof(small) ? large : small;

	return escaped ? json_stringn_nocheck(escaped, text_escape(escaped, size, text)) : NULL;
}

json_t *api_latin1(struct span bytes)
{
	auto_free char *text = malloc(2 * bytes.length + 1);
	size_t length = 0;

	if (!text)
		return NULL;
	for (size_t i = 0; i < bytes.length; i++) {
		unsigned char byte = bytes.data[i];

		if (byte >= 0x80) {
			text[length++] = (char)(0xc0 | byte >> 6);
			byte &= 0xbf;
		}
		text[length++] = (char)byte;
	}
	return json_stringn_nocheck(text, length);
}

/* `text` is valid UTF-8, as all that jansson parses is, and `bytes` has room for as much. */
int api_latin1_decode(struct span text, char *bytes, size_t *length)
{
	*length = 0;
	for (size_t i = 0; i < text.length; i++) {
		unsigned char byte = text.data[i];

		if (byte > 0xc3)
			return -EINVAL;
		if (byte >= 0x80)
			byte = (unsigned char)(byte << 6 | (text.data[++i] & 0x3f));
		bytes[(*length)++] = (char)byte;
	}
	return 0;
}
