/* SPDX-License-Identifier: BSD-2-Clause */
/* The little that differs between compiling include/ for BPF and for the agent. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include <linux/types.h>

#ifdef __bpf__
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>
#else
#include <time.h>
#endif

#include <bpf/bpf_endian.h>

#define SHARED static inline __attribute__((always_inline, unused))

#define likely(x)   __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)

#define READ_ONCE(x)	     (*(const volatile __typeof__(x) *)&(x))
#define WRITE_ONCE(x, value) (*(volatile __typeof__(x) *)&(x) = (value))

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))

/* All times are nanoseconds of CLOCK_MONOTONIC, which BPF and the agent both can read. */
#define MICROSECOND 1000ULL
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND	    (1000 * MILLISECOND)

#ifdef __bpf__

#define clock_coarse  bpf_ktime_get_coarse_ns
#define clock_precise bpf_ktime_get_ns

#else

SHARED __u64 nanoseconds_of(struct timespec time)
{
	return (__u64)time.tv_sec * SECOND + (__u64)time.tv_nsec;
}

SHARED __u64 clock_read(clockid_t id)
{
	struct timespec now;

	clock_gettime(id, &now);
	return nanoseconds_of(now);
}

/* Up to a timer tick behind clock_precise(), for a tenth of its cost. */
SHARED __u64 clock_coarse(void)
{
	return clock_read(CLOCK_MONOTONIC_COARSE);
}

SHARED __u64 clock_precise(void)
{
	return clock_read(CLOCK_MONOTONIC);
}

#endif
