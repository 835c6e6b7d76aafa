/* SPDX-License-Identifier: BSD-2-Clause */
#include "copy/pcap.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#define LINKTYPE_RAW 101

/* The file is in the writer's byte order, which a reader learns from the magic number. */
static const struct {
	__u32 magic;
	__u16 major, minor;
	__u32 unused[2];
	__u32 snap_length;
	__u32 link_type;
} file_header = { 0xa1b2c3d4, 2, 4, { 0 }, 65535, LINKTYPE_RAW };

struct packet_header {
	__u32 seconds, microseconds;
	__u32 captured, length;
};

size_t pcap_put(__u8 *to, __s64 time, const struct datagram *datagram)
{
	size_t headers = datagram_build(datagram, to + sizeof(struct packet_header));
	struct packet_header header = { time / SECOND, time % SECOND / MICROSECOND,
					headers + datagram->payload.length,
					headers + datagram->length };

	memcpy(to, &header, sizeof(header));
	return sizeof(header) + header.captured;
}

off_t pcap_prepare(int fd)
{
	off_t whole = sizeof(file_header);
	struct packet_header header;
	struct stat status;

	if (fstat(fd, &status))
		return -errno;
	if (status.st_size < whole) {
		ssize_t written = pwrite(fd, &file_header, sizeof(file_header), 0);

		return written == whole ? whole : written < 0 ? -errno : -ENOSPC;
	}
	while (pread(fd, &header, sizeof(header), whole) == sizeof(header) &&
	       whole + (off_t)sizeof(header) + header.captured <= status.st_size)
		whole += (off_t)sizeof(header) + header.captured;
	return ftruncate(fd, whole) ? -errno : whole;
}
