"""A client for the ng control protocol."""

import itertools
import os
from typing import Any

from .host import Address, Host

Reply = dict[str, Any]
_cookies = itertools.count(1)


def bencode(value: object) -> bytes:
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        return b"%d:%s" % (len(value), value)
    if isinstance(value, int):
        return b"i%de" % value
    if isinstance(value, (list, tuple)):
        return b"l%se" % b"".join(map(bencode, value))
    if isinstance(value, dict):
        return b"d%se" % b"".join(bencode(key) + bencode(item) for key, item in value.items())
    raise TypeError(f"bencode has no form for {value!r}")


def _decode(data: bytes, at: int) -> tuple[Any, int]:
    kind = data[at:at + 1]
    if kind == b"i":
        end = data.index(b"e", at)
        return int(data[at + 1:end]), end + 1
    if kind in (b"l", b"d"):
        items, at = [], at + 1
        while data[at:at + 1] != b"e":
            item, at = _decode(data, at)
            items.append(item)
        return items if kind == b"l" else dict(zip(items[::2], items[1::2], strict=True)), at + 1
    colon = data.index(b":", at)
    end = colon + 1 + int(data[at:colon])
    return data[colon + 1:end].decode(errors="surrogateescape"), end


def bdecode(data: bytes) -> Any:
    value, end = _decode(data, 0)
    if end != len(data):
        raise ValueError(f"bencode ends at byte {end} of {len(data)}")
    return value


class NgError(Exception):
    """A refusal. The message is the reply's reason."""

    def __init__(self, reply: Reply) -> None:
        super().__init__(reply.get("error-reason") or reply.get("message") or reply)
        self.reply = reply


class Ng:
    def __init__(self, host: Host, server: Address = ("127.0.0.1", 2223)) -> None:
        self.socket = host.udp("::" if ":" in server[0] else "0.0.0.0")
        self.socket.connect(server)

    def exchange(self, datagram: bytes) -> bytes:
        """Send a datagram as it is, and return the reply that has its cookie."""
        cookie = datagram.partition(b" ")[0] + b" "
        self.socket.send(datagram)
        while not (reply := self.socket.recv(65535)).startswith(cookie):
            pass  # a late reply to an earlier request
        return reply

    def request(self, message: dict[str, Any]) -> Reply:
        """Send a dictionary as it is, and return the reply, be it a refusal."""
        cookie = b"%d_%d " % (os.getpid(), next(_cookies))
        reply: Reply = bdecode(self.exchange(cookie + bencode(message))[len(cookie):])
        return reply

    def __call__(self, command: str, **keys: Any) -> Reply:
        """ng("query", call_id="a"): "_" becomes "-", None is left out, a refusal raises NgError."""
        message = {key.replace("_", "-"): value for key, value in keys.items() if value is not None}
        reply = self.request(message | {"command": command})
        if reply.get("result") not in ("ok", "pong"):
            raise NgError(reply)
        return reply

    def answers(self) -> bool:
        try:
            return bool(self("ping")["result"] == "pong")
        except (ConnectionRefusedError, TimeoutError):
            return False
