/* SPDX-License-Identifier: BSD-2-Clause */
/* The pcap file format, with raw IP packets and times in microseconds. */
#pragma once

#include "base/datagram.h"

#define PCAP_RECORD_MAX(length) (16 + DATAGRAM_HEADERS_MAX + (length))

/* Writes one packet's record, and returns its size. `time` is in nanoseconds since 1970. */
size_t pcap_put(__u8 *to, __s64 time, const struct datagram *datagram);

/* Gives a new file its header, or cuts a torn packet off an old one. Returns the size, or an errno.
 */
off_t pcap_prepare(int fd);
