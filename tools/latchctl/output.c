/* SPDX-License-Identifier: BSD-2-Clause */
#include "output.h"

#include <langinfo.h>
#include <locale.h>
#include <sys/ioctl.h>
#include <wchar.h>

#include "control/api/protocol.h"

#define USUAL_WIDTH 100
#define LEAST_WIDTH 40
#define LABEL_WIDTH 12

struct output output;

static void paint_stdout(enum style style, struct span text)
{
	static const char *const codes[STYLE_COUNT] = {
		[STYLE_STRONG] = "1",  [STYLE_FAINT] = "2", [STYLE_GOOD] = "32",
		[STYLE_NOTICE] = "33", [STYLE_BAD] = "31",
	};

	if (output.colour && codes[style])
		printf("\033[%sm%.*s\033[0m", codes[style], SPAN_ARGS(text));
	else
		printf("%.*s", SPAN_ARGS(text));
}

void output_set_width(size_t columns)
{
	output.width = columns > LEAST_WIDTH ? columns : LEAST_WIDTH;
}

void output_open(bool json, bool wide)
{
	struct winsize window;

	/* The agent's text is UTF-8 in any locale, and must be measured as such. */
	if (!setlocale(LC_CTYPE, "") || strcmp(nl_langinfo(CODESET), "UTF-8") != 0)
		setlocale(LC_CTYPE, "C.UTF-8");
	output = (struct output){
		.width = USUAL_WIDTH, .indent = 2, .json = json, .paint = paint_stdout
	};
	output.colour = isatty(STDOUT_FILENO) && !span_of(getenv("NO_COLOR")).length &&
			!span_is(span_of(getenv("TERM")), "dumb");
	if (wide)
		output.width = SIZE_MAX;
	else if (!ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) && window.ws_col)
		output_set_width(window.ws_col);
}

/* Steps over one character, and returns its width. */
static size_t take_character(const char **text)
{
	mbstate_t state = { 0 };
	wchar_t character;
	size_t length = mbrtowc(&character, *text, strnlen(*text, 4), &state);
	int width = length >= 1 && length <= 4 ? wcwidth(character) : -1;

	*text += length >= 1 && length <= 4 ? length : 1;
	return width < 0 ? 1 : (size_t)width;
}

size_t text_width(const char *text)
{
	size_t width = 0;

	while (*text)
		width += take_character(&text);
	return width;
}

struct span text_head(struct span text, size_t *width)
{
	const char *end = text.data;
	size_t used = 0;

	for (const char *next = end; next < text.data + text.length; end = next) {
		size_t more = take_character(&next);

		if (used + more > *width)
			break;
		used += more;
	}
	*width = used;
	return (struct span){ text.data, (size_t)(end - text.data) };
}

size_t print_fitted(enum style style, const char *text, size_t width)
{
	size_t rest = text_width(text), head = (width - strlen(ELLIPSIS) + 1) / 2;

	if (rest <= width) {
		output.paint(style, span_of(text));
		return rest;
	}
	output.paint(style, text_head(span_of(text), &head));
	output.paint(style, SPAN(ELLIPSIS));
	head += strlen(ELLIPSIS);
	while (*text && head + rest > width)
		rest -= take_character(&text);
	output.paint(style, span_of(text));
	return head + rest;
}

void print(enum style style, const char *format, ...)
{
	auto_free char *text = FORMATTED(format);

	output.paint(style, span_of(text));
}

void print_wrapped(enum style style, size_t indent, const char *format, ...)
{
	auto_free char *text = FORMATTED(format);

	for (const char *rest = text; rest;) {
		size_t room = output.width - indent;
		struct span line = text_head(span_of(rest), &room);
		const char *space = rest[line.length] ? memrchr(rest, ' ', line.length + 1) : NULL;

		if (space)
			line.length = (size_t)(space - rest);
		output.paint(style, line);
		output.paint(STYLE_PLAIN, SPAN("\n"));
		rest += line.length + (space != NULL);
		if (!*rest)
			break;
		print(STYLE_PLAIN, "%*s", (int)indent, "");
	}
}

void print_field(const char *label, enum style style, const char *format, ...)
{
	auto_free char *text = FORMATTED(format);

	print(STYLE_PLAIN, "%*s%s:%*s", (int)output.indent, "", label,
	      (int)(LABEL_WIDTH - 1 - strlen(label)), "");
	print_wrapped(style, output.indent + LABEL_WIDTH, "%s", text ? text : "");
}

bool output_as_json(const json_t *value)
{
	size_t format = API_JSON_FORMAT;

	if (!output.json)
		return false;
	if (isatty(STDOUT_FILENO))
		format = (format & ~(size_t)JSON_COMPACT) | JSON_INDENT(2);
	json_dumpf(value, stdout, format);
	putchar('\n');
	return true;
}

enum style health_style(const char *health)
{
	if (span_is(span_of(health), "fault"))
		return STYLE_BAD;
	return span_is(span_of(health), "fine") ? STYLE_GOOD : STYLE_NOTICE;
}

static struct amount scale(double value, double step, const char *const units[static 5])
{
	struct amount amount;
	size_t unit = 0;

	for (; unit < 4 && value >= step - 0.05; unit++)
		value /= step;
	snprintf(amount.text, sizeof(amount.text), "%.*f%s", unit ? 1 : 0, value, units[unit]);
	return amount;
}

struct amount amount_count(double count)
{
	static const char *const units[] = { "", "k", "M", "G", "T" };

	/* A count stays exact for as long as someone might compare it with their own. */
	return scale(count, count < 100000 ? 100000 : 1000, units);
}

struct amount amount_bytes(double bytes)
{
	static const char *const units[] = { " B", " KiB", " MiB", " GiB", " TiB" };

	return scale(bytes, 1024, units);
}

struct amount amount_duration(double seconds)
{
	unsigned int whole = (unsigned int)seconds, minutes = whole / 60, hours = minutes / 60;
	struct amount amount;

	if (hours >= 24)
		snprintf(amount.text, sizeof(amount.text), "%ud%02uh", hours / 24, hours % 24);
	else if (hours)
		snprintf(amount.text, sizeof(amount.text), "%uh%02um", hours, minutes % 60);
	else if (minutes)
		snprintf(amount.text, sizeof(amount.text), "%um%02us", minutes, whole % 60);
	else
		snprintf(amount.text, sizeof(amount.text), "%us", whole);
	return amount;
}

struct amount amount_time_of_day(double epoch_seconds)
{
	unsigned long long milliseconds = (unsigned long long)(epoch_seconds * 1000 + 0.01);
	time_t whole = (time_t)(milliseconds / 1000);
	struct amount amount;
	struct tm local = { 0 };

	localtime_r(&whole, &local);
	snprintf(amount.text, sizeof(amount.text), "%02d:%02d:%02d.%03llu", local.tm_hour % 24,
		 local.tm_min % 60, local.tm_sec % 61, milliseconds % 1000);
	return amount;
}

struct amount amount_date(double epoch_seconds)
{
	time_t whole = (time_t)epoch_seconds;
	struct amount amount = { "" };
	struct tm local;

	if (localtime_r(&whole, &local))
		strftime(amount.text, sizeof(amount.text), "%F %T", &local);
	return amount;
}
