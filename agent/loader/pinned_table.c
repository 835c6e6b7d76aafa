/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/pinned_table.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include <bpf/bpf.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "flow_sync.h"

struct shape_name {
	char text[sizeof(PIN_SHAPE "4294967295")];
};

static __u32 row_count(const struct table_shape *shape)
{
	return shape->address_count * shape->port_count;
}

static size_t byte_count(const struct table_shape *shape)
{
	return (size_t)table_blocks(row_count(shape)) * shape->block_size;
}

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
	void *rows =
		mmap(NULL, byte_count(&table->shape), PROT_READ | PROT_WRITE, MAP_SHARED, *fd, 0);

	if (rows == MAP_FAILED)
		return -errno;
	table->blocks = rows;
	table->fd = take_fd(*fd);
	return 0;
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
	if (!rc)
		memcpy(shape, value, sizeof(*shape));
	return rc;
}

static bool fits(const struct table_shape *shape, int table_fd)
{
	struct bpf_map_info info = describe(table_fd);

	return shape->address_count <= MAX_ADDRESSES &&
	       shape->block_size == sizeof(struct flow_block) &&
	       info.value_size == shape->block_size &&
	       info.max_entries == table_blocks(row_count(shape));
}

#define START_AFRESH "run `latchctl unload --pin-dir %s`, which ends the calls in it"

static int open_former(const struct pins *pins, struct pinned_table *table, struct error *err)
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
	/* When there is a second version, carry_over() is the place to convert the first. */
	if (!rc && table->shape.version != FLOW_TABLE_VERSION)
		return error_set(
			err, -EPROTO,
			"the flow table in %s has version %u, and this latchd reads version %u; start the latchd that left it, or " START_AFRESH,
			dir, table->shape.version, FLOW_TABLE_VERSION, dir);
	if (!rc)
		rc = fits(&table->shape, fd) ? map_rows(table, &fd) : -EBADMSG;
	if (rc)
		return error_set(err, rc, "cannot adopt the flow table in %s: %s; " START_AFRESH,
				 dir, strerror(-rc), dir);
	table->pinned = table->inherited = true;
	return 0;
}

static int create(struct pinned_table *table, struct error *err)
{
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_MMAPABLE);
	auto_close int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, "latchd_flows", sizeof(flow_id),
					   sizeof(struct flow_block),
					   table_blocks(row_count(&table->shape)), &options);
	int rc = fd < 0 ? fd : map_rows(table, &fd);

	if (rc == -EPERM)
		return error_set(
			err, rc,
			"the kernel does not permit bpf(2) here; leave the user namespace or seccomp filter that latchd runs in, or use --xdp-mode=off");
	if (rc)
		return error_set(
			err, rc,
			"cannot make a flow table of %zu MB: %s; narrow --port-min and --port-max, or use --xdp-mode=off",
			byte_count(&table->shape) >> 20, strerror(-rc));
	return 0;
}

/* Where the same port of the same address is in another shape. */
static flow_id translate(const struct table_shape *from, const struct table_shape *to, flow_id id)
{
	__u32 offset = from->port_min + id % from->port_count - to->port_min;

	if (id >= row_count(from) || offset >= to->port_count)
		return NO_FLOW;
	for (__u32 i = 0; i < to->address_count; i++)
		if (ip_equal(&to->addresses[i], &from->addresses[id / from->port_count]))
			return i * to->port_count + offset;
	return NO_FLOW;
}

/* The last program is still at work in `from`. What it counts from here on is not carried over. */
static void carry_over(const struct pinned_table *from, struct pinned_table *to)
{
	unsigned int kept = 0, lost = 0;

	for (flow_id id = 0; id < row_count(&from->shape); id++) {
		flow_id place = translate(&from->shape, &to->shape, id);
		struct flow old = table_flow(from->blocks, id), fresh;
		struct flow_state state;
		struct flow_rule *rule = &state.head.rule;

		while (!flow_read(&old, &state))
			;
		if (rule->kind == FLOW_FREE)
			continue;
		if (place == NO_FLOW) {
			lost++;
			continue;
		}
		state.head.version = 0;
		rule->address = place / to->shape.port_count;
		rule->peer = translate(&from->shape, &to->shape, rule->peer);
		rule->rtcp_peer = translate(&from->shape, &to->shape, rule->rtcp_peer);
		fresh = table_flow(to->blocks, place);
		*fresh.hot = *old.hot;
		*fresh.guard = *old.guard;
		*fresh.cold = *old.cold;
		fresh.cold->state = state;
		fresh.hot->shortcut = (struct shortcut){ .stamp = STAMP_VOID };
		kept++;
	}
	to->inherited = true;
	log_notice(
		"the addresses or the port range have changed: %u flows move to the new table, %u have no place in it",
		kept, lost);
}

int pinned_table_open(const struct pins *pins, const struct relay_config *wanted,
		      struct pinned_table *table, struct error *err)
{
	auto_fini(pinned_table_close) struct pinned_table former = { 0 };
	int rc = open_former(pins, &former, err);

	if (rc)
		return rc;
	table->shape = (struct table_shape){
		.version = FLOW_TABLE_VERSION,
		.block_size = sizeof(struct flow_block),
		.port_min = wanted->port_min,
		.port_count = wanted->port_count,
		.address_count = wanted->address_count,
	};
	for (__u32 i = 0; i < wanted->address_count; i++)
		table->shape.addresses[i] = wanted->addresses[i].ip;
	if (former.blocks && memcmp(&former.shape, &table->shape, sizeof(former.shape)) == 0) {
		*table = former;
		former.blocks = NULL;
		return 0;
	}
	rc = create(table, err);
	if (!rc && former.blocks)
		carry_over(&former, table);
	return rc;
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

int pinned_table_pin(const struct pins *pins, struct pinned_table *table, struct error *err)
{
	struct shape_name name = shape_name(table->fd);
	int rc = 0;

	if (!table->pinned)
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
	munmap(table->blocks, byte_count(&table->shape));
	close(table->fd);
	table->blocks = NULL;
}
