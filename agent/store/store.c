/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * When calls are recorded. What signalling changes is written before the reply, or else the request
 * is refused. What packets change follows within moments, unless the pinned table keeps it.
 */
#include <event2/event.h>
#include <stdio.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "call/error.h"
#include "store/cluster.h"

/* Each request writes the whole record, so this limit also bounds the time that one takes. */
#define GROWTH_LIMIT (2UL << 20)

static const struct timeval inspection_period = { .tv_usec = 500000 };

/* The wall clock orders two lives of one call-id, and counting orders the changes within one. */
static __u64 next_revision(__u64 revision)
{
	__u64 now = clock_read(CLOCK_REALTIME) / MICROSECOND;

	return now > revision ? now : revision + 1;
}

/* Without this link, `latchctl unload` goes by its options alone. */
static void link_pins(struct store *store)
{
	store->pinned = datapath_is_pinned(store->datapath);
	directory_link_pins(&store->directory,
			    store->pinned ? datapath_options(store->datapath)->pin_dir : NULL);
}

static void write_all_again(struct store *store)
{
	log_warning("files have been removed from %s; writing them again", store->directory.path);
	link_pins(store);
	directory_set_draining(&store->directory, calls_are_draining(store->calls));
	for (struct call *call = calls_first(store->calls); call; call = calls_next(call)) {
		if (entry_of(call))
			entry_touch(entry_of(call));
	}
}

/* A record is of use only where the next agent will look for it. */
static int mend_directory(struct store *store, struct error *err)
{
	if (store->discarded || directory_is_intact(&store->directory))
		return 0;

	int rc = directory_reopen(&store->directory, err);

	if (!rc)
		write_all_again(store);
	return rc;
}

static void on_inspection(evutil_socket_t fd, short what, void *context)
{
	struct store *store = context;
	const struct call *call = calls_first(store->calls);
	const struct entry *oldest = call ? entry_of(call) : NULL;
	struct error err;

	(void)fd, (void)what;
	if (mend_directory(store, &err)) {
		log_seldom(LOG_ERR, "%s", err.text);
		return;
	}
	/* One file stands for all. Any other that is missing comes back when it is refreshed. */
	if (oldest && oldest->file && !oldest->dirty &&
	    !directory_has(&store->directory, oldest->file))
		write_all_again(store);
	slots_trim(&store->directory.slots);
}

static int cannot_write(const struct store *store, int rc, struct error *err)
{
	return error_set(err, -CALL_NOT_STORED, "cannot write the call's record in %s: %s; %s",
			 store->directory.path, strerror(-rc),
			 rc == -ENOSPC || rc == -EDQUOT ? "make room there" : "see --run-dir");
}

static int save(struct entry *entry, const struct call *draft, struct error *err)
{
	struct span bytes;
	int rc;

	/* This finds a directory that was removed. One that was moved waits for the inspection. */
	if (!slots_are_intact(&entry->store->directory.slots, NULL) &&
	    mend_directory(entry->store, err))
		return -CALL_NOT_STORED;
	rc = entry_encode(entry, draft, &bytes);
	if (rc == -ENOMEM)
		return error_no_memory(err);
	if (rc || (bytes.length > GROWTH_LIMIT && bytes.length > entry->size))
		return error_set(
			err, -CALL_TOO_LARGE,
			"the call's record would pass %lu MiB; use fewer branches, streams "
			"or keys",
			GROWTH_LIMIT >> 20);
	rc = entry_write(entry, bytes);
	return rc ? cannot_write(entry->store, rc, err) : 0;
}

static int on_save(void *store, struct call *call, const struct call *draft, struct error *err)
{
	bool is_new = !entry_of(call);
	struct entry *entry = entry_of(call) ?: entry_new(store, call, draft, "");

	if (!entry)
		return error_no_memory(err);

	__u64 revision = entry->revision;

	entry->revision = next_revision(revision);

	int rc = save(entry, draft, err);

	if (!rc)
		return 0;
	if (draft->end) {
		/* A call can always end: with no record, it stays ended after a restart. */
		entry_remove_record(entry);
		entry_touch(entry);
		return 0;
	}
	entry->revision = revision;
	if (is_new) {
		entry_remove_record(entry);
		entry_free(entry);
	}
	return rc;
}

static void on_hand_over(void *store, struct call *call)
{
	(void)store;
	entry_hand_over(entry_of(call));
}

static void on_call(void *context, struct call *call, enum call_event event)
{
	struct entry *entry = entry_of(call);

	(void)context;
	if (event == CALL_FREED && entry) {
		entry_remove_record(entry);
		entry_free(entry);
	}
}

static void on_flow_event(void *context, const struct flow_event *event, const __u8 *payload)
{
	struct store *store = context;
	bool learned = event->type == EVENT_LATCH || event->type == EVENT_NOMINATED ||
		       event->type == EVENT_KEYED;
	bool due = learned || event->type == EVENT_SRTP_PROGRESS;
	struct call *call = due ? calls_find_by_flow(store->calls, event->flow) : NULL;
	struct entry *entry = call ? entry_of(call) : NULL;

	(void)payload;
	if (!entry || entry_is_away(entry))
		return;
	if (learned && event->detail != CAUSE_DROPPED)
		entry->latched = next_revision(entry->latched);
	/*
	 * The next agent on this host finds a latch in the pinned table. Without that table a party
	 * can make its first latch again, but could not always undo a recorded one that has moved
	 * since.
	 */
	if (event->type == EVENT_LATCH &&
	    (event->detail == CAUSE_FIRST || event->detail == CAUSE_FIRMED) && store->pinned &&
	    !store->cluster)
		entry->behind = true;
	else
		entry_touch(entry);
	/* Packets could teach a new agent a latch again, but never a key. */
	if (event->type == EVENT_KEYED)
		entry_refresh(entry);
}

/* Returns NULL if the call is lost, which it logs. `place` is where the record is, in `calls`. */
static struct entry *restore(struct store *store, struct span bytes, const char *place)
{
	auto_fini(record_clear) struct record record = { 0 };
	struct entry *entry = NULL;
	struct error err;
	int rc = record_read(bytes, &record, &err);

	/* The last agent was killed as it moved this record to where it has more room. */
	if (!rc && calls_find(store->calls, span_of(record.call.id)))
		return NULL;
	if (!rc && !entry_adopt(store, &record, &entry, &err))
		entry_is_filed(entry, record.size);
	else if (record.call.id && record.call.id[0])
		log_warning("call %s is not restored: %s", record.call.id, err.text);
	else
		log_warning("the call in %s/calls/%s is not restored: %s", store->directory.path,
			    place, err.text);
	return entry;
}

/* Each agent would choose another name, so the call keeps the file that it has. */
static void restore_file(void *context, const char *name)
{
	auto_free char *bytes = NULL, *copy = strdup(name);
	struct store *store = context;
	size_t size = 0;
	int rc = copy ? directory_read(&store->directory, name, &bytes, &size) : -ENOMEM;
	struct entry *entry = rc ? NULL : restore(store, (struct span){ bytes, size }, name);

	if (rc)
		log_warning("the call in %s/calls/%s is not restored: it cannot be read: %s",
			    store->directory.path, name, strerror(-rc));
	if (entry)
		entry->file = take_ptr(copy);
	else
		directory_remove(&store->directory, name);
}

static void restore_run(void *context, struct slot_run run, struct span bytes)
{
	struct store *store = context;
	char place[RECORD_NAME_SIZE];
	struct entry *entry;

	snprintf(place, sizeof(place), SLOTS_FILE " at byte %u", run.first * SLOT_SIZE);
	entry = restore(store, bytes, place);
	if (entry)
		entry->run = run;
	else
		slots_free(&store->directory.slots, &run);
}

int store_open(const struct store_options *options, struct store **opened, struct error *err)
{
	struct store *store = calloc(1, sizeof(*store));

	if (!store)
		return error_no_memory(err);
	store->options = options;
	store->refresh_period = REFRESH_PERIOD;

	int rc = directory_open(&store->directory, options->run_dir, err);

	if (rc)
		store_close(take_ptr(store));
	*opened = store;
	return rc;
}

int store_restore(struct store *store, struct event_base *loop, struct calls *calls,
		  struct error *err)
{
	store->loop = loop;
	store->calls = calls;
	store->datapath = calls_datapath(calls);
	store->call_listener = (struct call_listener){ .on_call = on_call, .context = store };
	store->datapath_listener =
		(struct datapath_listener){ .on_event = on_flow_event, .context = store };
	calls_listen(calls, &store->call_listener);
	datapath_listen(store->datapath, &store->datapath_listener);
	calls_set_keeper(calls, (struct call_keeper){ on_save, on_hand_over, store });

	store->inspection = event_new(loop, -1, EV_PERSIST, on_inspection, store);
	if (!store->inspection || turns_init(&store->turns, loop))
		return error_no_memory(err);
	evtimer_add(store->inspection, &inspection_period);
	link_pins(store);
	if (directory_is_draining(&store->directory)) {
		log_notice("still draining; to take calls again, run: latchctl drain --undo");
		calls_drain(calls, true);
	}

	int rc = store->options->redis.server.port ? cluster_open(store, err) : 0;

	rc = rc ?: directory_walk(&store->directory, restore_file, store, err);
	if (rc)
		return rc;
	slots_walk(&store->directory.slots, restore_run, store);
	if (store->figures.records)
		log_notice("restored %zu call%s from %s", store->figures.records,
			   store->figures.records == 1 ? "" : "s", store->directory.path);
	rc = store->cluster ? cluster_start(store->cluster, err) : 0;
	calls_restored(calls);
	return rc;
}

int store_check(struct store *store, struct error *err)
{
	if (mend_directory(store, err))
		return -CALL_NOT_STORED;

	int rc = directory_probe(&store->directory);

	return rc ? cannot_write(store, rc, err) : 0;
}

int store_drain(struct store *store, bool on, struct error *err)
{
	if (mend_directory(store, err))
		return -EIO;

	int rc = directory_set_draining(&store->directory, on);

	if (rc)
		return error_set(err, -EIO,
				 "cannot record the drain in %s: %s; nothing has changed",
				 store->directory.path, strerror(-rc));
	calls_drain(store->calls, on);
	return 0;
}

void store_discard(struct store *store)
{
	struct error err;

	store->discarded = true;
	if (directory_is_intact(&store->directory) && directory_empty(&store->directory, &err))
		log_warning("%s", err.text);
}

static void let_calls_go(struct store *store)
{
	/* Whoever has no pinned table to go by needs the latest counters from the records. */
	bool all = store->cluster || !datapath_is_pinned(store->datapath);

	mend_directory(store, NULL);
	for (struct call *call = calls_first(store->calls); call; call = calls_next(call)) {
		if (entry_of(call) && (all || entry_of(call)->dirty || entry_of(call)->behind))
			entry_refresh(entry_of(call));
	}
	cluster_close(take_ptr(store->cluster));
	for (struct call *call = calls_first(store->calls); call; call = calls_next(call)) {
		if (entry_of(call))
			entry_free(entry_of(call));
	}
	calls_set_keeper(store->calls, (struct call_keeper){ 0 });
	calls_unlisten(store->calls, &store->call_listener);
	datapath_unlisten(store->datapath, &store->datapath_listener);
}

void store_close(struct store *store)
{
	if (!store)
		return;
	if (store->calls)
		let_calls_go(store);
	if (store->inspection)
		event_free(store->inspection);
	turns_fini(&store->turns);
	directory_close(&store->directory);
	record_buffer_clear(&store->buffer);
	free(store);
}

struct store_figures store_figures(const struct store *store)
{
	struct store_figures figures = store->figures;

	if (store->cluster)
		cluster_figures(store->cluster, &figures);
	return figures;
}
