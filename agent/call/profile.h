/* SPDX-License-Identifier: BSD-2-Clause */
/* The RTP profiles of an m= line, from RTP/AVP to UDP/TLS/RTP/SAVPF, as a set of their parts. */
#pragma once

#include "base/span.h"

enum profile {
	PROFILE_RTP = 1 << 0,
	PROFILE_FEEDBACK = 1 << 1,
	PROFILE_SECURE = 1 << 2,
	PROFILE_DTLS = 1 << 3, /* only with PROFILE_SECURE */
	PROFILE_ALL = (1 << 4) - 1,
};

/* Returns 0 for any other protocol. */
unsigned int profile_parse(struct span protocol);
const char *profile_name(unsigned int profile);
