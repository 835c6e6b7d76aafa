/* SPDX-License-Identifier: BSD-2-Clause */
/* The legs of a draft: adding and describing them. */
#include "call/internal.h"

_Static_assert(sizeof(struct flow_controls) <= PART_BLANK_SIZE, "the largest that may be blank");

int name_check(const char *what, struct span name, struct error *err)
{
	if (name.length > MAX_NAME_LENGTH)
		return error_set(err, -CALL_TOO_LARGE, "the %s has %zu bytes, and the limit is %d",
				 what, name.length, MAX_NAME_LENGTH);
	if (name.length && memchr(name.data, '\0', name.length))
		return error_set(err, -CALL_INVALID, "the %s holds a zero byte", what);
	return 0;
}

int name_set(const char **name, struct span text)
{
	char *copy = text.length ? part_new(text.length + 1) : NULL;

	if (copy)
		*(char *)mempcpy(copy, text.data, text.length) = '\0';
	else if (text.length)
		return -ENOMEM;
	part_drop(*name);
	*name = copy ?: part_blank;
	return 0;
}

int side_set_interface(struct side *side, struct span interface)
{
	int rc = name_set(&side->interface, interface);

	side->interface = part_share(side->interface, 0);
	return rc;
}

int side_add(struct call *call, struct span name, struct span interface, struct error *err)
{
	struct side *sides = reallocarray(call->sides, call->side_count + 1, sizeof(*sides));

	if (!sides)
		return error_no_memory(err);
	call->sides = sides;

	int index = call->side_count++;

	/* Its first leg is added next. */
	sides[index] = (struct side){ .holder = call->leg_count,
				      .origin = part_blank,
				      .ice = part_blank,
				      .pending_ice = part_blank };
	if (name_set(&sides[index].name, name) || side_set_interface(&sides[index], interface))
		return error_no_memory(err);
	return index;
}

int leg_add(struct call *call, struct span name, size_t side, struct error *err)
{
	if (call->leg_count == MAX_LEGS)
		return error_set(err, -CALL_TOO_LARGE,
				 "the call already has %d parties, which is the limit", MAX_LEGS);

	struct leg *legs = reallocarray(call->legs, call->leg_count + 1, sizeof(*legs));

	if (!legs)
		return error_no_memory(err);
	call->legs = legs;

	int index = call->leg_count++;

	legs[index] = (struct leg){ .label = part_blank,
				    .side = side,
				    .partner = index,
				    .far_call = part_blank,
				    .far_leg = part_blank,
				    .closed = part_blank,
				    .controls = part_blank,
				    .party_key = part_blank,
				    .relay_key = part_blank,
				    .data = part_blank,
				    .sources = part_blank };
	return name_set(&legs[index].name, name) ? error_no_memory(err) : index;
}

int leg_describe(struct leg *leg, const struct description *remote,
		 const struct negotiated *negotiated)
{
	size_t before = leg->remote ? leg->remote->count : 0;
	size_t count = remote->count > before ? remote->count : before;
	struct negotiated streams[MAX_STREAMS];

	for (size_t i = 0; i < count; i++)
		streams[i] = description_stream(remote, i) ? negotiated[i]
			     : i < before		   ? leg->negotiated[i]
							   : (struct negotiated){ 0 };
	return part_set(&leg->negotiated, streams, count * sizeof(*streams))
		       ?: description_merge(&leg->remote, remote);
}

int leg_set_mode(struct leg *leg, enum flow_mode mode)
{
	struct flow_controls controls = *leg->controls;

	controls.mode = mode;
	return part_set(&leg->controls, &controls, sizeof(controls));
}

void leg_take_side(struct call *call, const struct leg *leg)
{
	struct side *side = leg_side(call, leg);
	const struct leg *holder = &call->legs[side->holder];

	for (size_t i = 0; holder != leg && holder->remote && i < side_stream_count(side); i++)
		side->ports[i].exchange = EXCHANGE_NEW_PARTY;
	side->holder = leg - call->legs;
}
