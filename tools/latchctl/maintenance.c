/* SPDX-License-Identifier: BSD-2-Clause */
/* drain and unload: taking a relay out of service. */
#include <limits.h>
#include <sys/stat.h>

#include <bpf/libbpf.h>

#include "commands.h"
#include "loader/unload.h"
#include "store/store.h"

#define CALLS_SHOWN 20
#define POLL_US	    250000

static int print_calls_left(struct client *client, double count, struct error *err)
{
	auto_json json_t *calls = NULL;
	int rc;

	print(STYLE_NOTICE, "draining");
	printf(": new calls are refused; %.0f call%s left\n", count, plural(count));
	if (!count || count > CALLS_SHOWN)
		return 0;
	rc = client_list(client, "calls", NULL, &calls, err);
	if (!rc)
		list_print_calls(calls);
	return rc;
}

/* Keeps the count of calls in `state` current. */
static int wait_for_last_call(struct client *client, json_t *state, struct error *err)
{
	while (number_at(state, "calls")) {
		auto_json json_t *status = NULL;
		double left;
		int rc;

		fflush(stdout);
		usleep(POLL_US);
		rc = client_request(client, "status", NULL, &status, err);
		if (rc)
			return rc;
		if (!flag_at(status, "draining"))
			return error_set(err, -ECANCELED, "someone has undone the drain");
		left = number_at(status, "calls");
		if (left != number_at(state, "calls") && !output.json)
			printf("%.0f call%s left\n", left, plural(left));
		if (json_object_set(state, "calls", json_object_get(status, "calls")))
			return error_no_memory(err);
	}
	return 0;
}

int drain_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	bool undo = arguments->options[OPTION_UNDO], wait = arguments->options[OPTION_WAIT];
	auto_json json_t *request = json_pack("{sb}", "undo", undo);
	auto_json json_t *state = NULL;
	int rc;

	if (undo && wait)
		return usage_error(err, "drain: --undo leaves nothing to --wait for");
	rc = client_request(client, "drain", request, &state, err);
	if (!rc && !output.json && undo)
		puts("no longer draining: new calls are taken");
	else if (!rc && !output.json)
		rc = print_calls_left(client, number_at(state, "calls"), err);
	if (!rc && !output.json && flag_at(state, "serves_rtpproxy"))
		printf("Over the rtpproxy protocol, Kamailio must be told too: kamcmd rtpproxy.enable URL %d\n",
		       undo);
	if (!rc && wait)
		rc = wait_for_last_call(client, state, err);
	if (!rc)
		output_as_json(state);
	return rc;
}

static int unload_running(struct client *client, struct error *err)
{
	auto_json json_t *result = NULL;
	int rc = client_request(client, "unload", NULL, &result, err);
	double calls = number_at(result, "calls");

	if (rc)
		return rc;
	json_object_set_new(result, "running", json_true());
	if (!output_as_json(result))
		print_wrapped(
			STYLE_PLAIN, 0,
			"XDP is off every device. latchd is still running, and relays its %.0f call%s by the socket path; restart it to load XDP again.",
			calls, plural(calls));
	return 0;
}

/* `run_dir` is NULL if its records are a running agent's. */
static int unload_left_behind(const char *pin_dir, const char *run_dir, struct error *err)
{
	auto_json json_t *result = NULL;
	unsigned int found = 0, records = 0;
	int rc;

	/* libbpf would tell of each filter that has gone already. */
	libbpf_set_print(NULL);
	rc = unload_directory(pin_dir, &found, err);
	if (rc == -EBUSY)
		return error_set(err, rc, "%s: a running latchd uses it; give that one's --run-dir",
				 pin_dir);
	/* The records go too, or the next start would bring back calls that are long dead. */
	if (!rc && run_dir)
		rc = store_remove_records(run_dir, &records, err);
	if (rc)
		return -EIO;
	result = json_pack("{sb si}", "running", false, "pins", (int)found);
	if (output_as_json(result))
		return 0;
	if (found)
		puts("XDP is off every device, and the calls that latchd left behind have ended.");
	else if (records)
		puts("The calls that latchd left behind have ended.");
	else
		printf("Nothing is loaded at %s.\n", pin_dir);
	return 0;
}

static bool is_same_file(const char *one, const char *other)
{
	struct stat a, b;

	return !strcmp(one, other) ||
	       (!stat(one, &a) && !stat(other, &b) && a.st_dev == b.st_dev && a.st_ino == b.st_ino);
}

/* To remove the records of calls that another pin directory still carries would lose them. */
static int unload_with_records(const char *pin_dir, const char *run_dir, struct error *err)
{
	char link[PATH_MAX], linked[PATH_MAX];

	snprintf(link, sizeof(link), "%s/" PINS_LINK, run_dir);
	if (!realpath(link, linked))
		return unload_left_behind(pin_dir ? pin_dir : DEFAULT_PIN_DIR, run_dir, err);
	if (pin_dir && !is_same_file(pin_dir, linked))
		return error_set(
			err, -EIO,
			"--pin-dir %.200s: the latchd of %.200s used %.200s; give that, or no --pin-dir",
			pin_dir, run_dir, linked);
	return unload_left_behind(linked, run_dir, err);
}

int unload_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	const char *pin_dir = arguments->options[OPTION_PIN_DIR];
	/* A pin directory of one's own and the usual run directory may belong to two relays. */
	bool paired = !pin_dir || arguments->options[OPTION_RUN_DIR] ||
		      is_same_file(pin_dir, DEFAULT_PIN_DIR);
	auto_json json_t *status = NULL;
	int rc = client_connect(client, err);

	if (rc == -ENOENT)
		return paired ? unload_with_records(pin_dir, run_dir_of(arguments), err)
			      : unload_left_behind(pin_dir, NULL, err);
	if (!rc)
		rc = client_request(client, "status", NULL, &status, err);
	if (rc)
		return rc;
	if (pin_dir && !is_same_file(pin_dir, text_or(status, "pin_dir", "")))
		return unload_left_behind(pin_dir, NULL, err);
	return unload_running(client, err);
}
