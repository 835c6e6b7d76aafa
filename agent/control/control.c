/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/control.h"

#include "base/cleanup.h"

static const struct control_protocol *const protocols[] = {
	&ng_protocol,
	&rtpproxy_protocol,
	&api_protocol,
};

struct control {
	struct control_services services;
	void *states[ARRAY_SIZE(protocols)];
};

DEFINE_CLEANUP(struct control, control_close)

int control_open(const struct control_services *services, struct control **control,
		 struct error *err)
{
	auto_with(control_close) struct control *opened = calloc(1, sizeof(*opened));

	if (!opened)
		return error_no_memory(err);
	opened->services = *services;
	for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
		int rc = protocols[i]->open(&opened->services, &opened->states[i], err);

		if (rc)
			return rc;
	}
	*control = take_ptr(opened);
	return 0;
}

void control_close(struct control *control)
{
	if (!control)
		return;
	for (size_t i = ARRAY_SIZE(protocols); i--;)
		if (control->states[i])
			protocols[i]->close(control->states[i]);
	free(control);
}
