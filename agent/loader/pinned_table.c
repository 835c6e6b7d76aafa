/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/pinned_table.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include <bpf/bpf.h>

#include "base/cleanup.h"
#include "loader/table_v1.h"

struct shape_name {
	char text[sizeof(PIN_SHAPE "4294967295")];
};

static struct bpf_map_info describe(int fd)
{
	struct bpf_map_info info = { 0 };
	__u32 length = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &length);
	return info;
}

/* Named after its table, the record can be pinned first, and the table then replaced at once. */
static struct shape_name shape_name(int table_fd)
{
	struct shape_name name;

	snprintf(name.text, sizeof(name.text), PIN_SHAPE "%u", describe(table_fd).id);
	return name;
}

/* Takes the descriptor over if it succeeds. */
static int map_rows(struct pinned_table *table, int *fd)
{
	void *rows = mmap(NULL, table->size, PROT_READ | PROT_WRITE, MAP_SHARED, *fd, 0);

	if (rows == MAP_FAILED)
		return -errno;
	table->blocks = rows;
	table->fd = take_fd(*fd);
	return 0;
}

static struct table_shape shape_of_v1(const struct v1_shape *old)
{
	__u32 blocks = (old->address_count * old->port_count + V1_BLOCK_FLOWS - 1) / V1_BLOCK_FLOWS;
	struct table_shape shape = { .version = old->version,
				     .block_size = old->block_size,
				     .rows = blocks * V1_BLOCK_FLOWS,
				     .address_count = old->address_count };

	for (size_t i = 0; i < V1_ADDRESSES; i++)
		shape.addresses[i].ip = old->addresses[i];
	return shape;
}

static int read_shape(const struct pins *pins, int table_fd, struct table_shape *shape)
{
	auto_close int fd = pins_get(pins, shape_name(table_fd).text);
	struct bpf_map_info info = describe(fd);
	auto_free void *value = calloc(1, info.value_size + sizeof(*shape));
	__u32 only = 0;
	int rc;

	if (fd < 0)
		return fd;
	if (info.type != BPF_MAP_TYPE_ARRAY)
		return -EBADMSG;
	rc = value ? bpf_map_lookup_elem(fd, &only, value) : -ENOMEM;
	if (rc)
		return rc;
	*shape = *(const __u32 *)value == 1 ? shape_of_v1(value)
					    : *(const struct table_shape *)value;
	return 0;
}

/* Returns the bytes to map, or 0 if the shape does not describe this table. */
static size_t checked_size(const struct table_shape *shape, int table_fd)
{
	struct bpf_map_info info = describe(table_fd);
	size_t size = shape->version == 1 ? sizeof(struct v1_block) : sizeof(struct flow_block);
	size_t rows = shape->version == 1 ? V1_BLOCK_FLOWS : BLOCK_FLOWS;

	if (shape->address_count > SHAPE_ADDRESSES || shape->block_size != size ||
	    info.value_size != size || info.max_entries * rows != shape->rows)
		return 0;
	return info.max_entries * size;
}

#define START_AFRESH "run `latchctl unload --pin-dir %s`, which ends the calls in it"

int pinned_table_find(const struct pins *pins, struct pinned_table *table, struct error *err)
{
	auto_close int fd = pins_get(pins, PIN_TABLE);
	const char *dir = pins_dir(pins);
	int rc;

	if (fd == -ENOENT)
		return 0;
	if (fd < 0)
		return error_set(
			err, fd,
			"cannot open the flow table in %s: %s; start as the user who left it, or " START_AFRESH,
			dir, strerror(-fd), dir);
	rc = read_shape(pins, fd, &table->shape);
	if (!rc && (!table->shape.version || table->shape.version > FLOW_TABLE_VERSION))
		return error_set(
			err, -EPROTO,
			"the flow table in %s has version %u, and this latchd reads versions 1 to %u; start the latchd that left it, or " START_AFRESH,
			dir, table->shape.version, FLOW_TABLE_VERSION, dir);
	table->size = rc ? 0 : checked_size(&table->shape, fd);
	if (!rc)
		rc = table->size ? map_rows(table, &fd) : -EBADMSG;
	if (rc)
		return error_set(err, rc, "cannot adopt the flow table in %s: %s; " START_AFRESH,
				 dir, strerror(-rc), dir);
	table->pinned = true;
	return 0;
}

static struct shape_address shape_address(const struct relay_config *config, __u32 index)
{
	struct shape_address address = { .ip = config->addresses[index].ip };

	memcpy(address.realm, config->realms[index].name, strlen(config->realms[index].name));
	return address;
}

bool pinned_table_suits(const struct pinned_table *table, const struct relay_config *wanted)
{
	const struct table_shape *shape = &table->shape;

	if (!table->blocks || shape->version != FLOW_TABLE_VERSION ||
	    shape->address_count != wanted->address_count || shape->rows < rows_needed(wanted))
		return false;
	for (__u32 i = 0; i < shape->address_count; i++) {
		struct shape_address address = shape_address(wanted, i);

		if (memcmp(&shape->addresses[i], &address, sizeof(address)) != 0)
			return false;
	}
	return true;
}

int pinned_table_create(const struct relay_config *wanted, __u32 rows, struct pinned_table *table,
			struct error *err)
{
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_MMAPABLE);
	auto_close int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, "latchd_flows", sizeof(flow_id),
					   sizeof(struct flow_block), rows / BLOCK_FLOWS, &options);
	int rc;

	table->size = rows / BLOCK_FLOWS * sizeof(struct flow_block);
	table->shape = (struct table_shape){ .version = FLOW_TABLE_VERSION,
					     .block_size = sizeof(struct flow_block),
					     .rows = rows,
					     .address_count = wanted->address_count };
	for (__u32 i = 0; i < wanted->address_count; i++)
		table->shape.addresses[i] = shape_address(wanted, i);
	rc = fd < 0 ? fd : map_rows(table, &fd);
	if (rc == -EPERM)
		return error_set(
			err, rc,
			"the kernel does not permit bpf(2) here; leave the user namespace or seccomp filter that latchd runs in, or use --xdp-mode=off");
	if (rc)
		return error_set(
			err, rc,
			"cannot make a flow table of %zu MB: %s; set --max-sessions, narrow --port-min and --port-max, or use --xdp-mode=off",
			table->size >> 20, strerror(-rc));
	return 0;
}

static int pin_shape(const struct pins *pins, const char *name, const struct table_shape *shape)
{
	__u32 only = 0;
	auto_close int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, "latchd_shape", sizeof(only),
					   sizeof(*shape), 1, NULL);

	if (fd < 0)
		return fd;
	return bpf_map_update_elem(fd, &only, shape, BPF_ANY) ?: pins_put(pins, name, fd);
}

static int remove_other(const struct pins *pins, const char *name, void *kept)
{
	return strcmp(name, kept) == 0 ? 0 : pins_remove(pins, name);
}

bool pinned_table_is_pinned(const struct pins *pins, const struct pinned_table *table)
{
	return table->pinned && pins_has(pins, PIN_TABLE) &&
	       pins_has(pins, shape_name(table->fd).text);
}

int pinned_table_pin(const struct pins *pins, struct pinned_table *table, struct error *err)
{
	struct shape_name name = shape_name(table->fd);
	int rc = 0;

	if (!pinned_table_is_pinned(pins, table))
		rc = pin_shape(pins, name.text, &table->shape)
			     ?: pins_put(pins, PIN_TABLE, table->fd);
	rc = rc ?: pins_visit(pins, PIN_SHAPE, remove_other, name.text);
	if (rc)
		return error_set(
			err, rc,
			"cannot pin the flow table in %s: %s; latchd must be able to write there",
			pins_dir(pins), strerror(-rc));
	table->pinned = true;
	return 0;
}

void pinned_table_close(struct pinned_table *table)
{
	if (!table->blocks)
		return;
	munmap(table->blocks, table->size);
	close(table->fd);
	table->blocks = NULL;
}
