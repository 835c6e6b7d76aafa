/* SPDX-License-Identifier: BSD-2-Clause */
/* A call's coming and going, and the counts of calls. */
#include <utlist.h>

#include "call/internal.h"
#include "forward/flow.h"

/* So many of the calls that are deleted at one stroke are freed before the reply. */
#define FREED_AT_ONCE 32

int calls_open(struct event_base *loop, struct datapath *datapath,
	       const struct call_options *options, struct calls **calls, struct error *err)
{
	*calls = malloc(sizeof(**calls));
	if (!*calls)
		return error_no_memory(err);
	**calls = (struct calls){ .datapath = datapath,
				  .options = *options,
				  .opened = (__s64)clock_coarse() };
	return turns_init(&(*calls)->turns, loop) ? error_no_memory(err) : 0;
}

static void call_free(struct call *call)
{
	HASH_DELETE(hh, call->calls->table, call);
	turns_cancel(&call->calls->turns, &call->turn);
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
	turns_fini(&calls->turns);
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
		return error_set(err, -CALL_DRAINING,
				 "the relay is draining, and takes no new call");
	if (limit >= 0 && calls->counters.live >= (size_t)limit)
		return error_set(err, -CALL_LIMIT_REACHED,
				 "the limit of %d calls is reached; see --max-sessions", limit);
	return 0;
}

void calls_count_rejected(struct calls *calls)
{
	calls->counters.rejected++;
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

static size_t *counter_of(const struct call *call)
{
	struct call_counters *counters = &call->calls->counters;

	return call->foreign ? &counters->foreign
	       : call->end   ? &counters->lingering
			     : &counters->live;
}

void call_count_out(struct call *call)
{
	if (!call->leg_count)
		return;
	--*counter_of(call);
	if (call->end && !call->foreign)
		DL_DELETE(call->calls->lingering, call);
}

void call_count_in(struct call *call)
{
	++*counter_of(call);
	if (call->end && !call->foreign)
		DL_APPEND(call->calls->lingering, call);
}

/* Thousands of calls may time out together, and requests must be served in between. */
static void on_turn(void *context)
{
	struct call *call = context;
	enum call_end end = call_check_deadline(call);

	if (end)
		call_finish(call, end);
}

int calls_add(struct calls *calls, struct span id, struct call **added, struct error *err)
{
	auto_free struct call *call = calloc(1, sizeof(*call));
	auto_drop const char *copy = NULL;

	if (!call || name_set(&copy, id))
		return error_no_memory(err);
	HASH_ADD_KEYPTR(hh, calls->table, copy, id.length, call);
	if (!call->hh.tbl)
		return error_no_memory(err);

	call->id = take_ptr(copy);
	call->warning = call->recording = call->recording_note = part_blank;
	call->notify_socket = call->notify_tag = part_blank;
	call->calls = calls;
	call->created = (__s64)clock_coarse();
	call->policy = calls->options.policy;
	call->tos = calls->options.tos;
	call->turn = (struct turn){ .run = on_turn, .context = call };
	*added = take_ptr(call);
	return 0;
}

static void release_ports(struct calls *calls, const struct call *call)
{
	call_for_each_pair(call, pair) {
		if (pair.ports->port && pair.ports->flow != NO_FLOW)
			ports_release(datapath_ports(calls->datapath), pair.ports);
	}
}

void call_remove(struct call *call)
{
	if (call->leg_count)
		call_tell(call, CALL_FREED);
	call_count_out(call);
	for (size_t i = 0; i < call->leg_count; i++)
		call->legs[i].ended = true;
	call_apply_far(call->calls, call);
	release_ports(call->calls, call);
	call_free(call);
}

void call_finish(struct call *call, enum call_end end)
{
	if (!call->end) {
		call_count_out(call);
		call->end = end;
		call->ended = call->lingers = (__s64)clock_coarse();
		call_count_in(call);
		call_tell_ended(call);
	}
	call_remove(call);
}

static bool has_ports_for(const struct call *call, const struct port_request *wanted)
{
	struct datapath *datapath = call->calls->datapath;
	const struct interface *chosen =
		ports_interface(datapath_ports(datapath), wanted->interface, wanted->family);
	const struct ip *local = wanted->near ? &wanted->near->local : &chosen->local;
	const char *realm = wanted->near ? wanted->near->realm : chosen->realm;

	call_for_each_pair(call, pair) {
		struct span interface = span_of(call->sides[pair.side].interface);

		if (!pair.ports->port || ip_is_v4(&pair.ports->local) != ip_is_v4(local))
			continue;
		/* One name may stand for a pool of addresses. */
		if ((ip_equal(&pair.ports->local, local) &&
		     strcmp(pair.ports->realm, realm) == 0) ||
		    (!wanted->near &&
		     ports_same_interface(datapath_ports(datapath), wanted->interface, interface)))
			return true;
	}
	return false;
}

static struct call *find_lingering(const struct calls *calls, const struct call *spared,
				   const struct port_request *wanted)
{
	struct call *call;

	DL_FOREACH(calls->lingering, call) {
		if (call != spared && (!wanted || has_ports_for(call, wanted)))
			break;
	}
	return call;
}

bool calls_free_lingering(struct calls *calls, const struct call *spared,
			  const struct port_request *wanted)
{
	struct call *call = find_lingering(calls, spared, wanted);

	if (!call)
		return false;
	call_remove(call);
	return true;
}

static int check_interface(const struct calls *calls, const struct interface *interface,
			   struct error *err)
{
	const struct port_request wanted = { .interface = span_of(interface->name),
					     .family = ip_family(&interface->local) };
	int rc = ports_check(datapath_ports(calls->datapath), &wanted, err);

	/* A new call would be given the ports, or descriptors, of one that lingers. */
	if ((rc == -ENOSPC && find_lingering(calls, NULL, &wanted)) ||
	    (rc == -EMFILE && calls->lingering))
		rc = 0;
	return call_error_of_ports(rc);
}

/*
 * An offer may name any interface and family, so each of them must have room. But a realm is one
 * customer's, and is no reason to take the node from the others: it counts only if all are down.
 */
int calls_check(const struct calls *calls, struct error *err)
{
	const struct datapath_options *options = datapath_options(calls->datapath);
	int rc = calls_admit(calls, err), of_realms = 0;
	bool any = false;

	for (size_t i = 0; !rc && i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];

		if (!interface->realm[0]) {
			rc = check_interface(calls, interface, err);
			any = true;
		} else if (!any) {
			of_realms = check_interface(calls, interface, err);
			any = !of_realms;
		}
	}
	return rc ?: any ? 0 : of_realms;
}

void call_force_end(struct call *call)
{
	call->forced = true;
	turns_ask(&call->calls->turns, &call->turn);
}

void calls_delete_all(struct calls *calls)
{
	struct call *call, *next;
	size_t count = 0;

	HASH_ITER(hh, calls->table, call, next) {
		if (call->foreign)
			continue;
		if (count++ < FREED_AT_ONCE) {
			call->forced = true;
			on_turn(call);
		} else {
			call_force_end(call);
		}
	}
}

static int reclaim_ports(struct call *call, const struct call *model, struct error *err)
{
	call_for_each_pair(model, pair)
		pair.ports->flow = NO_FLOW;

	call_for_each_pair(model, pair) {
		int rc = pair.ports->port ? ports_reclaim(datapath_ports(call->calls->datapath),
							  pair.ports, call, err)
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
	part_drop(model->id);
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
	call_count_in(call);
	calls->counters.restored += !foreign;
	calls->restoring = true;
	call_apply(call);
	call_apply_far(calls, call);
	calls->restoring = false;
	call_set_timer(call);
	call_tell(call, CALL_RESTORED);
	*restored = call;
	return 0;
}

static int by_age(const struct call *a, const struct call *b)
{
	return (a->created > b->created) - (a->created < b->created);
}

static int by_end(const struct call *a, const struct call *b)
{
	return (a->ended > b->ended) - (a->ended < b->ended);
}

void calls_restored(struct calls *calls)
{
	for (struct call *call = calls->table; call; call = calls_next(call)) {
		bool lacks_partner = false;

		for (size_t i = 0; i < call->leg_count; i++)
			lacks_partner |=
				call->legs[i].far_call[0] && !leg_is_joined(call, &call->legs[i]);
		if (lacks_partner)
			call_apply(call);
	}
	HASH_SORT(calls->table, by_age);
	DL_SORT(calls->lingering, by_end);
}

void call_set_foreign(struct call *call, bool foreign)
{
	call_count_out(call);
	call->foreign = foreign;
	call->resumed = (__s64)clock_coarse();
	call_count_in(call);
	call->calls->counters.restored += !foreign;
	/* Only the node that serves a call connects to its TCP parties. */
	call_apply(call);
	call_set_timer(call);
	call_tell(call, CALL_CHANGED);
}
