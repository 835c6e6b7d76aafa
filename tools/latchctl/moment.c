/* SPDX-License-Identifier: BSD-2-Clause */
#include "moment.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "base/span.h"
#include "portable.h"

/* A smaller number is a span without its unit, or a year. */
#define EARLIEST_TIME 1e9

static bool read_span(const char *text, double *seconds)
{
	static const char units[] = "smhd";
	static const double lengths[] = { 1, 60, 3600, 86400 };

	for (*seconds = 0; isdigit((unsigned char)*text); text++) {
		char *end;
		size_t digits = strspn(text, "0123456789.");
		const char *unit = text[digits] ? strchr(units, tolower(text[digits])) : NULL;
		double count = strtod(text, &end);

		if (!unit || end != text + digits)
			return false;
		*seconds += count * lengths[unit - units];
		text = end;
	}
	return !*text;
}

static bool read_calendar(const char *text, const char *form, time_t now, double *seconds)
{
	struct tm time = { 0 };
	const char *rest;
	char *end;
	double fraction = 0;

	localtime_r(&now, &time);
	time.tm_hour = time.tm_min = time.tm_sec = 0;
	rest = strptime(text, form, &time);
	if (rest && *rest == '.' && strstr(form, "%T")) {
		fraction = strtod(rest, &end);
		rest = end;
	}
	if (!rest)
		return false;

	bool zoned = *rest;

	rest = zoned ? strptime(rest, "%z", &time) : rest;
	if (!rest || *rest)
		return false;
	time.tm_isdst = -1;
	for (;; time.tm_mday--) {
		struct tm normal = time;
		time_t whole = zoned ? timegm(&normal) - time.tm_gmtoff : mktime(&normal);

		*seconds = (double)whole + fraction;
		/* A date must exist, and a bare time of day must have passed. */
		if (strstr(form, "%F"))
			return normal.tm_mday == time.tm_mday;
		if (whole <= now)
			return true;
	}
}

int moment_parse(const char *text, time_t now, double *seconds)
{
	static const char *const forms[] = { "%F %T", "%FT%T", "%F %R", "%FT%R", "%F", "%T", "%R" };
	char word[64], *end;

	if (span_copy(word, sizeof(word), span_trim(span_of(text))) || !*word)
		return -EINVAL;
	if (read_span(word, seconds)) {
		*seconds = *seconds < (double)now ? (double)now - *seconds : 0;
		return 0;
	}
	for (size_t i = 0; i < ARRAY_SIZE(forms); i++)
		if (read_calendar(word, forms[i], now, seconds))
			return *seconds >= 0 ? 0 : -EINVAL;
	*seconds = strtod(word + (*word == '@'), &end);
	return !*end && *seconds >= EARLIEST_TIME && *seconds < 100 * EARLIEST_TIME ? 0 : -EINVAL;
}
