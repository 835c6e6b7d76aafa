/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/exchange.h"

#include "decide.h"

/* A branch that has lost is being cancelled, which SIP gives up on after 64 times T1. */
#define LOSER_BAR_TIME (32 * SECOND)

/* A primer may be this far ahead of its answer, which allows for two lost copies of a 200. */
#define PRIMER_TIME (2 * SECOND)

/* The address and port that signalling gave for the party. */
static const struct endpoint *named(const struct flow_party *party)
{
	return party->sdp.port ? &party->sdp : &party->fallback;
}

static enum rank rank_of(const struct exchange_context *context, const struct flow_party *party,
			 const struct endpoint *source)
{
	return rank_source(context->row, context->allowed, party, context->networks, source);
}

static bool is_allowed(const struct exchange_context *context, const struct flow_party *party,
		       const struct endpoint *source)
{
	return rank_of(context, party, source) <= party->worst_rank;
}

void exchange_drop_latch(struct flow_state *state)
{
	struct latch *latch = &state->head.latch;

	state->relatch.window = RELATCH_CLOSED;
	if (latch->strength == STRENGTH_NONE)
		return;
	latch->strength = STRENGTH_NONE;
	latch->rank = RANK_NONE;
	latch->cause = CAUSE_DROPPED;
	latch->serial++;
}

static void bar(struct flow_state *state, const struct endpoint *source, __u64 until)
{
	state->relatch.previous = *source;
	state->relatch.previous_state = PREVIOUS_BARRED;
	state->relatch.barred_until = until;
}

static void drop_and_bar(const struct exchange_context *context, struct flow_state *state)
{
	bar(state, &state->head.latch.source, context->now + BAR_TIME);
	exchange_drop_latch(state);
}

/*
 * Keeps the last branch of a fork out, whether or not it has sent yet. Its SDP's own address and
 * port are surely not the new branch's; any other latch may be, and is barred only briefly.
 */
static void bar_loser(const struct exchange_context *context, struct flow_state *state)
{
	const struct flow_party *loser = &context->before->party;
	const struct latch *latch = &state->head.latch;

	if (latch->strength != STRENGTH_NONE && !endpoint_equal(&latch->source, &loser->sdp))
		bar(state, &latch->source, context->now + BAR_TIME);
	else if (endpoint_is_set(&loser->sdp) && !endpoint_equal(&loser->sdp, named(&state->party)))
		bar(state, &loser->sdp, context->now + LOSER_BAR_TIME);
	exchange_drop_latch(state);
}

/*
 * Signalling that moves the party back, as after a fax or a short music on hold, forgives the old
 * source. Behind a NAT there is no telling whether it has, so a displaced one starts afresh.
 */
static void lift_bar(const struct exchange_context *context, struct flow_state *state)
{
	const struct endpoint *previous = &state->relatch.previous;

	if (state->relatch.previous_state > PREVIOUS_BARRED ||
	    endpoint_equal(previous, named(&state->party)) ||
	    (is_allowed(context, &state->party, previous) &&
	     !is_allowed(context, &context->before->party, previous)))
		state->relatch.previous_state = PREVIOUS_NONE;
}

static void open_to_takeover(const struct exchange_context *context, struct flow_state *state,
			     enum relatch_window window)
{
	state->relatch.window = window;
	state->relatch.exchanged = context->now;
}

static void address_changed(const struct exchange_context *context, struct flow_state *state)
{
	const struct latch *latch = &state->head.latch;

	if (endpoint_equal(&latch->source, &context->before->party.sdp) ||
	    latch->rank > state->party.worst_rank)
		drop_and_bar(context, state);
	else if (latch->rank != RANK_EXACT)
		open_to_takeover(context, state, RELATCH_CHANGED);
}

/*
 * A source that has been sending alongside the party is not the party's new one, and must not get
 * in through the relatch window at the party's next pause.
 */
static void bar_second_sender(const struct exchange_context *context, struct flow_state *state)
{
	struct refusal rival = context->row->cold->rival;

	if (rival.last && rival.last + BAR_TIME > context->now &&
	    READ_ONCE(context->row->hot->heard) > rival.since + SILENCE &&
	    !(state->relatch.previous_state > PREVIOUS_BARRED &&
	      endpoint_equal(&rival.source, &state->relatch.previous)))
		bar(state, &rival.source, context->now + RELATCH_TIME);
}

static void address_unchanged(const struct exchange_context *context, struct flow_state *state)
{
	const struct relatch *relatch = &state->relatch;

	/* The last change still awaits its new source. */
	if (relatch->window == RELATCH_CHANGED &&
	    READ_ONCE(context->row->hot->heard) <= relatch->exchanged + RELATCH_TIME)
		return;
	open_to_takeover(context, state, RELATCH_UNCHANGED);
	bar_second_sender(context, state);
}

/* A controller that narrows who may latch means the present source too, unless a key vouches. */
static void review_latch(const struct exchange_context *context, struct flow_state *state)
{
	const struct flow_party *party = &state->party;
	struct latch *latch = &state->head.latch;
	bool off = party->worst_rank == RANK_EXACT && !(state->head.rule.flags & FLOW_ICE);
	enum rank rank;

	if (latch->strength == STRENGTH_NONE ||
	    !(off || (context->new_allow_list && latch->rank != RANK_PROVEN)))
		return;
	rank = rank_of(context, party, &latch->source);
	if (rank > party->worst_rank)
		exchange_drop_latch(state);
	else if (latch->rank != RANK_PROVEN)
		latch->rank = rank;
}

void exchange_apply(const struct exchange_context *context, struct flow_state *state,
		    enum exchange exchange)
{
	const struct flow_party *old = &context->before->party, *party = &state->party;
	const struct flow_rule *rule = &state->head.rule;
	struct latch *latch = &state->head.latch;
	bool changed = named(party)->port && !endpoint_equal(named(old), named(party));
	bool keyed = rule->flags & (FLOW_ICE | FLOW_KEYED);
	/* One gateway may answer under two tags. */
	bool new_party = exchange == EXCHANGE_NEW_PARTY &&
			 (changed || keyed || !ip_equal(&old->signalled, &party->signalled));

	if (!(rule->flags & FLOW_SIGNALLED)) {
		exchange_drop_latch(state);
		return;
	}
	if (exchange == EXCHANGE_RELATCH) {
		state->relatch.previous_state = PREVIOUS_NONE;
		exchange_drop_latch(state);
		return;
	}
	review_latch(context, state);
	/* A changed address with no exchange is one that the last agent stored, and then died. */
	if (exchange == EXCHANGE_NONE && !changed)
		return;
	if (new_party)
		state->relatch.previous_state = PREVIOUS_NONE;
	else if (changed)
		lift_bar(context, state);
	if (latch->strength == STRENGTH_NONE) {
		if (new_party && !keyed)
			bar_loser(context, state);
		return;
	}

	if (!keyed || latch->rank != RANK_PROVEN)
		latch->rank = rank_of(context, party, &latch->source);
	if (keyed && (new_party || latch->rank != RANK_PROVEN))
		exchange_drop_latch(state); /* the key keeps the old party out; no bar is needed */
	else if (new_party && latch->rank != RANK_EXACT)
		bar_loser(context, state);
	else if (rule->flags & FLOW_ICE)
		state->relatch.window = RELATCH_CLOSED; /* c= only echoes what ICE has chosen */
	else if (changed)
		address_changed(context, state);
	else
		address_unchanged(context, state);
}

void exchange_take_primer(const struct exchange_context *context, struct sweeps *sweeps, __u32 salt,
			  struct flow_state *state)
{
	const struct flow_rule *rule = &state->head.rule;
	const struct flow_party *party = &state->party;
	const struct relatch *relatch = &state->relatch;
	struct latch *latch = &state->head.latch;
	/* A stranger must not draw media away from an address that it can reach. */
	enum rank worst = party->worst_rank == RANK_STRANGER && !ip_is_private(&named(party)->ip)
				  ? RANK_NETWORK
				  : party->worst_rank;
	__u8 serial = latch->serial + 1;
	__u64 best = UINT64_MAX;

	if (latch->strength != STRENGTH_NONE || rule->kind == FLOW_TCP ||
	    (rule->flags & (FLOW_SIGNALLED | FLOW_ICE | FLOW_KEYED)) != FLOW_SIGNALLED)
		return;
	for (size_t i = 0; i < FLOW_PRIMERS; i++) {
		struct primer primer = context->row->cold->primers[i];
		const struct endpoint *source = &primer.source;
		enum rank rank = rank_of(context, party, source);
		enum suspicion suspicion = sweep_suspicion(sweep_of(sweeps, salt, &source->ip),
							   source->port, context->now);
		/* The best rank wins, then the least suspect source, and then the latest. */
		__u64 place =
			(__u64)rank << 40 | (__u64)suspicion << 32 | (UINT32_MAX - primer.time);

		if (!endpoint_is_set(source) || rank > worst || place >= best ||
		    ((__u64)primer.time << WINDOW_EIGHTH) + PRIMER_TIME < context->now ||
		    (relatch->previous_state == PREVIOUS_BARRED &&
		     endpoint_equal(source, &relatch->previous)))
			continue;
		best = place;
		*latch = (struct latch){ .source = *source,
					 .strength = STRENGTH_SOFT,
					 .rank = rank,
					 .cause = CAUSE_PRIMED,
					 .serial = serial };
		state->relatch.exchanged = context->now;
	}
}
