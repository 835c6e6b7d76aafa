/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Under `auto` every device has a filter, also behind a native program. The filter then sends what
 * XDP cannot, and covers each moment in which a device changes its mode.
 */
#include "loader/modes.h"

#include "base/log.h"
#include "loader/unload.h"

int modes_prepare(const struct modes *modes, struct error *err)
{
	const struct situation *situation = &modes->situation;
	struct device_set set = choice_devices(situation, device_is_plain);
	int rc = 0;

	for (size_t i = 0; !rc && i < set.count; i++)
		rc = choice_check(situation, set.all[i], err);
	if (!rc && xdp_mode_has_filters(situation->wanted))
		rc = programs_load(modes->programs, XDP_MODE_TC, err);
	/* With no device yet this is native, so that a standby need not wait for the verifier. */
	return rc ?: programs_load(modes->programs, choice_for_all(situation).mode, err);
}

static int make_ready(const struct modes *modes, enum xdp_mode mode, struct error *err)
{
	unsigned int count = 0;

	return programs_load(modes->programs, mode, err)
		       ?: programs_pin(modes->programs, modes->situation.links->pins, &count, err);
}

static int set_link(const struct modes *modes, const struct device *device, enum xdp_mode mode,
		    struct error *why)
{
	const char *name = mode == XDP_MODE_NATIVE ? "latchd_native" : "latchd_generic";

	return make_ready(modes, mode, why)
		       ?: links_set(modes->situation.links, device, mode,
				    programs_find(modes->programs, mode, name), why);
}

/* `device` is NULL for the loopback device. */
static int set_filter(const struct modes *modes, const struct device *device, struct error *why)
{
	const char *program = "latchd_ethernet";
	int rc = make_ready(modes, XDP_MODE_TC, why);

	if (rc)
		return rc;
	/* A bridge may have a tunnel among its ports. */
	if (device && device->ifindex != LOOPBACK_IFINDEX &&
	    (!device_is_plain(device) || device_is_bridge(device)))
		program = device->facts.bare ? "latchd_bare" : "latchd_tunnel";
	rc = filters_set(modes->situation.filters, device ? device->ifindex : LOOPBACK_IFINDEX,
			 programs_find(modes->programs, XDP_MODE_TC, program));
	if (rc)
		return error_set(
			why, rc,
			"%s refused a traffic-control filter (%s), which needs the modules sch_ingress and cls_bpf, and a qdisc that shares no block",
			device ? device->facts.name : "lo", strerror(-rc));
	return 0;
}

/* Most drivers take frames only while they run a program and have a link. */
static bool native_works(const struct modes *modes, const struct device_set *set, struct error *why)
{
	for (size_t i = 0; i < set->count; i++)
		if (set_link(modes, set->all[i], XDP_MODE_NATIVE, why))
			return false;
	host_reread_devices(modes->situation.host);
	for (size_t to = 0; to < set->count; to++)
		for (size_t from = 0; from < set->count && set->all[to]->facts.carrier; from++)
			if (!device_takes_frames(set->all[to], set->all[from], why->text))
				return false;
	return true;
}

static struct address_mode choose(struct modes *modes, const struct device_set *set)
{
	struct address_mode choice = choice_for_all(&modes->situation);
	__u32 ifindexes[MAX_ADDRESSES] = { 0 };

	for (size_t i = 0; i < set->count; i++)
		ifindexes[i] = set->all[i]->ifindex;
	if (memcmp(ifindexes, modes->ifindexes, sizeof(ifindexes)) != 0) {
		memcpy(modes->ifindexes, ifindexes, sizeof(ifindexes));
		modes->native_failure.text[0] = '\0';
	}
	if (modes->situation.wanted != XDP_MODE_AUTO || choice.mode != XDP_MODE_NATIVE ||
	    (!modes->native_failure.text[0] && native_works(modes, set, &modes->native_failure)))
		return choice;
	return (struct address_mode){ XDP_MODE_TC, modes->native_failure };
}

/* Puts the device in the mode of `state`. Where it cannot, `state` says what it is in, and why. */
static int attach(const struct modes *modes, const struct device *device,
		  struct address_mode *state)
{
	const struct situation *situation = &modes->situation;
	struct error why;
	int rc = 0;

	if (state->mode != XDP_MODE_OFF && xdp_mode_has_filters(situation->wanted))
		rc = set_filter(modes, device, &why);
	/* A kernel without the traffic-control hook still has generic XDP. */
	if (rc && situation->wanted == XDP_MODE_AUTO && state->mode == XDP_MODE_TC) {
		*state = choice_for_device(situation,
					   &(struct address_mode){ XDP_MODE_GENERIC, why }, device);
		if (state->mode == XDP_MODE_TC)
			*state = (struct address_mode){ XDP_MODE_OFF, why };
		rc = 0;
	}
	if (state->mode == XDP_MODE_NATIVE || state->mode == XDP_MODE_GENERIC) {
		rc = choice_check(situation, device, &why);
		if (!rc && (rc = set_link(modes, device, state->mode, &why)))
			error_format(&why, "%s; use --xdp-mode=%s", why.text,
				     situation->wanted == XDP_MODE_AUTO ? "off" : "auto or tc");
		if (!rc)
			return 0;
	}
	if (rc)
		*state = (struct address_mode){ XDP_MODE_OFF, why };
	if (links_drop(situation->links, device->ifindex) == -EDEADLK) {
		state->mode = XDP_MODE_NATIVE;
		unload_explain_refusal(device->facts.name, &state->why);
		return 0;
	}
	return rc;
}

/* Adds what keeps media that should leave by the device out of its mode's path. */
static void qualify(const struct modes *modes, struct address_mode *state,
		    const struct device *device)
{
	bool native = state->mode == XDP_MODE_NATIVE;
	const char *obstacle = native ? device->no_frames : device->no_skbs;

	if (device->ifindex == LOOPBACK_IFINDEX)
		error_format(
			&state->why,
			"the address is on lo, so it is fast only for what comes from this host, or by another address's device");
	else if (obstacle[0])
		error_format(&state->why, "%s, but %s, so media leaves it by the %s",
			     state->why.text, obstacle,
			     native && modes->situation.wanted == XDP_MODE_AUTO &&
					     !device->no_skbs[0]
				     ? "traffic-control hook"
				     : "socket path");
	else if (native && device_is_veth(device) && !device->facts.features_stated)
		error_format(&state->why, "%s, on trust that %s's peer has GRO or an XDP program",
			     state->why.text, device->facts.name);
}

static void record(struct modes *modes, unsigned int address, struct address_mode *state)
{
	const struct relay_config *config = modes->situation.config;
	const struct device *device = host_device(modes->situation.host, address);
	struct address_mode *former = &modes->addresses[address];

	if (device && state->mode != XDP_MODE_OFF)
		qualify(modes, state, device);
	if (state->mode != former->mode || strcmp(state->why.text, former->why.text) != 0)
		log_notice(
			"%s on %s: XDP mode %s (%s)",
			zoned_string(&config->addresses[address].ip, config->realms[address].name),
			device ? device->facts.name : "no device", xdp_mode_name(state->mode),
			state->why.text);
	*former = *state;
}

static bool has_every_address(const struct situation *situation)
{
	for (unsigned int i = 0; i < situation->config->address_count; i++)
		if (!host_has_address(situation->host, i))
			return false;
	return true;
}

/* While an address is away its device keeps the link, to spare it a reset when it comes back. */
static void drop_unused_links(const struct situation *situation, const struct device_set *set)
{
	for (size_t i = situation->links->count; i--;) {
		const struct link *link = &situation->links->all[i];

		if (!device_set_has(set, link->ifindex) &&
		    (!link->current || has_every_address(situation)))
			links_drop(situation->links, link->ifindex);
	}
}

/*
 * A device sends nothing for a moment as it gets or loses its clsact qdisc. So all of them get it
 * before any link is dropped, and a device keeps its filter while an address is away.
 */
static void add_missing_filters(const struct modes *modes)
{
	struct device_set set = choice_devices(&modes->situation, device_takes_filter);
	struct error why;

	if (set_filter(modes, NULL, &why))
		log_seldom(LOG_NOTICE, "media from this host takes the socket path: %s", why.text);
	/* attach() tells of a failure. */
	for (size_t i = 0; i < set.count; i++)
		if (!filters_find(modes->situation.filters, set.all[i]->ifindex))
			set_filter(modes, set.all[i], &why);
}

static void drop_unused_filters(const struct situation *situation)
{
	struct device_set set = choice_devices(situation, device_takes_filter);

	for (size_t i = situation->filters->count; i--;) {
		const struct filter *filter = &situation->filters->all[i];
		bool used = filter->ifindex == LOOPBACK_IFINDEX ||
			    device_set_has(&set, filter->ifindex);

		if (!xdp_mode_has_filters(situation->wanted) ||
		    (!used && (filter->program < 0 || has_every_address(situation))))
			filters_drop(situation->filters, filter->ifindex);
	}
}

int modes_apply(struct modes *modes, struct error *err)
{
	const struct situation *situation = &modes->situation;
	struct device_set set = choice_devices(situation, device_is_plain);
	struct address_mode choice, states[MAX_ADDRESSES];
	unsigned int count = situation->config->address_count;
	int first = 0;

	if (xdp_mode_has_filters(situation->wanted))
		add_missing_filters(modes);
	links_drop_dead(situation->links);
	drop_unused_links(situation, &set);
	choice = choose(modes, &set);
	for (unsigned int i = 0; i < count; i++) {
		const struct device *device = host_device(situation->host, i);
		unsigned int sharer = 0;
		int rc;

		while (host_device(situation->host, sharer) != device)
			sharer++;
		if (sharer < i) {
			states[i] = states[sharer];
			continue;
		}
		states[i] = choice_for_device(situation, &choice, device);
		rc = device ? attach(modes, device, &states[i]) : 0;
		if (rc && !first)
			first = error_set(err, rc, "%s", states[i].why.text);
	}
	drop_unused_filters(situation);
	host_reread_devices(situation->host);
	for (unsigned int i = 0; i < count; i++)
		record(modes, i, &states[i]);
	return first;
}
