"""Call records of version 1: kept from a release, and put back as if it had only just stopped.

Only their times, boot id and checksum are changed, or every call would have timed out long ago.
"""

import shutil
from pathlib import Path
from typing import Any

from lab import Relay, bdecode, bencode
from lab.cluster import PASSWORD, Redis
from lab.records import SLOTS_FILE, as_text, make_run, read_slots, wrap

from .stage import Clocks

ANOTHER_BOOT = "00000000-0000-4000-8000-000000000000"
# The keys, at any depth, whose values are CLOCK_MONOTONIC.
TIMES = {"created", "signalled", "answered", "ended", "lingers", "time", "exchanged",
         "barred_until"}


def _command(redis: Redis, *words: bytes) -> bytes:
    """The string that Redis replies with. redis-cli's output would have to be text."""
    with redis.host.socket() as sock, sock.makefile("rb") as replies:
        sock.connect((redis.host.address(), 6379))
        for command in (b"AUTH", PASSWORD.encode()), words:
            sock.sendall(b"*%d\r\n" % len(command)
                         + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in command))
            if (line := replies.readline()).startswith(b"-"):
                raise RuntimeError(f"Redis refused {command[0]!r}: {line!r}")
        return replies.read(int(line[1:])) if line.startswith(b"$") else line


def save(relay: Relay, redis: Redis, folder: Path) -> dict[str, str]:
    """Returns the Redis key of each file in redis/."""
    shutil.copytree(relay.run_dir / "calls", folder / "calls")
    (folder / "redis").mkdir()
    keys = redis.keys()
    for call_id, key in keys.items():
        (folder / "redis" / call_id).write_bytes(_command(redis, b"GET", key.encode()))
    return keys


def _shifted(value: Any, shift: int) -> Any:
    if isinstance(value, list):
        return [_shifted(item, shift) for item in value]
    if isinstance(value, dict):
        return {key: item + shift if key in TIMES and isinstance(item, int)
                else _shifted(item, shift) for key, item in value.items()}
    return value


def read(record: bytes) -> tuple[int, dict[str, Any]]:
    """Its version and its dictionary."""
    header, _, rest = as_text(record).partition(b"\n")
    _, version, length, _ = header.split()
    return int(version), bdecode(rest[:int(length, 16)])


def _redated(record: bytes, then: Clocks, now: Clocks, same_boot: bool) -> bytes:
    version, call = read(record)
    if same_boot:
        call = _shifted(call, now.monotonic - then.monotonic)
        call.update(boot=Path("/proc/sys/kernel/random/boot_id").read_text().strip(),
                    epoch=now.wall - now.monotonic)
    else:
        call.update(boot=ANOTHER_BOOT, epoch=call["epoch"] + now.wall - then.wall)
    return wrap(version, bencode(call))


def put_in_run_directory(folder: Path, relay: Relay, then: Clocks, now: Clocks) -> None:
    """As the release leaves them for an upgrade on the same machine."""
    (relay.run_dir / "calls").mkdir(0o700, parents=True)
    for path in (folder / "calls").iterdir():
        if path.name == SLOTS_FILE:
            data = b"".join(make_run(_redated(record, then, now, same_boot=True))
                            for record in read_slots(path.read_bytes()))
        else:
            data = _redated(path.read_bytes(), then, now, same_boot=True)
        (relay.run_dir / "calls" / path.name).write_bytes(data)


def put_in_redis(folder: Path, keys: dict[str, str], redis: Redis, then: Clocks,
                 now: Clocks) -> None:
    """As the release leaves them from another machine."""
    for call_id, key in keys.items():
        value = _redated((folder / "redis" / call_id).read_bytes(), then, now, same_boot=False)
        _command(redis, b"SET", key.encode(), value, b"EX", b"86400")
