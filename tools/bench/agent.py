"""What the agent costs: for signalling, at rest, under a scrape, and to restart."""

import json
import re
import statistics
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Mapping

from .rig import Run, cpu_time, on_the_core, resident
from .subjects import PORT_MIN, TABLE_PIN, Daemon, Latchd, bpftool
from .traffic import PAYLOAD, frame_head

XDP_PASS = 2
BLOCK_FLOWS = 128  # rows in an element of the table
SCRAPER = """
import time, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for _ in range(600):
    opener.open("http://127.0.0.1:2225/metrics").read()
    print("scraped", flush=True)
    time.sleep(0.1)
"""


@dataclass
class CallCost:
    cpu: float  # nanoseconds for an offer and its answer
    heap: float  # bytes, as are the rest
    table: float = 0
    record: float = 0

    @property
    def memory(self) -> float:
        return self.heap + self.table


def set_up_calls(daemons: Mapping[str, Daemon], count: int) -> dict[str, CallCost]:
    """The daemons take turns at setting up a batch of calls, until each has `count`."""
    batch = 15 if count < 1500 else 150
    heap = {name: resident(rig.agents[0]) for name, rig in daemons.items()}
    cpu: dict[str, list[float]] = {name: [] for name in daemons}
    for done in range(0, count, batch):
        for name, rig in daemons.items():
            size = min(batch, count - done)
            before = cpu_time(rig.agents[0])
            with on_the_core(*rig.agents):
                rig.add_calls(size)
            cpu[name].append((cpu_time(rig.agents[0]) - before) / size)
    return {name: CallCost(statistics.median(cpu[name]),
                           (resident(rig.agents[0]) - heap[name]) / count,
                           4 * _row_size(rig), _stored(rig) / count)
            for name, rig in daemons.items()}


def _stored(rig: Daemon) -> int:
    """The run directory is memory too."""
    files = rig.latchd.run_dir.rglob("*") if isinstance(rig, Latchd) else []
    return sum(path.stat().st_blocks * 512 for path in files)


def _row_size(rig: Daemon) -> int:
    if not isinstance(rig, Latchd):
        return 0
    table = bpftool("map", "show", "pinned", rig.latchd.pin_dir / TABLE_PIN)
    return int(table["bytes_value"]) // BLOCK_FLOWS


def resting_load(rig: Latchd, seconds: int = 10) -> tuple[float, float]:
    """The agent's share of a core while every call flows, and the packets a second meanwhile."""
    rig.ask("pace 2000", agents_too=False)
    before = cpu_time(rig.agents[0])
    paced = Run(*rig.ask(f"pace {seconds * 1000}", agents_too=False))
    return ((cpu_time(rig.agents[0]) - before) / paced.nanoseconds,
            paced.delivered * 1e9 / paced.nanoseconds)


def reply_times(rig: Latchd, seconds: int = 3) -> tuple[float, float, float]:
    """Nanoseconds to answer a query while /metrics is read ten times a second: the median, the
    99th percentile and the worst."""
    call_id = rig.ng("list", limit=1)["calls"][0]
    scraper = rig.relay.start([sys.executable, "-c", SCRAPER])
    scraper.wait_for("scraped")
    times: list[int] = []
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        request = b"%d d7:command5:query7:call-id%d:%se" % (len(times), len(call_id),
                                                            call_id.encode())
        start = time.perf_counter_ns()
        rig.ng.exchange(request)
        times.append(time.perf_counter_ns() - start)
        time.sleep(0.001)
    scraper.stop()
    return statistics.median(times), statistics.quantiles(times, n=100)[98], max(times)


def restart_time(rig: Latchd) -> float:
    """Nanoseconds from SIGKILL until ng is answered again, with every call restored."""
    times = []
    for _ in range(3):
        start = time.perf_counter_ns()
        rig.latchd.restart()
        times.append(time.perf_counter_ns() - start)
    rig.agents = [rig.latchd.process]
    if (restored := len(rig.latchd.ctl("calls"))) != len(rig.calls):
        raise RuntimeError(f"{restored} of {len(rig.calls)} calls survived a restart")
    return statistics.median(times)


def _program_id(rig: Latchd) -> int:
    link, = json.loads(rig.relay.run("ip -json link show dev pub").stdout)
    return int(link["xdp"]["prog"]["id"])


def passing_cost(rig: Latchd) -> float:
    """Nanoseconds in the program for UDP to a free port in the range: the longest way through."""
    caller = rig.calls[0][0]
    taken = {legs[0].relay[1] for legs in rig.calls}
    free = next(port for port in range(PORT_MIN, 65536, 2) if port not in taken)
    frame = rig.lab.dir / "unrelated-frame"
    head = frame_head(*rig.macs("pub"), caller.phone, (caller.relay[0], free))
    frame.write_bytes(head + bytes(PAYLOAD))
    runs = [bpftool("prog", "run", "id", _program_id(rig), "data_in", frame, "repeat", 1000000)
            for _ in range(9)]
    if any(each["retval"] != XDP_PASS for each in runs):
        raise RuntimeError(f"an unrelated packet was not passed to the host: {runs}")
    return statistics.median(int(each["duration"]) for each in runs)


def verified_instructions(rig: Latchd) -> int:
    """How much of its budget of a million the verifier spent on the program."""
    wanted = f"prog_id:\t{_program_id(rig)}\n"
    for path in Path(f"/proc/{rig.agents[0].pid}/fdinfo").iterdir():
        info = path.read_text()
        if wanted in info and (found := re.search(r"verified_insns:\s+(\d+)", info)):
            return int(found[1])
    raise RuntimeError("the agent holds no descriptor of its program")
