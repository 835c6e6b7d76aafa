/* SPDX-License-Identifier: BSD-2-Clause */
/* ng's JSON form is translated at the door, so that the rest knows bencode alone. */
#pragma once

#include "base/bencode.h"

/* Gives -EBADMSG unless `text` is a JSON object. */
int ng_json_read(struct span text, struct bencode_writer *out);

/* Returns the length written, or 0 if it does not fit. */
size_t ng_json_write(struct span bencoded, char *buffer, size_t size);
