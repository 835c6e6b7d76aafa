/* SPDX-License-Identifier: BSD-2-Clause */
/* Prometheus's text format. Names are given without their "latchd_". */
#pragma once

#include "portable.h"

struct evbuffer;

#define HISTOGRAM_BOUNDS 10

/* These are the upper bounds of a histogram's buckets, rising. */
struct bounds {
	double upper[HISTOGRAM_BOUNDS];
};

struct histogram {
	__u64 counts[HISTOGRAM_BOUNDS + 1]; /* not cumulative; the last has no bound */
	double sum;
};

void histogram_add(struct histogram *histogram, const struct bounds *bounds, double value);

struct exposition {
	struct evbuffer *out;
	const char *name; /* of the family being written */
	bool failed;	  /* memory ran out */
};

/* Each begins a family, to which the samples that follow belong. */
void expose_counter(struct exposition *page, const char *name, const char *help);
void expose_gauge(struct exposition *page, const char *name, const char *help);
void expose_histogram(struct exposition *page, const char *name, const char *help);

/* Labels are names and values in turn: LABELS("path", "fast"). NULL for none. */
#define LABELS(...) ((const char *const[]){ __VA_ARGS__, NULL })

void expose_value(struct exposition *page, const char *const *labels, __u64 value);
void expose_buckets(struct exposition *page, const char *const *labels,
		    const struct histogram *histogram, const struct bounds *bounds);
