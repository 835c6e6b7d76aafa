/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/unload.h"

#include <net/if.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "base/cleanup.h"
#include "loader/filters.h"

struct clearing {
	unsigned int found;
	__u32 refusing; /* the index of a device whose driver will not let go */
};

DEFINE_CLEANUP(struct pins, pins_close)

static int load_idle_program(void)
{
	static const struct bpf_insn code[] = {
		{ .code = BPF_ALU64 | BPF_MOV | BPF_K, .dst_reg = BPF_REG_0, .imm = XDP_PASS },
		{ .code = BPF_JMP | BPF_EXIT },
	};
	LIBBPF_OPTS(bpf_prog_load_opts, options, .expected_attach_type = BPF_XDP,
		    .prog_flags = BPF_F_XDP_HAS_FRAGS);

	return bpf_prog_load(BPF_PROG_TYPE_XDP, "latchd_idle", "Dual BSD/GPL", code,
			     ARRAY_SIZE(code), &options);
}

/*
 * When a driver refuses a detach, the kernel reports success and forgets the program, which then
 * runs for ever. A refused update is reported, and so an update goes first.
 */
int unload_detach(int link)
{
	auto_close int idle = load_idle_program();
	int rc = idle < 0 ? 0 : bpf_link_update(link, idle, NULL);

	return rc && rc != -ENOLINK ? -EDEADLK : bpf_link_detach(link);
}

/* Unpinning alone would have the kernel detach the link at some later time. */
int unload_link(const struct pins *pins, const char *name)
{
	auto_close int link = pins_get(pins, name);

	if (link < 0)
		return link == -ENOENT ? 0 : link;
	return unload_detach(link) ?: pins_remove(pins, name);
}

int unload_explain_refusal(const char *device, struct error *err)
{
	return error_set(
		err, -EDEADLK,
		"the driver of %s will not let go of the XDP program, and drops large frames, since its MTU was raised; run `ip link set dev %s mtu 1500` and `latchctl unload`, then raise the MTU and start latchd",
		device, device);
}

static int clear_link(const struct pins *pins, const char *name, void *context)
{
	struct clearing *clearing = context;
	int rc = unload_link(pins, name);

	clearing->found++;
	if (rc != -EDEADLK)
		return rc;
	clearing->refusing = strtoul(name + strlen(PIN_LINK), NULL, 10);
	return 0;
}

static int clear_map(const struct pins *pins, const char *name, void *clearing)
{
	((struct clearing *)clearing)->found++;
	return pins_remove(pins, name);
}

/* This disarms even a filter that is out of reach, in another network namespace. */
static int clear_programs(const struct pins *pins, const char *name, void *clearing)
{
	auto_close int array = pins_get(pins, name);

	if (array < 0)
		return array;
	for (__u32 slot = 0; slot < TAIL_CALLS; slot++)
		bpf_map_delete_elem(array, &slot);
	return clear_map(pins, name, clearing);
}

static int clear_filters(const struct pins *pins, struct clearing *clearing)
{
	struct filters filters = { .pins = pins };
	int rc = filters_adopt(&filters, NULL);

	clearing->found += filters.count;
	while (!rc && filters.count)
		rc = filters_drop(&filters, filters.all[0].ifindex);
	return rc;
}

/* Only names that latchd gives are touched, in case the directory is shared. */
int unload_pins(const struct pins *pins, unsigned int *found, struct error *err)
{
	static const char *const maps[] = { PIN_PENDING, PIN_TABLE, PIN_SHAPE, PIN_SRTP };
	struct clearing clearing = { 0 };
	char device[IF_NAMESIZE];
	int rc;

	*found = 0;
	/* A directory that has since taken the name may be another agent's. */
	if (!pins_are_in_place(pins))
		return 0;
	rc = pins_visit(pins, PIN_LINK, clear_link, &clearing);
	if (clearing.refusing)
		return unload_explain_refusal(if_indextoname(clearing.refusing, device) ?: "DEVICE",
					      err);
	rc = rc ?: clear_filters(pins, &clearing);
	rc = rc ?: pins_visit(pins, PIN_PROGRAMS, clear_programs, &clearing);
	for (size_t i = 0; !rc && i < ARRAY_SIZE(maps); i++)
		rc = pins_visit(pins, maps[i], clear_map, &clearing);
	*found = clearing.found;
	if (rc)
		return error_set(
			err, rc,
			"cannot unload what is pinned in %s: %s; run as root, or as latchd's user with CAP_BPF and CAP_NET_ADMIN",
			pins_dir(pins), strerror(-rc));
	return 0;
}

int unload_directory(const char *dir, unsigned int *found, struct error *err)
{
	auto_with(pins_close) struct pins *pins = NULL;
	int rc = pins_open_if_there(dir, &pins, err);

	*found = 0;
	return pins ? unload_pins(pins, found, err) : rc;
}
