/* SPDX-License-Identifier: BSD-2-Clause */
/* Calls on loopback, with XDP off, signalled with real SDP. No packet is sent. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "dialog/dialog.h"
#include "forward/flow.h"

#define AUDIO(port) "m=audio " #port " RTP/AVP 0\n"
#define VIDEO(port) "m=video " #port " RTP/AVP 96\na=rtpmap:96 H264/90000\n"
#define MUX	    "a=rtcp-mux\n"
#define ICE(ufrag)  "a=ice-ufrag:" ufrag "\na=ice-pwd:" ufrag "456789012345678901\n"

extern struct bench {
	struct event_base *loop;
	struct datapath_options datapath_options;
	struct datapath *datapath;
	struct call_options options;
	struct calls *calls;
	struct plan plan;     /* of the last request that was rendered */
	char sdp[8192];	      /* the same, as its receiver gets it */
	bool rendering_fails; /* with -EMSGSIZE */
	struct error err;
} bench;

/* For cmocka. To change the options, stop and start again. */
int bench_setup(void **state);
int bench_teardown(void **state);
void bench_start(void);
void bench_stop(void);

#define BENCH_TEST(test) cmocka_unit_test_setup_teardown(test, bench_setup, bench_teardown)

/* `sections` follow c=IN IP4 127.0.0.1. The call-id is "call" unless the request has one. */
int bench_signal(bool is_offer, const char *from, const char *to, const char *sections,
		 struct media_request request);
int bench_delete(const char *from, const char *to, const char *branch, unsigned int delay);

#define try_offer(from, to, sections, ...) \
	bench_signal(true, from, to, sections, (struct media_request){ __VA_ARGS__ })
#define try_answer(from, to, sections, ...) \
	bench_signal(false, from, to, sections, (struct media_request){ __VA_ARGS__ })

/* These must succeed, and yield the first stream's port in the SDP that is passed on. */
#define offer(...)  bench_port(try_offer(__VA_ARGS__))
#define answer(...) bench_port(try_answer(__VA_ARGS__))

uint16_t bench_port(int rc);
struct call *bench_call(void);
size_t pairs_in_use(void);
struct flow_report state_at(uint16_t port);
/* The port that media which comes to a relay port is sent to; 0 if it is not sent on. */
uint16_t relays_to(uint16_t port);
uint16_t relays_rtcp_to(uint16_t port);
