"""One subject's wiring: phones -- veth -- relay -- veth -- phones, with no switch in between."""

import contextlib
import dataclasses
import itertools
import os
import random
import subprocess
import time
from pathlib import Path
from typing import Callable, Iterator, NamedTuple, Self, Sequence

from lab import BUILD, Host, Lab, Link, Process

from .traffic import PAYLOAD, PHONES, SIDES, Leg, Legs, report, rtp_head

TOOLS = BUILD / "tools/bench"
GATEWAY_MAC = "02:00:00:00:00:01"
CORE = max(os.sched_getaffinity(0))
OTHER_CORES = os.sched_getaffinity(0) - {CORE} or {CORE}
BREATH = 0.005  # the kernel throttles real-time tasks that never pause
_numbers = itertools.count(1)


class Run(NamedTuple):
    sent: int
    delivered: int
    nanoseconds: int


def _threads(process: Process) -> list[Path]:
    return list(Path(f"/proc/{process.pid}/task").iterdir())


def cpu_time(process: Process) -> int:
    """Nanoseconds, user and system, of all threads."""
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in _threads(process))


def resident(process: Process) -> int:
    """Bytes of heap and stack in memory."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("RssAnon:")[2].split()[0]) * 1024


def _schedule(processes: list[Process], cores: set[int], policy: int) -> None:
    priority = os.sched_param(os.sched_get_priority_min(policy))
    for thread in (int(path.name) for process in processes for path in _threads(process)):
        os.sched_setaffinity(thread, cores)
        os.sched_setscheduler(thread, policy, priority)


@contextlib.contextmanager
def on_the_core(*processes: Process, core: int = CORE) -> Iterator[None]:
    """Give these processes the measured core. At one real-time priority they take turns only when
    they yield or sleep, and no other program takes the core from them."""
    try:
        _schedule(list(processes), {core}, os.SCHED_FIFO)
        yield
    finally:
        _schedule(list(processes), OTHER_CORES, os.SCHED_OTHER)


class Generator:
    """The program of load.c, with its sink on some devices."""

    def __init__(self, host: Host, sinks: list[str], core: int = CORE) -> None:
        self.core = core
        self._process = host.start([TOOLS / "load", *sinks], stdin=subprocess.PIPE,
                                   stdout=subprocess.PIPE)

    def tell(self, line: str) -> None:
        assert self._process.stdin
        self._process.stdin.write(line.encode() + b"\n")

    @contextlib.contextmanager
    def asking(self, *commands: str, beside: Sequence[Process] = ()
               ) -> Iterator[Callable[[], list[int]]]:
        """Gives the commands, and yields a function that waits for the answer to the last."""
        def answer() -> list[int]:
            assert self._process.stdout
            lines = [self._process.stdout.readline() for _ in commands]
            if not lines[-1]:
                raise RuntimeError(f"the generator has stopped:\n{self._process.log}")
            return [int(word) for word in lines[-1].split()]

        assert self._process.stdin
        with on_the_core(self._process, *beside, core=self.core):
            self.tell("\n".join(commands))
            self._process.stdin.flush()
            yield answer

    def ask(self, *commands: str, beside: Sequence[Process] = ()) -> list[int]:
        with self.asking(*commands, beside=beside) as answer:
            return answer()


class Rig:
    payload = PAYLOAD
    watched = False  # whether the subject pays for latchd's loss watch

    def __init__(self, lab: Lab, with_relay: bool = True) -> None:
        """Without a relay, the far ends of the veths have the sink."""
        number = next(_numbers)
        self.lab = lab
        self.phones = lab.add_host(f"phones{number}")
        self.relay = lab.add_host(f"relay{number}") if with_relay else self.phones
        self.agents: list[Process] = []  # the subject's own processes
        self.calls: list[Legs] = []
        self.links = {side: self._cable(side, own) for side, own in zip(SIDES, (8, 2))}
        sinks = [link.port if with_relay else link.device for link in self.links.values()]
        self._load = Generator(self.phones, sinks)

    def _cable(self, side: str, number: int) -> Link:
        link = self.relay.links[side] = self.lab.new_link(side, number)
        self.phones.ip(f"link add name {link.port} index {1000 + number} address {GATEWAY_MAC} up "
                       f"type veth peer name {side} address {link.mac} "
                       f"netns {self.relay.namespace}")
        self.relay.ip(f"link set dev {side} up")
        if self.relay is not self.phones:
            gateway = self.lab.new_link(side, 1)
            self.phones.add_addresses(dataclasses.replace(gateway, device=link.port))
            self.phones.ip(*(f"route add local {PHONES[side, family]} dev lo" for family in (4, 6)))
            self.relay.add_addresses(link)
            self.relay.ip(f"route add {PHONES[side, 4]} via {gateway.ip}",
                          f"route add {PHONES[side, 6]} via {gateway.ip6}")
        return link

    def macs(self, side: str) -> tuple[str, str]:
        """The relay's, and its gateway's."""
        return self.links[side].mac, GATEWAY_MAC

    def set_streams(self, legs: list[Leg], reports: bool = False,
                    generator: Generator | None = None) -> None:
        tell = (generator or self._load).tell
        tell("forget all")
        tell(f"payload {self.payload}")
        for leg in random.sample(legs, len(legs)):
            macs = self.macs(leg.side)
            tell(f"flow {self.links[leg.side].port} {rtp_head(macs, leg, self.payload).hex()}")
            if reports:
                tell(f"report {report(macs, leg).hex()}")
            if leg.key:
                tell(f"key {leg.suite} {leg.key.hex()}")

    def split(self) -> tuple[Generator, Generator]:
        """Gives each direction a generator and a core. The first leaves a core to the caller."""
        def direction(index: int, core: int) -> Generator:
            generator = Generator(self.phones, [self.links[SIDES[1 - index]].port], core)
            self.set_streams([legs[index] for legs in self.calls], True, generator)
            generator.ask("flood 1000")  # Its sequence numbers are new to the relay.
            return generator

        return direction(0, CORE), direction(1, min(OTHER_CORES))

    def ask(self, *commands: str, agents_too: bool = True) -> list[int]:
        """Give the generator commands (see load.c), and return its answer to the last."""
        return self._load.ask(*commands, beside=self.agents * agents_too)

    def age(self) -> Self:
        """Get every stream past its first three seconds, in which latchd times each packet."""
        sent = 0
        while sent < 2 * len(self.calls) * 165:
            sent += Run(*self.ask("flood 40")).sent
            time.sleep(BREATH)
        return self

    def talk(self) -> Self:
        self.set_streams([leg for legs in self.calls for leg in legs], reports=True)
        self._send_one_each()
        self._load.tell("report now")
        return self.settle()

    def _send_one_each(self) -> None:
        """A first packet may have nowhere to go yet."""
        sent = 0
        while sent < 2 * len(self.calls):
            sent += Run(*self.ask("spray 5")).sent

    def settle(self) -> Self:
        """Send until every stream has latched, and nothing is lost."""
        self._send_one_each()
        clean = 0
        for _ in range(300):
            run = Run(*self.ask("flood 20"))
            clean = clean + run.sent if run.delivered >= run.sent else 0
            if clean >= 4 * len(self.calls):
                return self
        logs = "".join(process.log[-2000:] for process in self.agents)
        raise RuntimeError(f"{self.relay.name} delivers {run.delivered} of {run.sent}\n{logs}")
