/* SPDX-License-Identifier: BSD-2-Clause */
/* The file's syntax only: applying its values would look up whatever host names it made up. */
#include <assert.h>

#include "config/internal.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct config config = { .file = "fuzz.conf" };
	struct error err = { 0 };

	config.section = NULL;
	if (file_parse(&config, (struct span){ (const char *)data, size }, &err))
		assert(strstr(err.text, config.file));
	config_free(&config);
	return 0;
}
