/* SPDX-License-Identifier: BSD-2-Clause */
/* Calls and flows as JSON. Each function gives NULL if memory runs out. */
#pragma once

#include "call/call.h"
#include "control/api/protocol.h"
#include "control/control.h"

json_t *view_call(const struct control_services *services, const struct call *call);
json_t *view_call_in_full(const struct control_services *services, const struct call *call);
json_t *view_why(const struct control_services *services, const struct call *call);
json_t *view_flow(const struct control_services *services, const struct call *call,
		  const struct call_flow *flow);

/* A reply holds so many flows: those of two parties with every stream in use. */
#define VIEW_FLOWS_MAX (4UL * MAX_STREAMS)

/* Adds "flows" and "flows_omitted". Those of a fork's losing branches are the first left out. */
void view_add_flows(json_t **view, const struct control_services *services,
		    const struct call *call);

/* Adds "findings" and "findings_omitted". */
void view_add_findings(json_t **view, const struct call *call);

/* These give what signalling has said of the flow's party, even in an offer not yet in force. */
struct endpoint flow_described(const struct call_flow *flow);
struct ip flow_signalled_from(const struct call_flow *flow);

/* These give null for what is not set, or empty. */
json_t *view_endpoint(const struct endpoint *endpoint);
json_t *view_ip(const struct ip *ip);
json_t *view_name(struct span name);

json_t *view_tally(const struct tally *tally);
json_t *view_real(double value); /* to three decimals */
json_t *view_time(__s64 time);	 /* one of the agent's, as seconds since 1970 */
json_t *view_since(__s64 time);	 /* seconds from then until now */

/* Both take `value`. If it or the container is NULL, so is the container afterwards. */
void view_set(json_t **object, const char *key, json_t *value);
void view_append(json_t **array, json_t *value);

static inline void view_count(json_t **object, const char *key, __u64 count)
{
	view_set(object, key, json_integer((json_int_t)count));
}

static inline void view_word(json_t **object, const char *key, const char *word)
{
	view_set(object, key, view_name(span_of(word)));
}

/* Adds the figures of a leg, or of a call. */
void view_totals(json_t **view, const struct leg_totals *totals);

/* Gives the addresses of each stream, where the plan's receiver is to send. */
json_t *view_plan(const struct plan *plan);
