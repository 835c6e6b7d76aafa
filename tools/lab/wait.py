"""Polling, so that nothing sleeps for longer than it must."""

import time
from typing import Callable, TypeVar

T = TypeVar("T")


def wait_until(probe: Callable[[], T | None], what: str = "", timeout: float = 10,
               interval: float = 0.02) -> T:
    """Return the first true value that probe() gives, or raise TimeoutError."""
    deadline = time.monotonic() + timeout
    while True:
        late = time.monotonic() > deadline  # read first: a stalled machine gets one more probe
        if value := probe():
            return value
        if late:
            raise TimeoutError(f"waited {timeout} s for {what or probe}")
        time.sleep(interval)
