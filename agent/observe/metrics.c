/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/metrics.h"

#include "base/log.h"
#include "forward/names.h"
#include "history/history.h"
#include "observe/homer.h"
#include "observe/internal.h"
#include "store/store.h"

/* monitoring/alerts.yml names some of these bounds. */
static const struct {
	const char *name, *help;
	struct bounds bounds;
} measures[MEASURE_COUNT] = {
	[MEASURE_LOSS] = { "loss_ratio",
			   "Loss on the way to the relay, in 5 s of a stream.",
			   { { 0, .005, .01, .02, .03, .05, .1, .2, .3, .5 } } },
	[MEASURE_JITTER] = { "jitter_seconds",
			     "Jitter of a stream at the relay, every 5 s.",
			     { { .001, .002, .005, .01, .02, .03, .05, .1, .2, .5 } } },
	[MEASURE_ROUND_TRIP] = { "round_trip_seconds",
				 "From the relay to a party and back, by RTCP.",
				 { { .005, .01, .025, .05, .1, .15, .2, .3, .5, 1.5 } } },
	[MEASURE_MOS] = { "mos",
			  "Estimated score of 5 s of audio: " MOS_FORMULA ".",
			  { { 1.5, 2.1, 2.6, 3.1, 3.4, 3.6, 3.8, 4.03, 4.2, 4.34 } } },
};
static const struct bounds latency_bounds = { { 25e-6, 50e-6, 1e-4, 25e-5, 5e-4, .001, .0025, .01,
						.05, .25 } };

void metrics_measure(struct metrics *metrics, enum measure measure, double value)
{
	histogram_add(&metrics->measures[measure], &measures[measure].bounds, value);
}

/* Is the slot this name's? An empty one becomes so. */
static bool claim(const char **slot, const char *name)
{
	if (!*slot)
		*slot = name;
	return *slot == name || strcmp(*slot, name) == 0;
}

void metrics_count_request(struct observer *observer, const char *protocol, const char *command,
			   bool failed, __u64 began)
{
	if (!observer)
		return;

	struct metrics *metrics = &observer->metrics;
	double seconds = (double)time_since(began, clock_precise()) / SECOND;

	for (size_t i = 0; i < METRICS_PROTOCOLS; i++) {
		if (claim(&metrics->protocols[i].name, protocol)) {
			histogram_add(&metrics->protocols[i].latency, &latency_bounds, seconds);
			break;
		}
	}
	for (size_t i = 0; i < METRICS_COMMANDS; i++) {
		if (claim(&metrics->commands[i].protocol, protocol) &&
		    claim(&metrics->commands[i].name, command ? command : "unknown")) {
			metrics->commands[i].failed += failed;
			metrics->commands[i].succeeded += !failed;
			break;
		}
	}
}

int health_check(const struct observer *observer, struct error *err)
{
	int rc = calls_check(observer->calls, err);

	return rc || !observer->outlets.store ? rc : store_check(observer->outlets.store, err);
}

static void gauge(struct exposition *page, const char *name, const char *help, __u64 value)
{
	expose_gauge(page, name, help);
	expose_value(page, NULL, value);
}

static void counter(struct exposition *page, const char *name, const char *help, __u64 value)
{
	expose_counter(page, name, help);
	expose_value(page, NULL, value);
}

static void write_agent(struct exposition *page, const struct observer *observer)
{
	struct error err;

	expose_gauge(page, "build_info", "The running version.");
	expose_value(page, LABELS("version", LATCHD_VERSION), 1);
	gauge(page, "start_time_seconds", "When the agent started, since 1970.",
	      observer->metrics.started);
	gauge(page, "ready", "1 if the relay can take a call.", health_check(observer, &err) == 0);
	gauge(page, "draining", "1 while new calls are refused on request.",
	      calls_are_draining(observer->calls));
}

/* Names may share an address, and with it its ports. */
static bool is_first_on_address(const struct datapath_options *options, size_t index)
{
	for (size_t i = 0; i < index; i++)
		if (interface_is_at(&options->interfaces[i], &options->interfaces[index].local,
				    options->interfaces[index].realm))
			return false;
	return true;
}

#define ADDRESS_OF(interface) zoned_string(&(interface)->local, (interface)->realm)

static void write_interfaces(struct exposition *page, const struct observer *observer)
{
	const struct datapath_options *options = datapath_options(observer->datapath);

	gauge(page, "ports_per_address", "The size of the port range.",
	      options->port_max - options->port_min + 1);
	expose_gauge(page, "free_ports", "Relay ports that no call has.");
	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];

		if (is_first_on_address(options, i))
			expose_value(page, LABELS("address", ADDRESS_OF(interface)),
				     ports_free_on(datapath_ports(observer->datapath), interface));
	}
	expose_gauge(page, "interface_present", "1 while an interface's address is on this host.");
	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];

		expose_value(page,
			     LABELS("interface", interface->name, "address", ADDRESS_OF(interface)),
			     datapath_has_address(observer->datapath, interface));
	}
	expose_gauge(page, "interface_mode", "1 for the XDP mode that an interface is in.");
	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];
		const char *why;
		enum xdp_mode current =
			datapath_interface_mode(observer->datapath, interface, &why);

		for (enum xdp_mode mode = XDP_MODE_NATIVE; mode <= XDP_MODE_OFF; mode++)
			expose_value(page,
				     LABELS("interface", interface->name, "address",
					    ADDRESS_OF(interface), "mode", xdp_mode_name(mode)),
				     mode == current);
	}
}

static void write_calls(struct exposition *page, const struct observer *observer)
{
	const struct call_counters *calls = calls_counters(observer->calls);

	gauge(page, "calls", "Calls that are served here and have not ended.", calls->live);
	gauge(page, "standby_calls", "Calls of another relay that this one could take over.",
	      calls->foreign);
	counter(page, "calls_started_total", "Calls begun by an offer or a leg.", calls->created);
	counter(page, "calls_restored_total", "Calls brought back from a record.", calls->restored);
	counter(page, "control_warnings_total", "Requests of which a part was not carried out.",
		observer->refusals.warned);
	counter(page, "calls_rejected_total", "New calls refused for want of room.",
		calls->rejected);
	expose_counter(page, "calls_ended_total", "Calls that ended.");
	for (enum call_end end = END_NONE + 1; end < END_COUNT; end++)
		expose_value(page, LABELS("reason", call_end_name(end)), calls->ended[end]);
}

static void write_traffic(struct exposition *page, const struct observer *observer)
{
	struct datapath_totals totals;

	datapath_totals(observer->datapath, &totals);
	gauge(page, "flows", "Flows in use.", totals.flows);
	gauge(page, "tcp_flows", "Those of them that carry TCP.", totals.tcp_flows);
	expose_counter(page, "forwarded_packets_total", "UDP packets sent on to the other party.");
	expose_value(page, LABELS("path", "fast"), totals.fast.packets);
	expose_value(page, LABELS("path", "socket"), totals.socket.packets);
	expose_counter(page, "forwarded_bytes_total", "Payload sent on to the other party.");
	expose_value(page, LABELS("path", "fast"), totals.fast.bytes);
	expose_value(page, LABELS("path", "socket"), totals.socket.bytes);
	expose_value(page, LABELS("path", "tcp"), totals.tcp.bytes);
	expose_counter(page, "dropped_packets_total", "Packets to a flow that went no further.");
	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
		expose_value(page, LABELS("reason", reason_name(reason)), totals.drops[reason]);
	counter(page, "events_lost_total", "Events that the fast path had no room to report.",
		totals.events_lost);
	counter(page, "copies_lost_total", "Packets that a recording or a subscriber did not get.",
		totals.copies_lost);
	counter(page, "log_lines_dropped_total", "Log lines that standard error had no room for.",
		log_dropped_count());
}

static void write_latches(struct exposition *page, const struct metrics *metrics)
{
	expose_counter(page, "latches_total", "Sources that latched, by their rank at the time.");
	for (enum rank rank = RANK_NONE + 1; rank < RANK_COUNT; rank++)
		expose_value(page, LABELS("rank", rank_name(rank)), metrics->latches[rank]);
	expose_counter(page, "latch_moves_total", "Latches that moved or were dropped.");
	for (enum latch_cause cause = CAUSE_FIRST + 1; cause < CAUSE_COUNT; cause++)
		expose_value(page, LABELS("cause", cause_name(cause)), metrics->moves[cause]);
	counter(page, "open_latches_total", "Latches that --latch restricted would have refused.",
		metrics->open_latches);
	gauge(page, "unguarded_calls", "Calls in which signalling names no source for a party.",
	      metrics->unguarded_calls);
	counter(page, "unguarded_calls_total", "Calls that were unguarded at some time.",
		metrics->unguarded_total);
}

static void write_handshakes(struct exposition *page, const struct datapath *datapath)
{
	static const char *const results[DTLS_STATE_COUNT] = {
		[DTLS_TIMED_OUT] = "timed_out",
		[DTLS_FAILED] = "failed",
		[DTLS_WRONG_FINGERPRINT] = "wrong_fingerprint",
		[DTLS_ESTABLISHED] = "established",
	};

	expose_counter(page, "dtls_handshakes_total", "DTLS handshakes that have ended.");
	for (enum dtls_state state = DTLS_TIMED_OUT; state < DTLS_STATE_COUNT; state++)
		expose_value(page, LABELS("result", results[state]),
			     datapath_handshakes(datapath, state));
}

static void write_quality(struct exposition *page, const struct metrics *metrics)
{
	counter(page, "silences_total", "Times that a party that should send was quiet for 5 s.",
		metrics->silences);
	for (size_t i = 0; i < MEASURE_COUNT; i++) {
		expose_histogram(page, measures[i].name, measures[i].help);
		expose_buckets(page, NULL, &metrics->measures[i], &measures[i].bounds);
	}
}

static void write_control(struct exposition *page, const struct metrics *metrics)
{
	expose_counter(page, "control_requests_total", "Control requests that were answered.");
	for (size_t i = 0; i < METRICS_COMMANDS && metrics->commands[i].name; i++) {
		const char *protocol = metrics->commands[i].protocol;
		const char *command = metrics->commands[i].name;

		expose_value(page, LABELS("protocol", protocol, "command", command, "result", "ok"),
			     metrics->commands[i].succeeded);
		expose_value(page,
			     LABELS("protocol", protocol, "command", command, "result", "error"),
			     metrics->commands[i].failed);
	}
	expose_histogram(page, "control_request_duration_seconds",
			 "From reading a request to answering it.");
	for (size_t i = 0; i < METRICS_PROTOCOLS && metrics->protocols[i].name; i++)
		expose_buckets(page, LABELS("protocol", metrics->protocols[i].name),
			       &metrics->protocols[i].latency, &latency_bounds);
}

static void write_store(struct exposition *page, const struct store *store)
{
	struct store_figures figures = store_figures(store);

	counter(page, "record_failures_total", "Call records that could not be written.",
		figures.write_failures);
	if (!figures.redis.configured)
		return;
	gauge(page, "redis_up", "1 while Redis is connected.", figures.redis.connected);
	gauge(page, "redis_backlog", "Calls whose latest change Redis has not confirmed.",
	      figures.redis.backlog);
	counter(page, "redis_errors_total", "Redis commands and connections that failed.",
		figures.redis.errors);
}

static void write_history(struct exposition *page, struct history_figures figures)
{
	counter(page, "history_calls_total", "Ended calls that were written to the history.",
		figures.written);
	counter(page, "history_lost_total", "Ended calls that could not be written to it.",
		figures.lost);
}

static void write_homer(struct exposition *page, struct homer_figures figures)
{
	counter(page, "homer_reports_total", "RTCP reports that were sent to Homer.", figures.sent);
	counter(page, "homer_lost_total", "RTCP reports that could not be sent to it.",
		figures.lost);
}

int metrics_write(struct observer *observer, struct evbuffer *out)
{
	struct exposition page = { .out = out };

	datapath_catch_up(observer->datapath);
	write_agent(&page, observer);
	write_interfaces(&page, observer);
	write_calls(&page, observer);
	write_traffic(&page, observer);
	write_latches(&page, &observer->metrics);
	write_handshakes(&page, observer->datapath);
	write_quality(&page, &observer->metrics);
	write_control(&page, &observer->metrics);
	if (observer->outlets.store)
		write_store(&page, observer->outlets.store);
	if (observer->outlets.history)
		write_history(&page, history_figures(observer->outlets.history));
	if (observer->outlets.homer)
		write_homer(&page, homer_figures(observer->outlets.homer));
	return page.failed ? -ENOMEM : 0;
}
