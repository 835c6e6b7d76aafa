/* SPDX-License-Identifier: BSD-2-Clause */
/* The legs of a draft: adding and describing them. */
#include "call/internal.h"

char name_empty[1];

void name_free(char *name)
{
	if (name != name_empty)
		free(name);
}

int name_check(const char *what, struct span name, struct error *err)
{
	if (name.length > MAX_NAME_LENGTH)
		return error_set(err, -CALL_TOO_LARGE, "the %s has %zu bytes, and the limit is %d",
				 what, name.length, MAX_NAME_LENGTH);
	if (name.length && memchr(name.data, '\0', name.length))
		return error_set(err, -CALL_INVALID, "the %s holds a zero byte", what);
	return 0;
}

int name_set(char **name, struct span text)
{
	char *copy = text.length ? strndup(text.data, text.length) : name_empty;

	if (!copy)
		return -ENOMEM;
	name_free(*name);
	*name = copy;
	return 0;
}

int side_add(struct call *call, struct span name, struct span interface, struct error *err)
{
	struct side *sides = reallocarray(call->sides, call->side_count + 1, sizeof(*sides));

	if (!sides)
		return error_no_memory(err);
	call->sides = sides;

	int index = call->side_count++;

	/* Its first leg is added next. */
	sides[index] = (struct side){ .holder = call->leg_count };
	if (name_set(&sides[index].name, name) || name_set(&sides[index].interface, interface))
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

	legs[index] = (struct leg){ .side = side, .partner = index };
	if (name_set(&legs[index].name, name) || name_set(&legs[index].label, SPAN("")) ||
	    name_set(&legs[index].data, SPAN("")) || name_set(&legs[index].far_call, SPAN("")) ||
	    name_set(&legs[index].far_leg, SPAN("")))
		return error_no_memory(err);
	return index;
}

int leg_describe(struct leg *leg, const struct description *remote,
		 const struct negotiated *negotiated)
{
	size_t before = leg->remote ? leg->remote->count : 0;
	size_t count = remote->count > before ? remote->count : before;
	struct negotiated *streams = reallocarray(leg->negotiated, count ?: 1, sizeof(*streams));

	if (!streams)
		return -ENOMEM;
	leg->negotiated = streams;
	for (size_t i = 0; i < count; i++) {
		if (description_stream(remote, i))
			streams[i] = negotiated[i];
		else if (i >= before)
			streams[i] = (struct negotiated){ 0 };
	}
	return description_merge(&leg->remote, remote);
}

void leg_take_side(struct call *call, const struct leg *leg)
{
	struct side *side = leg_side(call, leg);
	const struct leg *holder = &call->legs[side->holder];

	for (size_t i = 0; holder != leg && holder->remote && i < side_stream_count(side); i++)
		side->ports[i].exchange = EXCHANGE_NEW_PARTY;
	side->holder = leg - call->legs;
}
