/* SPDX-License-Identifier: BSD-2-Clause */
/* The schema, opening the file, and what is done when it fails. */
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "history/internal.h"

#define APPLICATION_ID	 0x6c746368 /* "ltch" */
#define BUSY_MS		 100
#define TROUBLE_INTERVAL (10 * SECOND)

/* A new file is not begun with less room than this, which call records may need. */
#define LEAST_FREE (HISTORY_SIZE_MIN / 2)

/*
 * A block is named by the number of its first call, and its times span those of its calls. A
 * call's text is a zstd frame, whose dictionary is the start of the block's first text. A term's
 * `call` counts from the start of its block.
 */
static const char schema[] =
	"CREATE TABLE blocks (first INTEGER PRIMARY KEY, last INTEGER, began INTEGER, ended INTEGER);"
	"CREATE TABLE dictionaries (block INTEGER PRIMARY KEY, bytes BLOB);"
	"CREATE TABLE calls (number INTEGER PRIMARY KEY, began INTEGER, ended INTEGER, text BLOB);"
	"CREATE TABLE terms (block INTEGER, term BLOB, call INTEGER, ports BLOB,"
	"                    PRIMARY KEY (block, term, call)) WITHOUT ROWID;";

static const char *const statements[SQL_COUNT] = {
	[SQL_ADD_DICTIONARY] = "INSERT INTO dictionaries VALUES (?, ?)",
	[SQL_WIDEN_BLOCK] = "INSERT INTO blocks VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE"
			    " SET last = ?2, began = min(began, ?3), ended = max(ended, ?4)",
	[SQL_ADD_CALL] = "INSERT INTO calls VALUES (?, ?, ?, ?)",
	[SQL_ADD_TERM] = "INSERT OR IGNORE INTO terms VALUES (?, ?, ?, ?)",
	[SQL_BLOCKS_UP] = "SELECT first, last FROM blocks"
			  " WHERE last > ? AND ended >= ? AND began <= ? ORDER BY first",
	[SQL_BLOCKS_DOWN] = "SELECT first, last FROM blocks"
			    " WHERE first < ? AND ended >= ? AND began <= ? ORDER BY first DESC",
	[SQL_DICTIONARY] = "SELECT bytes FROM dictionaries WHERE block = ?",
	[SQL_TERMS] = "SELECT call, ports FROM terms WHERE block = ? AND term BETWEEN ? AND ?",
	[SQL_CALL] = "SELECT text FROM calls WHERE number = ? AND ended >= ? AND began <= ?",
};

int sql_run(sqlite3_stmt *statement)
{
	sqlite3_step(statement);
	return sqlite3_reset(statement);
}

int sql_run_text(struct database *database, const char *format, ...)
{
	char text[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	return sqlite3_exec(database->sql, text, NULL, NULL, NULL);
}

int sql_number(struct database *database, const char *query, __s64 *number)
{
	sqlite3_stmt *statement;
	int code = sqlite3_prepare_v2(database->sql, query, -1, &statement, NULL);

	*number = !code && sqlite3_step(statement) == SQLITE_ROW
			  ? sqlite3_column_int64(statement, 0)
			  : 0;
	return code ?: sqlite3_finalize(statement);
}

static void database_close(struct database *database)
{
	for (size_t i = 0; i < SQL_COUNT; i++)
		sqlite3_finalize(take_ptr(database->statements[i]));
	sqlite3_close(take_ptr(database->sql));
	cleanup_fd(&database->lock);
	database->lock = -1;
	database->block = (struct block){ 0 };
}

struct database *database_new(const struct history_options *options)
{
	struct database *database = malloc(sizeof(*database));

	if (!database)
		return NULL;
	*database = (struct database){ .dir = strdup(options->dir),
				       .size = options->size,
				       .lock = -1,
				       .packer = ZSTD_createCCtx() };
	if (asprintf(&database->path, "%s/" HISTORY_FILE, options->dir) < 0)
		database->path = NULL;
	if (database->dir && database->path && database->packer)
		return database;
	database_free(database);
	return NULL;
}

void database_free(struct database *database)
{
	if (!database)
		return;
	database_close(database);
	ZSTD_freeCCtx(database->packer);
	free(database->dir);
	free(database->path);
	free(database);
}

void database_note_trouble(struct database *database, const struct error *err)
{
	if (database->told && clock_coarse() - database->told < TROUBLE_INTERVAL)
		return;
	database->told = clock_coarse();
	error_format(&database->trouble, "ended calls are left out of the history: %s", err->text);
}

bool database_take_trouble(struct database *database, struct error *trouble)
{
	if (!database->trouble.text[0])
		return false;
	*trouble = database->trouble;
	database->trouble.text[0] = '\0';
	return true;
}

/* The old journal must go too, or it would be applied to the new file. */
static void set_aside(struct database *database)
{
	auto_close int dir = take_fd(database->lock);

	database_close(database);
	if (renameat(dir, HISTORY_FILE, dir, HISTORY_FILE ".damaged"))
		unlinkat(dir, HISTORY_FILE, 0);
	unlinkat(dir, HISTORY_FILE "-journal", 0);
	error_format(&database->trouble,
		     "%s was damaged, so a new history begins; the old one is %s.damaged",
		     database->path, database->path);
}

int database_fail(struct database *database, int code, struct error *err)
{
	int cause = sqlite3_system_errno(database->sql);

	/* Every statement here is sound, so a plain error means that the tables are not. */
	if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR ||
	    code == SQLITE_CONSTRAINT) {
		set_aside(database);
		return error_set(err, -EUCLEAN, "%s was damaged, and has been set aside",
				 database->path);
	}
	if (database->sql && !sqlite3_get_autocommit(database->sql))
		sql_run_text(database, "ROLLBACK");
	database->block = (struct block){ 0 };
	if (code == SQLITE_BUSY)
		return error_set(err, -EIO, "%s: another program has locked it; close that",
				 database->path);
	return error_set(err, -EIO, "%s: %s; see --history-dir", database->path,
			 cause && (code == SQLITE_IOERR || code == SQLITE_CANTOPEN)
				 ? strerror(cause)
				 : sqlite3_errstr(code));
}

/* SQLite gives its journal the mode of this file. A directory that exists is left as it is. */
static int make_private_file(struct database *database, struct error *err)
{
	auto_close int fd = -1;
	struct statvfs disk;
	struct stat status;

	if ((mkdir(database->dir, 0700) && errno != EEXIST) ||
	    (database->lock = open(database->dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
		return error_set(err, -EIO, "cannot make or open %s: %m; see --history-dir",
				 database->dir);
	if (flock(database->lock, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK)
		return error_set(err, -EIO,
				 "another latchd uses %s; give each its own --history-dir",
				 database->dir);
	fd = openat(database->lock, HISTORY_FILE, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
	if (fd < 0 || fstat(fd, &status) || (status.st_mode & 077 && fchmod(fd, 0600)))
		return error_set(err, -EIO, "cannot open %s: %m; see --history-dir",
				 database->path);
	if (!S_ISREG(status.st_mode) || status.st_uid != geteuid())
		return error_set(err, -EIO, "%s is not a file of latchd's user; move it away",
				 database->path);
	if (!status.st_size && !fstatvfs(fd, &disk) && disk.f_blocks &&
	    disk.f_bavail * disk.f_frsize < LEAST_FREE)
		return error_set(err, -EIO, "%s: the disk is full; see --history-dir",
				 database->path);
	return 0;
}

/* Returns SQLite's code. A file of a later version is only read as far as `*version`. */
static int open_tables(struct database *database, __s64 *version)
{
	__s64 application = 0, tables = 0;
	int code = sqlite3_open_v2(database->path, &database->sql,
				   SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL);

	code = code ?: sqlite3_busy_timeout(database->sql, BUSY_MS);
	code = code ?: sql_number(database, "PRAGMA application_id", &application);
	code = code ?: sql_number(database, "PRAGMA user_version", version);
	if (code || (application == APPLICATION_ID && *version > HISTORY_VERSION))
		return code;
	code = sql_number(database, "SELECT count(*) FROM sqlite_schema", &tables);
	if (!code && tables && application != APPLICATION_ID)
		return SQLITE_NOTADB;
	if (!code && !tables)
		code = sql_run_text(
			database,
			"PRAGMA page_size = %d; PRAGMA auto_vacuum = INCREMENTAL;"
			"PRAGMA synchronous = OFF; BEGIN; %s PRAGMA application_id = %d;"
			"PRAGMA user_version = %d; COMMIT",
			PAGE_BYTES, schema, APPLICATION_ID, HISTORY_VERSION);
	/* A write-ahead log needs a mapped file, and damage to that would be a fatal signal. */
	code = code
		       ?: sql_run_text(
				  database,
				  "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = NORMAL;"
				  "PRAGMA secure_delete = FAST; PRAGMA temp_store = MEMORY");
	for (size_t i = 0; !code && i < SQL_COUNT; i++)
		code = sqlite3_prepare_v2(database->sql, statements[i], -1,
					  &database->statements[i], NULL);
	return code;
}

static int open_once(struct database *database, struct error *err)
{
	int rc = make_private_file(database, err);
	__s64 version = 0;
	int code = rc ? SQLITE_OK : open_tables(database, &version);

	if (code)
		rc = database_fail(database, code, err);
	else if (version > HISTORY_VERSION)
		rc = error_set(
			err, -EIO,
			"%s is of version %lld, from a later latchd; move it away, or upgrade",
			database->path, version);
	if (rc)
		database_close(database);
	return rc;
}

int database_open(struct database *database, struct error *err)
{
	int moved = 0, rc;

	if (database->sql) {
		sqlite3_file_control(database->sql, NULL, SQLITE_FCNTL_HAS_MOVED, &moved);
		if (!moved)
			return 0;
		database_close(database);
	}
	rc = open_once(database, err);
	return rc == -EUCLEAN ? open_once(database, err) : rc;
}
