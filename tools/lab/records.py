"""The records in a run directory, as agent/store/slots.h lays them out."""

import contextlib
import ctypes
from pathlib import Path

SLOTS_FILE = "slots-1"
SLOT_SIZE = 2048
_zstd = ctypes.CDLL("libzstd.so.1")


def _unpack(slot: bytes) -> bytes:
    if slot.startswith(b"latchd-call "):
        return slot.rstrip(b"\0")
    size, record = ctypes.c_size_t, ctypes.create_string_buffer(4 * SLOT_SIZE)
    frame = _zstd.ZSTD_findFrameCompressedSize(slot, size(len(slot)))
    length = _zstd.ZSTD_decompress(record, size(len(record)), slot, size(max(frame, 0)))
    return record.raw[:max(length, 0)]


def read_slots(data: bytes) -> list[bytes]:
    return [_unpack(data[at:at + SLOT_SIZE]) for at in range(0, len(data), SLOT_SIZE) if data[at]]


def make_slot(record: bytes) -> bytes:
    if len(record) > SLOT_SIZE:
        size, packed = ctypes.c_size_t, ctypes.create_string_buffer(SLOT_SIZE)
        if _zstd.ZSTD_compress(packed, size(SLOT_SIZE), record, size(len(record)), 19) < 0:
            raise ValueError("the record fits no slot")
        return packed.raw
    return record.ljust(SLOT_SIZE, b"\0")


def read_records(run_dir: Path) -> list[bytes]:
    found = []
    for path in run_dir.glob("calls/[!.]*"):
        with contextlib.suppress(FileNotFoundError):
            data = path.read_bytes()
            found += read_slots(data) if path.name == SLOTS_FILE else [data]
    return found
