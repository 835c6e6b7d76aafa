/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdlib.h>

#include "observe/cname.h"
#include "observe/rtcp.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check(const uint8_t *data, size_t copied, size_t length)
{
	struct rtcp rtcp;

	if (rtcp_parse(data, copied, length, &rtcp) < 0)
		return;
	if (rtcp.block_count > RTCP_MAX_BLOCKS || rtcp.cname.length > RTCP_CNAME_MAX)
		abort();

	const uint8_t *name = (const uint8_t *)rtcp.cname.data;

	if (rtcp.cname.length && (name < data || name + rtcp.cname.length > data + copied))
		abort();
	cname_address(rtcp.cname);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	check(data, size, size);
	check(data, size, (size | 3) + 1); /* as the head of a longer datagram */
	return 0;
}
