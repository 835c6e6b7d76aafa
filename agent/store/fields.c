/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/fields.h"

#include <errno.h>

#include "address.h"
#include "base/part.h"

/* Most fields are short, and 0, so a call of memcmp() for each would be much of a record's cost. */
static bool is_zero(const char *bytes, size_t size)
{
	uint64_t word = 0;

	if (size > 64)
		return !bytes[0] && memcmp(bytes, bytes + 1, size - 1) == 0;
	for (; !word && size >= sizeof(word); size -= sizeof(word), bytes += sizeof(word))
		memcpy(&word, bytes, sizeof(word));
	while (!word && size)
		word = (unsigned char)bytes[--size];
	return !word;
}

static inline int64_t load_number(const struct field *field, const void *at)
{
	bool is_signed = field->type == FIELD_SIGNED;

	switch (field->size) {
	case 1:
		return *(const uint8_t *)at;
	case 2:
		return *(const uint16_t *)at;
	case 4:
		return is_signed ? (int64_t) * (const int32_t *)at : *(const uint32_t *)at;
	default:
		return *(const int64_t *)at;
	}
}

static void store_number(const struct field *field, void *at, int64_t number)
{
	switch (field->size) {
	case 1:
		*(uint8_t *)at = number;
		break;
	case 2:
		*(uint16_t *)at = number;
		break;
	case 4:
		*(uint32_t *)at = number;
		break;
	default:
		*(int64_t *)at = number;
	}
}

/* In network order: 4 or 16 bytes of address, and for an endpoint 2 of port. */
static void write_address(struct brief_writer *out, const struct field *field, const void *at)
{
	const struct ip *ip = at;
	char bytes[sizeof(*ip) + 2];
	size_t skipped = ip_is_v4(ip) ? 12 : 0;
	size_t length = sizeof(*ip);

	memcpy(bytes, ip, sizeof(*ip));
	if (field->type == FIELD_ENDPOINT) {
		bytes[length++] = (char)(((const struct endpoint *)at)->port >> 8);
		bytes[length++] = (char)((const struct endpoint *)at)->port;
	}
	brief_put_span(out, field->key, (struct span){ bytes + skipped, length - skipped });
}

static int read_address(const struct field *field, struct span bytes, void *at)
{
	size_t length = bytes.length - (field->type == FIELD_ENDPOINT ? 2 : 0);
	const uint8_t *data = (const uint8_t *)bytes.data;
	struct ip *ip = at;

	if (length != 4 && length != sizeof(*ip))
		return -EBADMSG;
	*ip = ip_from_v4(0);
	memcpy((char *)(ip + 1) - length, data, length);
	if (field->type == FIELD_ENDPOINT)
		((struct endpoint *)at)->port = data[length] << 8 | data[length + 1];
	return 0;
}

static void write_words(struct brief_writer *out, const struct field *field, const __u32 *words)
{
	brief_open_list(out, field->key);
	for (size_t i = 0; i < field->size / sizeof(*words) && words[i]; i++)
		brief_put_integer(out, NO_KEY, words[i]);
	brief_close(out);
}

static int read_words(const struct field *field, struct bencode list, __u32 *words)
{
	struct bencode item;
	int64_t number;

	for (size_t i = 0; bencode_next_item(&list, &item); i++) {
		if (i == field->size / sizeof(*words) || bencode_integer(item, &number))
			return -EBADMSG;
		words[i] = number;
	}
	return 0;
}

/* NOLINTBEGIN(misc-no-recursion): the tables bound the depth, whatever the input */
static void write_list(struct brief_writer *out, const struct field *field, const char *items)
{
	size_t size = field->size / field->max;

	brief_open_list(out, field->key);
	for (size_t i = 0; i < field->max && !is_zero(items + i * size, size); i++) {
		brief_open_dictionary(out, NO_KEY);
		fields_write(out, field->members, items + i * size);
		brief_close(out);
	}
	brief_close(out);
}

static int read_list(const struct field *field, struct bencode list, char *items)
{
	size_t size = field->size / field->max;
	struct bencode item;
	int rc = 0;

	for (size_t i = 0; !rc && bencode_next_item(&list, &item); i++)
		rc = i < field->max ? fields_read(item, field->members, items + i * size)
				    : -EBADMSG;
	return rc;
}

static void write_field(struct brief_writer *out, const struct field *field, const void *at)
{
	switch (field->type) {
	case FIELD_UNSIGNED:
	case FIELD_SIGNED:
		brief_put_integer(out, field->key, load_number(field, at));
		break;
	case FIELD_CASE:
		brief_put_integer(out, field->key, 1);
		break;
	case FIELD_STRING:
		brief_put_span(out, field->key, span_of(*(char *const *)at));
		break;
	case FIELD_TEXT:
		brief_put_span(out, field->key, span_of(at));
		break;
	case FIELD_BYTES:
		brief_put_span(out, field->key, (struct span){ at, field->size });
		break;
	case FIELD_WORDS:
		write_words(out, field, at);
		break;
	case FIELD_IP:
	case FIELD_ENDPOINT:
		write_address(out, field, at);
		break;
	case FIELD_LIST:
		write_list(out, field, at);
		break;
	case FIELD_STRUCT:
		brief_open_dictionary(out, field->key);
		fields_write(out, field->members, at);
		brief_close(out);
	}
}

static bool is_set(const struct field *field, const char *at)
{
	switch (field->type) {
	case FIELD_UNSIGNED:
	case FIELD_SIGNED:
		return load_number(field, at);
	case FIELD_CASE:
		return field->max >> load_number(field, at) & 1;
	case FIELD_STRING:
		return *(char *const *)at && **(char *const *)at;
	case FIELD_TEXT:
		return *at;
	default:
		return !is_zero(at, field->size);
	}
}

void fields_write(struct brief_writer *out, const struct field *fields, const void *object)
{
	for (const struct field *field = fields; field->key; field++) {
		const char *at = (const char *)object + field->offset;

		if (field->part_size) {
			const char *part = *(const char *const *)at;

			if (part == part_blank)
				continue;
			at = part + field->within;
		}
		if (is_set(field, at))
			write_field(out, field, at);
	}
}

static int read_string(const struct field *field, struct span text, char **string)
{
	if (*string || text.length > field->max ||
	    (text.length && memchr(text.data, 0, text.length)))
		return -EBADMSG;
	*string = part_new(text.length + 1);
	return *string ? span_copy(*string, text.length + 1, text) : -ENOMEM;
}

static int read_field(const struct field *field, struct bencode value, void *at)
{
	struct span bytes = bencode_string(value);
	int64_t number;

	if (field->part_size) {
		char *part = part_edit(at, field->part_size);

		if (!part)
			return -ENOMEM;
		at = part + field->within;
	}
	switch (field->type) {
	case FIELD_UNSIGNED:
	case FIELD_SIGNED:
		if (bencode_integer(value, &number) ||
		    (field->type == FIELD_UNSIGNED && (uint64_t)number > field->max))
			return -EBADMSG;
		store_number(field, at, number);
		return 0;
	case FIELD_CASE:
		if (bencode_integer(value, &number) || (uint64_t)number > 1)
			return -EBADMSG;
		if (number)
			store_number(field, at, __builtin_ctzll(field->max));
		return 0;
	case FIELD_STRING:
		return read_string(field, bytes, at);
	case FIELD_TEXT:
		return span_copy(at, field->size, bytes) ? -EBADMSG : 0;
	case FIELD_BYTES:
		if (bytes.length != field->size)
			return -EBADMSG;
		memcpy(at, bytes.data, bytes.length);
		return 0;
	case FIELD_WORDS:
		return read_words(field, value, at);
	case FIELD_IP:
	case FIELD_ENDPOINT:
		return read_address(field, bytes, at);
	case FIELD_LIST:
		return read_list(field, value, at);
	case FIELD_STRUCT:
		return fields_read(value, field->members, at);
	}
	return -EBADMSG;
}

int fields_read(struct bencode dictionary, const struct field *fields, void *object)
{
	const struct field *field;
	struct bencode value;
	struct span key;
	int rc = dictionary.type == BENCODE_DICTIONARY ? 0 : -EBADMSG;

	while (!rc && bencode_next_entry(&dictionary, &key, &value)) {
		for (field = fields; field->key && !span_equal(key, key_names[field->key]); field++)
			;
		if (field->key)
			rc = read_field(field, value, (char *)object + field->offset);
	}
	for (field = fields; !rc && field->key; field++) {
		const void **part = (const void **)((char *)object + field->offset);

		if (field->type == FIELD_STRING || field->part_size)
			*part = part_share(*part ?: part_blank, 0);
	}
	return rc;
}
/* NOLINTEND(misc-no-recursion) */
