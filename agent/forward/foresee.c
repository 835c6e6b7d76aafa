/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/foresee.h"

#include <event2/event.h>

#include "base/cleanup.h"
#include "loader/choice.h"
#include "table/plan.h"

DEFINE_CLEANUP(struct event_base, event_base_free)
DEFINE_CLEANUP(struct host, host_close)

int foresee_modes(const struct datapath_options *options, FILE *out, struct error *err)
{
	/* The host need not have the addresses, and following it for a fast path needs privilege.
	 */
	const struct host_options tolerant = { .xdp_mode = XDP_MODE_OFF, .standby = true };
	auto_free struct address_mode *modes = calloc(MAX_ADDRESSES, sizeof(*modes));
	auto_free struct relay_config *config = calloc(1, sizeof(*config));
	auto_with(event_base_free) struct event_base *loop = event_base_new();
	auto_with(host_close) struct host *host = NULL;
	__u8 places[MAX_INTERFACES];
	int rc;

	if (!modes || !config || !loop)
		return error_no_memory(err);
	if (options->xdp_mode == XDP_MODE_OFF)
		return 0;
	rc = plan_config(options, config, places, err);
	rc = rc ?: host_open(loop, &tolerant, config, &(struct host_listener){ 0 }, &host, err);
	rc = rc ?: choice_foresee(options->xdp_mode, options->pin_dir, config, host, modes, err);
	for (size_t i = 0; !rc && i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];
		const struct address_mode *state = &modes[places[i]];

		fprintf(out, "mode         %s on %s: %s (%s)\n",
			zoned_string(&interface->local, interface->realm),
			host_device_name(host, places[i]) ?: "no device",
			xdp_mode_name(state->mode), state->why.text);
	}
	return rc;
}
