"""The pinned flow table of version 1: kept from a release, and pinned again as it pinned it.

The links are not kept, since they hold the release's program. The bytes are little-endian.
"""

import ctypes
import gzip
import os
import struct
from pathlib import Path
from typing import Iterator

from .stage import Clocks

BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE = 2, 1 << 10
BLOCK_FLOWS = 64
# A block has each part of all its rows in turn: the part's size, and where its times lie.
PARTS = (
    (128, [48]),  # hot: when the party was last heard
    (64, [16, 24]),  # guard: the first and the last refusal
    (576, [128, 136, 528, 536]),  # cold: the exchange and the bar, in both copies of the state
)
BLOCK_SIZE = BLOCK_FLOWS * sum(size for size, _ in PARTS)


def _bpf(function: str, *arguments: object) -> int:
    result: int = getattr(ctypes.CDLL("libbpf.so.1"), function)(*arguments)
    if result < 0:
        raise OSError(-result, f"{function}: {os.strerror(-result)}")
    return result


def _describe(descriptor: int) -> tuple[int, int, int]:
    """A map's id, the size of its values, and their number."""
    info = (ctypes.c_uint32 * 5)()  # the start of struct bpf_map_info
    _bpf("bpf_obj_get_info_by_fd", descriptor, info, ctypes.byref(ctypes.c_uint32(20)))
    return info[1], info[3], info[4]


def _read(pin: Path) -> bytes:
    descriptor = _bpf("bpf_obj_get", bytes(pin))
    _, size, count = _describe(descriptor)
    value, data = ctypes.create_string_buffer(size), b""
    for key in range(count):
        _bpf("bpf_map_lookup_elem", descriptor, struct.pack("I", key), value)
        data += value.raw
    os.close(descriptor)
    return data


def _pin(pin: Path, name: bytes, data: bytes, size: int, flags: int = 0) -> int:
    """Pin an array of values of this size, and return its id."""
    options = struct.pack("N6I", 32, 0, 0, 0, 0, 0, flags)  # struct bpf_map_create_opts
    count = len(data) // size
    descriptor = _bpf("bpf_map_create", BPF_MAP_TYPE_ARRAY, name, 4, size, count, options)
    try:
        for key in range(count):
            _bpf("bpf_map_update_elem", descriptor, struct.pack("I", key),
                 data[key * size:(key + 1) * size], ctypes.c_uint64(0))
        _bpf("bpf_obj_pin", descriptor, bytes(pin))
        return _describe(descriptor)[0]
    finally:
        os.close(descriptor)


def _time_offsets(length: int) -> Iterator[int]:
    at = 0
    while at < length:
        for size, times in PARTS:
            for _ in range(BLOCK_FLOWS):
                yield from (at + offset for offset in times)
                at += size


def save(pin_dir: Path, folder: Path) -> None:
    (folder / "flows.gz").write_bytes(gzip.compress(_read(pin_dir / "flows"), mtime=0))
    (folder / "shape").write_bytes(_read(next(pin_dir.glob("shape-*"))))


def pin(folder: Path, pin_dir: Path, then: Clocks, now: Clocks) -> None:
    """The times are of another boot, and are moved to this one. Nothing else is changed."""
    rows = bytearray(gzip.decompress((folder / "flows.gz").read_bytes()))
    for offset in _time_offsets(len(rows)):
        if time := struct.unpack_from("<Q", rows, offset)[0]:
            struct.pack_into("<Q", rows, offset, time + now.monotonic - then.monotonic)
    pin_dir.mkdir(0o700)
    table_id = _pin(pin_dir / "flows", b"latchd_flows", bytes(rows), BLOCK_SIZE, BPF_F_MMAPABLE)
    shape = (folder / "shape").read_bytes()
    _pin(pin_dir / f"shape-{table_id}", b"latchd_shape", shape, len(shape))
