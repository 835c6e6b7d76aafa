"""The records in a run directory, as agent/store/ lays them out, given in their text form."""

import contextlib
import re
import struct
import zlib
from pathlib import Path

from .ng import bencode

SLOTS_FILE = "slots-2"
SLOT_SIZE = 1024
RUN_MAX = 4
_BRIEF_HEADER = struct.Struct("!BII")
_KEYS = [b"", *map(bencode, re.findall(
    r"\bX\((\w+)\)", (Path(__file__).parents[2] / "agent/store/keys.h").read_text()))]


def wrap(version: int, body: bytes) -> bytes:
    return b"latchd-call %d %08x %08x\n%s" % (version, len(body), zlib.crc32(body), body)


def _spell_out(brief: bytes) -> bytes:
    """agent/store/brief.h has the tags."""
    text, at = [], 0

    def take(count: int) -> bytes:
        nonlocal at
        at += count
        return brief[at - count:at]

    while at < len(brief):
        key, = take(1)
        if key == 0xff:
            text.append(b"e")
            continue
        tag, = take(1)
        if tag < 0x80:
            value = bencode(tag)
        elif tag < 0xf0:
            value = bencode(take(tag - 0x80))
        elif tag < 0xf9:
            value = bencode(int.from_bytes(take(tag - 0xf0), "little", signed=tag == 0xf8))
        elif tag == 0xf9:
            value = bencode(take(int.from_bytes(take(4), "little")))
        else:
            value = b"l" if tag == 0xfa else b"d"
        text += _KEYS[key], value
    return b"".join(text)


def as_text(record: bytes) -> bytes:
    """Empty for a brief record that was caught as it was being written."""
    if record.startswith(b"latchd-call ") or len(record) < _BRIEF_HEADER.size:
        return record.rstrip(b"\0")
    version, length, checksum = _BRIEF_HEADER.unpack_from(record)
    body = record[_BRIEF_HEADER.size:][:length]
    return wrap(version, _spell_out(body)) if zlib.crc32(body) == checksum else b""


def read_slots(data: bytes) -> list[bytes]:
    records, at = [], 0
    while at < len(data):
        size = (data[at] or 1) * SLOT_SIZE
        if data[at]:
            records.append(as_text(data[at + 1:at + size]))
        at += size
    return records


def make_run(record: bytes) -> bytes:
    """One of the longest kind, so that any number of them are aligned."""
    if len(record) >= RUN_MAX * SLOT_SIZE:
        raise ValueError("the record fits no run of slots")
    return (bytes([RUN_MAX]) + record).ljust(RUN_MAX * SLOT_SIZE, b"\0")


def read_records(run_dir: Path) -> list[bytes]:
    found = []
    for path in run_dir.glob("calls/[!.]*"):
        with contextlib.suppress(FileNotFoundError):
            data = path.read_bytes()
            found += read_slots(data) if path.name == SLOTS_FILE else [as_text(data)]
    return found
