/* SPDX-License-Identifier: BSD-2-Clause */
/* latchd: puts the parts together in order, runs the event loop, and takes them apart again. */
#include <event2/event.h>
#include <signal.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "config/config.h"
#include "control/control.h"
#include "copy/copier.h"
#include "forward/foresee.h"
#include "forward/names.h"
#include "history/history.h"
#include "observe/observe.h"
#include "store/store.h"

/* latchd.service does not start the agent again after these two. */
#define EXIT_USAGE	  2
#define EXIT_CANNOT_START 3

static const int signals[] = { SIGTERM, SIGINT, SIGHUP };

struct agent {
	const struct config *config;
	struct control_services services;
	struct control *control;
	struct homer *homer;
	struct event *signals[ARRAY_SIZE(signals)];
	int stop_signal;
};

/* Each call takes four descriptors, and the usual soft limit of 1,024 is meant for select(). */
static void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

static void on_signal(evutil_socket_t number, short what, void *context)
{
	struct agent *agent = context;

	(void)what;
	if (number == SIGHUP) {
		log_notice("ignoring SIGHUP: to apply a new configuration, restart; calls go on");
		return;
	}
	agent->stop_signal = number;
	event_base_loopbreak(agent->services.loop);
}

static int open_loop(struct agent *agent, struct error *err)
{
	struct event_base *loop = agent->services.loop = event_base_new();

	if (!loop)
		return error_set(err, -errno, "cannot make the event loop: %m");
	/* A client or a TCP party that has gone is an error to handle, and so is a full disk. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
		agent->signals[i] = evsignal_new(loop, signals[i], on_signal, agent);
		if (!agent->signals[i] || event_add(agent->signals[i], NULL))
			return error_no_memory(err);
	}
	return 0;
}

static int open_observer(struct agent *agent, struct error *err)
{
	const struct config *config = agent->config;
	struct control_services *parts = &agent->services;
	int rc = 0;

	if (config->history.size)
		rc = history_open(parts->loop, &config->history, &parts->history, err);
	if (!rc && endpoint_is_set(&config->homer.collector))
		rc = homer_open(parts->loop, parts->calls, &config->homer, &agent->homer, err);
	if (rc)
		return rc;
	return observer_open(parts->loop, parts->datapath, parts->calls,
			     &(struct outlets){ parts->store, parts->history, agent->homer },
			     &parts->observer, err);
}

/* Nothing that an earlier agent left running is changed until all that could fail has worked. */
static int agent_open(struct agent *agent, struct error *err)
{
	const struct config *config = agent->config;
	struct control_services *parts = &agent->services;
	int rc = open_loop(agent, err);

	parts->options = &config->control;
	rc = rc ?: store_open(&config->store, &parts->store, err);
	rc = rc ?: datapath_open(parts->loop, &config->datapath, &parts->datapath, err);
	rc = rc ?: calls_open(parts->loop, parts->datapath, &config->call, &parts->calls, err);
	rc = rc
		     ?: copier_open(parts->loop, parts->calls, config->recording_dir,
				    &parts->copier, err);
	rc = rc ?: open_observer(agent, err);
	rc = rc ?: control_open(parts, &agent->control, err);
	rc = rc ?: store_restore(parts->store, parts->loop, parts->calls, err);
	return rc ?: datapath_start(parts->datapath, err);
}

static void agent_close(struct agent *agent)
{
	struct control_services *parts = &agent->services;

	control_close(agent->control);
	observer_close(parts->observer);
	homer_close(agent->homer);
	copier_close(parts->copier);
	store_close(parts->store);
	calls_close(parts->calls);
	datapath_close(parts->datapath);
	history_close(parts->history);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		if (agent->signals[i])
			event_free(agent->signals[i]);
	if (parts->loop)
		event_base_free(parts->loop);
}

static void announce(const struct agent *agent)
{
	const struct datapath_options *options = &agent->config->datapath;

	log_notice("latchd %s is ready: ports %u to %u, latching %s, live calls: %zu",
		   LATCHD_VERSION, options->port_min, options->port_max,
		   latch_policy_name(agent->config->call.policy),
		   calls_counters(agent->services.calls)->live);
	sd_notify(0, "READY=1");
}

/* SIGTERM is what a restart or an upgrade sends, and calls must not notice those. */
static void stop(struct agent *agent)
{
	const struct control_services *parts = &agent->services;
	size_t live = calls_counters(parts->calls)->live;
	struct error why;

	sd_notify(0, "STOPPING=1");
	store_drain(parts->store, false, NULL);
	if (agent->stop_signal == SIGINT || !live) {
		store_discard(parts->store);
		if (datapath_unload(parts->datapath, &why))
			log_error("stopped, but the fast path is still loaded: %s", why.text);
		else
			log_notice("stopped, and left nothing behind; calls ended: %zu", live);
	} else if (datapath_is_pinned(parts->datapath)) {
		log_notice(
			"stopped, with live calls (%zu) going on in XDP until the next start; to end them, run: latchctl --run-dir %s unload --pin-dir %s",
			live, agent->config->store.run_dir, agent->config->datapath.pin_dir);
	} else {
		log_notice(
			"stopped, with live calls (%zu) silent until the next start, since XDP is off; to end them, run: latchctl --run-dir %s unload",
			live, agent->config->store.run_dir);
	}
}

/* Might a start that failed so work a moment later? An address may be on its way, at boot. */
static bool is_passing(int code)
{
	return code == -EADDRNOTAVAIL || code == -ENOMEM || code == -ENOBUFS || code == -ENFILE ||
	       code == -EAGAIN || code == -EINTR;
}

/* Returns the exit status. */
static int run(const struct config *config, struct error *err)
{
	auto_fini(agent_close) struct agent agent = { .config = config };
	int rc;

	log_never_wait();
	raise_descriptor_limit();
	rc = agent_open(&agent, err);
	if (rc)
		return is_passing(rc) ? EXIT_FAILURE : EXIT_CANNOT_START;
	announce(&agent);
	if (event_base_dispatch(agent.services.loop) < 0)
		return error_set(err, EXIT_FAILURE, "the event loop failed: %m");
	stop(&agent);
	return EXIT_SUCCESS;
}

/* Ends what --check prints, and returns the exit status. */
static int check_host(const struct config *config, struct error *err)
{
	if (foresee_modes(&config->datapath, stdout, err))
		return EXIT_CANNOT_START;
	puts("The configuration is valid.");
	return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
	auto_fini(config_free) struct config config = { 0 };
	struct error err;

	if (config_load(argc, argv, &config, &err)) {
		log_error("%s", err.text);
		return EXIT_USAGE;
	}
	bool reported = config_report(&config, stdout);

	if (config.help || config.version)
		return EXIT_SUCCESS;

	int status = reported ? check_host(&config, &err) : run(&config, &err);

	if (status != EXIT_SUCCESS)
		log_error("%s", err.text);
	return status;
}
