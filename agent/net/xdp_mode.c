/* SPDX-License-Identifier: BSD-2-Clause */
#include "net/xdp_mode.h"

#include <errno.h>

static const char *const names[] = {
	[XDP_MODE_AUTO] = "auto", [XDP_MODE_NATIVE] = "native", [XDP_MODE_GENERIC] = "generic",
	[XDP_MODE_TC] = "tc",	  [XDP_MODE_OFF] = "off",
};

const char *xdp_mode_name(enum xdp_mode mode)
{
	return names[mode];
}

bool xdp_mode_has_filters(enum xdp_mode wanted)
{
	return wanted == XDP_MODE_AUTO || wanted == XDP_MODE_TC;
}

int xdp_mode_parse(struct span name, enum xdp_mode *mode)
{
	for (enum xdp_mode each = 0; each <= XDP_MODE_OFF; each++) {
		if (span_is_like(name, names[each])) {
			*mode = each;
			return 0;
		}
	}
	return -EINVAL;
}
