/* SPDX-License-Identifier: BSD-2-Clause */
#include "frame.h"

#include "rig.h"

#define ETHERNET 14

const __u8 relay_mac[6] = { 2, 0, 0, 0, 0, 9 }, sender_mac[6] = { 2, 0, 0, 0, 0, 4 };

struct endpoint at(const char *text)
{
	struct endpoint endpoint;

	assert_int_equal(endpoint_parse(span_of(text), &endpoint), 0);
	return endpoint;
}

static void put16(__u8 *bytes, size_t value)
{
	bytes[0] = (__u8)(value >> 8);
	bytes[1] = (__u8)value;
}

static void put32(__u8 *bytes, __u32 value)
{
	put16(bytes, value >> 16);
	put16(bytes + 2, value);
}

static __u16 get16(const __u8 *bytes)
{
	return (__u16)(bytes[0] << 8 | bytes[1]);
}

static __u16 sum(const __u8 *bytes, size_t length, size_t total)
{
	for (size_t i = 0; i < length; i++)
		total += i % 2 ? bytes[i] : bytes[i] << 8;
	while (total >> 16)
		total = (total & 0xffff) + (total >> 16);
	return (__u16)total;
}

static __u16 pseudo_sum(const __u8 *ip, size_t udp_length)
{
	bool v4 = ip[0] >> 4 == 4;

	return sum(ip + (v4 ? 12 : 8), v4 ? 8 : 32, IPPROTO_UDP + udp_length);
}

void frame_fix_ipv4_checksum(struct frame *frame)
{
	__u8 *ip = frame->bytes + ETHERNET;

	put16(ip + 10, 0);
	put16(ip + 10, (__u16)~sum(ip, 20, 0));
}

void frame_build(struct frame *frame, const struct datagram *datagram)
{
	bool v4 = ip_is_v4(&datagram->to.ip);
	__u8 *ip = frame->bytes + ETHERNET, *udp = ip + (v4 ? 20 : 40);
	size_t size = 8 + datagram->length;
	__u16 right;

	memset(frame, 0, sizeof(*frame));
	frame->length = (size_t)(udp - frame->bytes) + size;
	memcpy(frame->bytes, relay_mac, 6);
	memcpy(frame->bytes + 6, sender_mac, 6);
	put16(frame->bytes + 12, v4 ? 0x0800 : 0x86dd);
	if (v4) {
		put16(ip, 0x4500U | datagram->tos);
		put16(ip + 2, 20 + size);
		put16(ip + 6, 0x4000);
		put16(ip + 8, datagram->ttl << 8U | IPPROTO_UDP);
		memcpy(ip + 12, &datagram->from.ip.words[3], 4);
		memcpy(ip + 16, &datagram->to.ip.words[3], 4);
		frame_fix_ipv4_checksum(frame);
	} else {
		put16(ip, 0x6000U | datagram->tos << 4U);
		put16(ip + 4, size);
		put16(ip + 6, IPPROTO_UDP << 8U | datagram->ttl);
		memcpy(ip + 8, &datagram->from.ip, 16);
		memcpy(ip + 24, &datagram->to.ip, 16);
	}
	put16(udp, datagram->from.port);
	put16(udp + 2, datagram->to.port);
	put16(udp + 4, size);
	memcpy(udp + 8, datagram->payload, datagram->length);

	right = (__u16)~sum(udp, size, pseudo_sum(ip, size)) ?: 0xffff;
	if (datagram->checksum != SUM_ZERO)
		put16(udp + 6, datagram->checksum == SUM_UNFINISHED ? pseudo_sum(ip, size) : right);
	if (datagram->checksum == SUM_WRONG)
		udp[size - 1] ^= 0x10;
}

void frame_read(const struct frame *frame, struct datagram *datagram)
{
	bool v4 = get16(frame->bytes + 12) == 0x0800;
	const __u8 *ip = frame->bytes + ETHERNET, *udp = ip + (v4 ? 20 : 40);
	size_t size = get16(udp + 4);

	*datagram = (struct datagram){ .length = size - 8, .ttl = ip[v4 ? 8 : 7] };
	assert_int_equal(frame->length, (size_t)(udp - frame->bytes) + size);
	assert_int_equal(ip[v4 ? 9 : 6], IPPROTO_UDP);
	if (v4) {
		assert_int_equal(ip[0], 0x45);
		assert_int_equal(get16(ip + 2), 20 + size);
		assert_int_equal(sum(ip, 20, 0), 0xffff);
		datagram->tos = ip[1];
		datagram->from.ip = datagram->to.ip = ip_from_v4(0);
		memcpy(&datagram->from.ip.words[3], ip + 12, 4);
		memcpy(&datagram->to.ip.words[3], ip + 16, 4);
	} else {
		assert_int_equal(get16(frame->bytes + 12), 0x86dd);
		assert_int_equal(ip[0] >> 4, 6);
		assert_int_equal(get16(ip + 4), size);
		datagram->tos = (__u8)(get16(ip) >> 4);
		memcpy(&datagram->from.ip, ip + 8, 16);
		memcpy(&datagram->to.ip, ip + 24, 16);
	}
	datagram->from.port = get16(udp);
	datagram->to.port = get16(udp + 2);
	memcpy(datagram->payload, udp + 8, datagram->length);

	if (!get16(udp + 6))
		datagram->checksum = SUM_ZERO;
	else if (sum(udp, size, pseudo_sum(ip, size)) != 0xffff)
		datagram->checksum =
			get16(udp + 6) == pseudo_sum(ip, size) ? SUM_UNFINISHED : SUM_WRONG;
}

void fill_junk(struct datagram *datagram, size_t length)
{
	datagram->length = length;
	for (size_t i = 0; i < length; i++)
		datagram->payload[i] = (__u8)(23 + i * 37);
}

void fill_rtp(struct datagram *datagram, __u32 ssrc, __u16 sequence, __u32 timestamp, __u8 type)
{
	fill_junk(datagram, 172);
	put16(datagram->payload, 0x8000U | type);
	put16(datagram->payload + 2, sequence);
	put32(datagram->payload + 4, timestamp);
	put32(datagram->payload + 8, ssrc);
}

void fill_rtcp(struct datagram *datagram, __u32 ssrc)
{
	datagram->length = 8;
	put32(datagram->payload, 0x80c90001);
	put32(datagram->payload + 4, ssrc);
}

void fill_stun(struct datagram *datagram)
{
	fill_junk(datagram, 20);
	put32(datagram->payload, 0x00010000);
	put32(datagram->payload + 4, 0x2112a442);
}
