/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/srtp_maps.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>

#include <bpf/bpf.h>

#include "base/cleanup.h"

/* The format's version is part of the name, so that no release can mistake another's for its own.
 */
#define TEXT_OF(number)		#number
#define VERSIONED(name, number) PIN_SRTP name "-" TEXT_OF(number)
#define PIN_CONTEXTS		VERSIONED("contexts", SRTP_TABLE_VERSION)
#define PIN_KEYS		VERSIONED("keys", SRTP_TABLE_VERSION)

/* A pair of ports has a context each way. The rest are for keys that are being changed. */
size_t srtp_contexts_needed(size_t rows)
{
	return MIN(rows + rows / 8 + 1, SRTP_MAX_CONTEXTS);
}

/* All is zero for a descriptor that is not a map's. */
static struct bpf_map_info describe(int fd)
{
	struct bpf_map_info info = { 0 };
	__u32 size = sizeof(info);

	if (fd >= 0)
		bpf_obj_get_info_by_fd(fd, &info, &size);
	return info;
}

static void *map_array(int fd, size_t size)
{
	void *array = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	return array == MAP_FAILED ? NULL : array;
}

/* Takes both descriptors. */
static int map_both(int contexts_fd, int keys_fd, size_t count, struct srtp_maps *maps)
{
	struct srtp_table *table = &maps->table;
	int rc;

	*maps = (struct srtp_maps){ { .count = count }, contexts_fd, keys_fd };
	table->contexts = map_array(contexts_fd, count * sizeof(*table->contexts));
	table->keys = map_array(keys_fd, count * sizeof(*table->keys));
	if (table->contexts && table->keys)
		return 0;
	rc = -errno;
	srtp_maps_close(maps);
	return rc;
}

static int find_pinned(const struct pins *pins, struct srtp_maps *maps)
{
	auto_close int contexts_fd = pins_get(pins, PIN_CONTEXTS);
	auto_close int keys_fd = pins_get(pins, PIN_KEYS);
	struct bpf_map_info contexts = describe(contexts_fd), keys = describe(keys_fd);

	if (contexts.value_size != sizeof(struct srtp_context) ||
	    keys.value_size != sizeof(struct srtp_fast_keys) ||
	    contexts.max_entries != keys.max_entries)
		return 0;
	return map_both(take_fd(contexts_fd), take_fd(keys_fd), keys.max_entries, maps);
}

static int create_array(const char *name, size_t value_size, size_t count)
{
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_MMAPABLE);

	return bpf_map_create(BPF_MAP_TYPE_ARRAY, name, sizeof(__u32), value_size, count, &options);
}

static int create(size_t count, struct srtp_maps *maps)
{
	auto_close int contexts_fd =
		create_array("srtp_contexts", sizeof(struct srtp_context), count);
	auto_close int keys_fd = create_array("srtp_keys", sizeof(struct srtp_fast_keys), count);

	if (contexts_fd < 0 || keys_fd < 0)
		return contexts_fd < 0 ? contexts_fd : keys_fd;
	return map_both(take_fd(contexts_fd), take_fd(keys_fd), count, maps);
}

static bool is_in_use_by_xdp(const struct srtp_table *table)
{
	for (size_t i = 0; i < table->count; i++)
		if (table->keys[i].tag_length)
			return true;
	return false;
}

int srtp_maps_open(const struct pins *pins, size_t rows, struct srtp_maps *maps, struct error *err)
{
	auto_fini(srtp_maps_close) struct srtp_maps former = { 0 };
	size_t count = srtp_contexts_needed(rows);
	int rc = find_pinned(pins, &former);

	/* A copy of a window that XDP is still moving would grant some indexes again. */
	if (!rc && (former.table.count >= count || is_in_use_by_xdp(&former.table))) {
		*maps = former;
		former = (struct srtp_maps){ 0 };
		return 0;
	}
	rc = rc ?: create(count, maps);
	if (rc)
		return error_set(
			err, rc,
			"cannot make room for %zu SRTP contexts: %s; narrow the port range, or "
			"allow latchd more memory",
			count, strerror(-rc));
	if (former.table.count)
		memcpy(maps->table.contexts, former.table.contexts,
		       former.table.count * sizeof(struct srtp_context));
	return 0;
}

void srtp_maps_close(struct srtp_maps *maps)
{
	struct srtp_table *table = &maps->table;

	if (table->contexts)
		munmap(table->contexts, table->count * sizeof(*table->contexts));
	if (table->keys)
		munmap(table->keys, table->count * sizeof(*table->keys));
	if (table->count) {
		close(maps->contexts_fd);
		close(maps->keys_fd);
	}
	*maps = (struct srtp_maps){ 0 };
}

static int pin_one(const struct pins *pins, const char *name, int fd, unsigned int *count)
{
	auto_close int pinned = pins_get(pins, name);

	if (describe(pinned).id == describe(fd).id)
		return 0;
	++*count;
	return pins_put(pins, name, fd);
}

int srtp_maps_pin(const struct pins *pins, const struct srtp_maps *maps, unsigned int *count,
		  struct error *err)
{
	int rc = pin_one(pins, PIN_CONTEXTS, maps->contexts_fd, count);

	rc = rc ?: pin_one(pins, PIN_KEYS, maps->keys_fd, count);
	if (rc)
		return error_set(err, rc, "cannot pin the SRTP maps in %s: %s", pins_dir(pins),
				 strerror(-rc));
	return 0;
}
