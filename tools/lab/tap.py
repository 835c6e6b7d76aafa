"""Watching the UDP that reaches a host, whichever program it is for."""

import socket
import struct
from typing import NamedTuple

from . import arrival
from .host import SO_RCVBUFFORCE, Address, Host


class Datagram(NamedTuple):
    source: Address
    port: int  # that it was sent to
    data: bytes
    time: float


class Tap:
    """IPv4 only."""

    def __init__(self, host: Host) -> None:
        self._socket = host.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
        arrival.ask(self._socket)
        self._socket.setblocking(False)
        self._seen: list[Datagram] = []

    def datagrams(self, port: int) -> list[Datagram]:
        """All that has arrived for a port since the tap was made."""
        while True:
            try:
                packet, control, _, (ip, _) = self._socket.recvmsg(65535, 64)
            except BlockingIOError:
                return [datagram for datagram in self._seen if datagram.port == port]
            udp = packet[(packet[0] & 0xf) * 4:]
            source_port, destination_port = struct.unpack_from("!HH", udp)
            self._seen.append(Datagram((ip, source_port), destination_port, udp[8:],
                                       arrival.read(control)))
