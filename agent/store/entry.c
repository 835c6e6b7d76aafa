/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/entry.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "store/replica.h"

#define TOUCH_DELAY (20 * MILLISECOND) /* A call's four latches then cost one write. */
#define RETRY_DELAY (500 * MILLISECOND)

static void refresh_after(struct entry *entry, __u64 delay)
{
	turns_at(&entry->store->turns, &entry->refresh, clock_coarse() + delay);
}

struct entry *entry_new(struct store *store, struct call *call, const struct call *model,
			const char *home)
{
	struct entry *entry = malloc(sizeof(*entry));

	if (!entry)
		return NULL;
	*entry = (struct entry){ .store = store,
				 .call = call,
				 .refresh = { .run = entry_refresh, .context = entry } };
	call->stored = entry;
	if (store->cluster && replica_attach(store->cluster, entry, model, home)) {
		entry_free(entry);
		return NULL;
	}
	return entry;
}

void entry_free(struct entry *entry)
{
	if (entry->replica)
		replica_detach(entry->replica);
	turns_cancel(&entry->store->turns, &entry->refresh);
	entry->call->stored = NULL;
	free(entry->file);
	free(entry);
}

int entry_adopt(struct store *store, struct record *record, struct entry **adopted,
		struct error *err)
{
	const char *home = record->label.home;
	bool foreign = store->cluster && !home_of(store->cluster, &record->call, home)->present;
	struct call *call;
	int rc = calls_restore(store->calls, &record->call, foreign, &call, err);

	if (rc)
		return rc;
	for (size_t i = 0; i < record->flow_count; i++) {
		const struct record_flow *flow = &record->flows[i];
		flow_id id =
			call->sides[flow->side].ports[flow->index].current.flow + flow->component;

		flow_restore(store->datapath, id, &flow->memory);
		flow_restore_dtls(store->datapath, id, &flow->dtls);
	}

	*adopted = entry_new(store, call, call, home);
	if (!*adopted) {
		call_remove(call);
		return error_no_memory(err);
	}
	(*adopted)->revision = record->label.revision;
	(*adopted)->latched = record->label.latched;
	return 0;
}

int entry_encode(const struct entry *entry, const struct call *call, struct span *bytes)
{
	struct record_label label = { .revision = entry->revision, .latched = entry->latched };

	if (entry->replica)
		span_copy(label.home, sizeof(label.home), span_of(entry->replica->home->name));
	return record_write(&entry->store->buffer, &label, call, entry->store->datapath, bytes);
}

static void set_size(struct entry *entry, size_t size)
{
	struct store_figures *figures = &entry->store->figures;

	figures->records += (size > 0) - (entry->size > 0);
	figures->bytes += size - entry->size;
	entry->size = (unsigned int)size;
}

void entry_is_filed(struct entry *entry, size_t size)
{
	set_size(entry, size);
	entry->dirty = entry->behind = false;
	turns_cancel(&entry->store->turns, &entry->refresh);
	refresh_after(entry, entry->store->refresh_period);
}

void entry_remove_record(struct entry *entry)
{
	if (entry->file)
		directory_remove(&entry->store->directory, entry->file);
	slots_free(&entry->store->directory.slots, &entry->run);
	set_size(entry, 0);
}

/* The slots go last, so that there is a record at every moment. */
static int move_to_file(struct entry *entry, struct span bytes)
{
	struct directory *directory = &entry->store->directory;
	auto_free char *name = malloc(RECORD_NAME_SIZE);

	if (!name)
		return -ENOMEM;
	directory_name(entry->call->id, name);

	int rc = directory_write(directory, name, bytes);

	if (rc) {
		directory_remove(directory, name);
		return rc;
	}
	entry->file = take_ptr(name);
	slots_free(&directory->slots, &entry->run);
	return 0;
}

static int put(struct entry *entry, struct span bytes)
{
	struct store *store = entry->store;
	/* The first record has one party's words. Room for the answer saves a move. */
	size_t expected = entry->size ? 0 : 2 * bytes.length;

	if (entry->file)
		return directory_write(&store->directory, entry->file, bytes);

	int rc = slots_write(&store->directory.slots, &entry->run, bytes, expected);

	return rc == -E2BIG ? move_to_file(entry, bytes) : rc;
}

int entry_write(struct entry *entry, struct span bytes)
{
	struct store *store = entry->store;
	int rc = store->discarded ? 0 : put(entry, bytes);

	if (rc) {
		store->figures.write_failures++;
		log_seldom(LOG_ERR,
			   "cannot write a call's record in %s: %s; live calls go on, and a "
			   "request that cannot be recorded is refused",
			   store->directory.path, strerror(-rc));
		return rc;
	}
	entry_is_filed(entry, bytes.length);
	if (entry->replica)
		replica_queue(entry->replica);
	return 0;
}

bool entry_is_away(const struct entry *entry)
{
	return entry->replica && !entry->replica->home->present;
}

void entry_hand_over(void *context)
{
	struct entry *entry = context;

	if (entry->call->foreign == entry_is_away(entry))
		return;
	call_set_foreign(entry->call, entry_is_away(entry));
	if (!entry->call->foreign)
		entry_touch(entry);
}

void entry_touch(struct entry *entry)
{
	if (!entry->dirty)
		refresh_after(entry, TOUCH_DELAY);
	entry->dirty = true;
}

void entry_refresh(void *context)
{
	struct entry *entry = context;
	struct span bytes;

	if (entry_encode(entry, entry->call, &bytes)) {
		refresh_after(entry, entry->store->refresh_period);
	} else if (entry_write(entry, bytes)) {
		/* The change has been made, so Redis is to have it even if the file cannot. */
		if (entry->replica)
			replica_queue(entry->replica);
		entry->dirty = true;
		refresh_after(entry, RETRY_DELAY);
	}
}
