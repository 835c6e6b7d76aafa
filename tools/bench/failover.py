"""Measure the gap in the audio when a standby takes over, and update docs/clustering.md."""

import argparse
import os
import statistics
import sys

from lab import Lab
from lab.cluster import PAGE, Pair
from lab.failover import Crowd, Gap

from .page import publish
from .report import table

ROWS = {
    "noticed": "from the cut until the address moves",
    "last_lost": "from then until no packet is lost",
    "held": "longest delay of a party's first packet",
    "first_heard": "from the move until every party has heard one",
    "round": "one round of sending, on average",
}


def measure(calls: int) -> Gap:
    with Lab() as lab:
        pair = Pair(lab, mode="native")
        pair.start_keepalived()
        return Crowd(lab, pair, calls).fail_over(*pair.nodes)


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench.failover", description=__doc__)
    parser.add_argument("--calls", type=int, default=1000, metavar="COUNT")
    parser.add_argument("--runs", type=int, default=5, metavar="COUNT")
    options = parser.parse_args()
    if not 0 < options.calls <= 4500 or options.runs < 1:
        parser.error("give from 1 to 4500 calls, and 1 run or more")

    gaps = [measure(options.calls) for _ in range(options.runs)]
    rows = []
    for name, label in ROWS.items():
        times = [getattr(gap, name) * 1e3 for gap in gaps]
        rows.append([label, f"{statistics.median(times):,.0f} ms", f"{max(times):,.0f} ms"])
    text = table([f"{options.calls:,} calls, native XDP, {options.runs} runs", "median", "worst"],
                 rows)
    text += (f"\n\nMeasured on {os.cpu_count()} cores, which the whole lab shares, at a load "
             f"average of {os.getloadavg()[0]:.1f}.")
    print(text)
    if not sys.argv[1:]:
        publish("failover", text, PAGE)


if __name__ == "__main__":
    main()
