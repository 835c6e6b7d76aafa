/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdlib.h>

#include "control/api/protocol.h"
#include "observe/cname.h"
#include "observe/hep.h"
#include "observe/rtcp.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Whatever a party sends, the payload for Homer is JSON. It is the last chunk. */
static void check_hep(const uint8_t *data, size_t copied, size_t length)
{
	static char packet[HEP_MAX];
	size_t size = hep_encode(
		&(struct hep_report){
			.call_id = SPAN("a"), .rtcp = data, .copied = copied, .length = length },
		packet);
	const char *payload = memmem(packet, size, "{ \"", 3);
	auto_json json_t *json =
		payload ? json_loadb(payload, packet + size - payload, 0, NULL) : NULL;

	if (size && !json)
		abort();
}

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
	check_hep(data, copied, length);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	check(data, size, size);
	check(data, size, (size | 3) + 1); /* as the head of a longer datagram */
	return 0;
}
