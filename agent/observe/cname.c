/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/cname.h"

#include <stdlib.h>

struct span cname_current(const struct cname_record *record)
{
	return record ? (struct span){ record->text, record->length } : SPAN("");
}

struct span cname_previous(const struct cname_record *record)
{
	return record ? (struct span){ record->text + record->length, record->previous_length }
		      : SPAN("");
}

void cname_note(struct cname_record **record, struct span name)
{
	struct span old = cname_current(*record);

	if (!name.length || span_equal(name, old))
		return;

	struct cname_record *next = malloc(sizeof(*next) + name.length + old.length);

	if (!next)
		return;
	next->changes = *record ? (*record)->changes + 1 : 0;
	next->length = name.length;
	next->previous_length = old.length;
	memcpy(next->text, name.data, name.length);
	memcpy(next->text + name.length, old.data, old.length);
	free(*record);
	*record = next;
}

/* Some names hold an EUI-64 in colon form, which reads as IPv6, but as none that is in use. */
static bool could_be_a_host(const struct ip *ip)
{
	return ip_is_unicast(ip) && !ip_is_loopback(ip) &&
	       (ip_is_v4(ip) || bpf_ntohl(ip->words[0]) >> 16 >= 0x2000);
}

/* Tries each longest run of characters from `alphabet`. */
static bool find_address(struct span name, const char *alphabet, struct ip *ip)
{
	for (size_t start = 0, end = 0; start < name.length; start = ++end) {
		while (end < name.length && name.data[end] && strchr(alphabet, name.data[end]))
			end++;

		struct span run = { name.data + start, end - start };

		while (run.length && run.data[run.length - 1] == '.')
			run.length--;
		if (run.length && ip_parse(run, ip) == 0 && could_be_a_host(ip))
			return true;
	}
	return false;
}

struct ip cname_address(struct span name)
{
	struct ip ip;

	if (find_address(name, "0123456789.", &ip) ||
	    find_address(name, "0123456789abcdefABCDEF:", &ip))
		return ip;
	return (struct ip){ 0 };
}
