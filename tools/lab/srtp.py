"""The sending half of SRTP (RFC 3711, 6188 and 7714), written apart from libsrtp2 to test it."""

import base64
import hmac
import os
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .host import Host
from .phone import Phone

DEFAULT_SUITE = "AES_CM_128_HMAC_SHA1_80"
RTP_LABELS, RTCP_LABELS = 0, 3
ENCRYPTED = 1 << 31


def _counter_mode(key: bytes, start: int, data: bytes) -> bytes:
    counter = modes.CTR((start << 16).to_bytes(16, "big"))
    return Cipher(algorithms.AES(key), counter).encryptor().update(data)


class Key:
    """A `master` key and salt, random by default. `mki` is the bytes that name it in a packet."""

    def __init__(self, suite: str = DEFAULT_SUITE, mki: bytes = b"", master: bytes = b"") -> None:
        self.suite, self.mki = suite, mki
        self._aead = "GCM" in suite
        self._key = os.urandom(32 if "256" in suite else 24 if "192" in suite else 16)
        self._salt = os.urandom(12 if self._aead else 14)
        if master:
            self._key, self._salt = master[:len(self._key)], master[len(self._key):]

    def inline(self) -> str:
        name = f"|2^31|{int.from_bytes(self.mki, 'big')}:{len(self.mki)}" if self.mki else ""
        return f"inline:{base64.b64encode(self._key + self._salt).decode()}{name}"

    def line(self, tag: int = 1) -> str:
        return f"a=crypto:{tag} {self.suite} {self.inline()}"

    def _derive(self, label: int, length: int) -> bytes:
        salt = int.from_bytes(self._salt.ljust(14, b"\0"), "big")
        return _counter_mode(self._key, salt ^ label << 48, bytes(length))

    def _encrypt(self, labels: int, ssrc: bytes, index: int, data: bytes, clear: bytes) -> bytes:
        key = self._derive(labels, len(self._key))
        salt = int.from_bytes(self._derive(labels + 2, len(self._salt)), "big")
        nonce = salt ^ int.from_bytes(ssrc, "big") << 48 ^ index
        if self._aead:
            return AESGCM(key).encrypt(nonce.to_bytes(12, "big"), data, clear)
        return _counter_mode(key, nonce, data)

    def _tag(self, labels: int, data: bytes, length: int) -> bytes:
        if self._aead:
            return b""
        return hmac.digest(self._derive(labels + 1, 20), data, "sha1")[:length]

    def protect(self, packet: bytes, index: int) -> bytes:
        head = packet[:12]
        body = head + self._encrypt(RTP_LABELS, head[8:], index, packet[12:], head)
        length = 4 if self.suite.endswith("_32") else 10
        rollovers = struct.pack("!I", index >> 16)
        return body + self.mki + self._tag(RTP_LABELS, body + rollovers, length)

    def protect_rtcp(self, packet: bytes, index: int) -> bytes:
        head, trailer = packet[:8], struct.pack("!I", ENCRYPTED | index)
        body = head + self._encrypt(RTCP_LABELS, head[4:], index, packet[8:], head + trailer)
        return body + trailer + self.mki + self._tag(RTCP_LABELS, body + trailer, 10)


class SecurePhone(Phone):
    """A phone that offers one SDES key and sends SRTP. `sequence` is the whole packet index."""

    def __init__(self, host: Host, key: Key | None = None, family: int = 4) -> None:
        super().__init__(host, family)
        self.key = key or Key()
        self.reports = 0

    def sdp(self, *lines: str, media: str = "audio {port} RTP/SAVP 8") -> str:
        keyed = any(line.startswith("a=crypto") for line in lines)
        return super().sdp(*lines, *([] if keyed else [self.key.line()]), media=media)

    def next_packet(self, **fields: object) -> bytes:
        packet = super().next_packet(**fields)
        return self.key.protect(packet, self.sequence)

    def report(self, cname: bytes = b"phone") -> bytes:
        self.reports += 1
        return self.key.protect_rtcp(super().report(cname), self.reports)
