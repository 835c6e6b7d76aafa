/* SPDX-License-Identifier: BSD-2-Clause */
/* Finding a call in the table of calls, and bringing it up to date. */
#include "call/internal.h"
#include "forward/flow.h"

struct call *calls_find(const struct calls *calls, struct span id)
{
	struct call *call = NULL;

	if (id.length)
		HASH_FIND(hh, calls->table, id.data, id.length, call);
	return call;
}

struct call *calls_find_by_flow(const struct calls *calls, flow_id id)
{
	return flow_owner(calls->datapath, id);
}

struct call *calls_first(const struct calls *calls)
{
	return calls->table;
}

void call_catch_up(const struct call *call)
{
	bool datagrams = datapath_has_datagrams(call->calls->datapath);

	call_for_each_flow(call, flow)
		flow_catch_up(call->calls->datapath, flow.id, datagrams);
}
