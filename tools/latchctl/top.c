/* SPDX-License-Identifier: BSD-2-Clause */
/* top: the calls, worst first, again and again. */
#include <math.h>

#include "top.h"

#define MOS_BEST 4.5

static int compare_calls(const void *left, const void *right)
{
	const json_t *calls[] = { *(json_t *const *)left, *(json_t *const *)right };
	double keys[2][6];

	for (size_t i = 0; i < 2; i++) {
		bool faulty = text_is(calls[i], "health", "fault");
		/* A faulty call has no score if it is silent, which is worse than any loss. */
		double unscored = faulty ? 0 : MOS_BEST;

		keys[i][0] = faulty;
		/* The figures are rounded, or healthy calls would trade places at each look. */
		keys[i][1] = -round(10 * (number_at(calls[i], "mos") ?: unscored));
		keys[i][2] = number_at(calls[i], "loss_percent");
		keys[i][3] = number_at(calls[i], "refused");
		keys[i][4] = floor(number_at(calls[i], "jitter_ms") / 10);
		keys[i][5] = number_at(calls[i], "duration_s");
	}
	for (size_t key = 0; key < ARRAY_SIZE(keys[0]); key++)
		if (keys[0][key] != keys[1][key])
			return keys[0][key] > keys[1][key] ? -1 : 1;
	return 0;
}

static int fetch_worst_first(struct client *client, const struct arguments *arguments,
			     json_t **sorted, struct error *err)
{
	auto_json json_t *calls = NULL;
	auto_free json_t **order = NULL;
	int rc = list_fetch(client, "calls", arguments, &calls, err);
	size_t count = json_array_size(calls);

	if (rc)
		return rc;
	order = calloc(count + 1, sizeof(*order));
	if (!order)
		return error_no_memory(err);
	for (size_t i = 0; i < count; i++)
		order[i] = json_array_get(calls, i);
	qsort(order, count, sizeof(*order), compare_calls);
	*sorted = json_array();
	for (size_t i = 0; i < count; i++)
		json_array_append(*sorted, order[i]);
	return 0;
}

static double forwarded(const json_t *status, const char *path)
{
	return number_at(json_object_get(json_object_get(status, "forwarded"), path), "packets");
}

static double dropped(const json_t *status)
{
	const char *reason;
	json_t *count;
	double sum = 0;

	json_object_foreach(json_object_get(status, "drops"), reason, count)
		sum += json_number_value(count);
	return sum;
}

int top_refresh(struct client *client, const struct arguments *arguments, struct snapshot *shot,
		struct error *err)
{
	auto_json json_t *before = take_ptr(shot->status);
	double seconds = (double)(clock_precise() - shot->time) / SECOND;
	int rc = client_request(client, "status", NULL, &shot->status, err);

	if (rc)
		return rc;
	shot->time = clock_precise();
	shot->has_rates = before;
	shot->fast_rate = (forwarded(shot->status, "fast") - forwarded(before, "fast")) / seconds;
	shot->socket_rate =
		(forwarded(shot->status, "socket") - forwarded(before, "socket")) / seconds;
	shot->drop_rate = (dropped(shot->status) - dropped(before)) / seconds;
	json_decref(take_ptr(shot->calls));
	return fetch_worst_first(client, arguments, &shot->calls, err);
}

int top_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	struct snapshot shot = { 0 };
	int rc = top_refresh(client, arguments, &shot, err);

	if (!rc && !output_as_json(shot.calls)) {
		if (isatty(STDOUT_FILENO) && isatty(STDIN_FILENO))
			rc = top_watch(client, arguments, &shot, err);
		else
			list_print_calls(shot.calls);
	}
	json_decref(shot.calls);
	json_decref(shot.status);
	return rc;
}
