/* SPDX-License-Identifier: BSD-2-Clause */
/* How well a party's media travels, and whose it is. docs/monitoring.md has the method. */
#pragma once

#include "observe/observe.h"

#define MOS_FORMULA "ITU-T G.107 E-model, with G.711 and loss concealment"

/* The party's stream over a few seconds, as the other party hears it. */
struct quality_sample {
	float mos;  /* 1 to 4.5 */
	float loss; /* percent */
	float jitter_ms;
	float round_trip_ms;	 /* between the two parties, as far as RTCP has shown it; or 0 */
	float leg_round_trip_ms; /* between the relay and this party; or 0 */
	__u32 time;		 /* seconds since the epoch */
};

/* Of the RTP that the flow's party sends. */
struct quality {
	/* Between the party and the relay, as measured here. */
	__u32 lost;
	__u32 reordered;
	double loss;	 /* percent, since the flow began */
	bool has_jitter; /* not before two packets of a known clock rate */
	double jitter_ms;

	/* Over the whole way, as the other party's RTCP last reported it. */
	bool has_report;
	__u32 reported_lost;
	double reported_loss; /* percent, since its report before */
	double reported_jitter_ms;

	bool has_round_trip;
	double round_trip_ms; /* between the relay and this party */

	/* 0 until audio has flowed, and then the four that follow are not set. */
	unsigned int samples;
	struct quality_sample latest, average, lowest, highest;
};

/* Current. All zeroes for a flow that carries no RTP. */
void quality_read(const struct observer *observer, flow_id id, struct quality *quality);

/* The spans are raw bytes from the wire (see base/text.h), good until the event loop runs again. */
struct cname {
	struct span name;     /* empty until the party has sent one in the clear */
	struct span previous; /* the one before, if it has changed in mid-call */
	unsigned int changes;
	struct ip address; /* set if the name gives an IP address away */
};

/* Either flow of a pair gives the same. */
void cname_read(const struct observer *observer, flow_id id, struct cname *cname);
