/* SPDX-License-Identifier: BSD-2-Clause */
/* The values that several views have. */
#include "control/api/view.h"

#include <math.h>

void view_tally(struct view *view, const char *key, const struct tally *tally)
{
	view_open_object(view, key);
	view_count(view, "packets", tally->packets);
	view_count(view, "bytes", tally->bytes);
	view_close_object(view);
}

void view_time(struct view *view, const char *key, __s64 time)
{
	view_real(view, key, (double)call_wall_time(time) / SECOND);
}

void view_since(struct view *view, const char *key, __s64 time)
{
	view_real(view, key, fmax((double)((__s64)clock_precise() - time) / SECOND, 0));
}
