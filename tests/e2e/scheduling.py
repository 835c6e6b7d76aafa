"""Who runs first, for tests in which that matters. A pid of 0 is the test's own thread."""

import contextlib
import os


@contextlib.contextmanager
def punctual(*pids):
    """These run as soon as they wake, where the system permits that."""
    def schedule(policy, priority):
        for pid in pids:
            with contextlib.suppress(PermissionError):
                os.sched_setscheduler(pid, policy, os.sched_param(priority))

    schedule(os.SCHED_FIFO, 1)
    try:
        yield
    finally:
        schedule(os.SCHED_OTHER, 0)


@contextlib.contextmanager
def ahead_of(process):
    """When the process wakes the test, it gets no further until the test waits again."""
    cores = os.sched_getaffinity(0)
    for pid in 0, process.pid:
        os.sched_setaffinity(pid, {min(cores)})
    try:
        with punctual(0):
            yield
    finally:
        for pid in 0, process.pid:
            os.sched_setaffinity(pid, cores)
