"""Clients for ng over TCP, HTTP and WebSocket. Each can also send what a sound client would not."""

import http.client
import socket
import struct

from .host import Host

TEXT, BINARY, CLOSE, PING, PONG = 1, 2, 8, 9, 10
# The key and its answer are the example in RFC 6455, section 1.3.
HANDSHAKE = ("GET / HTTP/1.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
             "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n"
             "Sec-WebSocket-Protocol: {}\r\n\r\n")
ACCEPT = b"Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n"


def connect(host: Host, port: int) -> socket.socket:
    sock = host.socket()
    sock.connect(("127.0.0.1", port))
    return sock


def post(path: str, body: bytes, *fields: str, kind: str = "application/x-rtpengine-ng") -> bytes:
    lines = [f"POST {path} HTTP/1.1", f"Content-Type: {kind}", f"Content-Length: {len(body)}"]
    return "\r\n".join([*lines, *fields, "", ""]).encode() + body


def response(sock: socket.socket) -> tuple[int, bytes]:
    with http.client.HTTPResponse(sock) as reply:
        reply.begin()
        return reply.status, reply.read()


def frame(payload: bytes, opcode: int = TEXT, final: bool = True) -> bytes:
    mask, length = b"\1\2\3\4", len(payload)
    size = (struct.pack("!B", 0x80 | length) if length < 126 else
            struct.pack("!BH", 0xfe, length) if length < 65536 else
            struct.pack("!BQ", 0xff, length))
    masked = bytes(byte ^ mask[i % 4] for i, byte in enumerate(payload))
    return bytes([0x80 * final | opcode]) + size + mask + masked


class WebSocket:
    def __init__(self, host: Host, port: int, subprotocol: str = "ng.rtpengine.com") -> None:
        self.socket = connect(host, port)
        self.socket.sendall(HANDSHAKE.format(subprotocol).encode())
        head = self.socket.recv(4096)
        if not head.startswith(b"HTTP/1.1 101 ") or ACCEPT not in head:
            raise ConnectionError(head.decode())

    def _read(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            if not (more := self.socket.recv(length - len(data))):
                raise EOFError("the WebSocket is closed")
            data += more
        return data

    def receive(self) -> tuple[int, bytes]:
        """The next frame's opcode and payload."""
        first, length = self._read(2)
        if length == 126:
            length = int.from_bytes(self._read(2), "big")
        return first & 15, self._read(length)

    def exchange(self, *frames: bytes) -> tuple[int, bytes]:
        self.socket.sendall(b"".join(frames))
        return self.receive()
