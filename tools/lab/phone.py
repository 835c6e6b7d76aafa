"""A media endpoint on ordinary sockets."""

import contextlib
import errno
import random
import select
import socket
import struct
import sys
import threading
import time
from dataclasses import dataclass
from typing import Any, Iterator

from . import arrival, rtp, sdp
from .host import Address, Host

IP_RECVTTL = 12
NOWHERE = ("", 0)


@dataclass
class Packet:
    data: bytes
    source: Address
    ttl: int
    tos: int
    time: float  # of arrival, by the kernel's clock; compare with time.time()

    @property
    def rtp(self) -> rtp.Header:
        return rtp.header(self.data)


class Port:
    """One UDP socket, and the `remote` address that it sends to."""

    def __init__(self, host: Host, ip: str = "", port: int = 0) -> None:
        self.socket = host.udp(ip, port)
        self.address: Address = self.socket.getsockname()[:2]
        self.remote = NOWHERE
        self._name = f"{host.name}'s port {self.address[1]}"
        if self.socket.family == socket.AF_INET6:
            self._level, self._ttl, self._tos = \
                socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT, socket.IPV6_TCLASS
            wanted = socket.IPV6_RECVHOPLIMIT, socket.IPV6_RECVTCLASS
        else:
            self._level, self._ttl, self._tos = socket.IPPROTO_IP, socket.IP_TTL, socket.IP_TOS
            wanted = IP_RECVTTL, socket.IP_RECVTOS
        for option in wanted:
            self.socket.setsockopt(self._level, option, 1)
        arrival.ask(self.socket)
        self._poll = select.poll()
        self._poll.register(self.socket, select.POLLIN)

    def send(self, data: bytes, to: Address | None = None, ttl: int | None = None,
             tos: int | None = None) -> bytes:
        control = [(self._level, kind, struct.pack("i", value))
                   for kind, value in ((self._ttl, ttl), (self._tos, tos)) if value is not None]
        self.socket.sendmsg([data], control, 0, to or self.remote)
        return data

    def _read(self) -> Packet:
        data, control, _, source = self.socket.recvmsg(65535, 256)
        found = {(level, kind): value for level, kind, value in control}
        ttl, tos = (int.from_bytes(found[self._level, kind], sys.byteorder)
                    for kind in (self._ttl, self._tos))
        return Packet(data, source[:2], ttl, tos, arrival.read(control))

    def receive(self, timeout: float = 5) -> Packet:
        if not self._poll.poll(max(timeout, 0) * 1000):
            raise TimeoutError(f"nothing more reached {self._name}")
        return self._read()

    def expect(self, data: bytes, timeout: float = 5) -> Packet:
        """Wait for this very datagram, discarding those before it."""
        deadline = time.monotonic() + timeout
        while (packet := self.receive(deadline - time.monotonic())).data != data:
            pass
        return packet

    def drain(self, wait: float = 0.1) -> list[Packet]:
        """All that is queued, and all that arrives in the next `wait` seconds."""
        time.sleep(wait)
        packets = []
        while self._poll.poll(0):
            packets.append(self._read())
        return packets


class Phone:
    """An RTP and an RTCP port, and one stream of G.711 with a running sequence number."""

    def __init__(self, host: Host, family: int = 4, ip: str = "", port: int = 0) -> None:
        self.host = host
        self.ip = ip or host.address(family)
        self.family = 6 if ":" in self.ip else 4
        self.public_ip = host.behind.address(self.family) if host.behind else self.ip
        self.rtp, self.rtcp = self._bind(port)
        self.ssrc = random.getrandbits(32)
        self.sequence = random.randrange(1000, 20000)
        self.timestamp = random.getrandbits(24)
        self.sent: list[bytes] = []

    def _bind(self, port: int) -> tuple[Port, Port]:
        for even in [port] if port else range(5004, 30000, 2):
            try:
                return Port(self.host, self.ip, even), Port(self.host, self.ip, even + 1)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
        raise OSError(errno.EADDRINUSE, f"{self.host.name} has no such pair of ports free")

    def sdp(self, *lines: str, media: str = sdp.G711) -> str:
        return sdp.build(*self.rtp.address, lines, media)

    def aim(self, description: str, section: int = 0) -> None:
        """Send from now on to where the far end's SDP says."""
        media = sdp.read(description)[section]
        self.rtp.remote, self.rtcp.remote = media.rtp, media.rtcp

    def rebound(self) -> "Phone":
        """The same stream from a new port, which is how the relay sees a NAT that has rebound."""
        moved = Phone(self.host, ip=self.ip)
        moved.ssrc, moved.sequence, moved.rtp.remote = self.ssrc, self.sequence, self.rtp.remote
        return moved

    def next_packet(self, **fields: Any) -> bytes:
        """The stream's next packet, unsent. `fields` are those of rtp.packet()."""
        self.sequence += 1
        self.timestamp += len(rtp.FRAME)
        return rtp.packet(self.ssrc, self.sequence, self.timestamp, **fields)

    def send(self, count: int = 1, to: Address | None = None, interval: float = 0,
             **fields: Any) -> list[bytes]:
        """Send RTP packets, and return them."""
        packets = []
        for _ in range(count):
            packets.append(self.rtp.send(self.next_packet(**fields), to))
            time.sleep(interval)
        self.sent += packets
        return packets

    def report(self, cname: bytes = b"phone") -> bytes:
        """A compound RTCP packet, unsent."""
        return (rtp.sender_report(self.ssrc, ntp=time.time_ns(), packets=len(self.sent))
                + rtp.cname(self.ssrc, cname))

    @contextlib.contextmanager
    def talking(self, interval: float = 0.02, **fields: Any) -> Iterator[list[bytes]]:
        """Send paced RTP in the background. The list grows with each packet sent."""
        packets: list[bytes] = []
        stop = threading.Event()

        def talk() -> None:
            due = time.monotonic()
            while not stop.wait(due - time.monotonic()):
                packets.extend(self.send(**fields))
                due += interval

        thread = threading.Thread(target=talk, daemon=True)
        thread.start()
        try:
            yield packets
        finally:
            stop.set()
            thread.join()

    def receive(self, count: int, timeout: float = 5) -> list[Packet]:
        """The next `count` packets on the RTP port."""
        return [self.rtp.receive(timeout) for _ in range(count)]

    def hears(self, packets: list[bytes], timeout: float = 5) -> list[Packet]:
        """Wait for all these packets in any order, and return them. Others are discarded."""
        missing, heard = set(packets), []
        deadline = time.monotonic() + timeout
        while missing:
            try:
                packet = self.rtp.receive(deadline - time.monotonic())
            except TimeoutError:
                raise AssertionError(f"{self.host.name} missed {len(missing)} of "
                                     f"{len(packets)} packets") from None
            if packet.data in missing:
                missing.remove(packet.data)
                heard.append(packet)
        return heard
