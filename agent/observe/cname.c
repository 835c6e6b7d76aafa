/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/cname.h"

#include <stdlib.h>

#include <utlist.h>

#include "base/cleanup.h"

struct span cname_text(const struct cname_entry *entry)
{
	return entry ? (struct span){ entry->text, entry->length } : SPAN("");
}

void cname_note(struct cname_record *record, __u32 ssrc, struct span name)
{
	struct cname_entry *old;

	LL_SEARCH_SCALAR(record->entries, old, ssrc, ssrc);
	if (!name.length || span_equal(name, cname_text(old)))
		return;

	struct cname_entry *entry = malloc(sizeof(*entry) + name.length);

	if (!entry)
		return;
	entry->ssrc = ssrc;
	entry->length = name.length;
	memcpy(entry->text, name.data, name.length);
	LL_PREPEND(record->entries, entry);
	if (old) {
		LL_DELETE(record->entries, old);
		free(record->previous);
		record->previous = old;
		record->changes++;
	}
	for (size_t count = 1; entry && count < CNAME_SOURCES; count++)
		entry = entry->next;
	if (entry)
		free(take_ptr(entry->next));
}

void cname_forget(struct cname_record *record)
{
	struct cname_entry *entry, *next;

	LL_FOREACH_SAFE(record->entries, entry, next)
		free(entry);
	free(record->previous);
	*record = (struct cname_record){ 0 };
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
