/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/control.h"

#include "base/cleanup.h"
#include "forward/datapath.h"

static const struct control_protocol *const protocols[] = {
	&monitor_protocol, &ng_protocol, &rtpproxy_protocol, &mgcp_protocol, &api_protocol,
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
	const struct transport_options options = {
		.tos = services->options->tos,
		.freebind = datapath_options(services->datapath)->standby,
	};
	int rc;

	if (!opened)
		return error_no_memory(err);
	opened->services = *services;
	rc = transport_open(services->loop, &options, &opened->services.transport, err);
	for (size_t i = 0; !rc && i < ARRAY_SIZE(protocols); i++)
		rc = protocols[i]->open(&opened->services, &opened->states[i], err);
	if (rc)
		return rc;
	*control = take_ptr(opened);
	return 0;
}

void control_close(struct control *control)
{
	if (!control)
		return;
	transport_close(control->services.transport);
	for (size_t i = ARRAY_SIZE(protocols); i--;)
		if (control->states[i])
			protocols[i]->close(control->states[i]);
	free(control);
}
