/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/links.h"

#include <stdio.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>

#include "base/cleanup.h"
#include "loader/unload.h"

struct link_name {
	char text[sizeof(PIN_LINK "4294967295-generic")];
};

static struct link_name name_of(const struct link *link)
{
	struct link_name name;

	snprintf(name.text, sizeof(name.text), PIN_LINK "%u-%s", link->ifindex,
		 xdp_mode_name(link->mode));
	return name;
}

/* Finds where the link is at work. An index alone could be that of another namespace's device. */
static bool locate(int fd, struct link *link)
{
	struct bpf_link_info info = { 0 };
	__u32 length = sizeof(info);
	struct xdp_programs programs;

	if (bpf_obj_get_info_by_fd(fd, &info, &length) || info.type != BPF_LINK_TYPE_XDP ||
	    !info.xdp.ifindex)
		return false;
	link->ifindex = info.xdp.ifindex;
	/* A link that cannot be looked for, as when descriptors have run out, is left as it is. */
	if (device_programs(link->ifindex, &programs))
		return true;
	link->mode = programs.native == info.prog_id ? XDP_MODE_NATIVE : XDP_MODE_GENERIC;
	return programs.native == info.prog_id || programs.generic == info.prog_id;
}

static int adopt(const struct pins *pins, const char *name, void *context)
{
	auto_close int fd = pins_get(pins, name);
	struct link link = { 0 };
	struct links *links = context;

	if (fd < 0)
		return fd;
	if (links->count == MAX_XDP_LINKS || !locate(fd, &link) ||
	    strcmp(name, name_of(&link).text) != 0)
		return unload_link(pins, name);
	link.fd = take_fd(fd);
	links->all[links->count++] = link;
	return 0;
}

int links_adopt(struct links *links, struct error *err)
{
	const char *dir = pins_dir(links->pins);
	int rc = pins_visit(links->pins, PIN_LINK, adopt, links);

	if (rc)
		return error_set(
			err, rc,
			"cannot adopt the XDP links in %s: %s; start as the user who left them, or run `latchctl unload --pin-dir %s` as root",
			dir, strerror(-rc), dir);
	return 0;
}

static int peek(const struct pins *pins, const char *name, void *context)
{
	struct link link = { .fd = -1 };
	struct links *links = context;
	char *rest;

	(void)pins;
	link.ifindex = strtoul(name + strlen(PIN_LINK), &rest, 10);
	if (links->count < MAX_XDP_LINKS && *rest && !xdp_mode_parse(span_of(rest + 1), &link.mode))
		links->all[links->count++] = link;
	return 0;
}

void links_peek(struct links *links)
{
	pins_visit(links->pins, PIN_LINK, peek, links);
}

int links_pin_again(const struct links *links, unsigned int *count)
{
	int rc = 0;

	for (const struct link *link = links->all; !rc && link < links->all + links->count;
	     link++) {
		if (pins_has(links->pins, name_of(link).text))
			continue;
		rc = pins_put(links->pins, name_of(link).text, link->fd);
		++*count;
	}
	return rc;
}

void links_close(struct links *links)
{
	while (links->count)
		close(links->all[--links->count].fd);
}

const struct link *links_find(const struct links *links, __u32 ifindex)
{
	for (size_t i = 0; i < links->count; i++)
		if (links->all[i].ifindex == ifindex)
			return &links->all[i];
	return NULL;
}

int links_drop(struct links *links, __u32 ifindex)
{
	struct link *link = (struct link *)links_find(links, ifindex);

	if (!link)
		return 0;
	if (unload_detach(link->fd) == -EDEADLK)
		return -EDEADLK;
	pins_remove(links->pins, name_of(link).text);
	close(link->fd);
	*link = links->all[--links->count];
	return 0;
}

void links_drop_dead(struct links *links)
{
	for (size_t i = links->count; i--;) {
		struct link found = links->all[i];

		if (!locate(links->all[i].fd, &found) || found.ifindex != links->all[i].ifindex)
			links_drop(links, links->all[i].ifindex);
	}
}

__u32 links_other_program(const struct links *links, __u32 ifindex)
{
	struct xdp_programs programs;

	if (links->unknown || links_find(links, ifindex) || device_programs(ifindex, &programs))
		return 0;
	return programs.native ?: programs.generic;
}

static int create(struct links *links, __u32 ifindex, enum xdp_mode mode, int program)
{
	LIBBPF_OPTS(bpf_link_create_opts, options,
		    .flags = mode == XDP_MODE_NATIVE ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE);
	struct link link = { .ifindex = ifindex, .mode = mode, .current = true };
	auto_close int fd = -1;
	int rc;

	if (links->count == MAX_XDP_LINKS)
		return -ENOSPC;
	fd = bpf_link_create(program, (int)ifindex, BPF_XDP, &options);
	rc = fd < 0 ? fd : pins_put(links->pins, name_of(&link).text, fd);
	if (rc)
		return rc;
	link.fd = take_fd(fd);
	links->all[links->count++] = link;
	return 0;
}

/* A link hides the driver's own words, so these are the usual causes. */
static int explain(int rc, const struct device *device, enum xdp_mode mode, struct error *err)
{
	const struct device_facts *facts = &device->facts;

	if (rc == -EEXIST || rc == -EBUSY)
		return error_set(err, rc,
				 "%s, or a device stacked with it, has another XDP program",
				 facts->name);
	if (mode == XDP_MODE_NATIVE && facts->mtu > 1500)
		return error_set(err, rc,
				 "%s (%s) refused native XDP (%s), likely for its MTU of %u",
				 facts->name, facts->driver, strerror(-rc), facts->mtu);
	return error_set(err, rc, "%s (%s) refused %s XDP (%s)", facts->name, facts->driver,
			 xdp_mode_name(mode), strerror(-rc));
}

int links_set(struct links *links, const struct device *device, enum xdp_mode mode, int program,
	      struct error *err)
{
	struct link *link = (struct link *)links_find(links, device->ifindex);
	int rc;

	if (link && link->mode == mode) {
		rc = link->current ? 0 : bpf_link_update(link->fd, program, NULL);
		link->current = rc == 0;
		return rc ? explain(rc, device, mode, err) : 0;
	}
	/* A device cannot be in both modes. In between, its packets go on to the stack. */
	rc = links_drop(links, device->ifindex) ?: create(links, device->ifindex, mode, program);
	return rc ? explain(rc, device, mode, err) : 0;
}
