/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * history_fill DIR SIZE COUNT adds COUNT calls to a history, through the agent's own code. Each is
 * the call that is there already, under another call-id, and is found by terms of its own:
 * history.py has the same rules.
 */
#include <stdio.h>
#include <stdlib.h>
#include <utlist.h>

#include "history/database.h"

#define BATCH	  512
#define CUSTOMERS 100000
#define BEGAN	  1700000000000LL /* milliseconds; a call begins every second from then */

static char *model;

static bool take_model(void *context, __s64 number, struct span text)
{
	(void)context;
	(void)number;
	model = strndup(text.data, text.length);
	return false;
}

static void add_endpoint(struct ended_call *call, __u32 address, __u16 port)
{
	for (__u16 component = 0; component < 2; component++)
		ended_call_add_endpoint(call, &(struct endpoint){ .ip.words = { 0, 0, htonl(0xffff),
										htonl(address) },
								  .port = port + component });
}

static struct history_entry *entry_of(unsigned int index)
{
	static char id[64] = "00000000-0000000@bench.example.org", cname[32];
	unsigned int customer = index % CUSTOMERS, port = 10000 + index % 20000 * 2;
	static struct ended_call call;
	char next[sizeof(id)];

	sprintf(next, "%08x-%07u@bench.example.org", index * 0x9e3779b1, index % 10000000);
	for (char *at = model; (at = strstr(at, id)); at += strlen(next))
		memcpy(at, next, strlen(next));
	strcpy(id, next);
	sprintf(cname, "phone-%u", customer);

	call = (struct ended_call){ .id = span_of(id),
				    .began = BEGAN + 1000LL * index,
				    .ended = BEGAN + 1000LL * index + 90000,
				    .text = span_of(model) };
	ended_call_add_cname(&call, span_of(cname));
	ended_call_add_cname(&call, SPAN("gateway"));
	add_endpoint(&call, 0x64400000 + customer, 20000 + index % 40000); /* 100.64.0.0/10 */
	add_endpoint(&call, 0xc0a8010a, 5004);
	add_endpoint(&call, 0xcb007109, port);
	add_endpoint(&call, 0xc6336402, port + 2);
	add_endpoint(&call, 0xc6336421, port);
	return history_entry_new(&call);
}

int main(int argc, char **argv)
{
	if (argc != 4)
		return EXIT_FAILURE;

	struct database *database =
		database_new(&(struct history_options){ argv[1], strtoull(argv[2], NULL, 10) });
	unsigned int count = strtoul(argv[3], NULL, 10), done = 0;
	struct error err = { "the history has no call to copy" };

	if (database)
		database_search(database, &(struct search){ .visit = take_model }, &err);
	while (model && done < count && !database_take_trouble(database, &err)) {
		struct history_entry *entries = NULL, *entry, *next;

		for (unsigned int i = done; i < count && i < done + BATCH; i++) {
			entry = entry_of(i + 1);
			if (!entry)
				abort();
			DL_APPEND(entries, entry);
		}
		done += database_write(database, entries);
		DL_FOREACH_SAFE(entries, entry, next)
			free(entry);
	}
	database_free(database);
	if (done < count)
		fprintf(stderr, "history_fill: %s\n", err.text);
	return done < count;
}
