/* SPDX-License-Identifier: BSD-2-Clause */
/* Every option, once. A test holds docs/man/latchd.8.scd and etc/latchd.conf to this table. */
#include <limits.h>
#include <stdlib.h>
#include <syslog.h>

#include "base/paths.h"
#include "config/internal.h"
#include "forward/names.h"

#define MAX_SECONDS (366 * 24 * 3600)

const char *const early_media_names[] = {
	[EARLY_MEDIA_BOTH] = "both",
	[EARLY_MEDIA_BACKWARD] = "backward",
	[EARLY_MEDIA_NONE] = "none",
	NULL,
};

/* Reads decimal, or hexadecimal after 0x. A leading 0 does not make it octal. */
static int read_number(struct span text, long min, long max, long *number, struct error *err)
{
	struct span digits = text;
	char string[24], *end;

	if (!span_copy(string, sizeof(string), text)) {
		*number = strtol(string, &end, span_skip(&digits, "0x") ? 16 : 10);
		if (end != string && !*end && *number >= min && *number <= max)
			return 0;
	}
	return error_set(err, -EINVAL, "expected a whole number from %ld to %ld",
			 min < -1 ? 0 : min, max);
}

static int set_flag(struct config *config, const struct config_option *option, struct span value,
		    struct error *err)
{
	static const char *const words[] = { "false", "true", "no", "yes", "off",
					     "on",    "0",    "1",  NULL };
	int found = name_find(value, words, NULL);

	if (found < 0)
		return error_set(err, found, "expected true or false");
	*(bool *)option_field(config, option) = found % 2;
	return 0;
}

static int set_text(struct config *config, const struct config_option *option, struct span value,
		    struct error *err)
{
	if (!value.length)
		return error_set(err, -EINVAL, "the value is empty; give one, or leave it out");
	*(const char **)option_field(config, option) = value.data;
	return 0;
}

static int set_number(struct config *config, const struct config_option *option, struct span value,
		      struct error *err)
{
	long number = 0;
	int rc = read_number(value, 0, option->max, &number, err);

	*(unsigned int *)option_field(config, option) = (unsigned int)number;
	return rc;
}

/* As in rtpengine, 0 or less means the default. */
static int set_timeout(struct config *config, const struct config_option *option, struct span value,
		       struct error *err)
{
	long seconds;
	int rc = read_number(value, INT_MIN, MAX_SECONDS, &seconds, err);

	if (!rc && seconds <= 0)
		rc = read_number(span_of(option->fallback), 0, MAX_SECONDS, &seconds, err);
	if (rc)
		return error_set(err, rc, "expected whole seconds, up to %d", MAX_SECONDS);
	*(unsigned int *)option_field(config, option) = (unsigned int)seconds;
	return 0;
}

static int set_port(struct config *config, const struct config_option *option, struct span value,
		    struct error *err)
{
	long port = 0;
	int rc = read_number(value, 1, UINT16_MAX, &port, err);

	*(__u16 *)option_field(config, option) = (__u16)port;
	return rc;
}

static int set_byte(struct config *config, const struct config_option *option, struct span value,
		    struct error *err)
{
	long byte = 0;
	int rc = read_number(value, 0, UINT8_MAX, &byte, err);

	*(__u8 *)option_field(config, option) = (__u8)byte;
	return rc;
}

static int set_limit(struct config *config, const struct config_option *option, struct span value,
		     struct error *err)
{
	long limit = 0;
	int rc = read_number(value, INT_MIN, INT_MAX, &limit, err);

	*(int *)option_field(config, option) = (int)limit;
	return rc;
}

/* Reads bytes, or K, M, G or T of them by powers of 1,024. "B" or "iB" may follow. */
static int set_history_size(struct config *config, const struct config_option *option,
			    struct span value, struct error *err)
{
	static const char *const units[] = { "K", "M", "G", "T" };
	struct span digits = { value.data, strspn(value.data, "0123456789") };
	struct span rest = span_trim(span_of(value.data + digits.length));
	unsigned int shift = 0;
	uint64_t number = 0;

	(void)option;
	for (unsigned int i = 0; !shift && i < ARRAY_SIZE(units); i++)
		if (span_skip(&rest, units[i]))
			shift = 10 * (i + 1);
	if (!span_skip(&rest, "iB"))
		span_skip(&rest, "B");
	if (rest.length || span_to_number(digits, HISTORY_SIZE_MAX >> shift, &number) ||
	    (number && number << shift < HISTORY_SIZE_MIN))
		return error_set(
			err, -EINVAL,
			"expected a whole size from 1M to 1T, like 500M, or 0 for no history");
	config->history.size = number << shift;
	return 0;
}

static int refuse_choice(const struct config_option *option, struct error *err)
{
	return error_set(err, -EINVAL, "expected one of %s", option->value);
}

static int set_latch(struct config *config, const struct config_option *option, struct span value,
		     struct error *err)
{
	return latch_policy_parse(value, &config->call.policy) ? refuse_choice(option, err) : 0;
}

static int set_xdp_mode(struct config *config, const struct config_option *option,
			struct span value, struct error *err)
{
	return xdp_mode_parse(value, &config->datapath.xdp_mode) ? refuse_choice(option, err) : 0;
}

static int set_srtp_path(struct config *config, const struct config_option *option,
			 struct span value, struct error *err)
{
	config->datapath.srtp_by_socket = span_is_like(value, "socket");
	if (!config->datapath.srtp_by_socket && !span_is_like(value, "fast"))
		return refuse_choice(option, err);
	return 0;
}

static int set_early_media(struct config *config, const struct config_option *option,
			   struct span value, struct error *err)
{
	int found = name_find(value, early_media_names, NULL);

	if (found < 0)
		return refuse_choice(option, err);
	config->call.early_media = found;
	return 0;
}

static int set_homer_protocol(struct config *config, const struct config_option *option,
			      struct span value, struct error *err)
{
	config->homer.tcp = span_is_like(value, "tcp");
	return config->homer.tcp || span_is_like(value, "udp") ? 0 : refuse_choice(option, err);
}

static int add_networks(struct config *config, const struct config_option *option,
			struct span value, struct error *err)
{
	struct latch_networks *networks = option_field(config, option);

	while (value.length) {
		struct span text = span_trim(span_cut(&value, ','));

		if (networks->allow_count == MAX_ALLOW_NETWORKS)
			return error_set(err, -E2BIG, "more than %d networks; merge some",
					 MAX_ALLOW_NETWORKS);
		if (network_parse(text, &networks->allow[networks->allow_count++]))
			return error_set(err, -EINVAL,
					 "expected a network like 192.0.2.0/24 or 2001:db8::/32");
	}
	return 0;
}

static int set_latch_prefix(struct config *config, const struct config_option *option,
			    struct span value, struct error *err)
{
	struct latch_networks *networks = option_field(config, option);
	struct span first = span_trim(span_cut(&value, ','));
	uint64_t bits4, bits6 = 128;

	if (span_to_number(first, 32, &bits4) ||
	    (value.length && span_to_number(span_trim(value), 128, &bits6)))
		return error_set(
			err, -EINVAL,
			"expected 0 to 32 bits for IPv4, and perhaps 0 to 128 for IPv6, as in 24,64");
	networks->prefix4 = ip_mask(AF_INET, (unsigned int)bits4);
	networks->prefix6 = ip_mask(AF_INET6, (unsigned int)bits6);
	return 0;
}

#define AT(member) .offset = offsetof(struct config, member)

/* clang-format off */
const struct config_option config_options[] = {
	{ "interface", 'i', "[NAME/]ADDRESS[%DEVICE][!ADVERTISED]", NULL,
	  "where media arrives: an address, a device or 'any'",
	  .set = set_interface, .flags = OPTION_LIST },
	{ "interfaces-config", 0, "PREFIX", NULL,
	  "read interfaces from the file's [PREFIX-NAME] sections",
	  .set = set_interface_sections },
	{ "port-min", 'm', "PORT", "30000", "lowest media port",
	  .set = set_port, AT(datapath.port_min) },
	{ "port-max", 'M', "PORT", "39999", "highest media port",
	  .set = set_port, AT(datapath.port_max) },
	{ "tos", 'T', "BYTE", "0", "TOS or traffic class of media; 184 is EF",
	  .set = set_number, AT(call.tos), .max = UINT8_MAX },
	{ "xdp-mode", 0, "auto|native|tc|generic|off", "auto", "how the fast path is attached",
	  .set = set_xdp_mode },
	{ "srtp-path", 0, "fast|socket", "fast", "where SRTP is ended: in XDP, or by OpenSSL alone",
	  .set = set_srtp_path },

	{ "listen-ng", 'n', "[ADDRESS:]PORT", "127.0.0.1:2223", "the ng protocol, over UDP",
	  .set = set_listen_udp, AT(control.ng), .flags = OPTION_LIST },
	{ "listen-tcp-ng", 'N', "[ADDRESS:]PORT", NULL, "the same, over TCP",
	  .set = set_listen_tcp, AT(control.tcp_ng), .flags = OPTION_LIST },
	{ "listen-http-ng", 0, "[ADDRESS:]PORT", NULL, "the same, over HTTP and WebSocket",
	  .set = set_listen_tcp, AT(control.http_ng), .flags = OPTION_LIST },
	{ "listen-rtpproxy", 0, "udp:ADDRESS:PORT|unix:PATH", NULL, "the rtpproxy protocol",
	  .set = set_listen_rtpproxy, .flags = OPTION_LIST },
	{ "listen-udp", 'u', "[ADDRESS:]PORT", NULL, "rtpengine's name for the same, over UDP",
	  .set = set_listen_rtpproxy, .flags = OPTION_LIST },
	{ "rtpproxy-notify", 0, "tcp:ADDRESS:PORT|unix:PATH", NULL,
	  "where rtpproxy clients may have timeout notices sent",
	  .set = set_rtpproxy_notify, .flags = OPTION_LIST },
	{ "listen-mgcp", 0, "[ADDRESS:]PORT", NULL, "MGCP, as a gateway; 2427 is usual",
	  .set = set_listen_udp, AT(control.mgcp), .flags = OPTION_LIST },
	{ "listen-http", 0, "[ADDRESS:]PORT", NULL, "/metrics and /healthz",
	  .set = set_listen_tcp, AT(control.http), .flags = OPTION_LIST },
	{ "control-tos", 0, "BYTE", "0", "TOS or traffic class of control replies",
	  .set = set_byte, AT(control.tos) },

	{ "latch", 0, "restricted|open|authenticated", "restricted", "who may latch a flow",
	  .set = set_latch },
	{ "latch-allow", 0, "CIDR", NULL, "a network that may latch in any call",
	  .set = add_networks, AT(datapath.networks), .flags = OPTION_LIST },
	{ "latch-prefix", 0, "BITS[,BITS6]", "32,128",
	  "bits that a source must share with the party's address",
	  .set = set_latch_prefix, AT(datapath.networks) },
	{ "trusted-proxy", 0, "CIDR", NULL, "a received-from in it is a proxy's, not the party's",
	  .set = add_networks, AT(call.trusted_proxies), .flags = OPTION_LIST },
	{ "force-sendrecv", 0, NULL, NULL, "tell a party that has not latched to send in any case",
	  .set = set_flag, AT(call.force_sendrecv) },
	{ "early-media", 0, "both|backward|none", "both", "which media passes before a 2xx answer",
	  .set = set_early_media },
	{ "templates", 0, "SECTION", NULL, "read named strings of ng flags from this section of the file",
	  .set = set_templates },
	{ "sip-source", 0, NULL, NULL, "send to the signalling address, not the SDP's",
	  .set = set_flag, AT(control.sip_source) },

	{ "max-sessions", 0, "COUNT", "-1", "refuse calls past this many; -1 is no limit",
	  .set = set_limit, AT(call.max_sessions) },
	{ "max-kbps", 0, "KBPS", "0", "limit each leg that has no limit of its own; 0 is none",
	  .set = set_number, AT(call.max_kbps), .max = MAX_KBPS },
	{ "timeout", 'o', "SECONDS", "60", "end a call that has no media for this long",
	  .set = set_timeout, AT(call.timeout) },
	{ "silent-timeout", 's', "SECONDS", "3600", "the same, for a call on hold",
	  .set = set_timeout, AT(call.silent_timeout) },
	{ "offer-timeout", 0, "SECONDS", "3600", "the same, for a call not yet answered",
	  .set = set_timeout, AT(call.offer_timeout) },
	{ "final-timeout", 'a', "SECONDS", "0", "end any call at this age; 0 is never",
	  .set = set_timeout, AT(call.final_timeout) },
	{ "delete-delay", 'd', "SECONDS", "30", "keep a deleted call for this long",
	  .set = set_number, AT(call.delete_delay), .max = MAX_SECONDS },

	{ "redis", 'r', "HOST:PORT/DB", NULL, "copy every call to this Redis database",
	  .set = set_redis, .flags = OPTION_SECRET },
	{ "redis-user", 0, "NAME", NULL, "the user to log in as",
	  .set = set_text, AT(store.redis.user) },
	{ "redis-password", 0, "PASSWORD", NULL, "in the configuration file only",
	  .set = set_text, AT(store.redis.password), .flags = OPTION_SECRET | OPTION_FILE_ONLY },
	{ "redis-secret", 0, "SECRET", NULL, "seals keys in Redis; in the configuration file only",
	  .set = set_text, AT(store.redis.secret), .flags = OPTION_SECRET | OPTION_FILE_ONLY },
	{ "redis-expires", 0, "SECONDS", "86400", "how long a record outlives its node",
	  .set = set_timeout, AT(store.redis.expires) },
	{ "standby", 0, NULL, NULL, "follow Redis, and take over when the address comes",
	  .set = set_flag, AT(datapath.standby) },

	{ "recording-dir", 0, "DIR", NULL, "where calls are recorded on request", .set = set_text, AT(recording_dir) },
	{ "history-dir", 0, "DIR", NULL, "where ended calls are kept; by default in the run directory",
	  .set = set_text, AT(history.dir) },
	{ "history-size", 0, "BYTES", "64M", "past this the oldest are dropped; 0 keeps none",
	  .set = set_history_size },
	{ "homer", 0, "HOST:PORT", NULL, "send RTCP reports to this Homer collector",
	  .set = set_homer },
	{ "homer-protocol", 0, "udp|tcp", "udp", "how they are sent",
	  .set = set_homer_protocol },
	{ "homer-id", 0, "N", "2001", "this relay's capture id in them",
	  .set = set_number, AT(homer.id), .max = UINT32_MAX },

	{ "run-dir", 0, "DIR", DEFAULT_RUN_DIR, "the API socket and call records",
	  .set = set_text, AT(store.run_dir) },
	{ "pin-dir", 0, "DIR", DEFAULT_PIN_DIR, "the pinned flow table and links",
	  .set = set_text, AT(datapath.pin_dir) },
	{ "log-level", 'L', "LEVEL", "6", "as in syslog: 3 errors, 4 warnings, 7 debug",
	  .set = set_number, AT(log_level), .max = LOG_DEBUG },
	{ "foreground", 'f', NULL, NULL, "always so; accepted for rtpengine's sake", .set = NULL },
	{ "log-stderr", 'E', NULL, NULL, "always so; accepted for rtpengine's sake", .set = NULL },

	{ "config-file", 0, "PATH|none", CONFIG_DEFAULT_FILE, "ours, or an rtpengine.conf",
	  .set = set_text, AT(file), .flags = OPTION_COMMAND_ONLY },
	{ "config-section", 0, "NAME", NULL, "read this section, not [latchd] or [rtpengine]",
	  .set = set_text, AT(section), .flags = OPTION_COMMAND_ONLY },
	{ "check", 0, NULL, NULL, "check the options, show what they come to, and exit",
	  .set = set_flag, AT(check), .flags = OPTION_COMMAND_ONLY },
	{ "version", 'v', NULL, NULL, "show the version and exit",
	  .set = set_flag, AT(version), .flags = OPTION_COMMAND_ONLY },
	{ "help", 'h', NULL, NULL, "show this help and exit",
	  .set = set_flag, AT(help), .flags = OPTION_COMMAND_ONLY },
	{ 0 },
};
/* clang-format on */
