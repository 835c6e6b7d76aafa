/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Which mode each device should get, by what can be known without attaching, which makes many
 * drivers reset the link. A start and `latchd --check` both go by this.
 */
#pragma once

#include "loader/filters.h"
#include "loader/links.h"

struct address_mode {
	enum xdp_mode mode;
	struct error why;
};

struct situation {
	enum xdp_mode wanted;
	const struct relay_config *config;
	struct host *host;
	struct links *links;
	struct filters *filters;
	/* The last agent left these devices without native XDP. */
	__u32 spared[2 * MAX_XDP_LINKS];
	size_t spared_count;
};

/* Fills `spared`, from links and filters that are still as they were adopted. */
void choice_inherit(struct situation *situation);

struct device_set {
	size_t count;
	const struct device *all[MAX_ADDRESSES];
};

/* Returns the distinct devices of the relay's addresses that pass a test. */
struct device_set choice_devices(const struct situation *situation,
				 bool (*test)(const struct device *device));
bool device_set_has(const struct device_set *set, __u32 ifindex);

/* Returns the mode for the plain devices, which all get the same. */
struct address_mode choice_for_all(const struct situation *situation);

/* Returns what `all` comes to for one device, which may be NULL. */
struct address_mode choice_for_device(const struct situation *situation,
				      const struct address_mode *all, const struct device *device);

/* Fails if the device is certain to refuse a mode that has been asked for. */
int choice_check(const struct situation *situation, const struct device *device, struct error *err);

/*
 * Fills `modes` with what a start would give each address, or fails as it would. It needs no
 * privilege, and may be asked beside a running agent.
 */
int choice_foresee(enum xdp_mode wanted, const char *pin_dir, const struct relay_config *config,
		   struct host *host, struct address_mode *modes, struct error *err);
