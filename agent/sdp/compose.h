/* SPDX-License-Identifier: BSD-2-Clause */
/* An SDP of the relay's own, for copies of media, where there is no party's SDP to edit. */
#pragma once

#include "call/description.h"

#define SDP_COMPOSED_SIZE(streams) (256 + (streams) * (1024UL + CODEC_LINES_MAX))

/*
 * Writes plain RTP streams by their type, `rtp` address, payload types and codecs, labelled from 1.
 * Returns the length. The text is cut short unless `size` is SDP_COMPOSED_SIZE().
 */
size_t sdp_compose(const struct description *description, enum direction direction, char *buffer,
		   size_t size);
