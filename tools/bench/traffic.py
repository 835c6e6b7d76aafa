"""The benchmark's calls, and the frames that their phones send."""

import base64
import ipaddress
import random
import re
import struct
from dataclasses import dataclass, field

from lab import Address, Ng, rtp, sdp

# Callers are on the side "pub" and callees on "core", each at an address of its own behind a
# gateway. The phones' networks are those set aside for benchmarks (RFC 2544, RFC 5180).
SIDES = "pub", "core"
PHONES = {("pub", 4): "198.18.0.0/16", ("pub", 6): "2001:2:0:a::/64",
          ("core", 4): "198.19.0.0/16", ("core", 6): "2001:2:0:b::/64"}
PAYLOAD = len(rtp.FRAME)  # bytes of G.711, which load.c sends as zeroes
PACKETS_A_CALL = 100  # a second: 20 ms each way
SUITE, SHORT_SUITE = "AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32"
TAGS = {SUITE: 10, SHORT_SUITE: 4}  # bytes
SRTCP_GROWTH = 14  # bytes of index and tag, in either suite
SDP_LINES = "a=fmtp:101 0-16", "a=ptime:20", "a=sendrecv"


@dataclass
class Leg:
    side: str
    phone: Address
    relay: Address = ("", 0)  # where the phone sends to
    key: bytes = b""  # the master key and salt of a phone that speaks SRTP
    suite: str = SUITE
    ssrc: int = field(default_factory=lambda: random.getrandbits(32))
    heard_ssrc: int = 0


Legs = tuple[Leg, Leg]


def new_legs(number: int, family: int = 4) -> Legs:
    caller, callee = (Leg(side, (str(ipaddress.ip_network(PHONES[side, family])[number + 1]),
                                 10000 + 2 * random.randrange(5000))) for side in SIDES)
    caller.heard_ssrc, callee.heard_ssrc = callee.ssrc, caller.ssrc
    return caller, callee


def signal_call(ng: Ng, number: int, family: int) -> Legs:
    """An offer and an answer, with the keys that Kamailio sends."""
    caller, callee = new_legs(number, family)
    for command, leg, peer in ("offer", caller, callee), ("answer", callee, caller):
        reply = ng(command, supports=["load limit"], sdp=sdp.build(*leg.phone, SDP_LINES),
                   call_id=f"{number:032x}@proxy.example", from_tag=f"caller-{number}",
                   to_tag=f"callee-{number}" if leg is callee else None,
                   direction=SIDES if leg is caller else None,
                   replace=["origin", "session-connection"],
                   received_from=[sdp.network_type(leg.phone[0]), leg.phone[0]])
        peer.relay = sdp.read(reply["sdp"])[0].rtp
    return caller, callee


def _describe(leg: Leg, tag: str = "1") -> str:
    if not leg.key:
        return sdp.build(*leg.phone, SDP_LINES)
    crypto = f"a=crypto:{tag} {leg.suite} inline:{base64.b64encode(leg.key).decode()}"
    return sdp.build(*leg.phone, (*SDP_LINES, crypto)).replace("RTP/AVP", "RTP/SAVP")


def signal_converted_call(ng: Ng, number: int, secure_caller: bool) -> Legs:
    """A call whose callee speaks SRTP that ends at the relay, as the caller may too."""
    caller, callee = new_legs(number)
    caller.key, callee.key = random.randbytes(30 * secure_caller), random.randbytes(30)
    if secure_caller:  # between two legs of one suite, rtpengine passes the packets on unchanged
        callee.suite = SHORT_SUITE
    keys = dict(call_id=f"{number:032x}@proxy.example", from_tag=f"caller-{number}",
                flags=["recrypt"] * secure_caller)
    offered = ng("offer", **keys, sdp=_describe(caller), direction=SIDES, DTLS="off",
                 transport_protocol="RTP/SAVP", received_from=["IP4", caller.phone[0]])["sdp"]
    tag, = re.findall(rf"a=crypto:(\d+) {callee.suite} ", offered)
    answered = ng("answer", **keys, to_tag=f"callee-{number}", sdp=_describe(callee, tag),
                  received_from=["IP4", callee.phone[0]])["sdp"]
    callee.relay, caller.relay = (sdp.read(each)[0].rtp for each in (offered, answered))
    return caller, callee


def _checksum(data: bytes) -> bytes:
    return struct.pack("!H", 0xffff - int.from_bytes(data, "big") % 0xffff)


def frame(to_mac: str, from_mac: str, source: Address, destination: Address, media: bytes) -> bytes:
    length = 8 + len(media)
    addresses = b"".join(ipaddress.ip_address(ip).packed for ip, _ in (source, destination))
    udp = struct.pack("!3H", source[1], destination[1], length)
    udp += _checksum(addresses + struct.pack("!HH", 17, length) + udp + media)
    if len(addresses) == 8:
        ip = struct.pack("!BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, 64, 17)
        network = b"\x08\x00" + ip + _checksum(ip + addresses)
    else:
        network = b"\x86\xdd" + struct.pack("!IHBB", 6 << 28, length, 17, 64)
    macs = bytes.fromhex((to_mac + from_mac).replace(":", ""))
    return macs + network + addresses + udp + media


def rtcp_of(address: Address) -> Address:
    return address[0], address[1] + 1


def rtp_head(macs: tuple[str, str], leg: Leg, payload: int) -> bytes:
    """The leg's RTP frame up to its payload, with right checksums if that is all zeroes."""
    payload += TAGS[leg.suite] * bool(leg.key)
    return frame(*macs, leg.phone, leg.relay, rtp.packet(leg.ssrc, 0, 0, bytes(payload)))[:-payload]


def report(macs: tuple[str, str], leg: Leg) -> bytes:
    """The leg's RTCP frame: a sender report with one block, and a CNAME."""
    media = (rtp.sender_report(leg.ssrc, rtp.report_block(leg.heard_ssrc), ntp=1 << 63)
             + rtp.cname(leg.ssrc, b"%08x@phone.example" % leg.ssrc))
    return frame(*macs, rtcp_of(leg.phone), rtcp_of(leg.relay),
                 media + bytes(SRTCP_GROWTH * bool(leg.key)))
