"""Fails if a namespace, a mount with its pins, or a process remains of a lab that has ended."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path
from typing import Iterator

from .network import NAME_PREFIX
from .wait import wait_until


def _candidates() -> Iterator[tuple[str, str]]:
    """Pairs of a description, and a text that names the lab if the thing belongs to one."""
    for path in Path("/run/netns").glob("*"):
        yield f"namespace {path.name}", path.name
    for path in Path(tempfile.gettempdir()).glob(f"{NAME_PREFIX}*"):
        yield f"directory {path}", path.name
    for line in Path("/proc/mounts").read_text().splitlines():
        yield f"mount {line.split()[1]}", line
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it has ended meanwhile
            name = (process / "comm").read_text().strip()
            yield f"process {process.name} ({name})", str((process / "fd/2").readlink())


def leftovers() -> list[str]:
    """A lab's name holds the process id of its owner."""
    return [thing for thing, text in _candidates()
            if (owner := re.search(rf"{NAME_PREFIX}(\d+)-", text))
            and not Path("/proc", owner[1]).exists()]


if __name__ == "__main__":
    try:
        wait_until(lambda: not leftovers(), timeout=3, interval=0.5)  # a janitor may be at work
    except TimeoutError:
        sys.exit("\n  ".join(["Left behind:", *leftovers()]))
    print("  PASS  nothing is left behind")
