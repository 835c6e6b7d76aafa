"""RTP and RTCP packets (RFC 3550)."""

import struct
from typing import NamedTuple

PCMA = 8
FRAME = b"\xd5" * 160  # 20 ms of A-law silence
SR, RR, SDES = 200, 201, 202


class Header(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int


def packet(ssrc: int, sequence: int, timestamp: int = 0, payload: bytes = FRAME,
           payload_type: int = PCMA, marker: bool = False) -> bytes:
    return struct.pack("!BBHII", 0x80, marker << 7 | payload_type, sequence & 0xffff,
                       timestamp & 0xffffffff, ssrc) + payload


def header(data: bytes) -> Header:
    second, sequence, timestamp, ssrc = struct.unpack_from("!xBHII", data)
    return Header(second & 0x7f, sequence, timestamp, ssrc)


def rtcp(kind: int, count: int, body: bytes) -> bytes:
    """One RTCP packet. Add several together for a compound one."""
    body += bytes(-len(body) % 4)
    return struct.pack("!BBH", 0x80 | count, kind, len(body) // 4) + body


def report_block(ssrc: int, fraction_lost: int = 0, lost: int = 0, highest_sequence: int = 0,
                 jitter: int = 0, last_sr: int = 0, delay_since_sr: int = 0) -> bytes:
    return struct.pack("!6I", ssrc, fraction_lost << 24 | lost & 0xffffff, highest_sequence,
                       jitter, last_sr, delay_since_sr)


def sender_report(ssrc: int, *blocks: bytes, ntp: int = 0, timestamp: int = 0, packets: int = 0,
                  octets: int = 0) -> bytes:
    info = struct.pack("!IQIII", ssrc, ntp, timestamp, packets, octets)
    return rtcp(SR, len(blocks), info + b"".join(blocks))


def receiver_report(ssrc: int, *blocks: bytes) -> bytes:
    return rtcp(RR, len(blocks), struct.pack("!I", ssrc) + b"".join(blocks))


def cname(ssrc: int, name: bytes) -> bytes:
    return rtcp(SDES, 1, struct.pack("!IBB", ssrc, 1, len(name)) + name + b"\0")
