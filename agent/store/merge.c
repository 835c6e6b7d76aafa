/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/merge.h"

#include <stdio.h>

#include "base/cleanup.h"

/* These order two versions of one call, and in this order. */
struct version {
	__u64 revision;
	__u64 latched;
	__u64 packets;
};

static struct version version_of_record(const struct record *record)
{
	struct version version = { record->label.revision, record->label.latched, 0 };

	for (size_t i = 0; i < record->flow_count; i++)
		version.packets += record->flows[i].memory.accepted.packets;
	return version;
}

static struct version version_of_entry(const struct entry *entry)
{
	return (struct version){ entry->revision, entry->latched, count_packets(entry->call) };
}

static bool has_later_change(struct version one, struct version other)
{
	return one.revision != other.revision ? one.revision > other.revision
					      : one.latched > other.latched;
}

static bool is_later(struct version one, struct version other)
{
	return has_later_change(one, other) ||
	       (!has_later_change(other, one) && one.packets > other.packets);
}

/* One node's timeout is no evidence against another that has heard more of the call. */
static bool is_buried(struct version version, const struct tombstone *tombstone)
{
	return tombstone->revision && version.revision <= tombstone->revision &&
	       (tombstone->deleted || version.packets <= tombstone->packets);
}

/* Frees what we have of a call, and leaves its key as it is. */
static void forget(struct replica *replica)
{
	replica->exists = false;
	if (replica->entry)
		call_remove(replica->entry->call);
	else
		replica_withdraw(replica);
}

/*
 * A call that has the record's id or one of its ports has ended, and that news is late or lost. But
 * if it is the later of the two, it is the record's call that has ended. Only with `remove` is
 * anything changed.
 */
static int clear_the_way(struct store *store, const struct record *record, bool remove,
			 struct error *err)
{
	struct call *call = calls_find(store->calls, span_of(record->call.id));

	if (call && entry_of(call)->revision > record->label.revision)
		return error_set(err, -EEXIST, "a later call has its call-id");
	if (call && remove)
		call_remove(call);

	call_for_each_pair(&record->call, pair) {
		struct endpoint local = { .ip = pair.ports->local, .port = pair.ports->port };
		flow_id id = local.port ? ports_find_in(datapath_ports(store->datapath),
							pair.ports->realm, &local)
					: NO_FLOW;

		call = id == NO_FLOW ? NULL : calls_find_by_flow(store->calls, id);
		if (call && entry_of(call)->revision > record->label.revision)
			return error_set(err, -EADDRINUSE, "a later call has its port %s",
					 endpoint_string(&local));
		if (call && remove)
			call_remove(call);
	}
	return 0;
}

static int adopt(struct store *store, struct record *record, struct error *err)
{
	struct entry *entry;
	int rc = entry_adopt(store, record, &entry, err);

	if (!rc)
		entry_touch(entry);
	return rc;
}

/* The old version must give up its ports to the new one, so it is kept as a record meanwhile. */
static int replace(struct store *store, struct replica *replica, struct record *record,
		   struct error *err)
{
	auto_fini(record_clear) struct record old = { 0 };
	struct span kept = { 0 };
	int rc = clear_the_way(store, record, false, err);

	if (rc)
		return rc;
	if (replica && replica->entry && entry_encode(replica->entry, replica->entry->call, &kept))
		return error_no_memory(err);
	if (replica)
		forget(replica);
	clear_the_way(store, record, true, NULL);
	rc = adopt(store, record, err);
	if (rc && kept.length && !record_read(kept, &old, NULL))
		adopt(store, &old, NULL);
	return rc;
}

static int merge_record(struct cluster *cluster, struct replica *replica, struct record *record,
			struct error *err)
{
	struct version theirs = version_of_record(record);

	if (!replica)
		return replace(cluster->store, NULL, record, err);
	replica->exists = true;
	replica->missed = 0;
	if (!replica->entry)
		return is_buried(theirs, &replica->tombstone)
			       ? 0
			       : replace(cluster->store, replica, record, err);

	struct version ours = version_of_entry(replica->entry);

	if (is_later(theirs, ours))
		return replace(cluster->store, replica, record, err);
	/* More packets are no reason to write, or two nodes with the address would never stop. */
	if (has_later_change(ours, theirs))
		replica_queue(replica);
	return 0;
}

/* Redis has no record that counts, of a call that we have. */
static void merge_absence(struct replica *replica, const struct reading *reading)
{
	struct entry *entry = replica->entry;
	const struct tombstone *tombstone = &reading->tombstone;

	if (replica->home->present) {
		if (!is_buried(version_of_entry(entry), tombstone)) {
			replica_queue(replica);
			return;
		}
		/* We may have written the record since, so the same tombstone is set again. */
		replica->tombstone = *tombstone;
		call_remove(entry->call);
		return;
	}

	/* The node that serves a call writes it each period, so this one is served nowhere. */
	bool abandoned =
		replica->missed &&
		replica->home->peer_wrote > replica->missed + 2 * entry->store->refresh_period;

	if (abandoned || reading->deleted || entry->revision <= tombstone->revision)
		forget(replica);
	else if (!replica->missed)
		replica->missed = clock_coarse();
}

static int read_record(const struct cluster *cluster, const struct reading *reading,
		       struct record *record, struct error *err)
{
	struct span bytes = reading->record;
	auto_free char *unsealed = NULL;
	char expected[KEY_SIZE];
	int rc = 0;

	if (is_sealed(bytes))
		rc = unseal_record(&cluster->seal, reading->key, &bytes, &unsealed, err);
	if (!rc)
		rc = record_read(bytes, record, err);
	if (rc)
		return rc;
	snprintf(expected, sizeof(expected), KEY_PREFIX "%s/%s", record->label.home,
		 record->call.id);
	if (strcmp(expected, reading->key) != 0)
		return error_set(err, -EBADMSG, "it is the record of another call");
	return 0;
}

int merge(struct cluster *cluster, const struct reading *reading, struct error *err)
{
	struct replica *replica = replica_find(cluster, span_of(reading->key));
	auto_fini(record_clear) struct record record = { 0 };

	if (reading->record.data) {
		int rc = read_record(cluster, reading, &record, err);
		bool exposed = !rc && !is_sealed(reading->record) &&
			       seal_is_due(&cluster->seal, &record.call);
		/* Only a pass reseals, or two nodes that have the address would never stop. */
		bool rewrite = rc == -ENOKEY || exposed ? !cluster->in_step : rc;

		if (rewrite && replica) {
			replica->exists = true;
			replica_queue(replica);
		}
		if (rc)
			return rc;
		if (!is_buried(version_of_record(&record), &reading->tombstone))
			return merge_record(cluster, replica, &record, err);
	}
	if (replica && replica->entry)
		merge_absence(replica, reading);
	return 0;
}
