/* SPDX-License-Identifier: BSD-2-Clause */
/* The programs of each mode, which all work on the same maps. */
#pragma once

#include "loader/pins.h"
#include "net/xdp_mode.h"
#include "relay_config.h"
#include "sweep.h"

struct bpf_object;
struct programs;

/* These are the maps that outlive the programs. */
struct pinned_maps {
	int flows;
	int srtp_contexts;
	int srtp_keys;
};

struct program_options {
	const struct relay_config *config;
	struct pinned_maps pinned;
	__u32 rows;
	bool srtp_by_socket; /* so the SRTP program is not loaded */
};

/* Makes the maps, and loads no program yet. */
int programs_open(const struct program_options *options, struct programs **programs,
		  struct error *err);
void programs_close(struct programs *programs);

/* Loads the programs of a mode, unless it has already. The verifier takes a while over each. */
int programs_load(struct programs *programs, enum xdp_mode mode, struct error *err);

/* Both return a descriptor, which stays the owner's. Programs are named in bpf/. */
int programs_find(const struct programs *programs, enum xdp_mode mode, const char *name);
int programs_map(const struct programs *programs, const char *name);

/* The array through which a loaded mode's programs reach each other. */
int programs_tail_calls(const struct programs *programs, enum xdp_mode mode);

/* Both are mapped from the kernel. */
struct relay_config *programs_config(const struct programs *programs);
struct sweeps *programs_sweeps(const struct programs *programs);

/* Pins each array of tail calls that has no pin, and adds their number to `*count`. */
int programs_pin(const struct programs *programs, const struct pins *pins, unsigned int *count,
		 struct error *err);

/* Unpins earlier agents' arrays. It comes after their programs have been replaced. */
void programs_unpin_former(const struct programs *programs, const struct pins *pins);
