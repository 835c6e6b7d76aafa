/* SPDX-License-Identifier: BSD-2-Clause */
/* This node's part in a cluster: its link to Redis, and the addresses that come and go. */
#pragma once

#include "store/entry.h"

/* Sets store->cluster, even if it fails. */
int cluster_open(struct store *store, struct error *err);
/* Connects. With no call of its own to serve, it first waits briefly for those in Redis. */
int cluster_start(struct cluster *cluster, struct error *err);
void cluster_close(struct cluster *cluster);

void cluster_figures(const struct cluster *cluster, struct store_figures *figures);
