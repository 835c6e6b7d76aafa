/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void error_format(struct error *err, const char *format, ...)
{
	struct error fresh;
	va_list arguments;

	if (!err)
		return;
	va_start(arguments, format);
	vsnprintf(fresh.text, sizeof(fresh.text), format, arguments);
	va_end(arguments);
	*err = fresh;
}

void error_append(struct error *err, const char *format, ...)
{
	char clause[sizeof(err->text)];
	va_list arguments;

	if (!err)
		return;
	va_start(arguments, format);
	vsnprintf(clause, sizeof(clause), format, arguments);
	va_end(arguments);

	size_t length = strlen(err->text);
	const char *separator = length ? "; " : "";

	if (!strstr(err->text, clause) &&
	    length + strlen(separator) + strlen(clause) < sizeof(err->text))
		stpcpy(stpcpy(err->text + length, separator), clause);
}
