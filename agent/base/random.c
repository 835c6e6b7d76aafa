/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/random.h"

#include <stdlib.h>

#include "portable.h"

uint32_t random_below(uint32_t bound)
{
	static uint64_t stock[64];
	static size_t left;

	if (!left) {
		arc4random_buf(stock, sizeof(stock));
		left = ARRAY_SIZE(stock);
	}
	/* From 64 bits, the remainder's bias is too small to see. */
	return (uint32_t)(stock[--left] % bound);
}
