/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The flow table, shared by XDP and the agent: a row for each port that is in use.
 *
 * The rows are pinned and outlive the agent, so their layout is a stored format, which
 * tests/unit/test_table_layout.c holds still. A new field may take `reserved` bytes, and a new flag
 * a free bit, if zero means "as before". Any other change needs a new FLOW_TABLE_VERSION, and a
 * migration in agent/loader/migrate.c.
 *
 * Two caches are no part of that format: the port index, which each agent builds for its own
 * program, and the contents of a row's shortcut.
 */
#pragma once

#include "drops.h"
#include "flow_state.h"

#define FLOW_TABLE_VERSION 2

/* The most rows in a table, however many addresses and ports there are. A call takes four. */
#define MAX_FLOWS (1U << 18)

/* How many networks a controller may allow to latch one flow. */
#define MAX_FLOW_NETWORKS 8

#define CACHE_LINE 64
#define TABLE_PAGE 4096

struct tally {
	__u64 packets;
	__u64 bytes; /* of UDP payload */
};

struct rtp_source {
	__u32 ssrc;
	__u32 index; /* the highest sequence number, extended by the count of its wraps */
};

/* The SSRCs that are followed at once: enough for audio, simulcast video and retransmissions. */
#define METER_STREAMS 8

/* What the party's latest RTP holds. It is a sample, but one that follows each change closely. */
struct payload {
	__u8 type;
	__u8 run; /* packets of that type and size, up to PAYLOAD_SETTLED; 0 before the first */
};

/* What the party sends, as both paths follow it (meter.h). */
struct meter {
	__s64 lost; /* duplicates count against it, as in RFC 3550 */
	__u64 reordered;
	__u32 jitter;		/* nanoseconds */
	__u32 sample_time;	/* microseconds: arrival of the first packet of a jitter sample */
	__u32 sample_timestamp; /* that packet's RTP timestamp */
	__u32 sample_ssrc;
	__u32 rtcp_ssrc;     /* of the party's last RTCP packet, if METER_HAS_RTCP */
	__u32 srtcp_next;    /* the highest SRTCP index that has passed, plus one */
	__u16 srtcp_trailer; /* how far from a packet's end its SRTCP index lies; 0 if not keyed */
	__u16 stray;	     /* the number that would confirm a jump in the sequence */
	__u32 streams_begun; /* each takes the next slot of `streams`, in a circle */
	__u8 current;	     /* the slot of the last packet's stream, which lives in flow_hot */
	__u8 previous;	     /* the slot that was current before it */
	__u8 samples;	     /* taken so far, up to METER_WARM_UP */
	__u8 flags;	     /* enum meter_flags */
	__u8 unfinished;     /* the party has been seen to leave a checksum to the device */
	__u8 probation;	     /* packets that a new latch has yet to send in sequence */
	struct payload payload;
	__u8 stream_flags[METER_STREAMS]; /* enum stream_flags */
	struct rtp_source streams[METER_STREAMS];
};

/* How much of an allowance has been spent in one window of time (budget.h). */
struct budget {
	__u32 window;
	__u32 spent;
};

/* A source that the flow has refused. It is written with no lock, so a read may be torn. */
struct refusal {
	__u64 since; /* when this source was first refused */
	__u64 last;  /* and last */
	struct endpoint source;
	__u32 reason; /* enum reason */
};

/* A source that may latch, and is refused only since another has (contest.h). It has no lock. */
struct contender {
	__u64 since; /* when its present run of RTP in sequence began */
	__u64 last;
	struct endpoint source;
	struct rtp_source stream;
	struct rtp_source rival_stream; /* the latched source's, at `since` */
	__u32 rival_lost;		/* the low bits of the meter's count then */
	__u32 latch_strays; /* sweep.strays of the latched source's address, as it latched */
	__u8 kind;	    /* enum packet_kind, of its last packet */
	bool broken;	    /* that packet was no part of a run */
	__u8 pad[2];
};

/* A count of strays that an address will hardly reach. */
#define LATCHED_AMID_SWEEP 0xffffffff

/* A source that was refused, and may be the party's once its answer has come. It has no lock. */
struct primer {
	struct endpoint source;
	__u32 time; /* the WINDOW_EIGHTH of its last packet */
};

#define FLOW_PRIMERS 2

/* A payload type and its clock rate, in one word so that it is never read half-written. */
#define FLOW_CLOCKS		14
#define CLOCK_RATE_MAX		0x7fffff
#define PAYLOAD_CLOCK(type, hz) ((__u32)((type) | 0x80) << 24 | (hz))
/* Telephone events have either no rate, which stands for the usual one, or a rate and this bit. */
#define CLOCK_EVENTS	     0x800000
#define USUAL_EVENT_RATE     8000
#define PAYLOAD_EVENTS(type) PAYLOAD_CLOCK(type, 0)

SHARED bool clock_is_for(__u32 clock, __u8 payload_type)
{
	return clock >> 24 == (payload_type | 0x80U);
}

SHARED __u8 clock_type(__u32 clock)
{
	return clock >> 24 & 0x7f;
}

/* Returns the rate of a codec's clock, or 0: events repeat their timestamp, and so time nothing. */
SHARED __u32 clock_rate(__u32 clock)
{
	return clock & CLOCK_EVENTS ? 0 : clock & CLOCK_RATE_MAX;
}

SHARED bool clock_is_for_events(__u32 clock)
{
	return clock && !clock_rate(clock);
}

struct mac {
	__u16 words[3];
};

/* What goes into a packet's new headers, in their own byte order. */
struct rewrite_template {
	__be32 to;
	__be16 from_port;
	__be16 to_port;
	__u16 udp_change; /* what the new addresses and ports add to the UDP checksum's sum */
	struct mac next_hop;
	__u8 address; /* index into relay_config.addresses, of the one to send from */
	__u8 device;  /* the same, of one whose device the packet leaves by */
	__u8 tos;
	__u8 mtu; /* in MTU_UNITs, and at most 255 of them */
};

/* The low bits of a shortcut's sequence word. The rest count how often it has been built. */
enum shortcut_bits {
	SHORTCUT_STALE = 1 << 0,
	SHORTCUT_BUILDING = 1 << 1,
	SHORTCUT_FOR_NATIVE = 1 << 2, /* that program may send RTP by the template */
	SHORTCUT_FOR_SKBS = 1 << 3,   /* so may generic XDP, and a filter */
	SHORTCUT_FOR_SRTP = 1 << 4,   /* in place of those two: only the SRTP program may */
	SHORTCUT_POLICED = 1 << 5,
	/* A release that changes the shortcut takes the next format, and rebuilds any other. */
	SHORTCUT_FORMAT = 1 << 6,
	SHORTCUT_FORMAT_MASK = 7 << 6,
	SHORTCUT_STEP = 1 << 9,
};

#define MTU_UNIT 8

/*
 * All that RTP from the latched source needs, of this flow and of its peer. With thousands of
 * calls the table is not in the CPU's cache, and reading one row to learn which other to read would
 * double the wait. XDP builds it, and any commit to either flow invalidates it (bpf/shortcut.h).
 */
struct shortcut {
	__u32 sequence;
	__be32 source;
	__be16 source_port;
	__u8 busy; /* XDP has one of the party's packets in hand: see flow_enter() */
	__u8 calm; /* set by the meter while meter_update_fast() will do */
	struct rewrite_template rewrite;
};

/*
 * The shortcut holds the last word of each IPv6 address, and this has the others. It lies in a map
 * that is not pinned, and is valid only with the build of the shortcut that it names.
 */
struct shortcut_prefixes {
	__u32 build;
	__be32 source[3];
	__be32 to[3];
	__u32 pad;
};

/* The one cache line of the row that nearly all RTP touches. */
struct flow_hot {
	struct shortcut shortcut;
	struct tally fast;	  /* forwarded by XDP */
	__u64 heard;		  /* when the latched source last sent anything */
	struct rtp_source stream; /* that of the meter's current slot */
};

/* A limit on what the party sends (policer.h). */
struct policer {
	__u64 paid_until; /* of the bucket, if this flow holds one */
	__u32 kbps;
	flow_id bucket; /* the flow that holds the bucket, which all of a leg's flows share */
};

/* The line of the row that only some packets touch: those under a limit, and those of sent.h. */
struct flow_warm {
	struct policer policer;
	struct tally sent;    /* to the party, but for what other flows still owe */
	struct tally settled; /* what this flow has forwarded and does not owe */
	struct budget digit_copies;
	__u64 reserved;
};

/* The networks that a controller has allowed to latch a pair. Each flow has their prefixes. */
struct allowed {
	struct ip networks[MAX_FLOW_NETWORKS];
};

/* The rest of the row. Other packets of an established call read only `state.head`. */
struct flow_cold {
	struct flow_state state;
	struct tally socket; /* forwarded by the agent */
	struct meter meter;
	__u32 clocks[FLOW_CLOCKS]; /* PAYLOAD_CLOCK()s; 0 after the last */
	struct budget rtcp_copies;

	struct refusal refusal; /* the last one, for diagnosis alone */
	struct budget refusal_events;
	struct tally withheld;
	struct refusal rival; /* an allowed source that keeps sending beside the latched one */
	struct contender contender;
	struct primer primers[FLOW_PRIMERS];
	struct drops drops;
	__u8 prefixes[MAX_FLOW_NETWORKS]; /* of the pair's struct allowed, in bits of the 128 */
	__u8 codec; /* 0x80 and the last payload type that had a payload and a clock; or 0 */
	__u8 reserved[7];

	struct flow_state spare;
};

/*
 * A row of the table, by its parts. The two directions of a plain call write no common cache line.
 *
 * Who writes what, and in which order it is seen:
 *
 *  - `state` and `spare` change only through flow_commit(), which admits one writer at a time
 *    with a compare-and-swap, and are read only through flow_read*(). Readers never wait and
 *    never see a mixture. flow_sync.h has the protocol and the argument.
 *  - `shortcut` is derived from two such states, and is written and read in the same manner.
 *  - `fast` is written by XDP alone, and `socket` by the agent alone, with plain stores. A latched
 *    flow is one 5-tuple, which the NIC steers to one CPU, so each has one writer.
 *  - `heard`, `stream` and `meter` are written by whichever path handles the packet, with plain
 *    aligned stores. The paths overlap only while a flow changes over, which can skew a figure by
 *    a packet. No address is derived from them.
 *  - `withheld`, `drops`, `sent`, `settled` and a policer's bucket can be hit from any CPU, and are
 *    added to atomically.
 *  - `prefixes`, and the pair's `allowed`, are written only while no state has them in force.
 */
struct flow {
	struct flow_hot *hot;
	struct flow_cold *cold;
};

/*
 * The pinned map is an array of these. BPF maps get no huge pages, and with whole rows side by side
 * the TLB misses of a few thousand calls cost as much as forwarding does. So the hot lines of the
 * even rows, which carry the RTP, fill pages by themselves, and so do their other parts. Such pages
 * come in runs of 16, since a TLB miss reads the page table's entries for eight at a time.
 */
#define BLOCK_FLOWS 2048

struct flow_block {
	struct flow_hot hot[2][BLOCK_FLOWS / 2];
	struct flow_warm warm[2][BLOCK_FLOWS / 2];
	struct flow_cold cold[2][BLOCK_FLOWS / 2];
	struct allowed allowed[BLOCK_FLOWS / 2];
} __attribute__((aligned(CACHE_LINE)));

_Static_assert(sizeof(struct flow_head) == CACHE_LINE && sizeof(struct flow_hot) == CACHE_LINE &&
		       sizeof(struct flow_warm) == CACHE_LINE,
	       "what a packet needs of each part lies within one line");
_Static_assert(sizeof(struct flow_cold) / CACHE_LINE % 2 == 1,
	       "an odd number of lines spreads the heads over the cache's sets");
_Static_assert(sizeof(struct flow_block) % TABLE_PAGE == 0, "each block begins a page");

/* Which rows the port pairs of one address have: the odd row's number, or 0 if the pair is free. */
struct port_index {
	flow_id pairs[1 << 15];
};

/* The table as the agent maps it. */
struct flow_table {
	struct flow_block *blocks;
	struct port_index *ports; /* one for each of relay_config.addresses */
	__u32 rows;		  /* a multiple of BLOCK_FLOWS */
};

SHARED flow_id port_index_find(const struct port_index *index, __u16 port)
{
	flow_id odd = READ_ONCE(index->pairs[port / 2]);

	return odd ? odd - 1 + port % 2 : NO_FLOW;
}

/* `id` is the row of the even `port`, or NO_FLOW to free the pair. */
SHARED void port_index_set(struct port_index *index, __u16 port, flow_id id)
{
	WRITE_ONCE(index->pairs[port / 2], id + 1);
}

/* `block` is number id / BLOCK_FLOWS. */
SHARED struct flow block_flow(struct flow_block *block, flow_id id)
{
	__u32 place = id % BLOCK_FLOWS;

	return (struct flow){ &block->hot[place % 2][place / 2],
			      &block->cold[place % 2][place / 2] };
}

SHARED struct allowed *block_allowed(struct flow_block *block, flow_id id)
{
	return &block->allowed[id % BLOCK_FLOWS / 2];
}

/* The warm line lies at a fixed distance from the hot one, which spares BPF a third pointer. */
SHARED struct flow_warm *flow_warm(const struct flow *flow)
{
	return (struct flow_warm *)((char *)flow->hot + offsetof(struct flow_block, warm));
}

SHARED struct flow flow_table_row(const struct flow_table *table, flow_id id)
{
	return block_flow(&table->blocks[id / BLOCK_FLOWS], id);
}

SHARED struct allowed *flow_table_allowed(const struct flow_table *table, flow_id id)
{
	return block_allowed(&table->blocks[id / BLOCK_FLOWS], id);
}
