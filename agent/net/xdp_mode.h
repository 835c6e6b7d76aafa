/* SPDX-License-Identifier: BSD-2-Clause */
/* How the program is attached to a device, and the words for it in options and reports. */
#pragma once

#include "base/span.h"

enum xdp_mode {
	XDP_MODE_AUTO,
	XDP_MODE_NATIVE,
	XDP_MODE_GENERIC,
	XDP_MODE_TC, /* not XDP at all, but a filter at the traffic-control hook */
	XDP_MODE_OFF
};

const char *xdp_mode_name(enum xdp_mode mode);

/* Do the devices get traffic-control filters, when this mode is asked for? */
bool xdp_mode_has_filters(enum xdp_mode wanted);

/* Takes a name in any letter case, and returns -EINVAL if no mode has it. */
int xdp_mode_parse(struct span name, enum xdp_mode *mode);
