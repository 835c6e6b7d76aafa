/* SPDX-License-Identifier: BSD-2-Clause */
#include "call_bench.h"

#include <event2/event.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "sdp/sdp.h"

#define PORTS 80

struct bench bench;

static struct ip loopback(void)
{
	return ip_from_v4(htonl(INADDR_LOOPBACK));
}

void bench_start(void)
{
	assert_int_equal(datapath_open(bench.loop, &bench.datapath_options, &bench.datapath, NULL),
			 0);
	assert_int_equal(calls_open(bench.loop, bench.datapath, &bench.options, &bench.calls, NULL),
			 0);
	assert_int_equal(datapath_start(bench.datapath, NULL), 0);
}

void bench_stop(void)
{
	calls_close(bench.calls);
	datapath_close(bench.datapath);
}

int bench_setup(void **state)
{
	/* Below the ephemeral ports, and apart from those of a test that runs alongside. */
	uint16_t first = 12000 + getpid() % 200 * PORTS;

	(void)state;
	log_level = LOG_CRIT;
	bench = (struct bench){
		.loop = event_base_new(),
		.options = CALL_OPTIONS_DEFAULT,
		.datapath_options = {
			.interfaces = { { .name = "inside", .local = loopback(), .advertised = loopback() },
					{ .name = "outside", .local = loopback(), .advertised = ip_from_v4(htonl(0x7f000009)) } },
			.interface_count = 2,
			.port_min = first,
			.port_max = first + PORTS - 1,
			.xdp_mode = XDP_MODE_OFF,
		},
	};
	bench_start();
	return 0;
}

int bench_teardown(void **state)
{
	(void)state;
	calls_delete_all(bench.calls);
	assert_int_equal(pairs_in_use(), 0);
	bench_stop();
	event_base_free(bench.loop);
	return 0;
}

static int render(void *context, struct plan *plan, struct origin_memory *origin, struct error *err)
{
	struct span text;

	origin->version++;
	if (bench.rendering_fails)
		return error_set(err, -EMSGSIZE, "too large");
	bench.plan = *plan;
	assert_int_equal(sdp_rewrite(context, plan, &(struct sdp_edits){ 0 }, NULL, bench.sdp,
				     sizeof(bench.sdp) - 1, &text),
			 0);
	bench.sdp[text.length] = '\0';
	return 0;
}

int bench_signal(bool is_offer, const char *from, const char *to, const char *sections,
		 struct media_request request)
{
	static struct sdp sdp;
	const char *media = strstr(sections, "m=");
	char text[4096];

	snprintf(text, sizeof(text),
		 "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n%s", sections);
	assert_non_null(media);
	if (sdp_parse(span_of(text), &sdp, &bench.err))
		fail_msg("%s", bench.err.text);
	/* As rtpproxy's clients do, speak of the last stream alone. */
	for (size_t i = 0; request.partial && i + 1 < sdp.description.count; i++)
		sdp.description.streams[i].state = STREAM_OMITTED;

	request.call_id = request.call_id.data ? request.call_id : SPAN("call");
	request.from_tag = span_of(from);
	request.to_tag = span_of(to);
	request.description = &sdp.description;
	request.render = render;
	request.context = &sdp;
	return (is_offer ? dialog_offer : dialog_answer)(bench.calls, &request, &bench.err);
}

uint16_t bench_port(int rc)
{
	if (rc)
		fail_msg("%s", bench.err.text);
	return bench.plan.streams[0].rtp.port;
}

int bench_delete(const char *from, const char *to, const char *branch, unsigned int delay)
{
	struct delete_request request = { SPAN("call"), span_of(from), span_of(to), span_of(branch),
					  true,		delay,	       false };

	return dialog_delete(bench.calls, &request, &bench.err);
}

struct call *bench_call(void)
{
	return calls_find(bench.calls, SPAN("call"));
}

size_t pairs_in_use(void)
{
	return (ports_total_count(datapath_ports(bench.datapath)) -
		ports_free_count(datapath_ports(bench.datapath))) /
	       2;
}

static struct flow_report report_of(flow_id id)
{
	struct flow_report report;

	assert_int_not_equal(id, NO_FLOW);
	flow_report(bench.datapath, id, &report);
	return report;
}

struct flow_report state_at(uint16_t port)
{
	return report_of(ports_find(datapath_ports(bench.datapath),
				    &(struct endpoint){ loopback(), port, 0 }));
}

static uint16_t destination(const struct flow_report *flow, flow_id peer)
{
	if (!(flow->flags & FLOW_SIGNALLED) || flow->mute || peer == NO_FLOW)
		return 0;
	return report_of(peer).destination.port;
}

uint16_t relays_to(uint16_t port)
{
	struct flow_report flow = state_at(port);

	return destination(&flow, flow.peer);
}

uint16_t relays_rtcp_to(uint16_t port)
{
	struct flow_report flow = state_at(port);

	return destination(&flow, flow.rtcp_peer);
}
