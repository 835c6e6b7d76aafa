/* SPDX-License-Identifier: BSD-2-Clause */
/* What AES and SHA-1 both need, to fit BPF's ten registers and its few kinds of instruction. */
#pragma once

#include "portable.h"

/* Has a value worked out here and as written, so that the compiler does not rearrange the steps. */
#define opaque(value)                                      \
	({                                                 \
		__typeof__((value) + 0) _hidden = (value); \
		__asm__ volatile("" : "+r"(_hidden));      \
		_hidden;                                   \
	})

/* Takes each bit from `set` or from `clear`, as it is in `mask`. */
SHARED __u64 choose_bits(const __u64 mask, __u64 set, __u64 clear)
{
	return clear ^ (opaque(clear ^ set) & mask);
}
