/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The calls lie in blocks of consecutive numbers, and each block has its own range of the index of
 * terms. So a write touches only the few pages of the newest block, the oldest is dropped as a few
 * ranges, and a search takes the blocks in order, with one seek in each.
 */
#pragma once

#include <sqlite3.h>
#include <zstd.h>

#include "base/cleanup.h"
#include "history/database.h"

/* This is part of the format: a search keeps a mark for each call of a block. */
#define BLOCK_CALLS 512
#define TEXT_MAX    (16UL << 20)
#define PAGE_BYTES  4096

enum statement {
	SQL_ADD_DICTIONARY,
	SQL_WIDEN_BLOCK,
	SQL_ADD_CALL,
	SQL_ADD_TERM,
	SQL_BLOCKS_UP,
	SQL_BLOCKS_DOWN,
	SQL_DICTIONARY,
	SQL_TERMS,
	SQL_CALL,
	SQL_COUNT
};

/* This is the block that calls are being added to. It has none until the first. */
struct block {
	__s64 first;
	size_t calls;
	size_t bytes;
};

struct database {
	char *dir, *path;
	__u64 size;
	int lock; /* the directory */
	sqlite3 *sql;
	sqlite3_stmt *statements[SQL_COUNT];
	ZSTD_CCtx *packer;
	struct block block;
	struct error trouble;
	__u64 told; /* when trouble was last noted */
};

/* Returns 0 once the file is open and of this version. */
int database_open(struct database *database, struct error *err);

/*
 * Deals with a failure of SQLite's: undoes the transaction, and sets a damaged file aside. It fills
 * `err` and returns an errno. The functions that return SQLite's codes leave this to their callers.
 */
int database_fail(struct database *database, int code, struct error *err);

void database_note_trouble(struct database *database, const struct error *err);

/* These return SQLite's codes. */
int sql_run(sqlite3_stmt *statement);
int sql_run_text(struct database *database, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
int sql_number(struct database *database, const char *query, __s64 *number);

static inline void sql_bind(sqlite3_stmt *statement, int index, struct span bytes)
{
	sqlite3_bind_blob(statement, index, bytes.data ?: "", (int)bytes.length, SQLITE_STATIC);
}

static inline struct span sql_column(sqlite3_stmt *statement, int index)
{
	const char *data = sqlite3_column_blob(statement, index);

	return (struct span){ data, (size_t)sqlite3_column_bytes(statement, index) };
}
