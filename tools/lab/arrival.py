"""Reads a packet's arrival time from the kernel. It compares with time.time()."""

import socket
import struct

SO_TIMESTAMPNS = 35


def ask(sock: socket.socket) -> None:
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)


def read(control: list[tuple[int, int, bytes]]) -> float:
    """Read the time from the ancillary data that recvmsg() gives."""
    found = {(level, kind): value for level, kind, value in control}
    seconds, nanoseconds = struct.unpack("ll", found[socket.SOL_SOCKET, SO_TIMESTAMPNS])
    return float(seconds + nanoseconds / 1e9)
