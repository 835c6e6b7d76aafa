"""Churn calls with media through one agent, and check that it ends as it began."""

import argparse
import collections
import random
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from lab import MODES, Call, Lab, Phone, Relay, wait_until

from .rig import resident

LIVE_CALLS = 200
WARM_UP_CALLS = 50000  # enough to fill the caches, and for the heap to settle around them
REPORTS = 10
# Malloc keeps some of what it once needed. At 100,000 calls, a leak of one smallest block a call
# is three times this.
MEMORY_SLACK = 1 << 20


class Holdings(NamedTuple):
    memory: int
    descriptors: int
    free_ports: int
    stored: int

    def __str__(self) -> str:
        return (f"heap {self.memory // 1024:,} KiB, {self.descriptors} descriptors, "
                f"{self.free_ports:,} free ports, run directory {self.stored // 1024:,} KiB")


def descriptors(relay: Relay) -> int:
    """The loss watch's links are left out, since it holds them only during a sample."""
    count = 0
    for number in relay.descriptors():
        with suppress(FileNotFoundError):
            count += "raw_tracepoint" not in Path(
                f"/proc/{relay.process.pid}/fdinfo/{number}").read_text()
    return count


def holdings(relay: Relay) -> Holdings:
    """What the agent holds with no call left."""
    wait_until(lambda: not relay.ctl("calls"), "the last call to end")
    free_ports = int(relay.metric("latchd_free_ports"))
    time.sleep(0.2)  # for it to close the connections that asked
    return Holdings(resident(relay.process), descriptors(relay), free_ports,
                    sum(path.stat().st_size for path in relay.run_dir.rglob("*")
                        if "history" not in path.name))


def live(call: Call, chance: random.Random) -> None:
    """One call's life, up to its end."""
    call.offer()
    if chance.random() < 0.1:
        return  # never answered
    call.answer()
    call.check_audio(1)
    if chance.random() < 0.2:
        call.offer(call.callee)
        call.answer(call.caller)
        call.check_audio(1)
    if chance.random() < 0.2:
        call.callee.rtcp.expect(call.caller.rtcp.send(call.caller.report(call.id.encode())))


def churn(relay: Relay, phones: list[tuple[Phone, Phone]], count: int,
          chance: random.Random) -> None:
    calls: collections.deque[Call] = collections.deque()
    for number in range(count):
        if len(calls) == len(phones):
            calls.popleft().delete()
        calls.append(relay.new_call(*phones[number % len(phones)]))
        live(calls[-1], chance)
    for call in calls:
        call.delete()


def main() -> int:
    parser = argparse.ArgumentParser(prog="soak", description=__doc__)
    parser.add_argument("--calls", type=int, default=100000)
    parser.add_argument("--xdp-mode", choices=MODES, default="native")
    options = parser.parse_args()
    step, chance = max(options.calls // REPORTS, 1), random.Random(1)

    with Lab() as lab, closing(Relay(lab, "--log-level=4", mode=options.xdp_mode)) as relay:
        relay.start()
        # The callers are not behind the NAT, whose table would be the first thing to fill.
        phones = [(Phone(lab.stranger, chance.choice((4, 6)), port=5000 + 2 * n),
                   Phone(lab.bob, chance.choice((4, 6)), port=5000 + 2 * n))
                  for n in range(LIVE_CALLS)]
        cold = holdings(relay)
        print(f"at the start: {cold}", flush=True)
        churn(relay, phones, WARM_UP_CALLS, chance)
        warm = last = holdings(relay)
        print(f"warmed up: {warm}", flush=True)
        for done in range(step, options.calls + 1, step):
            churn(relay, phones, step, chance)
            last = holdings(relay)
            print(f"{done:,} calls: {last}", flush=True)

    leaks = {"memory": last.memory > warm.memory + MEMORY_SLACK,
             "descriptors": last.descriptors != cold.descriptors,
             "ports": last.free_ports != cold.free_ports,
             "run directory": last.stored > warm.stored + MEMORY_SLACK}
    leaked = [name for name, leaks in leaks.items() if leaks]
    print("Leaked: " + ", ".join(leaked) if leaked else "Nothing has leaked.")
    return bool(leaked)


if __name__ == "__main__":
    sys.exit(main())
