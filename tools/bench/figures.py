"""A whole run: every subject, at each number of calls."""

import statistics
import sys
from dataclasses import dataclass, field
from typing import Sequence

from lab import Lab

from . import agent, packets, subjects
from .subjects import SUBJECTS, Latchd, Unavailable

SIZES = 450, 4500
MANY_CALLS = 50000
FLOWING_CALLS = 2000  # what one core can easily make and relay at the true rate
TIMED = "native", "tc", "socket", "rtpengine", "to-srtp", "to-srtp-rtpengine"


@dataclass
class Figures:
    """Those for one number of calls. Times are in nanoseconds."""

    calls: int
    samples: dict[str, list[float]]  # for each round, less the baseline's
    delays: dict[str, tuple[float, float]] = field(default_factory=dict)

    def cost(self, subject: str) -> float:
        return statistics.median(self.samples[subject])

    def ratio(self, subject: str, other: str, end_to_end: bool = False) -> float:
        """The median of the rounds' ratios, since the machine's speed drifts between rounds."""
        rounds = zip(self.samples[subject], self.samples[other], self.samples["baseline"])
        return statistics.median((one + base * end_to_end) / (two + base * end_to_end)
                                 for one, two, base in rounds)


@dataclass
class AgentFigures:
    calls: int
    resting_load: float
    reply_times: tuple[float, float, float]
    passing_cost: float
    verified_instructions: int
    restart_time: float


def progress(calls: int, text: str) -> None:
    print(f"{calls:,} calls: {text}", file=sys.stderr, flush=True)


def compare(calls: int, names: Sequence[str], rounds: int, timed: bool = False) -> Figures:
    progress(calls, ", ".join(names))
    with Lab() as lab:
        rigs = {}
        for name in names:
            try:
                rigs[name] = SUBJECTS[name](lab, calls)
            except Unavailable as reason:
                progress(calls, f"{name} is left out: {reason}")
        baseline = subjects.baseline(lab, calls)
        figures = Figures(calls, packets.costs(baseline, rigs, rounds))
        if timed:
            figures.delays = packets.delays(
                baseline, {name: rig for name, rig in rigs.items() if name in TIMED})
        return figures


def scaling(calls: int, rounds: int) -> dict[str, float]:
    progress(calls, "two cores")
    with Lab() as lab:
        return packets.scaling({name: SUBJECTS[name](lab, calls) for name in ("floor", "native")},
                               rounds)


def of_the_agent(calls: int) -> AgentFigures:
    progress(calls, "the agent at rest, scraped and restarted")
    with Lab() as lab:
        rig = Latchd(lab).add_calls(min(calls, FLOWING_CALLS)).talk()
        resting_load = agent.resting_load(rig)
        rig.add_calls(calls - len(rig.calls)).talk()
        return AgentFigures(calls, resting_load, agent.reply_times(rig), agent.passing_cost(rig),
                            agent.verified_instructions(rig), agent.restart_time(rig))
