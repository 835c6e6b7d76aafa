/* SPDX-License-Identifier: BSD-2-Clause */
/* What the lab cannot show: other drivers, Linux 6.1, and thousands of next hops. */
#include <sched.h>
#include <setjmp.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/wait.h>

#include <cmocka.h>
#include <event2/event.h>

#include "net/internal.h"

#define HOPS 5000
#define ALL  (DRIVER_RUNS_XDP | DRIVER_REDIRECTS | DRIVER_TAKES_FRAMES)

static struct device make(const char *kind, const char *driver, __u32 features)
{
	struct device device = { .facts = {
					 .name = "eth0", .ethernet = true, .features = features } };

	span_copy(device.facts.kind, sizeof(device.facts.kind), span_of(kind));
	span_copy(device.facts.driver, sizeof(device.facts.driver), span_of(driver));
	return device;
}

static void frames_need_both_drivers(void **state)
{
	struct device full = make("", "ice", ALL), other = full;
	struct device basic = make("", "ixgbevf", DRIVER_RUNS_XDP);
	char why[PHRASE_SIZE];

	(void)state;
	assert_true(device_takes_frames(&full, &other, why));
	assert_true(device_takes_frames(&basic, &basic, why));
	assert_false(device_takes_frames(&basic, &full, why));
	assert_string_equal(why, "the driver of eth0 (ixgbevf) takes no redirected XDP frames");
	assert_false(device_takes_frames(&full, &basic, why));
	assert_string_equal(why, "the driver of eth0 (ixgbevf) cannot redirect XDP frames");
}

static void a_veth_is_not_trusted_unless_the_kernel_vouches(void **state)
{
	struct device veth = make("veth", "veth", DRIVER_RUNS_XDP | DRIVER_REDIRECTS);
	char why[PHRASE_SIZE];

	(void)state;
	assert_false(device_takes_frames(&veth, &veth, why));
	assert_non_null(strstr(why, "Linux 6.3"));
}

static void stacked_devices_are_not_native_whatever_they_claim(void **state)
{
	const struct device devices[] = { make("bridge", "bridge", ALL),
					  make("vlan", "802.1Q", ALL), make("", "hv_netvsc", ALL) };
	char why[PHRASE_SIZE];

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(devices); i++) {
		assert_true(device_is_plain(&devices[i]));
		assert_false(device_runs_native(&devices[i], why));
	}
}

static void a_jumbo_mtu_needs_a_driver_that_takes_several_buffers(void **state)
{
	struct device card = make("", "ena", ALL);
	char why[PHRASE_SIZE];

	(void)state;
	card.facts.mtu = 3498;
	assert_true(device_runs_native(&card, why));
	card.facts.mtu = 65520;
	assert_false(device_runs_native(&card, why));
	assert_non_null(strstr(why, "MTU of 65520"));
	card.facts.features |= DRIVER_MULTI_BUFFER;
	assert_true(device_runs_native(&card, why));
}

static bool shell(const char *script)
{
	char *arguments[] = { "sh", "-ec", (char *)script, NULL };
	int status;
	pid_t pid;

	return posix_spawnp(&pid, "sh", NULL, NULL, arguments, environ) == 0 &&
	       waitpid(pid, &status, 0) == pid && status == 0;
}

static struct ip far_address(unsigned int i)
{
	return ip_from_v4(htonl(0x0a090001 + i));
}

static size_t count_through(struct next_hop *const *hops, __u8 gateway)
{
	size_t count = 0;

	for (size_t i = 0; i < HOPS; i++)
		count += next_hop_value(hops[i])->state == HOP_READY &&
			 next_hop_value(hops[i])->to[5] == gateway;
	return count;
}

static void thousands_of_hops_follow_a_route_a_slice_at_a_time(void **state)
{
	static const struct host_options options = { .xdp_mode = XDP_MODE_OFF };
	static struct relay_config config = { .address_count = 1 };
	static struct next_hop *hops[HOPS];
	struct event_base *loop;
	struct host *host;

	(void)state;
	if (unshare(CLONE_NEWNET))
		skip();
	assert_true(shell("ip link add near up type veth peer name far; ip link set far up\n"
			  "ip address add 192.0.2.9/24 dev near\n"
			  "ip neigh add 192.0.2.1 lladdr 2:0:0:0:0:1 dev near\n"
			  "ip neigh add 192.0.2.2 lladdr 2:0:0:0:0:2 dev near\n"
			  "ip route add 10.9.0.0/16 via 192.0.2.1"));
	loop = event_base_new();
	ip_parse(SPAN("192.0.2.9"), &config.addresses[0].ip);
	assert_int_equal(
		host_open(loop, &options, &config, &(struct host_listener){ 0 }, &host, NULL), 0);
	for (unsigned int i = 0; i < HOPS; i++) {
		struct ip to = far_address(i);

		hops[i] = next_hop_get(host, 0, &to);
		assert_ptr_equal(next_hop_get(host, 0, &to), hops[i]);
		next_hop_put(host, hops[i]);
	}
	assert_int_equal(count_through(hops, 1), HOPS);
	assert_int_equal(HASH_COUNT(host->hops.neighbours), 1);

	assert_true(shell("ip route replace 10.9.0.0/16 via 192.0.2.2"));
	for (size_t moved = 0; moved < HOPS;) {
		size_t before = moved;

		event_base_loop(loop, EVLOOP_ONCE);
		moved = count_through(hops, 2);
		assert_in_range(moved - before, 0, HOPS / 10);
		assert_in_range(host->ticks, 0, 10);
	}

	for (size_t i = 0; i < HOPS; i++)
		next_hop_put(host, hops[i]);
	assert_in_range(host->hops.idle_count, 1, HOPS / 4);
	host_close(host);
	event_base_free(loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(frames_need_both_drivers),
		cmocka_unit_test(a_veth_is_not_trusted_unless_the_kernel_vouches),
		cmocka_unit_test(a_jumbo_mtu_needs_a_driver_that_takes_several_buffers),
		cmocka_unit_test(stacked_devices_are_not_native_whatever_they_claim),
		cmocka_unit_test(thousands_of_hops_follow_a_route_a_slice_at_a_time),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
