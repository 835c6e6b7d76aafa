/* SPDX-License-Identifier: BSD-2-Clause */
/* Whatever parses as a check stays inside its datagram, and gets an answer that is sound STUN. */
#include <errno.h>
#include <stdlib.h>

#include "crypto/stun.h"

#define PASSWORD "VOkJxbRl1RmTxUk/WvJxBt"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct endpoint source = { .port = 5004 };
	struct stun_check check, parsed;
	__u8 answer[STUN_ANSWER_MAX];
	size_t length;

	if (stun_parse(data, size, &check))
		return 0;
	if (check.integrity + 24 > size ||
	    check.our_ufrag.length + check.sender_ufrag.length > size)
		abort();
	stun_verify(&check, PASSWORD);
	if (check.nominates)
		source.ip = ip_from_v4(1);
	length = stun_answer(&check, check.has_unknown ? STUN_UNKNOWN_ATTRIBUTE : STUN_SUCCESS,
			     &source, PASSWORD, answer);
	if (stun_parse(answer, length, &parsed) != -ENOMSG || !stun_verify(&parsed, PASSWORD))
		abort();
	return 0;
}
