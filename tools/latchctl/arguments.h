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
	OPTION_FAULTY,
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
	OPTION_INTERFACE,
	OPTION_FAMILY,
	OPTION_MEDIA,
	OPTION_ALLOW,
	OPTION_LATCH,
	OPTION_RELATCH,
	OPTION_MODE,
	OPTION_DSCP,
	OPTION_MAX_KBPS,
	OPTION_SILENT_S,
	OPTION_SRTP,
	OPTION_DATA,
	OPTION_TO_CALL_ID,
	OPTION_END
};

#define TAKES(option) (1ULL << OPTION_##option)
#define TAKEN_BY_ALL  (TAKES(RUN_DIR) | TAKES(JSON) | TAKES(WIDE) | TAKES(HELP) | TAKES(VERSION))

struct arguments {
	const char *command;
	const char *operand;		 /* a call-id, or the start of one */
	const char *more[3];		 /* the words after that */
	const char *options[OPTION_END]; /* NULL if not given; "" for a flag that is */
	const char *addresses[MAX_STREAMS];
	size_t address_count;
};

/* This stands for a mistake on the command line. The agent's bad_request is one too. */
#define usage_error(err, ...) error_set(err, -EINVAL, __VA_ARGS__)

int arguments_parse(int argc, char **argv, struct arguments *arguments, struct error *err);

/* Both are sets of TAKES(). */
int arguments_check(const struct arguments *arguments, uint64_t taken, uint64_t needed,
		    struct error *err);

/* Reads a number from 1 to `max`. Leaves `*number` alone if the option was not given. */
int arguments_number(const struct arguments *arguments, enum option_id id, uint64_t max,
		     uint64_t *number, struct error *err);

/* Prints a line of help for each option of the set. */
void arguments_describe(uint64_t set);

/* Prints the set as part of a synopsis: " --from TAG --to TAG". */
void arguments_list(uint64_t set);
