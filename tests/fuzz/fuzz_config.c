/* SPDX-License-Identifier: BSD-2-Clause */
/* The file's syntax only: applying its values would look up whatever host names it made up. */
#include <assert.h>

#include "config/internal.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct config config = { .file = "fuzz.conf" };
	struct error text = { 0 };
	/* Finding the nearest name for a message would take most of the time. */
	struct error *err = size % 32 ? NULL : &text;

	config.section = NULL;
	if (file_parse(&config, (struct span){ (const char *)data, size }, err) && err)
		assert(strstr(err->text, config.file));
	config_free(&config);
	return 0;
}
