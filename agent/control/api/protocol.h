/* SPDX-License-Identifier: BSD-2-Clause */
/* What the agent and its clients agree on. docs/api.md is the reference. */
#pragma once

#include <jansson.h>

#include "base/cleanup.h"
#include "base/text.h"
#include "call/error.h"

#define API_VERSION 1
#define API_SOCKET  "api.sock" /* in the run directory */

#define API_REQUEST_MAX (512 * 1024UL) /* bytes in a line */
#define API_CLIENTS_MAX 128

/* Fifteen digits hold a time in milliseconds, and do not show that 0.1 is inexact. */
#define API_JSON_FORMAT (JSON_COMPACT | JSON_REAL_PRECISION(15))

DEFINE_CLEANUP(json_t, json_decref)
#define auto_json auto_with(json_decref)

/* These convert between an errno or an error of call/, and the code that a client is given. */
const char *api_error_name(int rc);
int api_error_number(const char *name);

/* Returns any bytes as a JSON string, escaped by text_escape(). */
json_t *api_text(struct span text);

/* These turn bytes that need not be UTF-8 into a string of one character each, and back. */
json_t *api_latin1(struct span bytes);
int api_latin1_decode(struct span text, char *bytes, size_t *length);

static inline struct span api_span(const json_t *string)
{
	return (struct span){ json_string_value(string), json_string_length(string) };
}
