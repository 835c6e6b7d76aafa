"""What the agent costs: at rest, under a scrape, and to restart."""

import dataclasses
import json
import re
import statistics
import sys
import time
from pathlib import Path

from .rig import Run, cpu_time
from .subjects import PORT_MIN, Latchd, bpftool
from .traffic import PACKETS_A_CALL, PAYLOAD, rtp_head

XDP_PASS = 2
SCRAPER = """
import time, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for _ in range(600):
    opener.open("http://127.0.0.1:2225/metrics").read()
    print("scraped", flush=True)
    time.sleep(0.1)
"""


def resting_load(rig: Latchd, seconds: int = 10) -> float:
    """The agent's share of a core while every stream sends at its true rate."""
    rig.ask("pace 2000", agents_too=False)
    before = cpu_time(rig.agents[0])
    paced = Run(*rig.ask(f"pace {seconds * 1000}", agents_too=False))
    due = len(rig.calls) * PACKETS_A_CALL * seconds
    if paced.delivered < due or paced.nanoseconds > seconds * 1.02e9:
        raise RuntimeError(f"{paced.delivered} of {due} packets crossed, in "
                           f"{paced.nanoseconds / 1e9:.1f} s; the machine is too slow or busy")
    return (cpu_time(rig.agents[0]) - before) / paced.nanoseconds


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
    stray = dataclasses.replace(caller, relay=(caller.relay[0], free))
    frame.write_bytes(rtp_head(rig.macs("pub"), stray, PAYLOAD) + bytes(PAYLOAD))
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
