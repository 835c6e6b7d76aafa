/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys of a struct saved_srtp in a record. They are a stored format, as those of schema.c are.
 */
#pragma once

#include "store/fields.h"

extern const struct field srtp_fields[];
