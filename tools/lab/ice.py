"""A phone that does full ICE (RFC 8445) one check at a time, as a test tells it to."""

import hmac
import ipaddress
import os
import secrets
import struct
import zlib

from . import sdp
from .host import Address, Host
from .phone import Phone, Port

COOKIE = bytes.fromhex("2112a442")
REQUEST, SUCCESS, ERROR = 0x0001, 0x0101, 0x0111
USERNAME, INTEGRITY, ERROR_CODE, XOR_MAPPED_ADDRESS = 0x0006, 0x0008, 0x0009, 0x0020
PRIORITY, USE_CANDIDATE, FINGERPRINT, CONTROLLED, CONTROLLING = 0x24, 0x25, 0x8028, 0x8029, 0x802a


def message(kind: int, transaction: bytes, attributes: dict[int, bytes], password: str) -> bytes:
    """A signed STUN message with a fingerprint."""
    def head(length: int) -> bytes:
        return struct.pack("!HH", kind, length) + COOKIE + transaction

    def attribute(name: int, value: bytes) -> bytes:
        return struct.pack("!HH", name, len(value)) + value + bytes(-len(value) % 4)

    body = b"".join(attribute(*item) for item in attributes.items())
    digest = hmac.digest(password.encode(), head(len(body) + 24) + body, "sha1")
    body += attribute(INTEGRITY, digest)
    start = head(len(body) + 8) + body
    return start + attribute(FINGERPRINT, struct.pack("!I", zlib.crc32(start) ^ 0x5354554e))


def outcome(answer: bytes, password: str) -> Address | int:
    """The mapped address or the error code of an answer, which must be properly signed."""
    attributes, at = {}, 20
    while (name := int.from_bytes(answer[at:at + 2], "big")) != INTEGRITY:
        size = struct.unpack_from("!H", answer, at + 2)[0]
        attributes[name] = answer[at + 4:at + 4 + size]
        at += 4 + size + -size % 4
    kind = ERROR if ERROR_CODE in attributes else SUCCESS
    if answer != message(kind, answer[8:20], attributes, password):
        raise AssertionError(f"a STUN answer is badly signed: {answer.hex()}")
    if kind == ERROR:
        return attributes[ERROR_CODE][2] * 100 + attributes[ERROR_CODE][3]
    value = attributes[XOR_MAPPED_ADDRESS]
    address = ipaddress.ip_address(bytes(a ^ b for a, b in zip(value[4:], answer[4:20])))
    return str(address), int.from_bytes(value[2:4], "big") ^ 0x2112


class IcePhone(Phone):
    def __init__(self, host: Host, family: int = 4, port: int = 0) -> None:
        super().__init__(host, family, port=port)
        self.far_ufrag = self.far_password = ""
        self.restart()

    def restart(self) -> None:
        """Take new credentials, for the next offer."""
        self.ufrag, self.password = secrets.token_hex(2), secrets.token_hex(12)

    def sdp(self, *lines: str, media: str = sdp.G711) -> str:
        candidates = [f"a=candidate:1 {number} UDP {2130706432 - number} {ip} {port} typ host"
                      for number, (ip, port) in ((1, self.rtp.address), (2, self.rtcp.address))]
        return super().sdp(f"a=ice-ufrag:{self.ufrag}", f"a=ice-pwd:{self.password}", *candidates,
                           *lines, media=media)

    def aim(self, description: str, section: int = 0) -> None:
        super().aim(description, section)
        values = dict(line.partition(":")[::2] for line in description.splitlines())
        self.far_ufrag = values.get("a=ice-ufrag", "")
        self.far_password = values.get("a=ice-pwd", "")

    def next_check(self, nominate: bool = False, password: str = "",
                   role: int = CONTROLLING) -> bytes:
        """A connectivity check, unsent."""
        attributes = {USERNAME: f"{self.far_ufrag}:{self.ufrag}".encode(),
                      PRIORITY: struct.pack("!I", 1862270975), role: os.urandom(8)}
        if nominate:
            attributes[USE_CANDIDATE] = b""
        return message(REQUEST, os.urandom(12), attributes, password or self.far_password)

    def ask(self, check: bytes, port: Port | None = None) -> Address | int:
        """Send a check, and return the outcome() of its answer."""
        port = port or self.rtp
        port.send(check, port.remote if port.remote[1] else self.rtp.remote)
        while (answer := port.receive().data)[8:20] != check[8:20]:
            pass
        return outcome(answer, self.far_password)

    def check(self, nominate: bool = False, port: Port | None = None) -> Address:
        """Make a check that must succeed, and return the address that the far end saw."""
        mapped = self.ask(self.next_check(nominate), port)
        if isinstance(mapped, int):
            raise AssertionError(f"{self.host.name}'s check failed with {mapped}")
        return mapped
