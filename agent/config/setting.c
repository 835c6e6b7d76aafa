/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdlib.h>
#include <utlist.h>

#include "base/log.h"
#include "config/internal.h"

#define QUOTE_MAX 120

static const char *append(char **end, struct span text)
{
	const char *start = *end;

	span_copy(*end, text.length + 1, text);
	*end += text.length + 1;
	return start;
}

struct setting *setting_add(struct config *config, struct span section, struct span key,
			    struct span value, unsigned int line)
{
	struct setting *setting =
		calloc(1, sizeof(*setting) + section.length + key.length + value.length + 3);
	char *end;

	if (!setting)
		return NULL;
	end = setting->text;
	setting->section = append(&end, section);
	setting->key = append(&end, key);
	setting->value = append(&end, value);
	setting->line = line;
	DL_APPEND(config->settings, setting);
	return setting;
}

void config_free(struct config *config)
{
	struct setting *setting, *next;

	DL_FOREACH_SAFE(config->settings, setting, next)
		free(setting);
	config->settings = NULL;
}

int setting_blame(const struct config *config, const struct setting *setting, int code,
		  struct error *err)
{
	const struct config_option *option = setting->known.option;
	/* An unknown name may be a misspelt secret, or have run into one for want of an "=". */
	bool quoted =
		option && option->value && !(option->flags & OPTION_SECRET) && *setting->value;
	struct span key = span_of(setting->key);
	const char *value = quoted ? setting->value : "";

	key = span_word(&key);
	if (!err)
		return code;
	if (!setting->line)
		return error_set(err, code, "--%.*s%s%.*s: %s", SPAN_ARGS(key), quoted ? "=" : "",
				 QUOTE_MAX, value, err->text);
	return error_set(err, code, "%s:%u: %.*s%s%.*s: %s", config->file, setting->line,
			 key.length < QUOTE_MAX ? (int)key.length : QUOTE_MAX, key.data,
			 quoted ? " = " : "", QUOTE_MAX, value, err->text);
}

void setting_warn_ignored(const struct config *config, const struct setting *setting)
{
	const struct option_name *known = &setting->known;
	const char *advice = known->advice ? known->advice : "";

	for (const struct setting *other = config->settings; other != setting; other = other->next)
		if (other->known.name == known->name && !other->known.option)
			return;
	if (setting->line)
		log_warning("%s:%u: ignoring rtpengine's '%s', which latchd lacks%s%s",
			    config->file, setting->line, known->name, *advice ? ": " : "", advice);
	else
		log_warning("ignoring rtpengine's --%s, which latchd lacks%s%s", known->name,
			    *advice ? ": " : "", advice);
}
