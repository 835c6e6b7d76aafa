/* SPDX-License-Identifier: BSD-2-Clause */
/* Adds calls, and drops the oldest blocks to make room for each new one. */
#include <limits.h>
#include <sys/param.h>
#include <sys/statvfs.h>

#include "base/paths.h"
#include "history/internal.h"

#define DICTIONARY_MAX 8192
#define JOURNAL_MAX    (4ULL << 20)
#define ROW_OVERHEAD   32 /* bytes, for a row's header and the slack of its page */

/* A quarter of the file system, up to this, is left free: call records may need it. */
#define SPARE_MAX (64ULL << 20)

/* A block may overrun its bytes by one call, and the bytes are an estimate. */
#define BLOCK_MARGIN 3

/* These are the shares of --history-size, in bytes. */
struct budget {
	__u64 file;
	__u64 block;
	__u64 growth; /* that the file system has room for */
};

static struct budget budget_of(const struct database *database)
{
	__u64 size = database->size, growth = size;
	struct statvfs disk;

	if (!fstatvfs(database->lock, &disk) && disk.f_blocks) {
		__u64 total = disk.f_blocks * disk.f_frsize, spare = MIN(total / 4, SPARE_MAX);

		size = MIN(size, total - spare);
		growth = MAX(disk.f_bavail * disk.f_frsize, spare) - spare;
	}

	/* The journal holds the pages of one block at a time. */
	__u64 journal = MIN(size / 8, JOURNAL_MAX);

	return (struct budget){ size - journal, journal / (BLOCK_MARGIN + 1), growth };
}

static int begin(struct database *database)
{
	return sql_run_text(database, "BEGIN IMMEDIATE");
}

/* `excess` is the number of pages by which the file is longer than it may be. */
static int drop_oldest_block(struct database *database, __s64 excess)
{
	__s64 next = 0;
	int code = begin(database);

	code = code ?: sql_number(database, "SELECT first FROM blocks LIMIT 1 OFFSET 1", &next);
	code = code
		       ?: sql_run_text(database,
				       "DELETE FROM terms WHERE block < %1$lld;"
				       "DELETE FROM calls WHERE number < %1$lld;"
				       "DELETE FROM dictionaries WHERE block < %1$lld;"
				       "DELETE FROM blocks WHERE first < %1$lld",
				       next ?: LLONG_MAX);
	if (!code && excess > 0)
		code = sql_run_text(database, "PRAGMA incremental_vacuum(%lld)", excess);
	return code ?: sql_run_text(database, "COMMIT");
}

static int make_room(struct database *database, const struct budget *budget)
{
	for (;;) {
		__s64 pages = 0, free_pages = 0, oldest = 0;
		int code = sql_number(database, "PRAGMA page_count", &pages);

		code = code ?: sql_number(database, "PRAGMA freelist_count", &free_pages);
		code = code ?: sql_number(database, "SELECT min(first) FROM blocks", &oldest);
		if (code)
			return code;

		__u64 limit = MIN(budget->file, pages * PAGE_BYTES + budget->growth);
		__u64 needed = BLOCK_MARGIN * budget->block;
		__s64 excess = pages - (__s64)(budget->file / PAGE_BYTES);

		if ((pages - free_pages) * PAGE_BYTES + needed <= limit)
			return excess > 0 ? sql_run_text(database, "PRAGMA incremental_vacuum")
					  : SQLITE_OK;
		/* On a disk that others have filled, the old calls are not given up in vain. */
		if (!oldest || 2 * needed > limit)
			return SQLITE_FULL;
		code = drop_oldest_block(database, excess);
		if (code)
			return code;
	}
}

/* A new file takes its numbers from the clock, so that they go on rising after a lost one. */
static int start_block(struct database *database, const struct budget *budget,
		       const struct history_entry *entry)
{
	struct span dictionary = { entry->text.data, MIN(entry->text.length, DICTIONARY_MAX) };
	sqlite3_stmt *add = database->statements[SQL_ADD_DICTIONARY];
	__s64 first = 0;
	int code = sql_number(database, "SELECT max(number) + 1 FROM calls", &first);

	code = code ?: make_room(database, budget);
	code = code ?: begin(database);
	if (code)
		return code;
	first = first ?: (__s64)(clock_read(CLOCK_REALTIME) / MICROSECOND);
	database->block = (struct block){ .first = first, .bytes = dictionary.length };

	ZSTD_CCtx_reset(database->packer, ZSTD_reset_session_and_parameters);
	ZSTD_CCtx_setParameter(database->packer, ZSTD_c_compressionLevel, -1);
	ZSTD_CCtx_setParameter(database->packer, ZSTD_c_checksumFlag, 1);
	if (ZSTD_isError(
		    ZSTD_CCtx_loadDictionary(database->packer, dictionary.data, dictionary.length)))
		return SQLITE_NOMEM;
	sqlite3_bind_int64(add, 1, first);
	sql_bind(add, 2, dictionary);
	return sql_run(add);
}

/* Returns SQLITE_TOOBIG, with nothing added, for a call that would take over a block by itself. */
static int add_call(struct database *database, const struct budget *budget,
		    const struct history_entry *entry)
{
	sqlite3_stmt *call = database->statements[SQL_ADD_CALL];
	sqlite3_stmt *term = database->statements[SQL_ADD_TERM];
	size_t room = ZSTD_compressBound(entry->text.length);
	struct block *block = &database->block;
	auto_free char *packed = malloc(room);

	if (!packed)
		return SQLITE_NOMEM;

	size_t length = ZSTD_compress2(database->packer, packed, room, entry->text.data,
				       entry->text.length);
	size_t bytes = length + ROW_OVERHEAD;

	if (ZSTD_isError(length))
		return SQLITE_NOMEM;
	for (size_t i = 0; i < entry->term_count; i++)
		bytes += entry->terms[i].bytes.length + entry->terms[i].ports.length + ROW_OVERHEAD;
	if (bytes > budget->block || entry->text.length > TEXT_MAX)
		return SQLITE_TOOBIG;

	sqlite3_bind_int64(call, 1, block->first + (__s64)block->calls);
	sqlite3_bind_int64(call, 2, entry->began);
	sqlite3_bind_int64(call, 3, entry->ended);
	sql_bind(call, 4, (struct span){ packed, length });

	int code = sql_run(call);

	sqlite3_bind_int64(term, 1, block->first);
	sqlite3_bind_int64(term, 3, (__s64)block->calls);
	for (size_t i = 0; !code && i < entry->term_count; i++) {
		sql_bind(term, 2, entry->terms[i].bytes);
		sql_bind(term, 4, entry->terms[i].ports);
		code = sql_run(term);
	}
	block->calls++;
	block->bytes += bytes;
	return code;
}

static bool has_room(const struct block *block, const struct budget *budget)
{
	return block->first && block->calls < BLOCK_CALLS && block->bytes < budget->block;
}

/* Writes, in one transaction, those of `*entries` that go into one block, and steps past them. */
static int write_some(struct database *database, const struct history_entry **entries,
		      size_t *written)
{
	sqlite3_stmt *widen = database->statements[SQL_WIDEN_BLOCK];
	const struct budget budget = budget_of(database);
	const struct history_entry *entry = *entries;
	__s64 began = entry->began, ended = entry->ended;
	size_t count = 0;
	int code = has_room(&database->block, &budget) ? begin(database)
						       : start_block(database, &budget, entry);

	while (!code && entry && (entry == *entries || has_room(&database->block, &budget))) {
		code = add_call(database, &budget, entry);
		count += !code;
		if (code == SQLITE_TOOBIG) {
			database_note_trouble(
				database,
				&(struct error){ "one is too large for this --history-size" });
			code = SQLITE_OK;
		}
		began = MIN(began, entry->began);
		ended = MAX(ended, entry->ended);
		entry = entry->next;
	}
	if (code)
		return code;
	sqlite3_bind_int64(widen, 1, database->block.first);
	sqlite3_bind_int64(widen, 2, database->block.first + (__s64)database->block.calls - 1);
	sqlite3_bind_int64(widen, 3, began);
	sqlite3_bind_int64(widen, 4, ended);
	code = sql_run(widen)
		       ?: sql_run_text(database, "%s",
				       database->block.calls ? "COMMIT" : "ROLLBACK");
	if (code)
		return code;
	if (!database->block.calls)
		database->block = (struct block){ 0 };
	*entries = entry;
	*written += count;
	return SQLITE_OK;
}

size_t database_write(struct database *database, const struct history_entry *entries)
{
	bool renewed = false;
	size_t written = 0;
	struct error err;
	int rc = database_open(database, &err);

	while (!rc && entries) {
		int code = write_some(database, &entries, &written);

		rc = code ? database_fail(database, code, &err) : 0;
		if (rc == -EUCLEAN && !renewed) {
			renewed = true;
			rc = database_open(database, &err);
		}
	}
	if (rc)
		database_note_trouble(database, &err);
	return written;
}

void database_check(struct database *database)
{
	struct error err;
	int rc;

	/* Parents are made only now, since one may be the run directory, which store/ looks after.
	 */
	make_directories(database->dir, 0700);
	rc = database_open(database, &err);
	if (!rc) {
		const struct budget budget = budget_of(database);
		int code = make_room(database, &budget);

		rc = code ? database_fail(database, code, &err) : 0;
	}
	if (rc && rc != -EUCLEAN)
		database_note_trouble(database, &err);
}
