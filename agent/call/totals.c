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
	const struct leg_totals *base = &ports->base[component];
	struct tally rest;

	subtract(&report->accepted, &base->taken);
	subtract(&report->sent, &base->sent);
	report->lost -= (__s64)base->lost < report->lost ? (__s64)base->lost
			: report->lost > 0		 ? report->lost
							 : 0;
	report->refused -= base->refused < report->refused ? base->refused : report->refused;

	/* The three parts of what was accepted must still add up to it. */
	subtract(&report->withheld, &ports->withheld_base[component]);
	subtract(&report->fast, &ports->fast_base[component]);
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
	struct leg_totals totals = leg->closed[component];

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
		       enum component component, struct leg *leg, struct side_ports *kept)
{
	struct flow_report report;
	struct leg_totals held;

	read_since(before, old, component, &report);
	held = totals_of(&report);
	add(&leg->closed[component], &held);
	if (!kept)
		return;
	kept->base[component] = old->base[component];
	add(&kept->base[component], &held);
	kept->fast_base[component] =
		(struct tally){ old->fast_base[component].packets + report.fast.packets,
				old->fast_base[component].bytes + report.fast.bytes };
	kept->withheld_base[component] =
		(struct tally){ old->withheld_base[component].packets + report.withheld.packets,
				old->withheld_base[component].bytes + report.withheld.bytes };
}

void call_close_totals(struct call *call, const struct call *before)
{
	for (size_t i = 0; i < before->leg_count; i++)
		memcpy(call->legs[i].closed, before->legs[i].closed, sizeof(call->legs[i].closed));
	for (size_t i = 0; i < before->side_count; i++) {
		const struct side *side = &before->sides[i];

		for (size_t index = 0; index < side_stream_count(side); index++) {
			const struct side_ports *old = &side->ports[index];
			struct side_ports *now = &call->sides[i].ports[index];
			bool stays = now->current.port && now->current.flow == old->current.flow;

			if (!old->current.port || (stays && call->sides[i].holder == side->holder))
				continue;
			if (!stays)
				*now = (struct side_ports){ .current = now->current,
							    .pending = now->pending,
							    .exchange = now->exchange };
			for (enum component component = 0; component < 2; component++)
				close_flow(before, old, component, &call->legs[side->holder],
					   stays ? now : NULL);
		}
	}
}
