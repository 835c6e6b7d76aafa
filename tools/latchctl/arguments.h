/* SPDX-License-Identifier: BSD-2-Clause */
/* The command line. Options may stand anywhere, before the command or after it. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "call/description.h"

enum option_id {
	OPTION_RUN_DIR,
	OPTION_JSON,
	OPTION_WIDE,
	OPTION_HELP,
	OPTION_VERSION,
	OPTION_FROM,
	OPTION_TO,
	OPTION_SDP,
	OPTION_ADDRESS,
	OPTION_PORT,
	OPTION_CNAME,
	OPTION_ENDED,
	OPTION_SINCE,
	OPTION_UNTIL,
	OPTION_SIGNALLED_FROM,
	OPTION_IN,
	OPTION_OUT,
	OPTION_WRITE,
	OPTION_COUNT,
	OPTION_UNDO,
	OPTION_WAIT,
	OPTION_PIN_DIR,
	OPTION_END
};

#define TAKES(option) (1U << OPTION_##option)
#define TAKEN_BY_ALL  (TAKES(RUN_DIR) | TAKES(JSON) | TAKES(WIDE) | TAKES(HELP) | TAKES(VERSION))

struct arguments {
	const char *command;
	const char *operand;		 /* a call-id, or the start of one */
	const char *surplus;		 /* the first word after that */
	const char *options[OPTION_END]; /* NULL if not given; "" for a flag that is */
	const char *addresses[MAX_STREAMS];
	size_t address_count;
};

/* This stands for a mistake on the command line. The agent's bad_request is one too. */
#define usage_error(err, ...) error_set(err, -EINVAL, __VA_ARGS__)

int arguments_parse(int argc, char **argv, struct arguments *arguments, struct error *err);

/* Both are sets of TAKES(). */
int arguments_check(const struct arguments *arguments, unsigned int taken, unsigned int needed,
		    struct error *err);

/* Reads a number from 1 to `max`. Leaves `*number` alone if the option was not given. */
int arguments_number(const struct arguments *arguments, enum option_id id, uint64_t max,
		     uint64_t *number, struct error *err);

/* Prints a line of help for each option of the set. */
void arguments_describe(unsigned int set);

/* Prints the set as part of a synopsis: " --from TAG --to TAG". */
void arguments_list(unsigned int set);
