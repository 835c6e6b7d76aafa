/* SPDX-License-Identifier: BSD-2-Clause */
/* top: the calls, worst first, again and again. */
#include <curses.h>
#include <math.h>

#include "commands.h"

#define INTERVAL_MS  1000
#define HEADER_LINES 4
#define MOS_BEST     4.5
/* A look at thousands of calls costs the agent time, of which it gives one part in so many. */
#define RESTRAINT 20

struct snapshot {
	json_t *calls; /* worst first */
	json_t *status;
	__u64 time;
	double fast_rate, socket_rate, drop_rate; /* packets a second since the one before */
	bool has_rates;
};

static int compare_calls(const void *left, const void *right)
{
	const json_t *calls[] = { *(json_t *const *)left, *(json_t *const *)right };
	double keys[2][6];

	for (size_t i = 0; i < 2; i++) {
		keys[i][0] = text_is(calls[i], "health", "fault");
		/* The figures are rounded, or healthy calls would trade places at each look. */
		keys[i][1] = -round(10 * (number_at(calls[i], "mos") ?: MOS_BEST));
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

static int refresh_snapshot(struct client *client, const struct arguments *arguments,
			    struct snapshot *shot, struct error *err)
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

static void paint_screen(enum style style, struct span text)
{
	static const attr_t attributes[STYLE_COUNT] = {
		[STYLE_STRONG] = A_BOLD, [STYLE_FAINT] = A_DIM
	};

	attrset(attributes[style] | (output.colour && style >= STYLE_GOOD ? COLOR_PAIR(style) : 0));
	/* What is too long for its line is cut, where curses would wrap it. */
	for (struct span rest = text; rest.length;) {
		size_t room = (size_t)(COLS - 1 - getcurx(stdscr));
		struct span line = span_cut(&rest, '\n');

		addnstr(line.data, (int)text_head(line, &room).length);
		if (line.data + line.length < text.data + text.length)
			addch('\n');
	}
}

static void draw(const struct snapshot *shot)
{
	auto_json json_t *shown = json_array();
	size_t faults = 0, i;
	json_t *call;

	json_array_foreach(shot->calls, i, call) {
		faults += text_is(call, "health", "fault");
		if ((int)i < LINES - HEADER_LINES - 1)
			json_array_append(shown, call);
	}
	erase();
	/* A character in the last column would wrap by itself, and leave an empty line. */
	output_set_width((size_t)COLS - 1);
	print(STYLE_STRONG, "%zu call%s", json_array_size(shot->calls),
	      plural((double)json_array_size(shot->calls)));
	print(STYLE_PLAIN, ", ");
	print(faults ? STYLE_BAD : STYLE_PLAIN, "%zu with a fault", faults);
	print(STYLE_PLAIN, "; %.0f ports free",
	      number_at(json_object_get(shot->status, "ports"), "free"));
	if (!flag_at(shot->status, "ready"))
		print(STYLE_NOTICE, "; %s",
		      flag_at(shot->status, "draining") ? "draining" : "taking no calls");
	print(STYLE_FAINT, "  (q quits)\n");
	if (shot->has_rates)
		print(STYLE_PLAIN, "packets a second: %s in XDP, %s by socket, %s dropped",
		      count_string(shot->fast_rate), count_string(shot->socket_rate),
		      count_string(shot->drop_rate));
	print(STYLE_PLAIN, "\n\n");
	list_print_calls(shown);
	if (json_array_size(shown) < json_array_size(shot->calls))
		print(STYLE_FAINT, "and %zu more, none worse",
		      json_array_size(shot->calls) - json_array_size(shown));
	refresh();
}

/* Shows the snapshot until the next is due. Returns false if the user has had enough. */
static bool linger(const struct snapshot *shot)
{
	__u64 now = clock_precise(), rest = RESTRAINT * (now - shot->time);
	__u64 due = now + (rest > INTERVAL_MS * MILLISECOND ? rest : INTERVAL_MS * MILLISECOND);

	for (; now < due; now = clock_precise()) {
		int key;

		draw(shot);
		timeout((int)((due - now) / MILLISECOND) + 1);
		key = getch();
		if (key == 'q' || key == 'Q' || !isatty(STDIN_FILENO))
			return false;
	}
	return true;
}

static int watch(struct client *client, const struct arguments *arguments, struct snapshot *shot,
		 struct error *err)
{
	SCREEN *screen = newterm(NULL, stdout, stdin);
	int rc = 0;

	if (!screen)
		return error_set(err, -EIO, "top: this terminal's type is not known; set TERM");
	cbreak();
	noecho();
	curs_set(0);
	if (output.colour && start_color() == OK && use_default_colors() == OK) {
		init_pair(STYLE_GOOD, COLOR_GREEN, -1);
		init_pair(STYLE_NOTICE, COLOR_YELLOW, -1);
		init_pair(STYLE_BAD, COLOR_RED, -1);
	}
	output.paint = paint_screen;
	while (!rc && linger(shot))
		rc = refresh_snapshot(client, arguments, shot, err);
	endwin();
	delscreen(screen);
	return rc;
}

int top_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	struct snapshot shot = { 0 };
	int rc = refresh_snapshot(client, arguments, &shot, err);

	if (!rc && !output_as_json(shot.calls)) {
		if (isatty(STDOUT_FILENO) && isatty(STDIN_FILENO))
			rc = watch(client, arguments, &shot, err);
		else
			list_print_calls(shot.calls);
	}
	json_decref(shot.calls);
	json_decref(shot.status);
	return rc;
}
