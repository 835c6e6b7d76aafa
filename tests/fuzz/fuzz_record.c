/* SPDX-License-Identifier: BSD-2-Clause */
/* The record reader. The checksum is made right first, or no mutation would get past it. */
#include <stdio.h>
#include <zlib.h>

#include "base/cleanup.h"
#include "store/record.h"
#include "store/record_forms.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* What was accepted can be walked, and written as a record that is accepted again. */
static void check(struct span bytes)
{
	static struct record_buffer buffer;
	auto_fini(record_clear) struct record record = { 0 };
	auto_fini(record_clear) struct record again = { 0 };

	if (record_read(bytes, &record, NULL))
		return;
	call_for_each_flow(&record.call, flow)
		call_flow_should_send(&record.call, &flow);
	if (record_write(&buffer, &record.label, &record.call, NULL, &bytes) ||
	    record_read(bytes, &again, NULL) || again.call.leg_count != record.call.leg_count)
		abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct span body = { (const char *)data, size };
	auto_free char *mended = malloc(size + 64);

	check(body);
	if (mended && size > BRIEF_HEADER_SIZE && data[0] <= RECORD_VERSION) {
		memcpy(mended, data, size);
		check(record_wrap(mended, mended + size, data[0]));
		return 0;
	}
	span_cut(&body, '\n');
	if (!mended || !body.length)
		return 0;

	size_t header = snprintf(mended, 64, "latchd-call 1 %08zx %08lx\n", body.length,
				 crc32_z(0, (const Bytef *)body.data, body.length));

	memcpy(mended + header, body.data, body.length);
	check((struct span){ mended, header + body.length });
	return 0;
}
