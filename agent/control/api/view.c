/* SPDX-License-Identifier: BSD-2-Clause */
/* The values that views are made of. */
#include "control/api/view.h"

#include <math.h>

void view_set(json_t **object, const char *key, json_t *value)
{
	if (json_object_set_new_nocheck(*object, key, value))
		json_decref(take_ptr(*object));
}

void view_append(json_t **array, json_t *value)
{
	if (json_array_append_new(*array, value))
		json_decref(take_ptr(*array));
}

json_t *view_endpoint(const struct endpoint *endpoint)
{
	return endpoint_is_set(endpoint) ? json_string(endpoint_string(endpoint)) : json_null();
}

json_t *view_ip(const struct ip *ip)
{
	return ip_is_set(ip) ? json_string(ip_string(ip)) : json_null();
}

json_t *view_name(struct span name)
{
	return name.length ? api_text(name) : json_null();
}

json_t *view_tally(const struct tally *tally)
{
	return json_pack("{sI sI}", "packets", (json_int_t)tally->packets, "bytes",
			 (json_int_t)tally->bytes);
}

json_t *view_real(double value)
{
	return isfinite(value) ? json_real(round(value * 1000) / 1000) : json_null();
}

json_t *view_time(__s64 time)
{
	return view_real((double)call_wall_time(time) / SECOND);
}

json_t *view_since(__s64 time)
{
	return view_real(fmax((double)((__s64)clock_precise() - time) / SECOND, 0));
}
