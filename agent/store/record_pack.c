/* SPDX-License-Identifier: BSD-2-Clause */
/* A record that is too long for a slot may fit as a zstd frame, since its two parties are alike. */
#include <zstd.h>

#include "store/record.h"

struct span record_pack(struct record_buffer *buffer, struct span record, char packed[SLOT_SIZE])
{
	if (record.length <= SLOT_SIZE || record.length > RECORD_PACKED_MAX)
		return record;
	if (!buffer->packer)
		buffer->packer = ZSTD_createCCtx();
	if (!buffer->packer)
		return record;

	size_t length =
		ZSTD_compressCCtx(buffer->packer, packed, SLOT_SIZE, record.data, record.length, 1);

	return ZSTD_isError(length) ? record : (struct span){ packed, length };
}

struct span record_unpack(const char slot[SLOT_SIZE], char record[RECORD_PACKED_MAX])
{
	size_t length = ZSTD_findFrameCompressedSize(slot, SLOT_SIZE);

	if (!ZSTD_isError(length))
		length = ZSTD_decompress(record, RECORD_PACKED_MAX, slot, length);
	return ZSTD_isError(length) ? (struct span){ slot, SLOT_SIZE }
				    : (struct span){ record, length };
}

void record_buffer_clear(struct record_buffer *buffer)
{
	free(buffer->data);
	ZSTD_freeCCtx(buffer->packer);
	*buffer = (struct record_buffer){ 0 };
}
