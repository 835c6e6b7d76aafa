/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/links.h"

#include <stdio.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>

#include "base/cleanup.h"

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
	programs = device_programs(info.xdp.ifindex);
	link->ifindex = info.xdp.ifindex;
	link->mode = programs.native == info.prog_id ? XDP_MODE_NATIVE : XDP_MODE_GENERIC;
	return programs.native == info.prog_id || programs.generic == info.prog_id;
}

static int adopt(const struct pins *pins, const char *name, void *context)
{
	auto_close int fd = pins_get(pins, name);
	struct link link = { .inherited = true };
	struct links *links = context;

	if (fd < 0)
		return fd;
	if (links->count == MAX_XDP_LINKS || !locate(fd, &link) ||
	    strcmp(name, name_of(&link).text) != 0)
		return pins_drop_link(pins, name);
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

void links_drop(struct links *links, __u32 ifindex)
{
	struct link *link = (struct link *)links_find(links, ifindex);

	if (!link)
		return;
	bpf_link_detach(link->fd);
	pins_remove(links->pins, name_of(link).text);
	close(link->fd);
	*link = links->all[--links->count];
}

void links_drop_dead(struct links *links)
{
	for (size_t i = links->count; i--;) {
		struct link found;

		if (!locate(links->all[i].fd, &found) || found.ifindex != links->all[i].ifindex)
			links_drop(links, links->all[i].ifindex);
	}
}

int links_check_vacant(const struct links *links, const struct device *device, struct error *err)
{
	const char *name = device->facts.name;
	struct xdp_programs programs;
	__u32 id;

	if (links_find(links, device->ifindex))
		return 0;
	programs = device_programs(device->ifindex);
	id = programs.native ?: programs.generic;
	if (!id)
		return 0;
	return error_set(
		err, -EBUSY,
		"%s already has another XDP program (id %u); remove it (`ip link set dev %s %s off`, or `latchctl unload --pin-dir DIR` if a latchd with another pin directory left it), or use --xdp-mode=off",
		name, id, name, programs.native ? "xdpdrv" : "xdpgeneric");
}

static int create(struct links *links, __u32 ifindex, enum xdp_mode mode)
{
	LIBBPF_OPTS(bpf_link_create_opts, options,
		    .flags = mode == XDP_MODE_NATIVE ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE);
	struct link link = { .ifindex = ifindex, .mode = mode, .current = true };
	auto_close int fd = -1;
	int rc;

	if (links->count == MAX_XDP_LINKS)
		return -ENOSPC;
	fd = bpf_link_create(links->programs[mode], (int)ifindex, BPF_XDP, &options);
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

int links_set(struct links *links, const struct device *device, enum xdp_mode mode,
	      struct error *err)
{
	struct link *link = (struct link *)links_find(links, device->ifindex);
	enum xdp_mode former = link ? link->mode : XDP_MODE_OFF;
	int rc;

	if (link && link->mode == mode) {
		rc = link->current ? 0 : bpf_link_update(link->fd, links->programs[mode], NULL);
		link->current = rc == 0;
		return rc ? explain(rc, device, mode, err) : 0;
	}
	rc = links_check_vacant(links, device, err);
	if (rc)
		return rc;
	/* A device cannot be in both modes. In between, its packets take the socket path. */
	links_drop(links, device->ifindex);
	rc = create(links, device->ifindex, mode);
	if (rc && former != XDP_MODE_OFF)
		create(links, device->ifindex, former);
	return rc ? explain(rc, device, mode, err) : 0;
}
