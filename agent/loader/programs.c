/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One copy of the XDP object is loaded for its maps alone. Each mode that is needed then gets an
 * object of its own, which borrows them.
 */
#include "loader/programs.h"

#include <stdio.h>

#include <bpf/bpf.h>

#include "base/cleanup.h"
#include "filter.skel.h"
#include "loader/kernel.h"
#include "relay.skel.h"

#define TAIL_CALLS_MAP "tail_calls"

#define LIES_ALIKE(section, member)                       \
	(offsetof(struct relay_bpf__##section, member) == \
	 offsetof(struct filter_bpf__##section, member))

_Static_assert(LIES_ALIKE(bss, config) && LIES_ALIKE(bss, recent_sweeps) &&
		       LIES_ALIKE(bss, key_budgets) && LIES_ALIKE(bss, twin_hints) &&
		       LIES_ALIKE(rodata, has_realms) && LIES_ALIKE(rodata, address_count),
	       "the two hooks share their variables");

struct programs {
	struct relay_bpf *maps;
	struct bpf_object *objects[XDP_MODE_OFF]; /* by mode; NULL until it is loaded */
	bool srtp_by_socket;
};

struct pin_name {
	char text[sizeof(PIN_PROGRAMS) + 10];
};

DEFINE_CLEANUP(struct programs, programs_close)
DEFINE_CLEANUP(struct bpf_object, bpf_object__close)

int programs_open(const struct program_options *options, struct programs **programs,
		  struct error *err)
{
	auto_with(programs_close) struct programs *fresh = calloc(1, sizeof(*fresh));
	struct bpf_program *program;
	struct relay_bpf *base;
	int rc;

	if (!fresh)
		return error_no_memory(err);
	fresh->srtp_by_socket = options->srtp_by_socket;
	base = fresh->maps = relay_bpf__open();
	if (!base)
		return error_set(err, -errno, "cannot open the XDP program: %m");
	base->bss->config = *options->config;
	bpf_object__for_each_program(program, base->obj) bpf_program__set_autoload(program, false);
	rc = bpf_map__set_max_entries(base->maps.ports, options->config->address_count);
	rc = rc ?: bpf_map__set_max_entries(base->maps.ipv6_prefixes, options->rows / 2);
	rc = rc ?: bpf_map__set_max_entries(base->maps.srtp_hints, options->rows / 2);
	rc = rc ?: bpf_map__reuse_fd(base->maps.flows, options->pinned.flows);
	rc = rc ?: bpf_map__reuse_fd(base->maps.srtp_contexts, options->pinned.srtp_contexts);
	rc = rc ?: bpf_map__reuse_fd(base->maps.srtp_keys, options->pinned.srtp_keys);
	rc = rc ?: relay_bpf__load(base);
	if (rc)
		return kernel_explain_load(rc, err);
	*programs = take_ptr(fresh);
	return 0;
}

void programs_close(struct programs *programs)
{
	if (!programs)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(programs->objects); i++)
		bpf_object__close(programs->objects[i]);
	relay_bpf__destroy(programs->maps);
	free(programs);
}

static int borrow_maps(const struct programs *programs, struct bpf_object *object)
{
	const struct bpf_map *constants = bpf_object__find_map_by_name(object, ".rodata");
	struct relay_bpf__rodata *values;
	struct bpf_map *map;
	size_t size;
	int rc = 0;

	values = (void *)bpf_map__initial_value((struct bpf_map *)constants, &size);
	values->has_realms = config_has_realms(programs_config(programs));
	values->address_count = programs_config(programs)->address_count;
	bpf_object__for_each_map(map, object)
	{
		const char *name = bpf_map__name(map);

		if (!rc && !strstr(name, ".rodata") && strcmp(name, TAIL_CALLS_MAP) != 0)
			rc = bpf_map__reuse_fd(map, programs_map(programs, name));
	}
	return rc;
}

static void leave_out(struct bpf_object *object, const char *name)
{
	bpf_program__set_autoload(bpf_object__find_program_by_name(object, name), false);
}

static int offer(const struct bpf_object *object, __u32 slot, const char *name)
{
	int fd = bpf_program__fd(bpf_object__find_program_by_name(object, name));

	return bpf_map_update_elem(bpf_object__find_map_fd_by_name(object, TAIL_CALLS_MAP), &slot,
				   &fd, BPF_ANY);
}

int programs_load(struct programs *programs, enum xdp_mode mode, struct error *err)
{
	/* The name makes those of the variables' maps, which must match. */
	LIBBPF_OPTS(bpf_object_open_opts, options,
		    .object_name = bpf_object__name(programs->maps->obj));
	auto_with(bpf_object__close) struct bpf_object *object = NULL;
	bool tc = mode == XDP_MODE_TC;
	const char *srtp = tc ? "latchd_tc_srtp" : "latchd_srtp";
	size_t size;
	const void *elf = tc ? filter_bpf__elf_bytes(&size) : relay_bpf__elf_bytes(&size);
	int rc;

	if (programs->objects[mode])
		return 0;
	object = bpf_object__open_mem(elf, size, &options);
	if (!object)
		return error_set(err, -errno, "cannot open the %s program: %m",
				 xdp_mode_name(mode));
	if (!tc)
		leave_out(object, mode == XDP_MODE_NATIVE ? "latchd_generic" : "latchd_native");
	if (programs->srtp_by_socket)
		leave_out(object, srtp);
	rc = borrow_maps(programs, object) ?: bpf_object__load(object);
	if (!rc && tc)
		rc = offer(object, TAIL_CALL_RELAY, "latchd_tc");
	if (!rc && !programs->srtp_by_socket)
		rc = offer(object, TAIL_CALL_SRTP, srtp);
	if (rc)
		return kernel_explain_load(rc, err);
	programs->objects[mode] = take_ptr(object);
	return 0;
}

int programs_find(const struct programs *programs, enum xdp_mode mode, const char *name)
{
	return bpf_program__fd(bpf_object__find_program_by_name(programs->objects[mode], name));
}

int programs_map(const struct programs *programs, const char *name)
{
	/* The object itself calls an adopted map by whatever name its maker gave it. */
	const struct bpf_object_skeleton *skeleton = programs->maps->skeleton;

	for (int i = 0; i < skeleton->map_cnt; i++)
		if (strcmp(skeleton->maps[i].name, name) == 0)
			return bpf_map__fd(*skeleton->maps[i].map);
	return -ENOENT;
}

int programs_tail_calls(const struct programs *programs, enum xdp_mode mode)
{
	return bpf_object__find_map_fd_by_name(programs->objects[mode], TAIL_CALLS_MAP);
}

struct relay_config *programs_config(const struct programs *programs)
{
	return &programs->maps->bss->config;
}

struct sweeps *programs_sweeps(const struct programs *programs)
{
	return &programs->maps->bss->recent_sweeps;
}

/* The name is empty for a mode that is not loaded. */
static struct pin_name name_of(const struct programs *programs, enum xdp_mode mode)
{
	struct bpf_map_info info = { 0 };
	struct pin_name name = { 0 };
	__u32 size = sizeof(info);

	if (programs->objects[mode] &&
	    bpf_obj_get_info_by_fd(programs_tail_calls(programs, mode), &info, &size) == 0)
		snprintf(name.text, sizeof(name.text), PIN_PROGRAMS "%u", info.id);
	return name;
}

int programs_pin(const struct programs *programs, const struct pins *pins, unsigned int *count,
		 struct error *err)
{
	for (enum xdp_mode mode = 0; mode < XDP_MODE_OFF; mode++) {
		struct pin_name name = name_of(programs, mode);
		int rc;

		if (!name.text[0] || pins_has(pins, name.text))
			continue;
		rc = pins_put(pins, name.text, programs_tail_calls(programs, mode));
		if (rc)
			return error_set(err, rc, "cannot pin the programs in %s: %s",
					 pins_dir(pins), strerror(-rc));
		++*count;
	}
	return 0;
}

static int unpin_other(const struct pins *pins, const char *name, void *programs)
{
	for (enum xdp_mode mode = 0; mode < XDP_MODE_OFF; mode++)
		if (strcmp(name, name_of(programs, mode).text) == 0)
			return 0;
	return pins_remove(pins, name);
}

void programs_unpin_former(const struct programs *programs, const struct pins *pins)
{
	pins_visit(pins, PIN_PROGRAMS, unpin_other, (void *)programs);
}
