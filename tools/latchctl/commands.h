/* SPDX-License-Identifier: BSD-2-Clause */
/* latchctl's commands, and what they share. */
#pragma once

#include "arguments.h"
#include "base/paths.h"
#include "client.h"
#include "table.h"

typedef int command_main(struct client *client, const struct arguments *arguments,
			 struct error *err);

command_main status_main;			   /* status.c */
command_main calls_main, flows_main;		   /* list.c */
command_main ended_main;			   /* ended.c */
command_main show_main, why_main;		   /* show.c */
command_main top_main;				   /* top.c */
command_main events_main;			   /* events.c */
command_main capture_main;			   /* capture.c */
command_main offer_main, answer_main, delete_main; /* signalling.c */
command_main leg_main, join_main, delete_leg_main; /* legs.c */
command_main drain_main, unload_main;		   /* maintenance.c */

/* signalling.c has these two, for the addresses that go to the agent and those that come back. */
json_t *media_of(const struct arguments *arguments);
void print_addresses(const json_t *media, const char *receiver);

/* show.c. Prints the result of the command `why`. */
void print_why(const json_t *why);

/* list.c. `command` is "calls" or "flows". */
int list_fetch(struct client *client, const char *command, const struct arguments *arguments,
	       json_t **items, struct error *err);
int list_filter(const struct arguments *arguments, json_t *filter, struct error *err);
void list_print_calls(const json_t *calls);
void list_add_mos(struct table *table, const json_t *item);

/* Gives a call's packets, loss, jitter and MOS, or a flow's, as a phrase. */
struct phrase {
	char text[160];
};

struct phrase phrase_figures(const json_t *item);
struct phrase phrase_jitter(const json_t *item);

/* Returns a party's tag, which is not known until it has answered. */
static inline const char *tag_of(const json_t *item)
{
	return text_or(item, "tag", "(callee)");
}

static inline const char *run_dir_of(const struct arguments *arguments)
{
	const char *given = arguments->options[OPTION_RUN_DIR];

	return given ? given : DEFAULT_RUN_DIR;
}
