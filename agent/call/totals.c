/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Each leg's figures, fit for billing. A flow's counters run on while its side passes from leg to
 * leg, and end with its ports. So each leg is credited with what they gained while it held them.
 */
#include "call/internal.h"
#include "forward/flow.h"

static void subtract(struct tally *tally, const struct tally *base)
{
	/* After a failover, a counter begins with what the record had, which may be a little less.
	 */
	tally->packets -= base->packets < tally->packets ? base->packets : tally->packets;
	tally->bytes -= base->bytes < tally->bytes ? base->bytes : tally->bytes;
}

static void add(struct leg_totals *sum, const struct leg_totals *more)
{
	sum->taken.packets += more->taken.packets;
	sum->taken.bytes += more->taken.bytes;
	sum->sent.packets += more->sent.packets;
	sum->sent.bytes += more->sent.bytes;
	sum->lost += more->lost;
	sum->refused += more->refused;
}

static struct leg_totals totals_of(const struct flow_report *report)
{
	return (struct leg_totals){ report->accepted, report->sent,
				    report->lost > 0 ? report->lost : 0, report->refused };
}

static void subtract_base(const struct side_ports *ports, enum component component,
			  struct flow_report *report)
{
	const struct leg_totals *base = &ports->bases->totals[component];
	struct tally rest;

	subtract(&report->accepted, &base->taken);
	subtract(&report->sent, &base->sent);
	report->lost -= (__s64)base->lost < report->lost ? (__s64)base->lost
			: report->lost > 0		 ? report->lost
							 : 0;
	report->refused -= base->refused < report->refused ? base->refused : report->refused;

	/* The three parts of what was accepted must still add up to it. */
	subtract(&report->withheld, &ports->bases->withheld[component]);
	subtract(&report->fast, &ports->bases->fast[component]);
	rest = report->accepted;
	subtract(&rest, &report->withheld);
	subtract(&rest, &report->fast);
	report->socket = rest;
}

static void read_since(const struct call *call, const struct side_ports *ports,
		       enum component component, struct flow_report *counts)
{
	flow_report_counts(call->calls->datapath, ports->current.flow + component, counts);
	subtract_base(ports, component, counts);
}

void call_flow_report(const struct call *call, const struct call_flow *flow,
		      struct flow_report *report)
{
	flow_report(call->calls->datapath, flow->id, report);
	subtract_base(&flow->side->ports[flow->index], flow->component, report);
}

struct leg_totals leg_component_totals(const struct call *call, const struct leg *leg,
				       enum component component)
{
	const struct side *side = leg_side(call, leg);
	struct leg_totals totals = leg->closed->of[component];

	for (size_t i = 0; &call->legs[side->holder] == leg && i < side_stream_count(side); i++) {
		struct flow_report report;

		if (!side->ports[i].current.port)
			continue;
		read_since(call, &side->ports[i], component, &report);

		struct leg_totals held = totals_of(&report);

		add(&totals, &held);
	}
	return totals;
}

struct leg_totals leg_totals(const struct call *call, const struct leg *leg)
{
	struct leg_totals totals = leg_component_totals(call, leg, COMPONENT_RTP);
	struct leg_totals rtcp = leg_component_totals(call, leg, COMPONENT_RTCP);

	add(&totals, &rtcp);
	return totals;
}

struct leg_totals call_totals(const struct call *call, struct leg_totals *each)
{
	struct leg_totals totals = { 0 };

	for (size_t i = 0; i < call->leg_count; i++) {
		struct leg_totals own = leg_totals(call, &call->legs[i]);

		add(&totals, &own);
		if (each)
			each[i] = own;
	}
	return totals;
}

/* Credits a leg with a flow's figures, and if the ports stay, starts the next leg's from there. */
static void close_flow(const struct call *before, const struct side_ports *old,
		       enum component component, struct closed_totals *closed,
		       struct flow_bases *next)
{
	struct flow_report report;
	struct leg_totals held;

	read_since(before, old, component, &report);
	held = totals_of(&report);
	add(&closed->of[component], &held);
	if (!next)
		return;
	add(&next->totals[component], &held);
	next->fast[component].packets += report.fast.packets;
	next->fast[component].bytes += report.fast.bytes;
	next->withheld[component].packets += report.withheld.packets;
	next->withheld[component].bytes += report.withheld.bytes;
}

static int close_side(struct call *call, struct side *side, const struct call *before,
		      const struct side *was)
{
	struct closed_totals *closed = NULL;

	for (size_t i = 0; i < side_stream_count(was); i++) {
		const struct side_ports *old = &was->ports[i];
		struct side_ports *now = &side->ports[i];
		bool stays = now->current.port && now->current.flow == old->current.flow;
		struct flow_bases *next = NULL;

		if (!old->current.port || (stays && side->holder == was->holder))
			continue;
		if (!closed) {
			closed = part_edit(&call->legs[was->holder].closed, sizeof(*closed));
			if (!closed)
				return -ENOMEM;
			*closed = *before->legs[was->holder].closed;
		}
		if (stays) {
			next = part_edit(&now->bases, sizeof(*next));
			if (!next)
				return -ENOMEM;
			*next = *old->bases;
		} else {
			part_clear(&now->bases);
		}
		for (enum component component = 0; component < 2; component++)
			close_flow(before, old, component, closed, next);
	}
	return 0;
}

int call_close_totals(struct call *call, const struct call *before)
{
	int rc = 0;

	for (size_t i = 0; !rc && i < before->side_count; i++)
		rc = close_side(call, &call->sides[i], before, &before->sides[i]);
	return rc;
}
