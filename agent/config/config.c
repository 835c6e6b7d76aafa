/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "config/internal.h"

/* A call takes four. The rest are for video, forks, and calls that have been deleted. */
#define PORTS_A_SESSION 16

static int apply_value(struct config *config, const struct config_option *option, const char *value,
		       struct error *err)
{
	struct span rest = span_of(value);
	int rc = 0;

	if (!(option->flags & OPTION_LIST))
		return option->set(config, option, rest, err);
	while (rest.length && !rc) {
		struct span item = span_trim(span_cut(&rest, ';'));

		if (item.length)
			rc = option->set(config, option, item, err);
	}
	return rc;
}

/* The command line replaces the file. Within either, a list grows and otherwise the last wins. */
static int apply_option(struct config *config, const struct config_option *option,
			struct error *err)
{
	const struct setting *setting, *earlier = NULL;

	DL_FOREACH(config->settings, setting) {
		int rc;

		if (setting->known.option != option || (earlier && !earlier->line && setting->line))
			continue;
		if (earlier && earlier->line && !(option->flags & OPTION_LIST))
			log_warning("%s:%u: %s was already set on line %u; the later one counts",
				    config->file, setting->line, option->name, earlier->line);
		earlier = setting;
		rc = apply_value(config, option, setting->value, err);
		/* An interface's section has lines of its own to blame. */
		if (rc)
			return option->set == set_interface_sections
				       ? rc
				       : setting_blame(config, setting, rc, err);
	}
	return earlier || !option->fallback ? 0
					    : apply_value(config, option, option->fallback, err);
}

static int apply_options(struct config *config, unsigned int command_only, struct error *err)
{
	int rc = 0;

	for (const struct config_option *option = config_options; option->name && !rc; option++)
		if (option->set && (option->flags & OPTION_COMMAND_ONLY) == command_only)
			rc = apply_option(config, option, err);
	return rc;
}

static int read_file(struct config *config, struct error *err)
{
	/* It is the table's own string only if nobody named a file. */
	struct option_name known;

	option_find(SPAN("config-file"), &known, NULL);
	if (strcmp(config->file, "none") == 0 || (config->file == known.option->fallback &&
						  access(config->file, F_OK) && errno == ENOENT)) {
		config->file = NULL;
		return 0;
	}
	return file_read(config, err);
}

static size_t count_addresses(const struct datapath_options *datapath)
{
	size_t count = 0;

	for (size_t i = 0; i < datapath->interface_count; i++) {
		size_t first = 0;

		while (!interface_is_at(&datapath->interfaces[first],
					&datapath->interfaces[i].local,
					datapath->interfaces[i].realm))
			first++;
		count += first == i;
	}
	return count;
}

static const struct socket_name *find_shared(const struct socket_names *a,
					     const struct socket_names *b)
{
	for (size_t i = 0; i < a->count; i++)
		for (size_t j = 0; j < b->count; j++)
			if (socket_name_equal(&a->names[i], &b->names[j]))
				return &a->names[i];
	return NULL;
}

static int check_together(const struct config *config, struct error *err)
{
	const struct datapath_options *datapath = &config->datapath;
	const struct socket_name *shared =
		find_shared(&config->control.http, &config->control.http_ng);

	if (!datapath->interface_count)
		return error_set(
			err, -EINVAL,
			"no interface for media; give --interface=ADDRESS, or set 'interface' in %s",
			config->file ? config->file : CONFIG_DEFAULT_FILE);
	if (count_addresses(datapath) > MAX_ADDRESSES)
		return error_set(err, -E2BIG,
				 "the interfaces have over %d addresses; name only those for media",
				 MAX_ADDRESSES);
	if (datapath->port_min + datapath->port_min % 2 >= datapath->port_max)
		return error_set(
			err, -EINVAL,
			"port-min %u to port-max %u holds no even port with an odd one after it; "
			"a call needs two such pairs",
			datapath->port_min, datapath->port_max);
	if (shared)
		return error_set(
			err, -EINVAL,
			"listen-http and listen-http-ng both name %s; monitoring never shares a port with commands, so move one",
			endpoint_string(&shared->endpoint));
	if (datapath->standby && !config->store.redis.server.port)
		return error_set(
			err, -EINVAL,
			"standby follows its peer's calls in Redis; give --redis=HOST:PORT/DB too");
	return 0;
}

/* Each port takes a descriptor, and the agent raises its limit on those to the hard one. */
static size_t most_ports(const struct config *config)
{
	struct rlimit descriptors = { 0 };

	if (config->call.max_sessions > 0)
		return (size_t)config->call.max_sessions * PORTS_A_SESSION;
	getrlimit(RLIMIT_NOFILE, &descriptors);
	return descriptors.rlim_max;
}

static void guard_port(struct datapath_options *datapath, __u16 port)
{
	if (port)
		datapath->control_ports[datapath->control_port_count++] = port;
}

static void guard_control_ports(struct config *config)
{
	const struct control_options *control = &config->control;
	const struct socket_names *lists[] = { &control->ng,	  &control->tcp_ng,
					       &control->http_ng, &control->rtpproxy,
					       &control->mgcp,	  &control->http };
	struct datapath_options *datapath = &config->datapath;

	_Static_assert(ARRAY_SIZE(lists) * MAX_SOCKET_NAMES < MAX_CONTROL_PORTS, "room for all");
	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		for (size_t j = 0; j < lists[i]->count; j++)
			guard_port(datapath, lists[i]->names[j].endpoint.port);
	guard_port(datapath, config->store.redis.server.port);
}

/* systemd names a unit's StateDirectory= in this variable, with colons between several. */
static int place_history(struct config *config, struct error *err)
{
	struct span state = span_of(getenv("STATE_DIRECTORY"));
	auto_free char *in_run_dir = NULL;
	const struct setting *copy;

	if (config->history.dir)
		return 0;
	if (asprintf(&in_run_dir, "%s/history", config->store.run_dir) < 0)
		return error_no_memory(err);
	copy = setting_add(config, SPAN(""), SPAN(""),
			   state.length ? span_cut(&state, ':') : span_of(in_run_dir), 0);
	if (!copy)
		return error_no_memory(err);
	config->history.dir = copy->value;
	return 0;
}

int config_load(int argc, char *const *argv, struct config *config, struct error *err)
{
	const struct setting *setting;
	int rc;

	*config = (struct config){ 0 };
	rc = arguments_read(config, argc, argv, err);
	if (!rc)
		rc = apply_options(config, OPTION_COMMAND_ONLY, err);
	if (rc || config->help || config->version)
		return rc;
	rc = read_file(config, err);
	if (!rc)
		rc = apply_options(config, 0, err);
	if (!rc)
		rc = check_together(config, err);
	if (!rc)
		rc = place_history(config, err);
	if (rc)
		return rc;

	DL_FOREACH(config->settings, setting)
		if (setting->known.name && !setting->known.option)
			setting_warn_ignored(config, setting);
	if (config->check)
		interfaces_warn_absent(&config->datapath);
	config->control.run_dir = config->datapath.run_dir = config->store.run_dir;
	config->datapath.most_ports = most_ports(config);
	guard_control_ports(config);
	log_level = (int)config->log_level;
	return 0;
}
