/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/agenda.h"

#include <errno.h>
#include <stdlib.h>

void agenda_fini(struct agenda *agenda)
{
	free(agenda->items);
}

static void put(struct agenda *agenda, size_t at, struct agenda_item item)
{
	agenda->items[at] = item;
	*item.place = at;
}

/* Fills the gap `at` with the item, having moved the gap up or down to where the item belongs. */
static void settle(struct agenda *agenda, size_t at, struct agenda_item item)
{
	const struct agenda_item *items = agenda->items;

	for (; at > 1 && item.time < items[at / 2].time; at /= 2)
		put(agenda, at, items[at / 2]);
	for (size_t child; (child = 2 * at) <= agenda->count; at = child) {
		child += child < agenda->count && items[child + 1].time < items[child].time;
		if (item.time <= items[child].time)
			break;
		put(agenda, at, items[child]);
	}
	put(agenda, at, item);
}

int agenda_set(struct agenda *agenda, agenda_place *place, __u64 time)
{
	if (!*place && agenda->count + 1 >= agenda->room) {
		size_t room = agenda->room ? 2 * agenda->room : 64;
		struct agenda_item *items = reallocarray(agenda->items, room, sizeof(*items));

		if (!items)
			return -ENOMEM;
		agenda->items = items;
		agenda->room = room;
	}
	if (!*place)
		*place = ++agenda->count;
	settle(agenda, *place, (struct agenda_item){ time, place });
	return 0;
}

void agenda_remove(struct agenda *agenda, agenda_place *place)
{
	if (!*place)
		return;

	struct agenda_item last = agenda->items[agenda->count--];

	if (last.place != place)
		settle(agenda, *place, last);
	*place = 0;
}
