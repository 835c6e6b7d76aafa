/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * `auto` is native on all plain devices or on none. What a native program cannot send goes on to
 * the filter, and that costs more than if the filter had been alone.
 */
#include "loader/choice.h"

#include "base/cleanup.h"

DEFINE_CLEANUP(struct pins, pins_close)

bool device_set_has(const struct device_set *set, __u32 ifindex)
{
	for (size_t i = 0; i < set->count; i++)
		if (set->all[i]->ifindex == ifindex)
			return true;
	return false;
}

struct device_set choice_devices(const struct situation *situation,
				 bool (*test)(const struct device *device))
{
	struct device_set set = { 0 };

	for (unsigned int i = 0; i < situation->config->address_count; i++) {
		const struct device *device = host_device(situation->host, i);

		if (device && test(device) && !device_set_has(&set, device->ifindex))
			set.all[set.count++] = device;
	}
	return set;
}

void choice_inherit(struct situation *situation)
{
	const struct filters *filters = situation->filters;
	const struct links *links = situation->links;

	for (size_t i = 0; i < links->count; i++)
		if (links->all[i].mode != XDP_MODE_NATIVE)
			situation->spared[situation->spared_count++] = links->all[i].ifindex;
	for (size_t i = 0; i < filters->count; i++)
		if (!links_find(links, filters->all[i].ifindex))
			situation->spared[situation->spared_count++] = filters->all[i].ifindex;
}

static bool is_spared(const struct situation *situation, const struct device *device)
{
	for (size_t i = 0; i < situation->spared_count; i++)
		if (situation->spared[i] == device->ifindex)
			return !device_is_veth(device);
	return false;
}

static bool suits_native(const struct situation *situation, const struct device *device,
			 struct error *why)
{
	__u32 other = links_other_program(situation->links, device->ifindex);

	if (other) {
		error_format(why, "%s has another XDP program (id %u)", device->facts.name, other);
		return false;
	}
	if (!device_runs_native(device, why->text) ||
	    !device_may_take_frames(device, device, why->text))
		return false;
	if (is_spared(situation, device)) {
		error_format(why, "%s was left without native XDP, and a change could reset it",
			     device->facts.name);
		return false;
	}
	return true;
}

struct address_mode choice_for_all(const struct situation *situation)
{
	struct device_set set = choice_devices(situation, device_is_plain);
	struct address_mode tc = { .mode = XDP_MODE_TC };

	if (situation->wanted != XDP_MODE_AUTO)
		return (struct address_mode){ situation->wanted, { "set by --xdp-mode" } };
	for (size_t i = 0; i < set.count; i++)
		if (!suits_native(situation, set.all[i], &tc.why))
			return tc;
	for (size_t to = 0; to < set.count; to++)
		for (size_t from = 0; from < set.count; from++)
			if (!device_may_take_frames(set.all[to], set.all[from], tc.why.text))
				return tc;
	return (struct address_mode){ XDP_MODE_NATIVE, { "the driver supports it" } };
}

struct address_mode choice_for_device(const struct situation *situation,
				      const struct address_mode *all, const struct device *device)
{
	struct address_mode own = { .mode = XDP_MODE_OFF };
	bool filtered = xdp_mode_has_filters(situation->wanted);
	const char *name = device ? device->facts.name : NULL;

	if (!device) {
		error_format(&own.why, "the address is not on this host");
	} else if (!device_is_plain(device)) {
		if (filtered && device_takes_filter(device))
			own.mode = XDP_MODE_TC;
		error_format(&own.why, "%s is not a plain Ethernet device", name);
	} else if (all->mode == XDP_MODE_GENERIC && device->has_vlans &&
		   device->facts.strips_tags) {
		/* It can neither see nor remove a stripped tag, and would send the packet on with
		 * it. */
		error_format(&own.why, "VLANs run over %s, and generic XDP cannot see their tags",
			     name);
		if (!device->facts.kind[0])
			error_format(&own.why, "%s until `ethtool -K %s rxvlan off`", own.why.text,
				     name);
	} else {
		/* A device's own obstacle says more than the one that settled the choice for all.
		 */
		if (situation->wanted != XDP_MODE_AUTO || all->mode != XDP_MODE_TC ||
		    suits_native(situation, device, &own.why))
			own.why = all->why;
		own.mode = all->mode;
	}
	return own;
}

int choice_check(const struct situation *situation, const struct device *device, struct error *err)
{
	const char *name = device->facts.name;
	char why[PHRASE_SIZE];
	__u32 other;

	if (situation->wanted != XDP_MODE_NATIVE && situation->wanted != XDP_MODE_GENERIC)
		return 0;
	other = links_other_program(situation->links, device->ifindex);
	if (other)
		return error_set(
			err, -EBUSY,
			"%s already has another XDP program (id %u); use --xdp-mode=auto or tc, which run beside it, or remove it (`ip link set dev %s xdp off`, or `latchctl unload --pin-dir DIR` if a latchd with another pin directory left it)",
			name, other, name);
	if (situation->wanted == XDP_MODE_NATIVE && !device_runs_native(device, why))
		return error_set(err, -EOPNOTSUPP,
				 "--xdp-mode=native: %s; use --xdp-mode=auto or tc", why);
	return 0;
}

int choice_foresee(enum xdp_mode wanted, const char *pin_dir, const struct relay_config *config,
		   struct host *host, struct address_mode *modes, struct error *err)
{
	auto_with(pins_close) struct pins *pins = NULL;
	int unreadable = pins_peek(pin_dir, &pins);
	struct links links = { .pins = pins, .unknown = unreadable && unreadable != -ENOENT };
	struct filters filters = { .pins = pins };
	struct situation situation = { .wanted = wanted,
				       .config = config,
				       .host = host,
				       .links = &links,
				       .filters = &filters };
	struct address_mode all;

	if (pins) {
		links_peek(&links);
		filters_adopt(&filters, NULL);
	}
	choice_inherit(&situation);
	all = choice_for_all(&situation);
	for (unsigned int i = 0; i < config->address_count; i++) {
		const struct device *device = host_device(host, i);
		int rc = device && device_is_plain(device) ? choice_check(&situation, device, err)
							   : 0;

		if (rc)
			return rc;
		modes[i] = choice_for_device(&situation, &all, device);
		if (wanted == XDP_MODE_AUTO && device && modes[i].mode == XDP_MODE_NATIVE &&
		    !device->facts.native)
			error_format(&modes[i].why,
				     "nothing known is against it; tc if the driver of %s refuses",
				     device->facts.name);
	}
	return 0;
}
