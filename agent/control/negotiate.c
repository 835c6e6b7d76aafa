/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/negotiate.h"

#include "base/ip.h"

const struct interface *interface_toward(struct datapath *datapath, const struct ip *peer)
{
	const struct datapath_options *options = datapath_options(datapath);

	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];

		if (ip_family(&interface->local) == ip_family(peer) &&
		    ports_face(datapath_ports(datapath), interface, peer))
			return interface;
	}
	return NULL;
}

static int align(void *context, const struct side *writer, uint64_t *removed, struct error *err)
{
	struct negotiation *negotiation = context;

	if (sdp_align(negotiation->sdp, &writer->layout, writer->local, err))
		return -CALL_TOO_LARGE;
	if (removed) {
		sdp_remove_streams(negotiation->sdp, negotiation->edits, *removed);
		*removed = negotiation->sdp->removed;
	}
	return 0;
}

static int render(void *context, struct plan *plan, struct origin_memory *origin, struct error *err)
{
	struct negotiation *negotiation = context;

	if (sdp_rewrite(negotiation->sdp, plan, negotiation->edits, origin, negotiation->buffer,
			negotiation->size, &negotiation->result))
		return error_set(
			err, -EMSGSIZE,
			"the rewritten SDP outgrows the %zu bytes that a reply has room for",
			negotiation->size);
	if (negotiation->plan)
		memcpy(negotiation->plan, plan,
		       offsetof(struct plan, streams) + plan->count * sizeof(plan->streams[0]));
	return 0;
}

int negotiate(struct calls *calls, struct media_request *request, struct negotiation *negotiation,
	      struct error *err)
{
	request->description = &negotiation->sdp->description;
	request->align = align;
	request->render = render;
	request->context = negotiation;
	return negotiation->is_answer ? dialog_answer(calls, request, err)
				      : dialog_offer(calls, request, err);
}
