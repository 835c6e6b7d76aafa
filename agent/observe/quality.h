/* SPDX-License-Identifier: BSD-2-Clause */
/* How well a party's media travels, and whose it is. docs/monitoring.md has the method. */
#pragma once

#include "call/call.h"
#include "observe/cname.h"
#include "observe/observe.h"

#define MOS_FORMULA "ITU-T G.107 E-model, with G.711 and loss concealment"

/* A sample is the party's stream over a few seconds, as the other party hears it. */
struct quality_sample {
	float mos;  /* 1 to 4.5 */
	float loss; /* percent */
	float jitter_ms;
	float round_trip_ms;	 /* between the two parties, as far as RTCP has shown it; or 0 */
	float leg_round_trip_ms; /* between the relay and this party; or 0 */
	__u32 time;		 /* seconds since the epoch */
};

/* These figures are of the RTP that the flow's party sends. */
struct quality {
	/* These are measured here, so they cover the path from the party to the relay. */
	__u64 lost;
	__u64 reordered;
	double loss;	 /* percent, since the flow began */
	bool has_jitter; /* not before two packets of a known clock rate */
	double jitter_ms;

	/* These come from the other party's last RTCP report, so they cover the whole path. */
	bool has_report;
	__u32 reported_lost;
	double reported_loss; /* percent, since its report before */
	double reported_jitter_ms;

	bool has_round_trip;
	double round_trip_ms; /* between the relay and this party */

	bool silent; /* the party should be heard and is not, so that `latest` no longer holds */

	/* There are no samples until audio has flowed, and the four that follow are not set. */
	unsigned int samples;
	struct quality_sample latest, average, lowest, highest;
};

/* Gives the figures as of call_flow_report()'s `report`. They are all zeroes for a flow that
 * carries no RTP. */
void quality_read(const struct call *call, const struct call_flow *flow,
		  const struct flow_report *report, struct quality *quality);

/* Names are raw bytes from the wire (base/text.h), good until the event loop runs again. */
struct cname {
	const struct cname_entry *entries; /* one for each SSRC that has sent a name in the clear */
	struct span name;		   /* the newest of them; empty if there is none */
	struct span previous;		   /* the last name that an SSRC exchanged for another */
	unsigned int changes;
	struct ip address; /* set if a name gives an IP address away */
};

/* Either flow of a pair gives the same. */
void cname_read(const struct call *call, const struct call_flow *flow, struct cname *cname);
