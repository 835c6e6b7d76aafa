/* SPDX-License-Identifier: BSD-2-Clause */
/* Items by the time at which they are due, in a binary heap. Each takes 16 bytes here. */
#pragma once

#include <stddef.h>

#include "portable.h"

/* An item is known by this word of its own, which is 0 unless the item is on the agenda. */
typedef size_t agenda_place;

struct agenda_item {
	__u64 time;
	agenda_place *place;
};

/* A new one is all 0. */
struct agenda {
	struct agenda_item *items; /* counted from 1, which is the earliest */
	size_t count;
	size_t room;
};

void agenda_fini(struct agenda *agenda);

/* Adds the item, or gives it another time. Returns 0 or -ENOMEM. */
int agenda_set(struct agenda *agenda, agenda_place *place, __u64 time);
void agenda_remove(struct agenda *agenda, agenda_place *place);

static inline const struct agenda_item *agenda_first(const struct agenda *agenda)
{
	return agenda->count ? &agenda->items[1] : NULL;
}
