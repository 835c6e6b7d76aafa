/* SPDX-License-Identifier: BSD-2-Clause */
/* The E-model of ITU-T G.107, with its default for all that a relay cannot see. */
#include "observe/mos.h"

#include <math.h>

#define DEFAULT_RATING	93.2
#define LOSS_ROBUSTNESS 25.1 /* Bpl of G.711 with concealment, whose own impairment is 0 */
#define PACKET_MS	20

/* Returns G.107's Id, by the two straight lines that Cole and Rosenbluth fitted to it. */
static double delay_impairment(double delay_ms)
{
	return 0.024 * delay_ms + 0.11 * fmax(delay_ms - 177.3, 0);
}

/* Returns G.107's Ie-eff, for random loss. */
static double loss_impairment(double loss)
{
	return 95 * loss / (loss + LOSS_ROBUSTNESS);
}

double mos_estimate(double loss, double jitter_ms, double round_trip_ms)
{
	/* The delay is a packet's length, the network, and a buffer of twice the jitter. */
	double delay_ms = PACKET_MS + round_trip_ms / 2 + 2 * jitter_ms;
	double r = fmax(DEFAULT_RATING - delay_impairment(delay_ms) - loss_impairment(loss), 0);

	return fmax(1 + 0.035 * r + 7e-6 * r * (r - 60) * (100 - r), 1);
}
