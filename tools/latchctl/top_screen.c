/* SPDX-License-Identifier: BSD-2-Clause */
/* The screen of `top`: a list that scrolls, and the explanation of the chosen call. */
#include <curses.h>
#include <limits.h>
#include <sys/param.h>

#include "top.h"

#define INTERVAL_MS  1000
#define HEADER_LINES 4
#define ESCAPE	     27
#define ESCAPE_MS    50 /* to wait for the rest of an arrow key's sequence */
/* A look at thousands of calls costs the agent time, of which it gives one part in so many. */
#define RESTRAINT 20

/* Where the user is: in the list, or in the explanation of the chosen call. */
struct place {
	char *chosen; /* a call-id, so that the choice follows its call; NULL for the worst */
	int row;      /* of that call */
	int first;    /* the row at the top of the screen */
	bool explaining;
	json_t *why;	     /* NULL if there is none, and then */
	struct error no_why; /* says why not */
	int first_line;
};

/* Lines are counted as they are painted, so that those above the screen can be left out. */
static struct {
	int line, first, marked;
} page;

static void paint_screen(enum style style, struct span text)
{
	static const attr_t attributes[STYLE_COUNT] = {
		[STYLE_STRONG] = A_BOLD, [STYLE_FAINT] = A_DIM
	};
	attr_t look =
		attributes[style] | (output.colour && style >= STYLE_GOOD ? COLOR_PAIR(style) : 0);

	/* What is too long for its line is cut, where curses would wrap it. */
	for (struct span rest = text; rest.length;) {
		size_t room = (size_t)(COLS - 1 - getcurx(stdscr));
		struct span line = span_cut(&rest, '\n');
		bool shown = page.line >= page.first && page.line < page.first + LINES - 1;

		attrset(look | (page.line == page.marked ? A_REVERSE : 0));
		if (shown)
			addnstr(line.data, (int)text_head(line, &room).length);
		if (line.data + line.length == text.data + text.length)
			break;
		page.line++;
		if (shown)
			addch('\n');
	}
}

static void begin_page(int first, int marked)
{
	erase();
	page.line = 0;
	page.first = first;
	page.marked = marked;
	/* A character in the last column would wrap by itself, and leave an empty line. */
	output_set_width((size_t)COLS - 1);
}

static void end_page(const char *footer)
{
	attrset(A_DIM);
	mvaddnstr(LINES - 1, 0, footer, COLS - 1);
	refresh();
}

static int clamp(int value, int least, int most)
{
	return MAX(least, MIN(value, most));
}

static int list_height(void)
{
	return MAX(LINES - HEADER_LINES - 1, 1);
}

static void draw_header(const struct snapshot *shot)
{
	size_t faults = 0, i;
	json_t *call;

	json_array_foreach(shot->calls, i, call)
		faults += text_is(call, "health", "fault");
	print(STYLE_STRONG, "%zu call%s", json_array_size(shot->calls),
	      plural((double)json_array_size(shot->calls)));
	print(STYLE_PLAIN, ", ");
	print(faults ? STYLE_BAD : STYLE_PLAIN, "%zu with a fault", faults);
	print(STYLE_PLAIN, "; %.0f ports free",
	      number_at(json_object_get(shot->status, "ports"), "free"));
	if (!flag_at(shot->status, "ready"))
		print(STYLE_NOTICE, "; %s",
		      flag_at(shot->status, "draining") ? "draining" : "taking no calls");
	print(STYLE_PLAIN, "\n");
	if (shot->has_rates)
		print(STYLE_PLAIN, "packets a second: %s in XDP, %s by socket, %s dropped",
		      count_string(shot->fast_rate), count_string(shot->socket_rate),
		      count_string(shot->drop_rate));
	print(STYLE_PLAIN, "\n\n");
}

static void draw_list(const struct snapshot *shot, struct place *place)
{
	auto_json json_t *shown = json_array();
	int count = (int)json_array_size(shot->calls), last;
	char footer[128];

	for (int i = 0; place->chosen && i < count; i++)
		if (text_is(json_array_get(shot->calls, i), "call_id", place->chosen))
			place->row = i;
	place->row = clamp(place->row, 0, count - 1);
	place->first = clamp(place->first, place->row - list_height() + 1, place->row);
	place->first = clamp(place->first, 0, count - list_height());
	last = MIN(place->first + list_height(), count);
	for (int i = place->first; i < last; i++)
		json_array_append(shown, json_array_get(shot->calls, i));

	begin_page(0, HEADER_LINES + place->row - place->first);
	draw_header(shot);
	list_print_calls(shown);
	snprintf(footer, sizeof(footer), "%d to %d of %d; arrows choose, Enter explains, q quits",
		 MIN(place->first + 1, count), last, count);
	end_page(footer);
}

static void draw_why(struct place *place)
{
	begin_page(place->first_line, -1);
	print(STYLE_STRONG, "call ");
	print_wrapped(STYLE_STRONG, strlen("call "), "%s", place->chosen);
	print(STYLE_PLAIN, "\n");
	if (place->why)
		print_why(place->why);
	else
		print_wrapped(STYLE_NOTICE, 0, "%s", place->no_why.text);
	end_page(page.line > page.first + LINES - 1 ? "more below; arrows scroll, q goes back"
						    : "q goes back");
}

/* The call may have ended, which is no reason to leave `top`. */
static void refresh_why(struct client *client, struct place *place)
{
	json_decref(take_ptr(place->why));
	if (place->explaining)
		client_request_call(client, "why", place->chosen, &place->why, &place->no_why);
}

/* Returns the number of lines that a key moves by. */
static int step_of(int key)
{
	switch (key) {
	case KEY_UP:
	case 'k':
		return -1;
	case KEY_DOWN:
	case 'j':
		return 1;
	case KEY_PPAGE:
		return -list_height();
	case KEY_NPAGE:
	case ' ':
		return list_height();
	case KEY_HOME:
	case 'g':
		return INT_MIN / 2;
	case KEY_END:
	case 'G':
		return INT_MAX / 2;
	default:
		return 0;
	}
}

/* Returns false if the user has had enough. */
static bool take_key(struct client *client, const struct snapshot *shot, struct place *place,
		     int key)
{
	bool enter = key == '\n' || key == KEY_ENTER || key == KEY_RIGHT;
	bool quit = key == 'q' || key == 'Q';
	int count = (int)json_array_size(shot->calls);

	if (place->explaining) {
		place->explaining = !quit && key != ESCAPE && key != KEY_LEFT;
		place->first_line =
			clamp(place->first_line + step_of(key), 0, page.line - LINES + 1);
		return true;
	}
	if (!count || !(enter || step_of(key)))
		return !quit;
	place->row = clamp(place->row + step_of(key), 0, count - 1);
	free(place->chosen);
	place->chosen = strdup(text_or(json_array_get(shot->calls, place->row), "call_id", ""));
	place->explaining = enter && place->chosen;
	place->first_line = 0;
	refresh_why(client, place);
	return true;
}

/* Shows the snapshot until the next is due. Returns false if the user has had enough. */
static bool linger(struct client *client, const struct snapshot *shot, struct place *place)
{
	__u64 now = clock_precise(), rest = RESTRAINT * (now - shot->time);
	__u64 due = now + (rest > INTERVAL_MS * MILLISECOND ? rest : INTERVAL_MS * MILLISECOND);

	refresh_why(client, place);
	for (; now < due; now = clock_precise()) {
		if (place->explaining)
			draw_why(place);
		else
			draw_list(shot, place);
		timeout((int)((due - now) / MILLISECOND) + 1);
		if (!take_key(client, shot, place, getch()) || !isatty(STDIN_FILENO))
			return false;
	}
	return true;
}

int top_watch(struct client *client, const struct arguments *arguments, struct snapshot *shot,
	      struct error *err)
{
	SCREEN *screen = newterm(NULL, stdout, stdin);
	struct place place = { 0 };
	int rc = 0;

	if (!screen)
		return error_set(err, -EIO, "top: this terminal's type is not known; set TERM");
	cbreak();
	noecho();
	keypad(stdscr, true);
	set_escdelay(ESCAPE_MS);
	curs_set(0);
	if (output.colour && start_color() == OK && use_default_colors() == OK) {
		init_pair(STYLE_GOOD, COLOR_GREEN, -1);
		init_pair(STYLE_NOTICE, COLOR_YELLOW, -1);
		init_pair(STYLE_BAD, COLOR_RED, -1);
	}
	output.paint = paint_screen;
	while (!rc && linger(client, shot, &place))
		rc = top_refresh(client, arguments, shot, err);
	free(place.chosen);
	json_decref(place.why);
	endwin();
	delscreen(screen);
	return rc;
}
