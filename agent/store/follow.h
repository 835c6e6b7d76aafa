/* SPDX-License-Identifier: BSD-2-Clause */
/* When Redis is read: every key after a gap, each key that is announced, and one now and then. */
#pragma once

#include "store/replica.h"

/* Begins a pass over all keys. Nothing is written until it is complete. */
void follow_all(struct cluster *cluster);

/* The message is "NODE:KEY". */
void follow_message(void *cluster, struct span message);

/* Redis tells nobody that it has lost keys. This reads one, and if that is missing, all. */
void follow_probe(struct cluster *cluster);
