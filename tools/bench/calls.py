"""What a call costs the agent, in CPU and in memory, beside what it costs rtpengine."""

import argparse
import contextlib
import re
import statistics
import time
from pathlib import Path

from lab import BUILD, Lab

from .page import publish
from .report import table
from .rig import Run, cpu_time, on_the_core, resident
from .subjects import TABLE_PIN, Daemon, Latchd, Rtpengine, bpftool, raise_descriptor_limit

ROUNDS = 15
SHARE = 5  # a batch is this part of the calls
AFTERMATH = 0.3  # seconds, in which latchd writes its records and its history
BLOCK_FLOWS = 2048  # rows in an element of the table
CALL_FLOWS = 4


def begin_calls(rig: Daemon, count: int) -> None:
    """Offer and answer, and then a packet or two from each phone."""
    with on_the_core(*rig.agents):
        rig.add_calls(count)
    rig.set_streams([leg for legs in rig.calls[-count:] for leg in legs])
    sent = delivered = 0
    while sent < 2 * count:
        run = Run(*rig.ask("pace 20"))
        sent, delivered = sent + run.sent, delivered + run.delivered
    if delivered < count:
        raise RuntimeError(f"{rig.relay.name} delivered {delivered} of {sent} first packets")
    time.sleep(AFTERMATH)


def end_calls(rig: Daemon, count: int) -> None:
    """The newest ones."""
    with on_the_core(*rig.agents):
        for _ in range(count):
            rig.calls.pop()
            rig.ng("delete", call_id=f"{len(rig.calls):032x}@proxy.example",
                   from_tag=f"caller-{len(rig.calls)}", delete_delay=0)
    time.sleep(AFTERMATH)


def whole_calls(rig: Daemon, count: int) -> float:
    """Nanoseconds for each of a batch of calls, less what the other calls cost meanwhile."""
    agent = rig.agents[0]
    start, before = time.monotonic(), cpu_time(agent)
    begin_calls(rig, count)
    end_calls(rig, count)
    middle, after = time.monotonic(), cpu_time(agent)
    time.sleep(1)  # a whole period of both daemons' timers
    at_rest = (cpu_time(agent) - after) / (time.monotonic() - middle)
    return (after - before - at_rest * (middle - start)) / count


def at_start(build: Path, sessions: int) -> tuple[int, int]:
    """The rows of an idle agent's table, and the bytes of its heap and its maps."""
    with Lab() as lab:
        rig = Latchd(lab, build=build, options=[f"--max-sessions={sessions}"])
        agent = rig.agents[0]
        notes = ""
        for path in Path(f"/proc/{agent.pid}/fdinfo").iterdir():
            with contextlib.suppress(FileNotFoundError):  # the descriptor has just been closed
                notes += path.read_text()
        maps = [bpftool("map", "show", "id", number)
                for number in set(re.findall(r"^map_id:\s*(\d+)", notes, re.MULTILINE))]
        blocks = bpftool("map", "show", "pinned", rig.latchd.pin_dir / TABLE_PIN)["max_entries"]
        return blocks * BLOCK_FLOWS, resident(agent) + sum(each["bytes_memlock"] for each in maps)


def row_size(build: Path) -> float:
    """All that is allocated at start for each row, in the kernel and in the agent."""
    # Both tables are large enough to have the most SRTP contexts that there can be.
    (few, small), (many, large) = at_start(build, 4096), at_start(build, 65536)
    return (large - small) / (many - few)


def memory(rig: Daemon, count: int, row: float) -> dict[str, float]:
    """Sets up the calls, and returns the bytes that each has taken."""
    before = resident(rig.agents[0])
    for done in range(0, count, count // SHARE):
        begin_calls(rig, min(count // SHARE, count - done))
    parts = {"heap": (resident(rig.agents[0]) - before) / count}
    if isinstance(rig, Latchd):
        records = (rig.latchd.run_dir / "calls").iterdir()
        parts["table rows"] = CALL_FLOWS * row
        parts["record"] = sum(path.stat().st_blocks * 512 for path in records) / count
    return parts


def measure(ours: Daemon, theirs: Daemon, count: int, row: float) -> str:
    parts = [memory(rig, count, row) for rig in (ours, theirs)]
    for rig in ours, theirs:
        end_calls(rig, count // SHARE)
    turns = [[whole_calls(rig, count // SHARE) for rig in (ours, theirs)] for _ in range(ROUNDS)]
    sizes = [sum(each.values()) for each in parts]
    return table([f"with {count:,} calls up", "latchd", "rtpengine", "ratio"], [
        ["CPU for a whole call",
         *(f"{statistics.median(each) / 1e3:.0f} µs" for each in zip(*turns)),
         f"{statistics.median(our / their for our, their in turns):.2f}"],
        ["memory for a call", *(f"{size / 1e3:.1f} kB" for size in sizes),
         f"{sizes[0] / sizes[1]:.2f}"],
        *([f"of that, {name}",
           *(f"{each[name] / 1e3:.1f} kB" if name in each else "" for each in parts), ""]
          for name in parts[0])])


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench.calls", description=__doc__)
    parser.add_argument("--calls", type=int, default=4500, metavar="COUNT")
    parser.add_argument("--build", type=Path, default=BUILD, metavar="DIR")
    parser.add_argument("--print", action="store_true", help="leave the page as it is")
    options = parser.parse_args()
    if not 150 <= options.calls <= 4500:
        parser.error("give from 150 to 4500 calls")
    raise_descriptor_limit()

    row = row_size(options.build)
    with Lab() as lab:
        text = measure(Latchd(lab, build=options.build), Rtpengine(lab), options.calls, row)
    print(text)
    if options == parser.parse_args([]):
        publish("calls", text)


if __name__ == "__main__":
    main()
