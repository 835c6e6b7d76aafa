/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds calls. In each block, every condition is a range of terms, which gives a set of calls. */
#include <limits.h>

#include "history/internal.h"

#define CONDITIONS_MAX 4

DEFINE_CLEANUP(ZSTD_DCtx, ZSTD_freeDCtx)

/* A call meets a condition if it has a term from `low` to `high`, with `port` unless that is 0. */
struct condition {
	struct span low, high;
	__u16 port;
};

struct scan {
	struct database *database;
	struct search *search;
	__s64 until;
	struct condition conditions[CONDITIONS_MAX];
	size_t condition_count;
	ZSTD_DCtx *unpacker;
	bool stopped;
};

/* Writes a term at `*out`, and steps past it. */
static struct span put_term(char **out, enum term_kind kind, const void *value, size_t length)
{
	struct span term = { *out, 1 + length };

	**out = (char)kind;
	*out = mempcpy(*out + 1, value ?: "", length);
	return term;
}

static size_t terms_size(const struct search *search)
{
	return search->id.length + search->cname.length + 2 * sizeof(struct ip) +
	       2UL * CONDITIONS_MAX;
}

/* The conditions that fewest calls meet come first. `out` has terms_size() bytes. */
static void read_conditions(struct scan *scan, char *out)
{
	const struct search *search = scan->search;
	struct condition *next = scan->conditions;
	struct span term;

	if (search->cname.length) {
		term = put_term(&out, TERM_CNAME, search->cname.data, search->cname.length);
		*next++ = (struct condition){ term, term, 0 };
	}
	if (search->id.length) {
		term = put_term(&out, TERM_ID, search->id.data, search->id.length);
		/* No text in UTF-8 holds this byte, so it comes after all that start alike. */
		*out++ = '\xff';
		*next++ = (struct condition){ term,
					      { term.data, term.length + !search->whole_id },
					      0 };
	}
	if (search->network || search->port) {
		const struct network network =
			search->network ? *search->network : (struct network){ 0 };
		struct ip low, high;

		for (size_t i = 0; i < ARRAY_SIZE(low.words); i++) {
			low.words[i] = network.ip.words[i] & network.mask.words[i];
			high.words[i] = network.ip.words[i] | ~network.mask.words[i];
		}
		term = put_term(&out, TERM_ADDRESS, &low, sizeof(low));
		*next++ =
			(struct condition){ term, put_term(&out, TERM_ADDRESS, &high, sizeof(high)),
					    search->port };
	}
	if (search->faulty) {
		term = put_term(&out, TERM_FAULTY, NULL, 0);
		*next++ = (struct condition){ term, term, 0 };
	}
	scan->condition_count = (size_t)(next - scan->conditions);
}

static bool has_port(struct span ports, __u16 port)
{
	const __u8 *bytes = (const __u8 *)ports.data;

	for (size_t i = 0; i + 1 < ports.length; i += 2)
		if ((bytes[i] << 8 | bytes[i + 1]) == port)
			return true;
	return false;
}

/* Raises to `round` + 1 the mark of each call that met the earlier conditions and meets this. */
static int mark_calls(const struct scan *scan, __s64 block, size_t round, __u8 *marks, bool *any)
{
	const struct condition *condition = &scan->conditions[round];
	sqlite3_stmt *terms = scan->database->statements[SQL_TERMS];

	*any = false;
	sqlite3_bind_int64(terms, 1, block);
	sql_bind(terms, 2, condition->low);
	sql_bind(terms, 3, condition->high);
	while (sqlite3_step(terms) == SQLITE_ROW) {
		__u64 call = (__u64)sqlite3_column_int64(terms, 0);

		if (call < BLOCK_CALLS && marks[call] == round &&
		    (!condition->port || has_port(sql_column(terms, 1), condition->port))) {
			marks[call]++;
			*any = true;
		}
	}
	return sqlite3_reset(terms);
}

static int load_dictionary(const struct scan *scan, __s64 block)
{
	sqlite3_stmt *query = scan->database->statements[SQL_DICTIONARY];

	sqlite3_bind_int64(query, 1, block);
	if (sqlite3_step(query) == SQLITE_ROW) {
		struct span dictionary = sql_column(query, 0);

		ZSTD_DCtx_loadDictionary(scan->unpacker, dictionary.data, dictionary.length);
	}
	return sqlite3_reset(query);
}

/* A text that fails its checksum costs that call alone. */
static int visit_call(struct scan *scan, __s64 number)
{
	sqlite3_stmt *call = scan->database->statements[SQL_CALL];
	struct search *search = scan->search;

	sqlite3_bind_int64(call, 1, number);
	sqlite3_bind_int64(call, 2, search->since);
	sqlite3_bind_int64(call, 3, scan->until);
	if (sqlite3_step(call) == SQLITE_ROW) {
		struct span packed = sql_column(call, 0);
		size_t length = ZSTD_getFrameContentSize(packed.data, packed.length);
		auto_free char *text = length && length <= TEXT_MAX ? malloc(length) : NULL;

		if (text && ZSTD_decompressDCtx(scan->unpacker, text, length, packed.data,
						packed.length) == length)
			scan->stopped = !search->visit(search->context, number,
						       (struct span){ text, length });
	}
	return sqlite3_reset(call);
}

/* Leaves the cursor at the last call that it has dealt with. */
static int search_block(struct scan *scan, __s64 first, __s64 last)
{
	struct search *search = scan->search;
	__u8 marks[BLOCK_CALLS] = { 0 };
	int code = SQLITE_OK;
	bool any = true;

	if (first <= 0 || last < first || last - first >= BLOCK_CALLS)
		return SQLITE_CORRUPT;
	for (size_t i = 0; !code && any && i < scan->condition_count; i++)
		code = mark_calls(scan, first, i, marks, &any);
	if (!code && any)
		code = load_dictionary(scan, first);
	for (__s64 i = 0; !code && any && !scan->stopped && i <= last - first; i++) {
		__s64 number = search->newest_first ? last - i : first + i;

		if (search->newest_first ? number >= search->cursor : number <= search->cursor)
			continue;
		search->cursor = number;
		if (marks[number - first] == scan->condition_count)
			code = visit_call(scan, number);
	}
	if (!scan->stopped)
		search->cursor = search->newest_first ? first : last;
	return code;
}

static int search_blocks(struct scan *scan)
{
	struct search *search = scan->search;
	sqlite3_stmt *blocks =
		scan->database->statements[search->newest_first ? SQL_BLOCKS_DOWN : SQL_BLOCKS_UP];
	int code = SQLITE_OK;

	if (search->newest_first && !search->cursor)
		search->cursor = LLONG_MAX;
	sqlite3_bind_int64(blocks, 1, search->cursor);
	sqlite3_bind_int64(blocks, 2, search->since);
	sqlite3_bind_int64(blocks, 3, scan->until);
	while (!code && !scan->stopped && sqlite3_step(blocks) == SQLITE_ROW) {
		code = search_block(scan, sqlite3_column_int64(blocks, 0),
				    sqlite3_column_int64(blocks, 1));
		scan->stopped |= search->deadline && clock_precise() > search->deadline;
	}
	if (!scan->stopped)
		search->cursor = 0;
	return sqlite3_reset(blocks) ?: code;
}

int database_search(struct database *database, struct search *search, struct error *err)
{
	auto_with(ZSTD_freeDCtx) ZSTD_DCtx *unpacker = ZSTD_createDCtx();
	auto_free char *terms = malloc(terms_size(search));
	struct scan scan = { .database = database,
			     .search = search,
			     .until = search->until ?: LLONG_MAX,
			     .unpacker = unpacker };
	int rc = unpacker && terms ? database_open(database, err) : error_no_memory(err);

	if (rc)
		return rc;
	read_conditions(&scan, terms);

	int code = search_blocks(&scan);

	return code ? database_fail(database, code, err) : 0;
}
