/* SPDX-License-Identifier: BSD-2-Clause */
/* The "choices" of an offer or answer: what the relay is to say to its receiver. */
#pragma once

#include <jansson.h>

#include "dialog/dialog.h"

/* Fills `request->receiver` and `request->sender`. `choices` may be NULL. */
int api_read_choices(json_t *choices, struct media_request *request, struct error *err);
