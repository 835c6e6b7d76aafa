/* SPDX-License-Identifier: BSD-2-Clause */
/* --help, --version and --check. */
#include "config/internal.h"
#include "forward/names.h"

#define HELP_COLUMN 32

static void print_option(const struct config_option *option, FILE *out)
{
	int width =
		option->letter ? fprintf(out, "  -%c, ", option->letter) : fprintf(out, "      ");

	width += fprintf(out, "--%s%s%s", option->name, option->value ? " " : "",
			 option->value ? option->value : "");
	if (width >= HELP_COLUMN) {
		fputc('\n', out);
		width = 0;
	}
	fprintf(out, "%*s%s", HELP_COLUMN - width, "", option->help);
	if (option->flags & OPTION_LIST)
		fputs("; repeatable", out);
	if (option->fallback)
		fprintf(out, " (%s)", option->fallback);
	fputc('\n', out);
}

static void print_help(FILE *out)
{
	fputs("Usage: latchd [OPTION]...\n"
	      "Relay media for hosted NAT traversal, latching and forwarding in XDP.\n\n",
	      out);
	for (const struct config_option *option = config_options; option->name; option++)
		print_option(option, out);
	fputs("\nDefaults are in brackets. A listen option with no address means loopback.\n\n"
	      "Examples:\n"
	      "  latchd --interface 203.0.113.9\n"
	      "  latchd --interface 'eth0!203.0.113.9' --listen-http 2225\n"
	      "  latchd --config-file /etc/rtpengine/rtpengine.conf --check\n\n"
	      "See latchd(8) and latchctl(1).\n",
	      out);
}

static void print_sockets(const char *label, const struct socket_names *list, FILE *out)
{
	for (size_t i = 0; i < list->count; i++)
		fprintf(out, "%-12s %s\n", label, socket_name_string(&list->names[i]));
}

static unsigned int prefix_bits(const struct ip *mask, bool v4)
{
	unsigned int bits = 0;

	for (size_t i = v4 ? 3 : 0; i < ARRAY_SIZE(mask->words); i++)
		bits += (unsigned int)__builtin_popcount(mask->words[i]);
	return bits;
}

static void print_networks(const char *label, const struct latch_networks *networks, FILE *out)
{
	for (size_t i = 0; i < networks->allow_count; i++)
		fprintf(out, "%-12s %s/%u\n", label, ip_string(&networks->allow[i].ip),
			prefix_bits(&networks->allow[i].mask, ip_is_v4(&networks->allow[i].ip)));
}

static void print_media(const struct config *config, FILE *out)
{
	const struct datapath_options *datapath = &config->datapath;
	const struct latch_networks *networks = &datapath->networks;

	for (size_t i = 0; i < datapath->interface_count; i++) {
		const struct interface *interface = &datapath->interfaces[i];
		bool differs = !ip_equal(&interface->local, &interface->advertised);

		fprintf(out, "interface    %s/%s%s%s\n", interface->name,
			zoned_string(&interface->local, interface->realm), differs ? "!" : "",
			differs ? ip_string(&interface->advertised) : "");
	}
	fprintf(out, "media        ports %u-%u, TOS %u, XDP %s\n", datapath->port_min,
		datapath->port_max, config->call.tos, xdp_mode_name(datapath->xdp_mode));
	fprintf(out, "latch        %s, prefix %u,%u, early media %s\n",
		latch_policy_name(config->call.policy), prefix_bits(&networks->prefix4, true),
		prefix_bits(&networks->prefix6, false),
		early_media_names[config->call.early_media]);
	print_networks("allow", networks, out);
	print_networks("proxy", &config->call.trusted_proxies, out);
}

static void print_check(const struct config *config, FILE *out)
{
	const struct call_options *call = &config->call;
	const struct redis_options *redis = &config->store.redis;

	if (config->file)
		fprintf(out, "file         %s, section [%s]\n", config->file, config->section);
	print_media(config, out);
	print_sockets("ng", &config->control.ng, out);
	print_sockets("ng", &config->control.tcp_ng, out);
	print_sockets("http-ng", &config->control.http_ng, out);
	print_sockets("rtpproxy", &config->control.rtpproxy, out);
	print_sockets("mgcp", &config->control.mgcp, out);
	print_sockets("notify", &config->control.rtpproxy_notify, out);
	/* A name's text starts with "tcp:", which --listen-http does not need. */
	for (size_t i = 0; i < config->control.http.count; i++)
		fprintf(out, "http         %s\n",
			&socket_name_string(&config->control.http.names[i])[strlen("tcp:")]);
	fprintf(out, "timeouts     %u s, silent %u s, offer %u s, final %u s, delete delay %u s\n",
		call->timeout, call->silent_timeout, call->offer_timeout, call->final_timeout,
		call->delete_delay);
	if (call->max_sessions >= 0)
		fprintf(out, "calls        %d at most\n", call->max_sessions);
	if (redis->server.port)
		fprintf(out, "redis        %s/%u%s%s%s\n", endpoint_string(&redis->server),
			redis->database, redis->password ? ", with a password" : "",
			redis->secret ? ", keys sealed" : "",
			config->datapath.standby ? ", standby" : "");
	if (config->history.size)
		fprintf(out, "history      %s, %llu MiB at most\n", config->history.dir,
			config->history.size >> 20);
	if (endpoint_is_set(&config->homer.collector))
		fprintf(out, "homer        %s:%s, id %u\n", config->homer.tcp ? "tcp" : "udp",
			endpoint_string(&config->homer.collector), config->homer.id);
	fprintf(out, "directories  %s, %s\n", config->store.run_dir, config->datapath.pin_dir);
}

bool config_report(const struct config *config, FILE *out)
{
	if (config->help)
		print_help(out);
	else if (config->version)
		fputs("latchd " LATCHD_VERSION "\n", out);
	else if (config->check)
		print_check(config, out);
	return config->help || config->version || config->check;
}
