/* SPDX-License-Identifier: BSD-2-Clause */
/* No name here would reach a resolver. Those that would are tried in the lab. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <sys/mman.h>
#include <unistd.h>

#include "config/config.h"

#define TEST(name) static void name(void **state __attribute__((unused)))

#define LOAD(text, ...) load(SPAN(text), (char *[]){ __VA_ARGS__ __VA_OPT__(, ) NULL })
#define ONE		"interface = 192.0.2.1\n"

static struct config config;
static struct error err;

static int load(struct span file, char *const *arguments)
{
	static char option[64];
	char *argv[32] = { "latchd", option };
	int argc = 2, fd = memfd_create("conf", 0), rc;

	assert_int_equal(write(fd, file.data, file.length), file.length);
	snprintf(option, sizeof(option), "--config-file=/proc/self/fd/%d", fd);
	while (*arguments)
		argv[argc++] = *arguments++;
	config_free(&config);
	rc = config_load(argc, argv, &config, &err);
	close(fd);
	return rc;
}

static void assert_loads(int rc)
{
	if (rc)
		fail_msg("%s", err.text);
}

static void assert_refused(int rc, const char *words)
{
	assert_true(rc < 0);
	if (!strstr(err.text, words))
		fail_msg("'%s' lacks '%s'", err.text, words);
}

static void assert_interfaces(const char *expected)
{
	char text[1024] = "", *end = text;

	for (size_t i = 0; i < config.datapath.interface_count; i++) {
		const struct interface *one = &config.datapath.interfaces[i];

		end += sprintf(end, "%s%s/%s!%s", i ? " " : "", one->name,
			       zoned_string(&one->local, one->realm), ip_string(&one->advertised));
	}
	assert_string_equal(text, expected);
}

TEST(defaults)
{
	const struct call_options call = CALL_OPTIONS_DEFAULT;
	const struct ip all = ip_mask(AF_INET6, 128);

	assert_loads(LOAD(ONE));
	assert_memory_equal(&config.call, &call, sizeof(call));
	assert_true(config.datapath.port_min == 30000 && config.datapath.port_max == 39999);
	assert_int_equal(config.datapath.xdp_mode, XDP_MODE_AUTO);
	assert_true(ip_equal(&config.datapath.networks.prefix4, &all));
	assert_true(config.control.ng.count == 1 && !config.control.http.count);
	assert_string_equal(socket_name_string(config.control.ng.names), "udp:127.0.0.1:2223");
	assert_string_equal(config.control.run_dir, "/run/latchd");
	assert_int_equal(config.store.redis.server.port, 0);
}

TEST(the_command_line_replaces_the_file)
{
	assert_loads(LOAD(ONE "timeout = 5\ntos = 8\nsip-source = yes\nlisten-ng = 1; 2\n", "-fEo7",
			  "-i", "a/192.0.2.2", "--interface=b/192.0.2.3!203.0.113.9", "-n", "3",
			  "--max-sessions", "-1", "--table", "-1", "--sip-source=false"));
	assert_true(config.call.timeout == 7 && config.call.tos == 8 && !config.control.sip_source);
	assert_interfaces("a/192.0.2.2!192.0.2.2 b/192.0.2.3!203.0.113.9");
	assert_true(config.control.ng.count == 1 && config.control.ng.names[0].endpoint.port == 3);
}

TEST(untidy_files_read_like_tidy_ones)
{
	const struct span forms[] = {
		SPAN("interface=a/192.0.2.1;b/192.0.2.2\nport-min=4000"),
		SPAN("\xef\xbb\xbf[LatchD]\r\n  Interface = a/192.0.2.1 ; b/192.0.2.2 ;\r\n"
		     "\tPORT_MIN\t=\t04000 ; low\r\n"),
		SPAN("[ rtpengine ]\rinterface = a/192.0.2.1 # one\rinterface = \"b/192.0.2.2\"\r"
		     "--port-min\u00a0=\u00a00xfa0\r[rtpengine-testing]\rport-min = 2\rjunk = 1\r"),
	};

	for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
		assert_loads(load(forms[i], (char *[]){ NULL }));
		assert_interfaces("a/192.0.2.1!192.0.2.1 b/192.0.2.2!192.0.2.2");
		assert_int_equal(config.datapath.port_min, 4000);
	}
}

TEST(a_long_line_is_whole_or_refused)
{
	static char text[20000];
	char *end = stpcpy(text, ONE "latch-allow = ");

	for (int i = 0; i < MAX_ALLOW_NETWORKS; i++)
		end += sprintf(end, "2001:db8:%x::/48; ", i);
	assert_loads(load(span_of(text), (char *[]){ NULL }));
	assert_string_equal(ip_string(&config.datapath.networks.allow[63].ip), "2001:db8:3f::");
	end = stpcpy(end, "10.0.0.0/8");
	assert_refused(load(span_of(text), (char *[]){ NULL }), "more than 64 networks");
	memset(end, ' ', 17000);
	assert_refused(load(span_of(text), (char *[]){ NULL }), ":2: the line has over");
}

TEST(interfaces_in_sections)
{
#define SECTIONS                                                                 \
	"[rtpengine]\ninterfaces-config = if\n"                                  \
	"[if-wan]\naddress = 10.0.0.5\nadvertised = 203.0.113.9\nport-min = 2\n" \
	"[if-wan6]\nname = wan\naddress = 2001:db8::5\n[if-pub]\nalias = wan\n[iffy]\nx = y\n"
	assert_loads(LOAD(SECTIONS));
	assert_interfaces("wan/10.0.0.5!203.0.113.9 wan/2001:db8::5!2001:db8::5 "
			  "pub/10.0.0.5!203.0.113.9 pub/2001:db8::5!2001:db8::5");
	assert_loads(LOAD(SECTIONS, "-i", "rr:1/192.0.2.1;also=rr"));
	assert_interfaces(
		"rr:1/192.0.2.1!192.0.2.1 rr/192.0.2.1!192.0.2.1 also/192.0.2.1!192.0.2.1");
	assert_refused(LOAD("interfaces-config = if\n[if-a]\nadress = 10.0.0.5\n"),
		       ":3: adress: no such option; the nearest is 'address'");
}

TEST(realms)
{
	static char text[300 * sizeof("interface = c256/10.0.0.1%c256\n")];
	char *end = text;

	assert_loads(LOAD("interface = a/10.0.0.1 % c1 ! 203.0.113.9; a/10.0.0.1%c2; b=a\n"));
	assert_interfaces("a/10.0.0.1%c1!203.0.113.9 a/10.0.0.1%c2!10.0.0.1 "
			  "b/10.0.0.1%c1!203.0.113.9 b/10.0.0.1%c2!10.0.0.1");
	assert_loads(LOAD("[rtpengine]\ninterfaces-config = if\n[if-a]\naddress = fd00::1%red\n"));
	assert_interfaces("a/fd00::1%red!fd00::1");
	assert_refused(LOAD("", "-i", "10.0.0.1%c1;10.0.0.1"), "in the realm c1 and in none");
	assert_refused(LOAD("", "-i", "10.0.0.1%"), "name of a device or VRF");
	assert_refused(LOAD("", "-i", "10.0.0.1%sixteen-letters-"), "up to 15 bytes");
	assert_refused(LOAD("", "-i", "any%c1"), "needs its address");

	for (int i = 0; i < MAX_ADDRESSES; i++)
		end += sprintf(end, "interface = c%d/10.0.0.1%%c%d\n", i, i);
	assert_loads(load(span_of(text), (char *[]){ NULL }));
	sprintf(end, "interface = 192.0.2.1\n");
	assert_refused(load(span_of(text), (char *[]){ NULL }), "over 256 addresses");
}

TEST(sockets_and_the_ports_to_guard)
{
	const __u16 guarded[] = { 2223, 2224, 2226, 22222, 7722, 2225, 80, 6380 };

	assert_loads(LOAD(ONE "redis = p@ss/word@[::1]:6380/5\nstandby = true\n", "-u7722",
			  "-N2224", "--listen-http-ng=2226", "--listen-rtpproxy=unix:/run/x;udp:*",
			  "--listen-http=2225;0.0.0.0:80"));
	assert_string_equal(socket_name_string(&config.control.rtpproxy.names[2]),
			    "udp:127.0.0.1:7722");
	assert_string_equal(socket_name_string(&config.control.http.names[0]),
			    "tcp:127.0.0.1:2225");
	assert_string_equal(socket_name_string(&config.control.http.names[1]), "tcp:0.0.0.0:80");
	assert_string_equal(endpoint_string(&config.store.redis.server), "[::1]:6380");
	assert_string_equal(config.store.redis.password, "p@ss/word");
	assert_int_equal(config.store.redis.database, 5);
	assert_int_equal(config.datapath.control_port_count, ARRAY_SIZE(guarded));
	assert_memory_equal(config.datapath.control_ports, guarded, sizeof(guarded));
}

TEST(latching_and_timeouts)
{
	const struct ip mask4 = ip_mask(AF_INET, 24), mask6 = ip_mask(AF_INET6, 56);

	assert_loads(LOAD(ONE "latch = Open\nlatch-prefix = 24, 56\nearly-media = backward\n"
			      "timeout = 0\nsilent-timeout = -1\ndelete-delay = 0\n"));
	assert_int_equal(config.call.policy, LATCH_OPEN);
	assert_int_equal(config.call.early_media, EARLY_MEDIA_BACKWARD);
	assert_true(ip_equal(&config.datapath.networks.prefix4, &mask4));
	assert_true(ip_equal(&config.datapath.networks.prefix6, &mask6));
	assert_true(config.call.timeout == 60 && config.call.silent_timeout == 3600);
	assert_int_equal(config.call.delete_delay, 0);
}

TEST(mistakes_are_named)
{
	assert_refused(LOAD(ONE "\nprot-min = 1\n"),
		       ":3: prot-min: no such option; the nearest is 'port-min'");
	assert_refused(LOAD(ONE, "--timeou=5"),
		       "--timeou: no such option; the nearest is 'timeout'");
	assert_refused(LOAD(ONE "recording-dri = x\n"), "'recording-dir'");
	assert_refused(LOAD(ONE "standby\n"), ":2: expected 'name = value'");
	assert_refused(LOAD(ONE "tos = 256\n"),
		       ":2: tos = 256: expected a whole number from 0 to 255");
	assert_refused(LOAD(ONE "timeout = 1m\n"), "whole seconds");
	assert_refused(LOAD(ONE "check = true\n"), "command line");
	assert_refused(LOAD("[latch]\n" ONE), "no settings under [latchd]");
	assert_refused(LOAD(ONE, "--config-section=x"), "section [x]");
	assert_refused(LOAD("\xff\xfei\0n\0"), "UTF-16");
	assert_refused(LOAD("i\0n\0"), "UTF-16");
	assert_refused(LOAD(""), "no interface");
	assert_refused(LOAD("interface = 192.0.2.1/24\n"), "leave out the prefix length");
	assert_refused(LOAD(ONE, "--config-file=/"), "Is a directory");
	assert_refused(LOAD(ONE, "--config-file=/nonexistent/x"), "No such file");
	assert_refused(LOAD(ONE, "--run-dir", "--check"), "--run-dir needs a value");
	assert_refused(LOAD(ONE, "-Z"), "-Z: no such option");
	assert_refused(LOAD(ONE, "stray"), "'stray' is not an option");
	assert_refused(LOAD(ONE, "--latch=shut"), "restricted|open|authenticated");
	assert_refused(LOAD(ONE, "--latch-prefix=33"), "0 to 32");
	assert_refused(LOAD(ONE, "--latch-allow=10.0.0.0/33"), "expected a network");
	assert_refused(LOAD(ONE, "-m5001", "-M5002"), "no even port");
	assert_refused(LOAD(ONE, "-n", "65536"), "names no socket");
	assert_refused(LOAD(ONE, "--standby"), "--redis");
	assert_refused(LOAD("", "-i", "10.0.0.1/24"), "'24' is not an address");
	assert_refused(LOAD("", "-i", "0.0.0.0"), "'any'");
	assert_refused(LOAD("", "-i", "10.0.0.1!2001:db8::1"), "both be IPv4");
}

static void assert_refused_quietly(int rc, const char *words)
{
	assert_refused(rc, words);
	assert_null(strstr(err.text, "hunter2"));
}

TEST(passwords_are_never_shown)
{
	assert_refused_quietly(LOAD(ONE, "--redis-password=hunter2"), "configuration file");
	assert_refused_quietly(LOAD(ONE, "--redis=hunter2@127.0.0.1"), "configuration file");
	assert_refused_quietly(LOAD(ONE "redis = hunter2@127.0.0.1:6379/x\n"), "HOST:PORT/DB");
	assert_refused_quietly(LOAD(ONE "redis hunter2@127.0.0.1:6379\n"), ":2:");
	assert_refused_quietly(LOAD(ONE "redis-pasword = hunter2\n"), "'redis-password'");
	assert_loads(LOAD(ONE "redis-password = a #b ;c\n"));
	assert_string_equal(config.store.redis.password, "a #b ;c");
}

TEST(history_and_homer)
{
	static char *const wrong[] = { "--history-size=64", "--history-size=1.5G",
				       "--history-size=M",  "--history-size=-1",
				       "--history-size=2T", "--history-size=1Mx" };

	unsetenv("STATE_DIRECTORY");
	assert_loads(LOAD(ONE "run-dir = /a\nhomer =\n"));
	assert_string_equal(config.history.dir, "/a/history");
	assert_int_equal(config.history.size, 64 << 20);
	assert_false(endpoint_is_set(&config.homer.collector));
	assert_loads(
		LOAD(ONE "history-size = 5 GiB\nhomer = [2001:db8::6]:9\nhomer-protocol = TCP\n"));
	assert_int_equal(config.history.size, 5ULL << 30);
	assert_string_equal(endpoint_string(&config.homer.collector), "[2001:db8::6]:9");
	assert_true(config.homer.tcp);
	assert_loads(LOAD(ONE, "--history-size=2048kb"));
	assert_int_equal(config.history.size, 2 << 20);
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		assert_refused(LOAD(ONE, wrong[i]), "from 1M to 1T");
	assert_refused(LOAD(ONE, "--homer=192.0.2.6:70000"), "HOST:PORT");
	assert_refused(LOAD(ONE, "--homer-protocol=sctp"), "udp|tcp");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(defaults),
		cmocka_unit_test(the_command_line_replaces_the_file),
		cmocka_unit_test(untidy_files_read_like_tidy_ones),
		cmocka_unit_test(a_long_line_is_whole_or_refused),
		cmocka_unit_test(interfaces_in_sections),
		cmocka_unit_test(realms),
		cmocka_unit_test(sockets_and_the_ports_to_guard),
		cmocka_unit_test(latching_and_timeouts),
		cmocka_unit_test(history_and_homer),
		cmocka_unit_test(mistakes_are_named),
		cmocka_unit_test(passwords_are_never_shown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
