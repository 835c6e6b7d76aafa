/* SPDX-License-Identifier: BSD-2-Clause */
/* The mean opinion score that a network's faults would earn a G.711 call. */
#pragma once

/* `loss` is in percent. A round trip that is not known is given as 0. */
double mos_estimate(double loss, double jitter_ms, double round_trip_ms);
