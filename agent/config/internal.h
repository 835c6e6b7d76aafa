/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The command line and the file are first read into one list of settings, which are then applied
 * in the order of the option table. So neither the order of lines nor their source matters to an
 * option's setter.
 */
#pragma once

#include "config/config.h"

enum option_flag {
	OPTION_LIST = 1 << 0,	      /* repeatable; a value may hold several, between semicolons */
	OPTION_SECRET = 1 << 1,	      /* its value may hold a password, and is never shown */
	OPTION_FILE_ONLY = 1 << 2,    /* since anyone on the host can read a command line */
	OPTION_COMMAND_ONLY = 1 << 3, /* read before the file is */
};

struct config_option;

/* `value` lasts as long as the config does, and is terminated unless the option is a list. */
typedef int option_setter(struct config *config, const struct config_option *option,
			  struct span value, struct error *err);

struct config_option {
	const char *name;
	char letter;
	const char *value;    /* its name in the help; NULL for a flag */
	const char *fallback; /* the default, as one would write it */
	const char *help;
	option_setter *set; /* NULL if it changes nothing */
	size_t offset;	    /* of its field in struct config, for setters that several share */
	unsigned int max;
	unsigned int flags;
};

/* The table ends with an option that has no name. */
extern const struct config_option config_options[];

/* The member of `config` that is at the option's offset. */
static inline void *option_field(struct config *config, const struct config_option *option)
{
	return (char *)config + option->offset;
}

/* Any option that is known by name: one of ours, or one of rtpengine's that latchd lacks. */
struct option_name {
	const char *name;
	char letter;
	bool takes_value;
	const struct config_option *option; /* NULL if latchd lacks it */
	const char *advice;		    /* then, perhaps, what serves instead */
};

/* A name matches in any letter case, and with _ for -. The error names the nearest. */
int option_find(struct span name, struct option_name *found, struct error *err);
int option_find_letter(char letter, struct option_name *found, struct error *err);

bool name_is(struct span typed, const char *known);
/* Returns the one that is fewer edits from `typed`. `nearest` may be NULL. */
const char *name_nearer(struct span typed, const char *nearest, const char *other);
int name_refuse(const char *nearest, struct error *err);

/* Which of `names`, which end with NULL, is `name`? If none, -EINVAL and the nearest in `err`. */
int name_find(struct span name, const char *const *names, struct error *err);

struct setting {
	struct setting *prev, *next;
	struct option_name known; /* all 0 for a line of a section that is not ours */
	unsigned int line;	  /* 0 on the command line */
	const char *section;
	const char *key;
	const char *value;
	char text[];
};

struct setting *setting_add(struct config *config, struct span section, struct span key,
			    struct span value, unsigned int line);

/* Says where the setting is, in front of the cause that `err` holds. Returns `code`. */
int setting_blame(const struct config *config, const struct setting *setting, int code,
		  struct error *err);

/* Warns that latchd lacks what the setting asks for, unless an earlier one asked too. */
void setting_warn_ignored(const struct config *config, const struct setting *setting);

int arguments_read(struct config *config, int argc, char *const *argv, struct error *err);

/* Adds every line of config->file, or of `text`, and looks up the names of those in our section. */
int file_read(struct config *config, struct error *err);
int file_parse(struct config *config, struct span text, struct error *err);

/* An address, or a host name with an address of `family`, which may be AF_UNSPEC. */
int address_resolve(struct span text, int family, struct ip *ip, struct error *err);

option_setter set_interface, set_interface_sections, set_templates;
option_setter set_listen_udp, set_listen_tcp, set_listen_rtpproxy, set_rtpproxy_notify, set_redis;
option_setter set_homer;

/* Warns of each interface whose address this host lacks, for --check. */
void interfaces_warn_absent(const struct datapath_options *options);

extern const char *const early_media_names[];
