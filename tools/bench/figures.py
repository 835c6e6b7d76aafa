"""A whole run: every subject, at each number of calls."""

import statistics
import sys
from dataclasses import dataclass, field
from typing import Sequence

from lab import Lab

from . import agent, packets, subjects
from .subjects import SRTP_SUBJECTS, SUBJECTS, Daemon, Latchd, Rtpengine

SIZES = 450, 4500
MANY_CALLS = 50000


@dataclass
class Figures:
    """Those for one number of calls. Times are in nanoseconds."""

    calls: int
    samples: dict[str, list[float]] = field(default_factory=dict)
    call_costs: dict[str, agent.CallCost] = field(default_factory=dict)
    delays: dict[str, tuple[float, float]] = field(default_factory=dict)
    resting_load: tuple[float, float] = 0, 0
    reply_times: tuple[float, float, float] = 0, 0, 0
    restart_time: float = 0
    passing_cost: float = 0
    verified_instructions: int = 0

    def cost(self, subject: str) -> float:
        return statistics.median(self.samples[subject])

    def ratio(self, subject: str, other: str) -> float:
        return self.cost(subject) / self.cost(other)


def progress(calls: int, text: str) -> None:
    print(f"{calls:,} calls: {text}", file=sys.stderr, flush=True)


def compare(calls: int, names: Sequence[str], rounds: int) -> Figures:
    """Measure only the cost of a packet."""
    progress(calls, ", ".join(names))
    with Lab() as lab:
        rigs = {name: SUBJECTS[name](lab, calls) for name in names}
        return Figures(calls, packets.costs(subjects.baseline(lab, calls), rigs, rounds))


def everything(calls: int, rounds: int) -> Figures:
    figures = Figures(calls)
    with Lab() as lab:
        progress(calls, "signalling")
        native = Latchd(lab)
        daemons: dict[str, Daemon] = {"native": native, "rtpengine": Rtpengine(lab)}
        figures.call_costs = agent.set_up_calls(daemons, calls)
        baseline = subjects.baseline(lab, calls)
        native.talk()

        progress(calls, "the agent at rest, scraped and restarted")
        figures.resting_load = agent.resting_load(native)
        figures.reply_times = agent.reply_times(native)
        figures.passing_cost = agent.passing_cost(native)
        figures.verified_instructions = agent.verified_instructions(native)
        figures.restart_time = agent.restart_time(native)

        progress(calls, "cost of a packet, and its delay")
        ready = {"native": native.age().with_watch(native.latchd),
                 "rtpengine": daemons["rtpengine"].talk()}
        rigs = {name: ready.get(name) or make(lab, calls)
                for name, make in SUBJECTS.items()
                if name not in ("filled", *SRTP_SUBJECTS) and not name.startswith("release")}
        figures.samples = packets.costs(baseline, rigs, rounds)
        figures.delays = packets.delays(
            baseline, {name: rigs[name] for name in ("native", "socket", "rtpengine")})
    return figures
