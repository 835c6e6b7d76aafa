// SPDX-License-Identifier: BSD-2-Clause
/*
 * The generator: `load DEVICE...` puts the sink on those devices, and obeys standard input.
 *
 *   flow DEVICE HEX  adds a stream. HEX is its frame up to the payload, which is all zeroes, with a
 *                    sequence number and timestamp of 0
 *   key SUITE HEX    has the last stream send SRTP, under this master key and salt
 *   payload BYTES    sets the size of every stream's payload. It comes before the streams
 *   forget all       removes the streams
 *   flood MS         sends as fast as the packets are delivered; prints: sent delivered nanoseconds
 *   spray MS         the same, for packets that are not expected to arrive
 *   pace MS          the same, at 50 packets a second on each stream
 *   delay COUNT      sends packets one by one; prints the nanoseconds that each took to arrive
 *
 * Streams take turns in the order in which they were added. The time spent on making SRTP is left
 * out of what is printed, since the baseline does not spend it.
 */
#include <bpf/libbpf.h>
#include <err.h>
#include <linux/if_link.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/cleanup.h"
#include "crypto/srtp/transform.h"
#include "portable.h"
#include "sink.skel.h"

#define BATCH	     64
#define WINDOW	     (4 * BATCH) /* in flight at once: what a socket relay finds on waking */
#define MAX_STREAMS  100000
#define MAX_HEAD     74 /* Ethernet, IPv6, UDP and RTP */
#define RTP_HEADER   12
#define FRAME_MAX    1536
#define PACKET_TIME  (20 * MILLISECOND)
#define SAMPLE_TIME  (SECOND / 8000)
#define GIVE_UP_TIME (20 * MILLISECOND)

struct stream {
	int ifindex;
	__u32 count;
	__u8 head[MAX_HEAD];
	struct transform *srtp;
};

static struct stream streams[MAX_STREAMS];
static size_t stream_count, turn, head_size, payload_size;
static __u64 time_in_srtp;
static volatile struct sink_bpf__bss *sink;
static int packet_socket;

static void read_hex(const char *hex, __u8 *bytes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		bytes[i] = strtoul((char[]){ hex[2 * i], hex[2 * i + 1], 0 }, NULL, 16);
}

static void add_stream(const char *device, const char *hex)
{
	struct stream *stream = &streams[stream_count];

	head_size = strlen(hex) / 2;
	if (++stream_count > MAX_STREAMS || head_size > MAX_HEAD || head_size < RTP_HEADER + 2)
		errx(1, "too many streams, or not the head of an RTP frame: %s", hex);
	read_hex(hex, stream->head, head_size);
	stream->ifindex = if_nametoindex(device);
	/* The streams start out of step with each other, as real ones do. */
	stream->count = stream_count * 7919 % 30000;
	sink->frame_size = head_size + payload_size;
}

static void add_key(const char *suite, const char *hex)
{
	struct sdes_key key = { .length = suite_key_length(suite) };
	struct transform *srtp = streams[stream_count - 1].srtp = malloc(sizeof(*srtp));

	span_copy(key.suite, sizeof(key.suite), span_of(suite));
	if (strlen(hex) == 2UL * key.length)
		read_hex(hex, key.key, key.length);
	if (!srtp || strlen(hex) != 2UL * key.length || !transform_init(srtp, &key))
		errx(1, "not a key of %s", key.suite);
	sink->tag_size = srtp->suite->srtcp_tag_length; /* the longer of the suite's two */
}

static void set_payload(unsigned long payload)
{
	if (payload % 2 || payload > FRAME_MAX - MAX_HEAD - SRTP_MAX_GROWTH)
		errx(1, "a payload cannot be of %lu bytes", payload);
	payload_size = payload;
}

static void forget_streams(void)
{
	for (size_t i = 0; i < stream_count; i++)
		free(take_ptr(streams[i].srtp));
	stream_count = turn = 0;
}

static void add_to_checksum(__be16 *checksum, __u32 sum)
{
	sum += (__u16) ~*checksum;
	sum = (sum & 0xffff) + (sum >> 16);
	*checksum = (__u16) ~(sum + (sum >> 16)) ?: 0xffff;
}

/* Turns a frame of silence into SRTP. Its headers have counted the tag already. */
static void protect(const struct stream *stream, struct iovec *frame)
{
	__u8 *rtp = (__u8 *)frame->iov_base + head_size - RTP_HEADER;
	const __be16 *words = (__be16 *)(rtp + RTP_HEADER);
	size_t length =
		transform_seal_rtp(stream->srtp, rtp, RTP_HEADER + payload_size, stream->count);
	__u32 sum = 0;

	for (size_t i = 0; i < (length - RTP_HEADER) / 2; i++)
		sum += words[i];
	add_to_checksum((__be16 *)rtp - 1, sum);
	frame->iov_len = head_size - RTP_HEADER + length;
}

static void write_next_head(struct stream *stream, __u32 timestamp, __u8 *frame)
{
	/* These are the UDP checksum, two bytes of RTP, the sequence number and the timestamp. */
	__be16 *words = (__be16 *)(frame + head_size - RTP_HEADER - 2);

	memcpy(frame, stream->head, head_size);
	words[2] = htons(++stream->count);
	words[3] = htons(timestamp >> 16);
	words[4] = htons(timestamp);
	add_to_checksum(&words[0], words[2] + words[3] + words[4]);
}

/* Returns when the packets were ready to go, if the sink is timing them. */
static __u64 send_batch(unsigned int count)
{
	static __u8 frames[BATCH][FRAME_MAX] __attribute__((aligned(64)));
	static struct sockaddr_ll devices[BATCH];
	static struct mmsghdr messages[BATCH];
	static struct iovec vectors[BATCH];
	const struct stream *senders[BATCH];

	/* A phone's timestamps follow its clock. Counting packets would make each pause jitter. */
	__u32 timestamp = clock_precise() / SAMPLE_TIME;

	for (unsigned int i = 0; i < count; i++) {
		senders[i] = &streams[turn];
		write_next_head(&streams[turn], timestamp, frames[i]);
		devices[i].sll_ifindex = streams[turn].ifindex;
		vectors[i] = (struct iovec){ frames[i], head_size + payload_size };
		messages[i].msg_hdr = (struct msghdr){ .msg_name = &devices[i],
						       .msg_namelen = sizeof(devices[i]),
						       .msg_iov = &vectors[i],
						       .msg_iovlen = 1 };
		turn = turn + 1 < stream_count ? turn + 1 : 0;
	}
	if (sink->tag_size) {
		time_in_srtp -= clock_precise();
		for (unsigned int i = 0; i < count; i++) {
			memset(frames[i] + head_size, 0, payload_size);
			if (senders[i]->srtp)
				protect(senders[i], &vectors[i]);
		}
		time_in_srtp += clock_precise();
	}

	__u64 ready = sink->timing ? clock_precise() : 0;

	/* What a full queue refuses shows as sent but not delivered. */
	if (sendmmsg(packet_socket, messages, count, 0) < 0 && errno != ENOBUFS)
		err(1, "sendmmsg");
	return ready;
}

/* Hands the core to the relay until the sink has counted so many, or they seem lost. */
static bool await(__u64 delivered)
{
	sched_yield();
	for (__u64 start = 0; sink->delivered < delivered; usleep(20)) {
		start = start ?: clock_precise();
		if (clock_precise() - start > GIVE_UP_TIME)
			return false;
	}
	return true;
}

static void send_for(__u64 duration, bool awaited, __u64 packet_gap)
{
	__u64 start = clock_precise(), delivered = sink->delivered, sent = 0, elapsed;

	time_in_srtp = 0;
	do {
		__u64 expected = awaited ? sink->delivered + WINDOW : 0;

		for (int i = 0; i < WINDOW; i += BATCH)
			send_batch(BATCH);
		await(expected);
		sent += WINDOW;
		elapsed = clock_precise() - start;
		if (sent * packet_gap > elapsed)
			usleep((sent * packet_gap - elapsed) / 1000);
	} while (elapsed < duration);
	printf("%llu %llu %llu\n", sent, sink->delivered - delivered, elapsed - time_in_srtp);
}

static void measure_delay(unsigned long count)
{
	sink->timing = true;
	while (count--) {
		__u64 expected = sink->delivered + 1, sent = send_batch(1);

		if (await(expected))
			printf("%llu ", sink->last_arrival - sent);
		usleep(100);
	}
	sink->timing = false;
	putchar('\n');
}

static void obey(const char *command, const char *first, const char *second)
{
	unsigned long number = strtoul(first, NULL, 10);

	if (!strcmp(command, "flow"))
		add_stream(first, second);
	else if (!strcmp(command, "forget"))
		forget_streams();
	else if (!strcmp(command, "payload"))
		set_payload(number);
	else if (!stream_count)
		errx(1, "%s: no stream has been added", command);
	else if (!strcmp(command, "key"))
		add_key(first, second);
	else if (!strcmp(command, "flood") || !strcmp(command, "spray"))
		send_for(number * MILLISECOND, !strcmp(command, "flood"), 0);
	else if (!strcmp(command, "pace"))
		send_for(number * MILLISECOND, false, PACKET_TIME / stream_count);
	else if (!strcmp(command, "delay"))
		measure_delay(number);
	else
		errx(1, "%s: no such command", command);
	fflush(stdout);
}

int main(int argc, char **argv)
{
	struct sink_bpf *program = sink_bpf__open_and_load();
	char line[256], words[3][sizeof(line)] = { 0 };

	if (!program)
		err(1, "loading the sink");
	sink = program->bss;
	for (int i = 1; i < argc; i++)
		if (bpf_xdp_attach(if_nametoindex(argv[i]), bpf_program__fd(program->progs.sink),
				   XDP_FLAGS_DRV_MODE, NULL))
			err(1, "%s", argv[i]);

	packet_socket = socket(AF_PACKET, SOCK_RAW, 0);
	if (packet_socket < 0 ||
	    setsockopt(packet_socket, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){ 1 }, sizeof(int)) ||
	    setsockopt(packet_socket, SOL_SOCKET, SO_SNDBUFFORCE, &(int){ 1 << 24 }, sizeof(int)))
		err(1, "packet socket");

	while (fgets(line, sizeof(line), stdin))
		if (sscanf(line, "%255s %255s %255s", words[0], words[1], words[2]) >= 2)
			obey(words[0], words[1], words[2]);
	sink_bpf__destroy(program);
	return 0;
}
