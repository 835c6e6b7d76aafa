/* SPDX-License-Identifier: BSD-2-Clause */
/* Reads the command line. getopt_long() would take a slip such as --port-mi for an abbreviation. */
#include "config/internal.h"

struct arguments {
	char *const *next;
	char *const *end;
};

/* `value` is what came in the same argument, or NULL. */
static int add(struct config *config, const struct option_name *known, const char *value,
	       struct arguments *arguments, struct error *err)
{
	const struct config_option *option = known->option;
	struct setting *setting;

	if (!value && known->takes_value) {
		if (arguments->next == arguments->end || strncmp(*arguments->next, "--", 2) == 0)
			return error_set(err, -EINVAL, "--%s needs a value%s%s", known->name,
					 option ? ": " : "", option ? option->value : "");
		value = *arguments->next++;
	}
	if (!value)
		value = "true";
	if (option && (option->flags & OPTION_FILE_ONLY ||
		       (option->flags & OPTION_SECRET && strchr(value, '@'))))
		return error_set(err, -EINVAL,
				 "--%s: every user of the host can read a command line; "
				 "put %s in the configuration file",
				 known->name,
				 option->flags & OPTION_FILE_ONLY ? known->name : "redis-password");

	setting = setting_add(config, SPAN(""), span_of(known->name), span_trim(span_of(value)), 0);
	if (!setting)
		return error_no_memory(err);
	setting->known = *known;
	return 0;
}

static int read_long(struct config *config, const char *text, struct arguments *arguments,
		     struct error *err)
{
	const char *equals = strchrnul(text, '=');
	struct span name = { text, (size_t)(equals - text) };
	struct option_name known;
	int rc = option_find(name, &known, err);

	if (rc)
		return error_set(err, rc, "--%.*s: %s", SPAN_ARGS(name), err ? err->text : "");
	return add(config, &known, *equals ? equals + 1 : NULL, arguments, err);
}

/* Reads -fE, -m30000, -m=30000 or -m 30000. */
static int read_letters(struct config *config, const char *text, struct arguments *arguments,
			struct error *err)
{
	struct option_name known;
	int rc = 0;

	for (; *text && !rc; text++) {
		rc = option_find_letter(*text, &known, err);
		if (rc)
			return rc;
		if (known.takes_value && text[1])
			return add(config, &known, text + (text[1] == '=' ? 2 : 1), arguments, err);
		rc = add(config, &known, NULL, arguments, err);
	}
	return rc;
}

int arguments_read(struct config *config, int argc, char *const *argv, struct error *err)
{
	struct arguments arguments = { argv + 1, argv + argc };
	int rc = 0;

	while (!rc && arguments.next < arguments.end) {
		const char *text = *arguments.next++;

		if (text[0] != '-' || !text[1])
			rc = error_set(err, -EINVAL, "'%s' is not an option; see latchd --help",
				       text);
		else if (text[1] != '-')
			rc = read_letters(config, text + 1, &arguments, err);
		else if (text[2])
			rc = read_long(config, text + 2, &arguments, err);
	}
	return rc;
}
