"""What a packet costs, and how long it takes."""

import statistics
import time
from typing import Mapping

from .rig import BREATH, Rig, Run

WARM_UP_MS, RUN_MS = 10, 30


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


def costs(baseline: Rig, rigs: Mapping[str, Rig], rounds: int) -> dict[str, list[float]]:
    """For each subject and round, its cost less the baseline's, measured just before and after."""
    samples: dict[str, list[float]] = {name: [] for name in [*rigs, "baseline"]}
    before = _cost("baseline", baseline)
    for _ in range(rounds):
        gross = {name: _cost(name, rig) for name, rig in rigs.items()}
        after = _cost("baseline", baseline)
        samples["baseline"].append((before + after) / 2)
        for name, cost in gross.items():
            samples[name].append(cost - samples["baseline"][-1])
        before = after
    return samples


def delays(baseline: Rig, rigs: Mapping[str, Rig]) -> dict[str, tuple[float, float]]:
    """The median and the 99th percentile, in nanoseconds, less the baseline's median."""
    samples: dict[Rig, list[int]] = {rig: [] for rig in [baseline, *rigs.values()]}
    for _ in range(10):
        for rig, times in samples.items():
            times += rig.ask("delay 20", "delay 300")
    base = statistics.median(samples[baseline])
    cuts = {name: statistics.quantiles(samples[rig], n=100) for name, rig in rigs.items()}
    return {name: (cut[49] - base, cut[98] - base) for name, cut in cuts.items()}
