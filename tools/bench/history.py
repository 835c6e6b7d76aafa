"""What the history costs: for each call that ends, and for a search in a million."""

import argparse
import contextlib
import statistics
import time
from typing import Iterator

from lab import BUILD, Lab, Phone, Relay, run

from .page import publish
from .report import table
from .rig import cpu_time

SIZE = 4 << 30
BEGAN = 1700000000  # this and call_id() are as in history_fill.c
ROUNDS = 5
BATCH = 300


def call_id(index: int) -> str:
    return f"{index * 0x9e3779b1 % 2**32:08x}-{index:07}@bench.example.org"


def whole_call(relay: Relay, phones: tuple[Phone, Phone], index: int) -> None:
    call = relay.call(*phones, call_id=call_id(index))
    call.check_audio(2)
    for speaker, listener in phones, phones[::-1]:
        listener.rtcp.expect(speaker.rtcp.send(speaker.report(b"phone-%d" % index)))
    call.delete()


def call_costs(lab: Lab) -> Iterator[list[str]]:
    """Two agents take turns at whole calls, and one of them keeps no history."""
    phones = Phone(lab.alice), Phone(lab.bob)
    costs: dict[int, list[float]] = {SIZE: [], 0: []}
    relay = Relay(lab, "--port-max=31999", "")
    for turn in range(ROUNDS):
        for size, samples in costs.items():
            relay.arguments[-1] = f"--history-size={size}"
            with contextlib.closing(relay.start()):
                before = cpu_time(relay.process)
                for index in range(BATCH):
                    whole_call(relay, phones, turn * BATCH + index)
                time.sleep(0.3)  # for the last write
                samples.append((cpu_time(relay.process) - before) / BATCH / 1e3)
    added = statistics.median(kept - bare for kept, bare in zip(*costs.values()))
    yield ["CPU that the history adds to a call", f"{added:.0f} µs"]
    stored = (relay.run_dir / "history/history.db").stat().st_size
    yield ["disk for a call", f"{stored / ROUNDS / BATCH / 1e3:.2f} kB"]


def searches(lab: Lab, count: int) -> Iterator[list[str]]:
    place = lab.dir / "many"
    relay = Relay(lab, "--port-max=31999", f"--history-dir={place}", f"--history-size={SIZE}")
    with contextlib.closing(relay.start()):
        whole_call(relay, (Phone(lab.alice), Phone(lab.bob)), 0)
    run([BUILD / "tools/bench/history_fill", place, SIZE, count], timeout=1200)

    def customer(index: int) -> list[str]:
        return [call_id(each) for each in range(index, count + 1, 100000)]

    old, moment = call_id(7), BEGAN + count // 2
    cases: dict[str, tuple[list[object], list[str]]] = {
        "`why`, by the oldest call-id": (["why", old], [old]),
        "`why`, by its start": (["why", old[:8]], [old]),
        "`calls`, by the start of a call-id": (["calls", old[:8]], [old]),
        "`calls`, by address": (["calls", "--address", "100.64.0.7"], customer(7)),
        "`calls`, by CNAME": (["calls", "--cname", "phone-7"], customer(7)),
        "`calls`, by a network that has none": (["calls", "--address", "10.0.0.0/8"], []),
        "`calls`, the last 20 at one moment": (
            ["calls", "--since", moment, "--until", moment, "-c", 20],
            [call_id(count // 2 - back) for back in reversed(range(20))]),
        "`calls`, by a port alone that has none": (["calls", "--port", 9], []),
    }
    with contextlib.closing(relay.start()):
        for label, (arguments, expected) in cases.items():
            times, cpu = [], []
            for _ in range(ROUNDS):
                before, start = cpu_time(relay.process), time.perf_counter()
                found = relay.ctl(*arguments, "--ended")
                times.append(time.perf_counter() - start)
                cpu.append(cpu_time(relay.process) - before)
            if [call["call_id"] for call in (found if isinstance(found, list) else [found])] \
                    != expected:
                raise RuntimeError(f"{label}: found the wrong calls")
            yield [label, f"{statistics.median(times) * 1e3:.0f} ms",
                   f"{statistics.median(cpu) / 1e6:.0f} ms"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench.history", description=__doc__)
    parser.add_argument("--calls", type=int, default=1000000, metavar="COUNT",
                        help="to search in, at 1 kB of disk each; 0 for no search")
    count = parser.parse_args().calls
    if count and not 100 <= count <= 3000000:
        parser.error("give from 100 to 3000000 calls")

    with Lab() as lab:
        text = table(["", ""], list(call_costs(lab)))
        if count:
            text += "\n\n" + table([f"a search in {count:,} calls", "latchctl", "agent's CPU"],
                                   list(searches(lab, count)))
    print(text)
    if count == parser.get_default("calls"):
        publish("history", text)


if __name__ == "__main__":
    main()
