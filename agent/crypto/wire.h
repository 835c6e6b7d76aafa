/* SPDX-License-Identifier: BSD-2-Clause */
/* Big-endian numbers at any alignment. */
#pragma once

#include <linux/types.h>

static inline __u16 load16(const __u8 *at)
{
	return at[0] << 8 | at[1];
}

static inline __u32 load32(const __u8 *at)
{
	return (__u32)load16(at) << 16 | load16(at + 2);
}

static inline void store16(__u8 *at, __u16 value)
{
	at[0] = value >> 8;
	at[1] = value;
}

static inline void store32(__u8 *at, __u32 value)
{
	store16(at, value >> 16);
	store16(at + 2, value);
}
