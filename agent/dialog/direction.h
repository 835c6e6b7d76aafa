/* SPDX-License-Identifier: BSD-2-Clause */
/* These give a stream of the relay's words its direction, and its role in comedia. */
#pragma once

#include "dialog/internal.h"

void direction_offer(const struct call *call, const struct parties *parties, size_t index,
		     const struct stream *offered, struct stream *local);
void direction_answer(const struct call *call, const struct parties *parties, size_t index,
		      const struct stream *offered, const struct stream *answered,
		      struct stream *local);
