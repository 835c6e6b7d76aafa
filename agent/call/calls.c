/* SPDX-License-Identifier: BSD-2-Clause */
/* The table of calls, and a call's coming and going. */
#include <event2/event.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "call/internal.h"
#include "forward/flow.h"

int calls_open(struct event_base *loop, struct datapath *datapath,
	       const struct call_options *options, struct calls **calls, struct error *err)
{
	*calls = malloc(sizeof(**calls));
	if (!*calls)
		return error_no_memory(err);
	**calls = (struct calls){ .loop = loop,
				  .datapath = datapath,
				  .options = *options,
				  .opened = (__s64)clock_coarse() };
	return 0;
}

static void call_free(struct call *call)
{
	HASH_DELETE(hh, call->calls->table, call);
	if (call->timer)
		event_free(call->timer);
	call_clear(call);
	free(call);
}

void calls_close(struct calls *calls)
{
	struct call *call, *next;

	if (!calls)
		return;
	HASH_ITER(hh, calls->table, call, next) {
		call_tell(call, CALL_FREED);
		call_free(call);
	}
	free(calls);
}

struct datapath *calls_datapath(const struct calls *calls)
{
	return calls->datapath;
}

const struct call_options *calls_options(const struct calls *calls)
{
	return &calls->options;
}

const struct call_counters *calls_counters(const struct calls *calls)
{
	return &calls->counters;
}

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
	call_for_each_flow(call, flow)
		flow_catch_up(call->calls->datapath, flow.id);
}

int calls_find_own(struct calls *calls, struct span id, struct call **call, struct error *err)
{
	*call = calls_find(calls, id);
	if (!*call)
		return error_set(err, -ENOENT, "no call has this call-id");
	if ((*call)->foreign)
		return error_set(err, -EBUSY,
				 "another node serves this call; ask the one that has its address");
	return 0;
}

void calls_drain(struct calls *calls, bool on)
{
	calls->draining = on;
}

bool calls_are_draining(const struct calls *calls)
{
	return calls->draining;
}

int calls_admit(const struct calls *calls, struct error *err)
{
	int limit = calls->options.max_sessions;

	if (calls->draining)
		return error_set(err, -EBUSY, "the relay is draining, and takes no new call");
	if (limit >= 0 && calls->counters.live >= (size_t)limit)
		return error_set(err, -EBUSY,
				 "the limit of %d calls is reached; see --max-sessions", limit);
	return 0;
}

int calls_check(const struct calls *calls, struct error *err)
{
	return calls_admit(calls, err) ?: ports_errno(ports_check(calls->datapath, err));
}

void calls_listen(struct calls *calls, struct call_listener *listener)
{
	LL_APPEND(calls->listeners, listener);
}

void calls_unlisten(struct calls *calls, struct call_listener *listener)
{
	LL_DELETE(calls->listeners, listener);
}

void calls_set_keeper(struct calls *calls, struct call_keeper keeper)
{
	calls->keeper = keeper;
}

void call_tell(struct call *call, enum call_event event)
{
	struct call_listener *listener;

	LL_FOREACH(call->calls->listeners, listener)
		listener->on_call(listener->context, call, event);
}

void call_tell_ended(struct call *call)
{
	call->calls->counters.ended[call->end]++;
	call->calls->counters.duration += call->ended - call->created;
	call_tell(call, CALL_ENDED);
}

void call_count(const struct call *call, int change)
{
	struct call_counters *counters = &call->calls->counters;

	if (!call->party_count)
		return;
	if (call->foreign)
		counters->foreign += change;
	else if (call->end)
		counters->lingering += change;
	else
		counters->live += change;
}

int calls_add(struct calls *calls, struct span id, struct call **added, struct error *err)
{
	auto_free struct call *call = calloc(1, sizeof(*call));
	auto_free char *copy = strndup(id.data, id.length);

	if (!call || !copy)
		return error_no_memory(err);
	HASH_ADD_KEYPTR(hh, calls->table, copy, id.length, call);
	if (!call->hh.tbl)
		return error_no_memory(err);

	call->id = take_ptr(copy);
	call->calls = calls;
	call->created = (__s64)clock_coarse();
	call->policy = calls->options.policy;
	call->tos = calls->options.tos;
	if (call_make_timer(call)) {
		call_free(take_ptr(call));
		return error_no_memory(err);
	}
	*added = take_ptr(call);
	return 0;
}

static void release_ports(struct calls *calls, const struct call *call)
{
	call_for_each_pair(call, pair) {
		if (pair.ports->port && pair.ports->flow != NO_FLOW)
			ports_release(calls->datapath, pair.ports);
	}
}

void call_remove(struct call *call)
{
	if (call->party_count)
		call_tell(call, CALL_FREED);
	call_count(call, -1);
	release_ports(call->calls, call);
	call_free(call);
}

void call_finish(struct call *call, enum call_end end)
{
	if (!call->end) {
		call_count(call, -1);
		call->end = end;
		call->ended = call->lingers = (__s64)clock_coarse();
		call_count(call, +1);
		call_tell_ended(call);
	}
	call_remove(call);
}

static int reclaim_ports(struct call *call, const struct call *model, struct error *err)
{
	call_for_each_pair(model, pair)
		pair.ports->flow = NO_FLOW;

	call_for_each_pair(model, pair) {
		int rc = pair.ports->port
				 ? ports_reclaim(call->calls->datapath, pair.ports, call, err)
				 : 0;

		if (rc) {
			pair.ports->flow = NO_FLOW;
			release_ports(call->calls, model);
			return rc;
		}
	}
	return 0;
}

int calls_restore(struct calls *calls, struct call *model, bool foreign, struct call **restored,
		  struct error *err)
{
	struct call *call;
	int rc = calls_add(calls, span_of(model->id), &call, err);

	if (rc)
		return rc;
	rc = reclaim_ports(call, model, err);
	if (rc) {
		call_free(call);
		return rc;
	}

	/* The table's key is the call's own copy of the id. */
	free(model->id);
	model->id = call->id;
	memcpy(call, model, CALL_STORED_SIZE);
	*model = (struct call){ 0 };

	call->foreign = foreign;
	/* The last agent took its connections along, and their parties need time to notice. */
	call_for_each_pair(call, pair) {
		if (pair.ports->tcp)
			call->resumed = (__s64)clock_coarse();
	}
	if (!call->has_policy)
		call->policy = calls->options.policy;
	if (!call->has_tos)
		call->tos = calls->options.tos;
	call_count(call, +1);
	calls->counters.restored += !foreign;
	call_apply(call);
	call_set_timer(call);
	call_tell(call, CALL_RESTORED);
	*restored = call;
	return 0;
}

static int by_age(const struct call *a, const struct call *b)
{
	return (a->created > b->created) - (a->created < b->created);
}

void calls_sort(struct calls *calls)
{
	HASH_SORT(calls->table, by_age);
}

void call_set_foreign(struct call *call, bool foreign)
{
	call_count(call, -1);
	call->foreign = foreign;
	call->resumed = (__s64)clock_coarse();
	call_count(call, +1);
	call->calls->counters.restored += !foreign;
	call_apply(call); /* only the node that serves a call connects to its TCP parties */
	call_set_timer(call);
	call_tell(call, CALL_CHANGED);
}
