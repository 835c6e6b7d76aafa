/* SPDX-License-Identifier: BSD-2-Clause */
/* Aligned columns that fit the screen: texts are shortened first, and then columns left out. */
#pragma once

#include "output.h"

#define TABLE_COLUMNS_MAX 12

struct column {
	const char *title;
	size_t least; /* the width to which its texts may be shortened; 0 if they may not */
	int optional; /* the column with the highest is the first to go; 0 stays */
	bool right;   /* aligned, as numbers are */
};

struct table {
	const struct column *columns;
	size_t column_count;
	size_t indent;
	struct cell *cells;
	size_t count, room;
};

#define TABLE(array, margin) \
	((struct table){     \
		.columns = (array), .column_count = ARRAY_SIZE(array), .indent = (margin) })

/* Adds the next cell. A row ends when it has one for each column. */
void table_add(struct table *table, enum style style, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* These go between rows, as a line at the left edge or as a remark on the row above. */
void table_add_heading(struct table *table, const char *text);
void table_add_note(struct table *table, enum style style, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Prints the table, and empties it. */
void table_print(struct table *table);
