/* SPDX-License-Identifier: BSD-2-Clause */
/* The command line and the configuration file, read into each module's options. */
#pragma once

#include <stdio.h>

#include "call/calls.h"
#include "control/options.h"
#include "forward/datapath.h"
#include "history/database.h"
#include "observe/homer.h"
#include "store/store.h"

#define CONFIG_DEFAULT_FILE "/etc/latchd/latchd.conf"

struct setting;

struct config {
	struct datapath_options datapath;
	struct call_options call;
	struct control_options control;
	struct store_options store;
	struct history_options history;
	const char *recording_dir; /* NULL if calls are not to be recorded */
	struct homer_options homer;
	unsigned int log_level;

	bool help;
	bool version;
	bool check;

	const char *file; /* NULL if none was read */
	const char *section;
	struct setting *settings; /* they own the strings above */
};

/*
 * Sets the log level, and warns of what is ignored. Host names are looked up here, once. Whatever
 * it returns, config_free() must follow.
 */
int config_load(int argc, char *const *argv, struct config *config, struct error *err);
void config_free(struct config *config);

/* Prints what --help, --version or --check asks for. If it returns true, nothing is left to do. */
bool config_report(const struct config *config, FILE *out);
