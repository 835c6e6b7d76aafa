/* SPDX-License-Identifier: BSD-2-Clause */
/* ng's templates: a section of the file in which each line gives a string of flags a name. */
#include <strings.h>
#include <utlist.h>

#include "base/log.h"
#include "config/internal.h"

int set_templates(struct config *config, const struct config_option *option, struct span value,
		  struct error *err)
{
	struct ng_templates *templates = &config->control.templates;
	const struct setting *setting;

	(void)option;
	templates->count = 0;
	DL_FOREACH(config->settings, setting) {
		size_t i = 0;

		if (!value.length || !setting->line || !span_is_like(value, setting->section))
			continue;
		while (i < templates->count &&
		       strcasecmp(templates->items[i].name, setting->key) != 0)
			i++;
		if (i == MAX_NG_TEMPLATES)
			return error_set(err, -E2BIG, "the section has more than %d templates",
					 MAX_NG_TEMPLATES);
		templates->count += i == templates->count;
		templates->items[i].name = setting->key;
		templates->items[i].flags = setting->value;
	}
	if (value.length && !templates->count)
		log_warning("templates: the configuration file has none in a section [%.*s]",
			    SPAN_ARGS(value));
	return 0;
}
