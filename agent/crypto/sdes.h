/* SPDX-License-Identifier: BSD-2-Clause */
/* A party's SDES keys on one flow, and the proof that a packet is both the party's and new. */
#pragma once

#include "packet.h"
#include "table/memory.h"

struct sdes;

/* Makes or replaces `*sdes`, from keys that have no suite_obstacle(). `row` has its old rule. */
int sdes_set(struct sdes **sdes, const struct flow_keys *keys, struct flow *row);

void sdes_close(struct sdes *sdes);

/* Notes which of the memory's streams have used these keys, and has a new agent learn that. */
void sdes_remember(const struct sdes *sdes, struct flow_memory *memory);
void sdes_resume(struct sdes *sdes, const struct flow_memory *memory);

/*
 * Returns 0, or -EACCES for a packet that is forged or replayed. `stream` is the meter of the
 * party's RTP. A proven packet is about to latch, so its true index goes into the row's meter.
 */
int sdes_check(struct sdes *sdes, struct flow *row, const struct meter *stream,
	       const struct packet *packet, const __u8 *payload);
