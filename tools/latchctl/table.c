/* SPDX-License-Identifier: BSD-2-Clause */
#include "table.h"

#include <err.h>
#include <stdlib.h>

#define GAP	    2
#define NOTE_INDENT 2

enum cell_kind {
	CELL_IN_COLUMN,
	CELL_HEADING,
	CELL_NOTE
};

struct cell {
	char *text;
	enum style style;
	enum cell_kind kind;
};

static void append(struct table *table, struct cell cell)
{
	if (table->count == table->room) {
		table->room = 2 * table->room + TABLE_COLUMNS_MAX;
		table->cells = reallocarray(table->cells, table->room, sizeof(cell));
	}
	/* A table with a cell missing would mislead. */
	if (!table->cells || !cell.text)
		errx(EXIT_FAILURE, "out of memory");
	table->cells[table->count++] = cell;
}

void table_add(struct table *table, enum style style, const char *format, ...)
{
	append(table, (struct cell){ FORMATTED(format), style, CELL_IN_COLUMN });
}

void table_add_heading(struct table *table, const char *text)
{
	append(table, (struct cell){ strdup(text), STYLE_STRONG, CELL_HEADING });
}

void table_add_note(struct table *table, enum style style, const char *format, ...)
{
	append(table, (struct cell){ FORMATTED(format), style, CELL_NOTE });
}

static void measure(const struct table *table, size_t *widths)
{
	size_t column = 0;

	for (size_t i = 0; i < table->column_count; i++)
		widths[i] = strlen(table->columns[i].title);
	for (size_t i = 0; i < table->count; i++) {
		size_t width = text_width(table->cells[i].text);

		if (table->cells[i].kind != CELL_IN_COLUMN)
			continue;
		if (width > widths[column])
			widths[column] = width;
		if (++column == table->column_count)
			column = 0;
	}
}

/* Returns how much of its width a column could give up. */
static size_t slack(const struct column *column, size_t width)
{
	return column->least && width > column->least ? width - column->least : 0;
}

static size_t row_width(const struct table *table, const size_t *widths, bool shortened)
{
	size_t total = table->indent;

	for (size_t i = 0; i < table->column_count; i++)
		if (widths[i])
			total += widths[i] + GAP -
				 (shortened ? slack(&table->columns[i], widths[i]) : 0);
	return total - GAP;
}

/* A column that is left out gets a width of 0. */
static void fit(const struct table *table, size_t *widths)
{
	const struct column *columns = table->columns;

	for (int optional = TABLE_COLUMNS_MAX; optional > 0; optional--)
		for (size_t i = 0; i < table->column_count; i++)
			if (columns[i].optional == optional &&
			    row_width(table, widths, true) > output.width)
				widths[i] = 0;
	while (row_width(table, widths, false) > output.width) {
		size_t loosest = 0;

		for (size_t i = 1; i < table->column_count; i++)
			if (slack(&columns[i], widths[i]) >=
			    slack(&columns[loosest], widths[loosest]))
				loosest = i;
		if (!slack(&columns[loosest], widths[loosest]))
			break;
		widths[loosest]--;
	}
}

static void print_row(const struct table *table, const size_t *widths, const struct cell *cells)
{
	size_t owed = table->indent; /* spaces, held back so that no line ends in them */

	for (size_t i = 0; i < table->column_count; i++) {
		size_t used = text_width(cells[i].text);

		if (!widths[i])
			continue;
		if (table->columns[i].right)
			owed += widths[i] - used;
		if (used) {
			print(STYLE_PLAIN, "%*s", (int)owed, "");
			used = print_fitted(cells[i].style, cells[i].text, widths[i]);
			owed = 0;
		}
		owed += GAP + (table->columns[i].right ? 0 : widths[i] - used);
	}
	print(STYLE_PLAIN, "\n");
}

void table_print(struct table *table)
{
	struct cell titles[TABLE_COLUMNS_MAX] = { 0 };
	size_t widths[TABLE_COLUMNS_MAX] = { 0 };

	measure(table, widths);
	fit(table, widths);
	for (size_t i = 0; i < table->column_count; i++)
		titles[i] = (struct cell){ (char *)table->columns[i].title, STYLE_STRONG, 0 };
	print_row(table, widths, titles);

	for (size_t i = 0; i < table->count; i++) {
		const struct cell *cell = &table->cells[i];

		if (cell->kind == CELL_HEADING) {
			print_fitted(cell->style, cell->text, output.width);
			print(STYLE_PLAIN, "\n");
		} else if (cell->kind == CELL_NOTE) {
			print(STYLE_PLAIN, "%*s", (int)(table->indent + NOTE_INDENT), "");
			print_wrapped(cell->style, table->indent + NOTE_INDENT, "%s", cell->text);
		} else {
			print_row(table, widths, cell);
			i += table->column_count - 1;
		}
	}
	while (table->count)
		free(table->cells[--table->count].text);
	free(table->cells);
	table->cells = NULL;
	table->room = 0;
}
