/* SPDX-License-Identifier: BSD-2-Clause */
/* Writes JSON with no call to printf, for where that is paid by every call. */
#pragma once

#include <jansson.h>

/* Gives what json_dumps() does with API_JSON_FORMAT. The value must not contain itself. */
char *api_dump(const json_t *value);
