/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * `auto` is native on all devices or on none. A generic program can send to any of them, whereas
 * a native one would have to leave some directions to the socket path, which costs far more.
 */
#include "loader/modes.h"

#include "base/log.h"

struct device_set {
	size_t count;
	const struct device *all[MAX_ADDRESSES];
};

static bool set_has(const struct device_set *set, __u32 ifindex)
{
	for (size_t i = 0; i < set->count; i++)
		if (set->all[i]->ifindex == ifindex)
			return true;
	return false;
}

static struct device_set plain_devices(const struct modes *modes)
{
	struct device_set set = { 0 };

	for (unsigned int i = 0; i < modes->config->address_count; i++) {
		const struct device *device = host_device(modes->host, i);

		if (device && device_is_plain(device) && !set_has(&set, device->ifindex))
			set.all[set.count++] = device;
	}
	return set;
}

static int check_native(const struct device *device, struct error *err)
{
	char why[PHRASE_SIZE];

	if (device_runs_native(device, why))
		return 0;
	return error_set(err, -EOPNOTSUPP, "--xdp-mode=native: %s; use --xdp-mode=auto or generic",
			 why);
}

int modes_check(const struct modes *modes, struct error *err)
{
	struct device_set set = plain_devices(modes);
	int rc = 0;

	for (size_t i = 0; !rc && i < set.count; i++) {
		rc = links_check_vacant(modes->links, set.all[i], err);
		if (!rc && modes->wanted == XDP_MODE_NATIVE)
			rc = check_native(set.all[i], err);
	}
	return rc;
}

static bool suits_native(const struct device *device, char why[PHRASE_SIZE])
{
	return device_runs_native(device, why) && device_takes_frames(device, device, why);
}

/* Judges by what can be known without attaching, which makes many drivers reset the link. */
static bool native_is_promising(const struct modes *modes, const struct device_set *set,
				struct error *why)
{
	for (size_t i = 0; i < set->count; i++) {
		const struct device *device = set->all[i];
		const struct link *link = links_find(modes->links, device->ifindex);

		if (!suits_native(device, why->text))
			return false;
		if (link && link->inherited && link->mode == XDP_MODE_GENERIC &&
		    !device_is_veth(device)) {
			error_format(why,
				     "%s was left in generic mode, and a change could reset it",
				     device->facts.name);
			return false;
		}
	}
	return true;
}

/* Most drivers take frames only while they run a program and have a link. */
static bool native_works(struct modes *modes, const struct device_set *set, struct error *why)
{
	for (size_t i = 0; i < set->count; i++)
		if (links_set(modes->links, set->all[i], XDP_MODE_NATIVE, why))
			return false;
	host_reread_devices(modes->host);
	for (size_t to = 0; to < set->count; to++)
		for (size_t from = 0; from < set->count && set->all[to]->facts.carrier; from++)
			if (!device_takes_frames(set->all[to], set->all[from], why->text))
				return false;
	return true;
}

static struct address_mode choose(struct modes *modes, const struct device_set *set)
{
	struct address_mode choice = { .mode = modes->wanted };
	__u32 ifindexes[MAX_ADDRESSES] = { 0 };

	if (choice.mode != XDP_MODE_AUTO) {
		error_format(&choice.why, "set by --xdp-mode");
		return choice;
	}
	for (size_t i = 0; i < set->count; i++)
		ifindexes[i] = set->all[i]->ifindex;
	if (memcmp(ifindexes, modes->ifindexes, sizeof(ifindexes)) != 0) {
		memcpy(modes->ifindexes, ifindexes, sizeof(ifindexes));
		modes->native_failure.text[0] = '\0';
	}
	choice.mode = XDP_MODE_GENERIC;
	if (!native_is_promising(modes, set, &choice.why))
		return choice;
	if (!modes->native_failure.text[0] && native_works(modes, set, &modes->native_failure))
		return (struct address_mode){ XDP_MODE_NATIVE, { "the driver supports it" } };
	choice.why = modes->native_failure;
	return choice;
}

static int attach(struct modes *modes, const struct device *device, enum xdp_mode mode,
		  struct error *why)
{
	int rc = mode == XDP_MODE_NATIVE ? check_native(device, why) : 0;

	if (rc)
		return rc;
	rc = links_set(modes->links, device, mode, why);
	if (rc && rc != -EBUSY)
		error_format(why, "%s; use --xdp-mode=%s", why->text,
			     mode == XDP_MODE_NATIVE && rc != -EEXIST ? "auto or generic" : "off");
	return rc;
}

/* Generic XDP can neither see nor remove a stripped tag, and would send the packet on with it. */
static void spare_trunk(struct modes *modes, const struct device *device, struct error *why)
{
	const char *name = device->facts.name;

	links_drop(modes->links, device->ifindex);
	error_format(why, "VLANs run over %s, and generic XDP cannot see their tags", name);
	if (!device->facts.kind[0])
		error_format(why, "%s until `ethtool -K %s rxvlan off`", why->text, name);
}

/* Adds what keeps media that should leave by the device out of the fast path. */
static void qualify(struct address_mode *state, const struct device *device)
{
	const char *obstacle = state->mode == XDP_MODE_NATIVE ? device->no_frames : device->no_skbs;

	if (obstacle[0])
		error_format(&state->why, "%s, but %s, so media leaves it by the socket path",
			     state->why.text, obstacle);
	else if (state->mode == XDP_MODE_NATIVE && device_is_veth(device) &&
		 !device->facts.features_stated)
		error_format(&state->why, "%s, on trust that %s's peer has GRO or an XDP program",
			     state->why.text, device->facts.name);
}

static void record(struct modes *modes, unsigned int address, struct address_mode *state)
{
	const struct device *device = host_device(modes->host, address);
	struct address_mode *former = &modes->addresses[address];
	char own[PHRASE_SIZE];

	/* A device's own obstacle says more than the one that settled the choice for all. */
	if (state->mode == XDP_MODE_GENERIC && modes->wanted == XDP_MODE_AUTO && device &&
	    !suits_native(device, own))
		error_format(&state->why, "%s", own);
	if (device && state->mode != XDP_MODE_OFF)
		qualify(state, device);
	if (state->mode != former->mode || strcmp(state->why.text, former->why.text) != 0)
		log_notice("%s on %s: XDP mode %s (%s)",
			   zoned_string(&modes->config->addresses[address].ip,
					modes->config->realms[address].name),
			   device ? device->facts.name : "no device", xdp_mode_name(state->mode),
			   state->why.text);
	*former = *state;
}

/* While an address is away its device keeps the link, to spare it a reset when it comes back. */
static void drop_unused(struct modes *modes, const struct device_set *set)
{
	bool all_present = true;

	for (unsigned int i = 0; i < modes->config->address_count; i++)
		all_present &= host_has_address(modes->host, i);
	for (size_t i = modes->links->count; i--;) {
		const struct link *link = &modes->links->all[i];

		if (!set_has(set, link->ifindex) && (all_present || !link->current))
			links_drop(modes->links, link->ifindex);
	}
}

int modes_apply(struct modes *modes, struct error *err)
{
	struct device_set set = plain_devices(modes);
	struct address_mode choice, states[MAX_ADDRESSES];
	unsigned int count = modes->config->address_count;
	int first = 0;

	links_drop_dead(modes->links);
	drop_unused(modes, &set);
	choice = choose(modes, &set);
	for (unsigned int i = 0; i < count; i++) {
		const struct device *device = host_device(modes->host, i);
		struct address_mode *state = &states[i];
		int rc = 0;

		state->mode = XDP_MODE_OFF;
		if (!device)
			error_format(&state->why, "the address is not on this host");
		else if (!device_is_plain(device))
			error_format(&state->why, "%s", device->no_skbs);
		else if (choice.mode == XDP_MODE_GENERIC && device->has_vlans &&
			 device->facts.strips_tags)
			spare_trunk(modes, device, &state->why);
		else if (!(rc = attach(modes, device, choice.mode, &state->why)))
			*state = choice;
		if (rc && !first)
			first = error_set(err, rc, "%s", state->why.text);
	}
	host_reread_devices(modes->host);
	for (unsigned int i = 0; i < count; i++)
		record(modes, i, &states[i]);
	return first;
}
