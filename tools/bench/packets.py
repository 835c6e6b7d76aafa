"""What a packet costs, how long it takes, and what a second core adds."""

import re
import statistics
import time
from typing import Mapping

from lab.relay import ROOT

from .rig import BREATH, Rig, Run

WARM_UP_MS, RUN_MS = 30, 30


def _watch_share() -> float:
    """The part of the time for which the agent samples lost frames."""
    source = (ROOT / "agent/loader/losses.c").read_text()
    on, off = map(int, re.findall(r"define SAMPLE_(?:TIME|GAP) +\((\d+) \* MILLISECOND", source))
    return on / (on + off)


def _cost(name: str, rig: Rig) -> float:
    """Nanoseconds a packet in one short run, the generator's and the sink's included."""
    command = "spray" if name.endswith("refused") else "flood"
    run = Run(*rig.ask(f"{command} {WARM_UP_MS}", f"{command} {RUN_MS}"))
    time.sleep(BREATH)
    if not name.endswith("refused"):
        return run.nanoseconds / max(run.delivered, 1)
    if run.delivered:
        raise RuntimeError(f"{run.delivered} of a stranger's packets were delivered")
    return run.nanoseconds / run.sent


def _cost_of_watching(rig: Rig) -> float:
    rig.ask("watch 1")
    watched = _cost("", rig)
    rig.ask("watch 0")
    return watched - _cost("", rig)


def costs(baseline: Rig, rigs: Mapping[str, Rig], rounds: int) -> dict[str, list[float]]:
    """For each subject and round, its cost less the baseline's, measured just before and after.

    The samples of the loss watch are too rare to move a median, so their share is added.
    """
    samples: dict[str, list[float]] = {name: [] for name in [*rigs, "baseline"]}
    before = _cost("baseline", baseline)
    for _ in range(rounds):
        gross = {name: _cost(name, rig) for name, rig in rigs.items()}
        after = _cost("baseline", baseline)
        samples["baseline"].append((before + after) / 2)
        for name, cost in gross.items():
            samples[name].append(cost - samples["baseline"][-1])
        before = after
    if watched := [name for name, rig in rigs.items() if rig.watched]:
        samples["watch"] = [_cost_of_watching(rigs[watched[0]]) for _ in range(rounds // 2)]
        share = _watch_share() * max(statistics.median(samples["watch"]), 0)
        samples |= {name: [cost + share for cost in samples[name]] for name in watched}
    return samples


def scaling(rigs: Mapping[str, Rig], rounds: int) -> dict[str, float]:
    """How many times as many packets arrive when each direction has a core of its own."""
    def rate(*runs: Run) -> float:
        return sum(run.delivered / run.nanoseconds for run in runs)

    gains: dict[str, list[float]] = {name: [] for name in rigs}
    commands = f"flood {WARM_UP_MS}", f"flood {RUN_MS}"
    halves = {name: rig.split() for name, rig in rigs.items()}
    for _ in range(rounds):
        for name, (one, other) in halves.items():
            alone = rate(*(Run(*half.ask(*commands)) for half in (one, other))) / 2
            with one.asking(*commands) as first, other.asking(*commands) as second:
                gains[name].append(rate(Run(*first()), Run(*second())) / alone)
            time.sleep(4 * BREATH)
    return {name: statistics.median(each) for name, each in gains.items()}


def delays(baseline: Rig, rigs: Mapping[str, Rig]) -> dict[str, tuple[float, float]]:
    """The median and the 99th percentile, in nanoseconds, less the baseline's median."""
    samples: dict[Rig, list[int]] = {rig: [] for rig in [baseline, *rigs.values()]}
    for _ in range(10):
        for rig, times in samples.items():
            times += rig.ask("delay 20", "delay 300")
    base = statistics.median(samples[baseline])
    cuts = {name: statistics.quantiles(samples[rig], n=100) for name, rig in rigs.items()}
    return {name: (cut[49] - base, cut[98] - base) for name, cut in cuts.items()}
