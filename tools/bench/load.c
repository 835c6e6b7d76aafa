// SPDX-License-Identifier: BSD-2-Clause
/*
 * The generator: `load DEVICE...` puts the sink on those devices, and obeys standard input.
 *
 *   flow DEVICE HEX  adds a stream. HEX is its frame up to the payload, which is all zeroes, with a
 *                    sequence number and timestamp of 0
 *   report HEX       has the last stream send this RTCP frame in every 250th of its turns. It ends
 * in zeroes where SRTCP will have its index and tag key SUITE HEX    has the last stream send SRTP,
 * under this master key and salt payload BYTES    sets the size of every stream's payload. It comes
 * before the streams forget all       removes the streams report now       has each stream send
 * RTCP in its next turn watch 1|0        attaches the tracepoint of latchd's loss watch, or
 * detaches it flood MS         sends as fast as the packets are delivered; prints: sent delivered
 * nanoseconds spray MS         the same, for packets that are not expected to arrive pace MS the
 * same, at 50 packets a second on each stream delay COUNT      sends packets one by one; prints the
 * nanoseconds that each took to arrive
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
#include "loss_record.h"
#include "losses.skel.h"
#include "sink.skel.h"

#define BATCH	     64
#define WINDOW	     (4 * BATCH) /* in flight at once: what a socket relay finds on waking */
#define MAX_STREAMS  100000
#define MAX_HEAD     74 /* Ethernet, IPv6, UDP and RTP */
#define RTP_HEADER   12
#define FRAME_MAX    1536
#define PACKET_TIME  (20 * MILLISECOND)
#define SAMPLE_TIME  (SECOND / 8000)
#define MAX_JITTER   32 /* samples, which is 4 ms */
#define REPORT_TURNS 250
#define REPORT_MAX   192
#define GIVE_UP_TIME (20 * MILLISECOND)

struct stream {
	int ifindex;
	__u32 count;
	__u8 head[MAX_HEAD];
	__u8 until_report;
	bool report_now;
	struct transform *srtp;
	struct report *report;
};

struct report {
	__u32 count;
	size_t size;
	__u8 frame[REPORT_MAX];
};

static struct stream streams[MAX_STREAMS];
static size_t stream_count, turn, head_size, payload_size;
static __u64 time_in_srtp;
static bool any_srtp;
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
}

static void add_report(const char *hex)
{
	struct stream *stream = &streams[stream_count - 1];

	stream->report = calloc(1, sizeof(*stream->report));
	if (!stream->report || strlen(hex) / 2 > REPORT_MAX)
		errx(1, "not an RTCP frame: %s", hex);
	stream->report->size = strlen(hex) / 2;
	read_hex(hex, stream->report->frame, stream->report->size);
	stream->until_report = stream_count % REPORT_TURNS;
}

static void report_now(void)
{
	for (size_t i = 0; i < stream_count; i++)
		streams[i].report_now = true;
}

static void watch(bool on)
{
	static struct losses_bpf *program;
	struct bpf_link **link;

	program = program ?: losses_bpf__open_and_load();
	if (!program)
		err(1, "loading the loss watch");
	link = &program->links.latchd_xmit;
	bpf_link__destroy(take_ptr(*link));
	if (on && !(*link = bpf_program__attach(program->progs.latchd_xmit)))
		err(1, "attaching the loss watch");
	printf("%d\n", on);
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
	any_srtp = true;
}

static void set_payload(unsigned long payload)
{
	if (payload % 2 || payload > FRAME_MAX - MAX_HEAD - SRTP_MAX_GROWTH)
		errx(1, "a payload cannot be of %lu bytes", payload);
	payload_size = payload;
}

static void forget_streams(void)
{
	for (size_t i = 0; i < stream_count; i++) {
		free(take_ptr(streams[i].srtp));
		free(take_ptr(streams[i].report));
	}
	stream_count = turn = 0;
	any_srtp = false;
}

static void add_to_checksum(__be16 *checksum, __u32 sum)
{
	sum += (__u16) ~*checksum;
	sum = (sum & 0xffff) + (sum >> 16);
	*checksum = (__u16) ~(sum + (sum >> 16)) ?: 0xffff;
}

static __u32 sum_of(const __u8 *bytes, size_t length)
{
	__u32 sum = 0;

	for (size_t i = 0; i < length / 2; i++)
		sum += ((const __be16 *)bytes)[i];
	return sum % 0xffff;
}

/* Turns a frame into SRTP or SRTCP. Its headers have counted the tag already. */
static void protect(const struct stream *stream, struct iovec *frame, bool is_report)
{
	size_t headers = head_size - RTP_HEADER, length = frame->iov_len - headers;
	__u8 *packet = (__u8 *)frame->iov_base + headers;
	__u32 before = sum_of(packet, is_report ? length : RTP_HEADER);

	if (is_report) {
		length -= SRTCP_INDEX_BYTES + stream->srtp->suite->srtcp_tag_length;
		length = transform_seal_rtcp(stream->srtp, packet, length, ++stream->report->count);
	} else {
		length = transform_seal_rtp(stream->srtp, packet, length, stream->count);
	}
	add_to_checksum((__be16 *)packet - 1, sum_of(packet, length) + 0xffff - before);
	frame->iov_len = headers + length;
}

static bool report_is_due(struct stream *stream)
{
	if (likely(stream->until_report-- && !stream->report_now))
		return false;
	if (!stream->report_now || stream->until_report > REPORT_TURNS)
		stream->until_report = REPORT_TURNS - 1;
	stream->report_now = false;
	return stream->report;
}

static __u32 next_jitter(void)
{
	static __u32 seed;

	seed = seed * 1664525 + 1013904223;
	return (seed >> 16) % MAX_JITTER;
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
	static __u8 report_frames[BATCH][REPORT_MAX + SRTP_MAX_GROWTH] __attribute__((aligned(64)));
	static struct sockaddr_ll devices[BATCH];
	static struct mmsghdr messages[BATCH];
	static struct iovec vectors[BATCH];
	const struct stream *senders[BATCH];
	bool reports[BATCH];

	/* A phone's timestamps follow its clock. Counting packets would make each pause jitter. */
	__u32 timestamp = clock_precise() / SAMPLE_TIME;

	for (unsigned int i = 0; i < count; i++) {
		senders[i] = &streams[turn];
		reports[i] = report_is_due(&streams[turn]);
		if (unlikely(reports[i])) {
			const struct report *report = streams[turn].report;

			vectors[i] = (struct iovec){
				memcpy(report_frames[i], report->frame, report->size), report->size
			};
		} else {
			write_next_head(&streams[turn], timestamp - next_jitter(), frames[i]);
			vectors[i] = (struct iovec){ frames[i], head_size + payload_size };
		}
		devices[i].sll_ifindex = streams[turn].ifindex;
		messages[i].msg_hdr = (struct msghdr){ .msg_name = &devices[i],
						       .msg_namelen = sizeof(devices[i]),
						       .msg_iov = &vectors[i],
						       .msg_iovlen = 1 };
		turn = turn + 1 < stream_count ? turn + 1 : 0;
	}
	if (any_srtp) {
		time_in_srtp -= clock_precise();
		for (unsigned int i = 0; i < count; i++) {
			memset(frames[i] + head_size, 0, payload_size);
			if (senders[i]->srtp)
				protect(senders[i], &vectors[i], reports[i]);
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
	} while (packet_gap ? sent * packet_gap < duration : elapsed < duration);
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
	else if (!strcmp(command, "watch"))
		watch(number);
	else if (!strcmp(command, "report") && !strcmp(first, "now"))
		report_now();
	else if (!strcmp(command, "report"))
		add_report(first);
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
	char line[512], words[3][sizeof(line)] = { 0 };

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
		if (sscanf(line, "%511s %511s %511s", words[0], words[1], words[2]) >= 2)
			obey(words[0], words[1], words[2]);
	sink_bpf__destroy(program);
	return 0;
}
