/* SPDX-License-Identifier: BSD-2-Clause */
/* The history's file: what a search finds, the size that it keeps, and what damage costs. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <event2/event.h>
#include <fcntl.h>
#include <ftw.h>
#include <semaphore.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "history/history.h"

#define TEST(name) static void name(void **state __attribute__((unused)))
#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

#define MOST 8000

static char dir[64], path[128];
static struct database *database;

/* A call's text starts with its index, and goes on with noise that does not compress. */
static struct history_entry *entry_of(unsigned int index)
{
	static struct ended_call call;
	char id[32], cname[32], text[600], address[32];
	unsigned int seed = index;
	struct endpoint endpoint;

	for (size_t i = 0; i < sizeof(text); i++)
		text[i] = (char)rand_r(&seed);
	sprintf(text, "%u", index);
	sprintf(id, "call-%u", index);
	sprintf(cname, "phone\n%u", index % 7);
	sprintf(address, index % 2 ? "10.0.%u.1:%u" : "[2001:db8::%x]:%u", index % 200,
		1000 + index % 3);
	call = (struct ended_call){ .id = span_of(id),
				    .began = 1000LL * index,
				    .ended = 1000LL * index + 2500,
				    .faulty = index % 5 == 0,
				    .text = { text, sizeof(text) } };
	assert_int_equal(endpoint_parse(span_of(address), &endpoint), 0);
	ended_call_add_endpoint(&call, &endpoint);
	assert_int_equal(endpoint_parse(SPAN("192.0.2.1:30000"), &endpoint), 0);
	ended_call_add_endpoint(&call, &endpoint);
	ended_call_add_cname(&call, span_of(cname));
	return history_entry_new(&call);
}

static size_t add(unsigned int first, unsigned int count)
{
	struct history_entry *entries = NULL, *entry, *next;

	for (unsigned int i = first; i < first + count; i++) {
		entry = entry_of(i);
		DL_APPEND(entries, entry);
	}

	size_t written = database_write(database, entries);

	DL_FOREACH_SAFE(entries, entry, next)
		free(entry);
	return written;
}

static struct {
	size_t count;
	unsigned int indexes[MOST];
	__s64 numbers[MOST];
} found;

static bool take(void *context, __s64 number, struct span text)
{
	(void)context;
	found.numbers[found.count] = number;
	found.indexes[found.count++] = strtoul(text.data, NULL, 10);
	return found.count % 37;
}

/* Pages to the end. The deadline has always passed, so a page also ends with each block. */
static size_t find(struct search search)
{
	struct error err;

	found.count = 0;
	search.visit = take;
	search.deadline = 1;
	do
		if (database_search(database, &search, &err))
			fail_msg("%s", err.text);
	while (search.cursor);
	return found.count;
}

#define FIND(...) find((struct search){ __VA_ARGS__ })

/* The search must give just the calls `i` for which `condition` holds, in either order. */
#define assert_finds(total, condition, ...)                                                 \
	for (int down = 0; down < 2; down++) {                                              \
		size_t left = FIND(.newest_first = down, __VA_ARGS__), seen = 0;            \
		for (unsigned int i = 0; i < (total); i++)                                  \
			if (condition)                                                      \
				assert_int_equal(found.indexes[down ? --left : seen++], i); \
		assert_int_equal(left, seen);                                               \
	}

static void reopen(__u64 size)
{
	database_free(database);
	database = database_new(&(struct history_options){ dir, size });
	database_check(database);
}

static void assert_trouble(const char *words)
{
	struct error trouble = { "" };

	database_take_trouble(database, &trouble);
	if (!strstr(trouble.text, words))
		fail_msg("'%s' lacks '%s'", trouble.text, words);
}

static off_t file_size(void)
{
	struct stat status;

	assert_int_equal(stat(path, &status), 0);
	return status.st_size;
}

static void overwrite(off_t offset, size_t length)
{
	auto_close int fd = open(path, O_WRONLY);
	auto_free char *bytes = malloc(length);

	assert_int_equal(pwrite(fd, memset(bytes, 0xa5, length), length, offset), length);
}

static sqlite3 *run_sql(const char *text)
{
	sqlite3 *sql;

	assert_int_equal(sqlite3_open(path, &sql), SQLITE_OK);
	assert_int_equal(sqlite3_exec(sql, text, NULL, NULL, NULL), SQLITE_OK);
	return sql;
}

TEST(each_condition_finds_its_calls_once_and_in_order)
{
	struct network v4, v6, relay;

	network_parse(SPAN("10.0.4.0/22"), &v4);
	network_parse(SPAN("2001:db8::10/124"), &v6);
	network_parse(SPAN("192.0.2.1"), &relay);
	assert_int_equal(add(0, 700), 700);
	reopen(64 << 20);
	assert_int_equal(add(700, 500), 500);

	assert_finds(1200, true, .faulty = false);
	assert_int_equal(found.numbers[0] - found.numbers[1199], 1199);
	assert_finds(1200, i == 11 || i / 10 == 11 || i / 100 == 11, .id = SPAN("call-11"));
	assert_finds(1200, i == 11, .id = SPAN("call-11"), .whole_id = true);
	assert_finds(1200, false, .id = SPAN("all"));
	assert_finds(1200, i % 7 == 3, .cname = SPAN("phone\\x0a3"));
	assert_finds(1200, i % 2 && i % 200 / 4 == 1, .network = &v4);
	assert_finds(1200, i % 2 == 0 && i % 200 / 16 == 1, .network = &v6);
	assert_finds(1200, i % 3 == 1, .port = 1001);
	assert_finds(1200, false, .network = &relay, .port = 1001);
	assert_finds(1200, i >= 510 && i <= 800, .since = 512500, .until = 800000);
	assert_finds(1200, i % 35 == 10 && i >= 100, .cname = SPAN("phone\\x0a3"), .faulty = true,
		     .id = SPAN("c"), .network = &relay, .port = 30000, .since = 102000);
}

TEST(the_oldest_calls_make_room)
{
	reopen(4 << 20);
	assert_int_equal(add(0, 6000), 6000);
	assert_in_range(file_size(), 3 << 20, 4 << 20);
	reopen(1 << 20);
	for (unsigned int i = 6000; i < MOST; i += 250) {
		assert_in_range(file_size(), 1, (1 << 20) * 7 / 8);
		assert_int_equal(add(i, 250), 250);
	}

	size_t kept = FIND(0);

	assert_in_range(kept, 600, 1500);
	assert_finds(MOST, i >= MOST - kept, .id = SPAN("call"));
}

TEST(a_damaged_file_is_set_aside_and_numbers_go_on_rising)
{
	for (int whole = 0; whole < 2; whole++) {
		add(0, 100);
		FIND(.newest_first = true);

		__s64 last = found.numbers[0];

		overwrite(whole ? 0 : 4096, file_size() - 4096);
		reopen(1 << 20);
		assert_int_equal(add(100, 1), 1);
		assert_trouble("history.db.damaged");
		assert_int_equal(FIND(0), 1);
		assert_true(found.numbers[0] > last);
	}
}

TEST(a_damaged_text_costs_one_call)
{
	add(0, 3);
	sqlite3_close(run_sql("UPDATE calls SET text = substr(text, 1, 50) || zeroblob(9) || "
			      "substr(text, 60) WHERE began = 1000"));
	assert_finds(3, i != 1, .faulty = false);
}

TEST(a_later_version_is_left_alone)
{
	add(0, 3);
	sqlite3_close(run_sql("PRAGMA user_version = 2"));
	reopen(1 << 20);
	assert_trouble("is of version 2, from a later latchd");
	assert_int_equal(add(3, 1), 0);
	sqlite3_close(run_sql("PRAGMA user_version = 1"));
	assert_int_equal(FIND(0), 3);
}

TEST(writing_goes_on_after_a_lock_or_a_removal)
{
	sqlite3 *other = run_sql("BEGIN EXCLUSIVE");

	assert_int_equal(add(0, 2), 0);
	assert_trouble("another program has locked it");
	sqlite3_close(other);
	assert_int_equal(add(2, 2), 2);
	assert_int_equal(unlink(path), 0);
	assert_int_equal(add(4, 2), 2);
	assert_finds(6, i >= 4, .faulty = false);
}

static sem_t stuck, freed;

static void hang(struct history_job *job, struct database *own)
{
	(void)job;
	(void)own;
	sem_post(&stuck);
	sem_wait(&freed);
}

static void ignore(struct history_job *job)
{
	(void)job;
}

TEST(a_stuck_disk_fills_the_queue_and_the_rest_is_counted)
{
	static char text[1 << 20];
	static const struct ended_call call = { .id = { "a", 1 }, .text = { text, sizeof(text) } };
	struct history_job job = { .run = hang, .done = ignore }, next = job;
	struct event_base *loop = event_base_new();
	struct history *history;

	database_free(take_ptr(database));
	sem_init(&stuck, 0, 0);
	sem_init(&freed, 0, 0);
	assert_int_equal(
		history_open(loop, &(struct history_options){ dir, 1 << 20 }, &history, NULL), 0);
	history_ask(history, &job);
	sem_wait(&stuck);
	history_ask(history, &next);
	for (size_t i = 0; i < 40; i++)
		history_add(history, &call);
	assert_int_equal(history_figures(history).lost, 40 - 31);
	assert_true(history_withdraw(history, &next));
	assert_false(history_withdraw(history, &job));
	sem_post(&freed);
	while (history_figures(history).written < 31)
		usleep(1000);
	history_close(history);
	event_base_free(loop);
}

static int set_up(void **state)
{
	(void)state;
	strcpy(dir, "/tmp/latchd-history-XXXXXX");
	assert_non_null(mkdtemp(dir));
	sprintf(path, "%s/" HISTORY_FILE, dir);
	reopen(64 << 20);
	return 0;
}

static int remove_one(const char *name, const struct stat *status, int kind, struct FTW *where)
{
	(void)status;
	(void)kind;
	(void)where;
	return remove(name);
}

static int tear_down(void **state)
{
	(void)state;
	database_free(take_ptr(database));
	return nftw(dir, remove_one, 4, FTW_DEPTH | FTW_PHYS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		CASE(each_condition_finds_its_calls_once_and_in_order),
		CASE(the_oldest_calls_make_room),
		CASE(a_damaged_file_is_set_aside_and_numbers_go_on_rising),
		CASE(a_damaged_text_costs_one_call),
		CASE(a_later_version_is_left_alone),
		CASE(writing_goes_on_after_a_lock_or_a_removal),
		CASE(a_stuck_disk_fills_the_queue_and_the_rest_is_counted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
