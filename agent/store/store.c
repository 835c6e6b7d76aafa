/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * When calls are recorded. What signalling changes is written before the reply. What packets change
 * follows within moments, and what the pinned table would not bring back is refreshed now and then.
 */
#include <event2/event.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "store/cluster.h"

#define CATCH_UP_DELAY_US 20000 /* so that a call's four latches cost one write */
#define CATCH_UP_BATCH	  64
#define REFRESH_PERIOD	  (60 * SECOND)

static void enlist(struct entry *entry, struct entry **list)
{
	if (entry->list)
		DL_DELETE(*entry->list, entry); /* NOLINT(*NullDereference): it is in that list */
	entry->list = list;
	if (list)
		DL_APPEND(*list, entry);
}

static void catch_up_in(struct store *store, struct timeval delay)
{
	if (!evtimer_pending(store->catch_up, NULL))
		evtimer_add(store->catch_up, &delay);
}

/* The wall clock orders two lives of one call-id; counting orders the changes within one. */
static void advance(__u64 *stamp)
{
	__u64 now = clock_read(CLOCK_REALTIME) / MICROSECOND;

	*stamp = now > *stamp ? now : *stamp + 1;
}

void store_touch(struct store *store, struct entry *entry)
{
	if (entry->list != &store->changed)
		enlist(entry, &store->changed);
	catch_up_in(store, (struct timeval){ .tv_usec = CATCH_UP_DELAY_US });
}

static void note_size(struct store *store, struct entry *entry, size_t size)
{
	store->figures.records += (size > 0) - (entry->size > 0);
	store->figures.bytes += size - entry->size;
	entry->size = size;
}

void store_unfile(struct store *store, struct entry *entry)
{
	if (entry->file)
		directory_remove(&store->directory, entry->file);
	free(take_ptr(entry->file));
	note_size(store, entry, 0);
	enlist(entry, NULL);
}

int store_encode(struct store *store, const struct entry *entry, const struct call *call,
		 struct span *bytes)
{
	struct record_label label = { .revision = entry->revision, .latched = entry->latched };

	span_copy(label.home, sizeof(label.home), span_of(replica_home(entry->replica)));
	return record_write(&store->buffer, &label, call, store->datapath, bytes);
}

static int write_file(struct store *store, struct entry *entry, const struct call *call)
{
	char name[RECORD_NAME_SIZE];
	struct span bytes;

	if (!entry->file) {
		directory_name(call->id, name);
		entry->file = strdup(name);
	}

	int rc = entry->file ? store_encode(store, entry, call, &bytes) : -ENOMEM;

	rc = rc ?: directory_write(&store->directory, entry->file, bytes);
	if (!rc)
		note_size(store, entry, bytes.length);
	return rc;
}

/* A record that cannot be written now is tried again twice a second. */
static int record(struct store *store, struct entry *entry, const struct call *call)
{
	int rc = store->discarded ? 0 : write_file(store, entry, call);

	entry->written = clock_coarse();
	enlist(entry, rc ? &store->failed : &store->recorded);
	cluster_publish(store->cluster, entry);
	if (rc) {
		store->figures.write_failures++;
		log_seldom(LOG_ERR,
			   "cannot write a call's record in %s: %s; live calls go on, and new ones "
			   "are refused until there is room",
			   store->directory.path, strerror(-rc));
	}
	return rc;
}

static void entry_free(struct store *store, struct entry *entry)
{
	cluster_detach(store->cluster, entry);
	enlist(entry, NULL);
	entry->call->stored = NULL;
	free(entry->file);
	free(entry);
}

static struct entry *entry_new(struct store *store, struct call *call, const struct call *model,
			       const char *home)
{
	struct entry *entry = calloc(1, sizeof(*entry));

	if (!entry)
		return NULL;
	entry->call = call;
	call->stored = entry;
	if (cluster_attach(store->cluster, entry, model, home)) {
		entry_free(store, entry);
		return NULL;
	}
	return entry;
}

static int on_save(void *context, struct call *call, const struct call *draft, struct error *err)
{
	struct store *store = context;
	bool is_new = !entry_of(call);
	struct entry *entry = entry_of(call) ?: entry_new(store, call, draft, "");

	if (!entry)
		return error_no_memory(err);
	advance(&entry->revision);

	int rc = record(store, entry, draft);

	if (!rc || !is_new)
		return 0;
	store_unfile(store, entry);
	entry_free(store, entry);
	return error_set(err, -EBUSY, "cannot write the call's record in %s: %s; make room there",
			 store->directory.path, strerror(-rc));
}

static void on_call(void *context, struct call *call, enum call_event event)
{
	struct entry *entry = entry_of(call);

	if (event == CALL_FREED && entry) {
		store_unfile(context, entry);
		entry_free(context, entry);
	}
}

static void on_flow_event(void *context, const struct flow_event *event, const __u8 *payload)
{
	struct store *store = context;
	bool learned = event->type == EVENT_LATCH || event->type == EVENT_NOMINATED;
	struct call *call = learned ? calls_find_by_flow(store->calls, event->flow) : NULL;

	(void)payload;
	if (!call || !entry_of(call) || call->foreign)
		return;
	if (event->detail != CAUSE_DROPPED)
		advance(&entry_of(call)->latched);
	store_touch(store, entry_of(call));
}

static void on_catch_up(evutil_socket_t fd, short what, void *context)
{
	struct store *store = context;

	(void)fd;
	(void)what;
	for (int i = 0; store->changed && i < CATCH_UP_BATCH; i++)
		record(store, store->changed, store->changed->call);
	if (store->changed)
		catch_up_in(store, (struct timeval){ 0 });
}

/* Counters and sequence numbers go stale, and a record in Redis expires. */
static __u64 refresh_period(const struct store *store)
{
	if (store->cluster && cluster_expiry(store->cluster) * SECOND / 3 < REFRESH_PERIOD)
		return cluster_expiry(store->cluster) * SECOND / 3;
	return store->cluster || !datapath_is_pinned(store->datapath) ? REFRESH_PERIOD : 0;
}

static void on_refresh(evutil_socket_t fd, short what, void *context)
{
	struct store *store = context;
	__u64 period = refresh_period(store);

	(void)fd;
	(void)what;
	while (store->failed)
		store_touch(store, store->failed);
	while (period && store->recorded && clock_coarse() - store->recorded->written >= period)
		store_touch(store, store->recorded);
}

int store_adopt(struct store *store, struct record *record, struct entry **adopted,
		struct error *err)
{
	bool foreign = cluster_is_away(store->cluster, &record->call, record->label.home);
	struct call *call;
	int rc = calls_restore(store->calls, &record->call, foreign, &call, err);

	if (rc)
		return rc;
	for (size_t i = 0; i < record->flow_count; i++) {
		const struct record_flow *flow = &record->flows[i];

		flow_restore(store->datapath,
			     call->legs[flow->leg].streams[flow->index].ports.flow +
				     flow->component,
			     &flow->memory);
	}

	*adopted = entry_new(store, call, call, record->label.home);
	if (!*adopted) {
		call_remove(call);
		return error_no_memory(err);
	}
	(*adopted)->revision = record->label.revision;
	(*adopted)->latched = record->label.latched;
	return 0;
}

static int restore_record(struct store *store, const char *name, struct record *record,
			  struct error *err)
{
	auto_free char *file = strdup(name);
	auto_free char *bytes = NULL;
	struct entry *entry;
	size_t size = 0;
	int rc = file ? directory_read(&store->directory, name, &bytes, &size) : -ENOMEM;

	if (rc)
		return error_set(err, rc, "it cannot be read: %s", strerror(-rc));
	rc = record_read((struct span){ bytes, size }, record, err);
	if (!rc && calls_find(store->calls, span_of(record->call.id)))
		return error_set(err, -EEXIST, "another record is of the same call");
	rc = rc ?: store_adopt(store, record, &entry, err);
	if (rc)
		return rc;

	entry->file = take_ptr(file);
	entry->written = clock_coarse();
	note_size(store, entry, size);
	enlist(entry, &store->recorded);
	if (entry->call->foreign)
		store_unfile(store, entry);
	return 0;
}

static void restore_file(void *context, const char *name)
{
	auto_fini(record_clear) struct record record = { 0 };
	struct store *store = context;
	struct error err;

	if (!restore_record(store, name, &record, &err))
		return;
	if (record.call.id && record.call.id[0])
		log_warning("call %s is not restored: %s", record.call.id, err.text);
	else
		log_warning("the call in %s/calls/%s is not restored: %s", store->directory.path,
			    name, err.text);
	directory_remove(&store->directory, name);
}

int store_open(const struct store_options *options, struct store **opened, struct error *err)
{
	struct store *store = calloc(1, sizeof(*store));

	if (!store)
		return error_no_memory(err);
	store->options = options;

	int rc = directory_open(&store->directory, options->run_dir, err);

	if (rc)
		store_close(take_ptr(store));
	*opened = store;
	return rc;
}

int store_restore(struct store *store, struct event_base *loop, struct calls *calls,
		  struct error *err)
{
	store->calls = calls;
	store->datapath = calls_datapath(calls);
	store->call_listener = (struct call_listener){ .on_call = on_call, .context = store };
	store->datapath_listener =
		(struct datapath_listener){ .on_event = on_flow_event, .context = store };
	calls_listen(calls, &store->call_listener);
	datapath_listen(store->datapath, &store->datapath_listener);
	calls_set_keeper(calls, (struct call_keeper){ on_save, store });

	store->catch_up = evtimer_new(loop, on_catch_up, store);
	store->refresh = event_new(loop, -1, EV_PERSIST, on_refresh, store);
	if (!store->catch_up || !store->refresh)
		return error_no_memory(err);
	evtimer_add(store->refresh, &(struct timeval){ .tv_usec = 500000 });

	/* If it fails, `latchctl unload` goes by its options alone. */
	directory_link_pins(&store->directory, datapath_is_pinned(store->datapath)
						       ? datapath_options(store->datapath)->pin_dir
						       : NULL);

	int rc = store->options->redis.server.port ? cluster_open(store, loop, err) : 0;

	rc = rc ?: directory_walk(&store->directory, restore_file, store, err);
	if (rc)
		return rc;
	if (store->figures.records)
		log_notice("restored %zu call%s from %s", store->figures.records,
			   store->figures.records == 1 ? "" : "s", store->directory.path);
	rc = cluster_start(store->cluster, err);
	calls_sort(calls);
	return rc;
}

void store_discard(struct store *store)
{
	struct error err;

	store->discarded = true;
	if (directory_empty(&store->directory, &err))
		log_warning("%s", err.text);
}

static void let_calls_go(struct store *store)
{
	/* With no pinned table, the records are all that the next agent has. */
	while (store->recorded && refresh_period(store))
		enlist(store->recorded, &store->changed);
	while (store->changed)
		record(store, store->changed, store->changed->call);
	cluster_close(take_ptr(store->cluster));

	for (struct call *call = calls_first(store->calls); call; call = calls_next(call)) {
		if (entry_of(call))
			entry_free(store, entry_of(call));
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
	if (store->catch_up)
		event_free(store->catch_up);
	if (store->refresh)
		event_free(store->refresh);
	directory_close(&store->directory);
	free(store->buffer.data);
	free(store);
}

struct store_figures store_figures(const struct store *store)
{
	struct store_figures figures = store->figures;

	cluster_figures(store->cluster, &figures);
	return figures;
}
