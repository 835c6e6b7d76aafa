"""What is measured. Each subject is a rig with its calls up and latched."""

import dataclasses
import json
import os
import random
import resource
import time
from functools import partial
from pathlib import Path
from typing import Any, Callable, Self, Sequence

from lab import BUILD, Lab, Ng, Relay, endpoint, run
from lab.rtpengine import start_rtpengine

from .rig import TOOLS, Rig
from .traffic import PAYLOAD, SIDES, new_legs, signal_call, signal_converted_call

PORT_MIN = 10000
PORTS = 20000  # on each address; half of them stay free at 4,500 calls
MANY_PORTS = 50000
TABLE_PIN = "flows"
RELEASE = os.environ.get("LATCHD_RELEASE")  # the build directory of an earlier release
OPTIONS = f"--port-min={PORT_MIN}", f"--port-max={PORT_MIN + PORTS - 1}", "--timeout=3600"
NFT_RULES = """
table ip relay {{
    map to {{ type ipv4_addr . inet_service : ipv4_addr . inet_service; elements = {{ {to} }} }}
    map as {{ type ipv4_addr . inet_service : ipv4_addr . inet_service; elements = {{ {as_} }} }}
    chain prerouting {{
        type nat hook prerouting priority dstnat
        dnat ip to ip daddr . udp dport map @to
    }}
    chain postrouting {{
        type nat hook postrouting priority srcnat
        snat ip to ip daddr . udp dport map @as
    }}
}}
"""


class Daemon(Rig):
    """A subject whose calls are set up over ng."""

    ng: Ng
    family = 4

    def add_calls(self, count: int) -> Self:
        first = len(self.calls)
        self.calls += [signal_call(self.ng, first + n, self.family) for n in range(count)]
        return self

    def add_converted_calls(self, count: int, secure_caller: bool, payload: int) -> Self:
        self.payload = payload
        self.calls = [signal_converted_call(self.ng, n, secure_caller) for n in range(count)]
        return self


class Watched(Rig):
    """A subject in native XDP, which alone pays for the tracepoint that watches for lost frames.

    That runs for every redirect on the machine, the bare forwarder's included. So the subject's own
    agent is killed, and a small one, on a tap device, is up only while this subject runs.
    """

    watcher: Relay | None = None

    def with_watch(self, agent: Relay) -> Self:
        agent.kill()
        self.agents = []
        host = self.lab.add_host(f"{self.relay.name}-watcher")
        host.add_tun("wire", ethernet=True)
        host.ip("address add 192.0.2.1/24 dev wire")
        self.watcher = Relay(self.lab, "--interface=192.0.2.1", "--port-max=30001", host=host,
                             mode="native", gro=False)
        return self

    def ask(self, *commands: str, agents_too: bool = True) -> list[int]:
        if not self.watcher:
            return super().ask(*commands, agents_too=agents_too)
        self.watcher.start()
        try:
            return super().ask(*commands, agents_too=agents_too)
        finally:
            self.watcher.stop()


class Latchd(Daemon, Watched):
    def __init__(self, lab: Lab, mode: str = "native", family: int = 4,
                 build: Path = BUILD, options: Sequence[str] = ()) -> None:
        super().__init__(lab)
        self.family = family
        interfaces = [f"--interface={side}/{link.ip if family == 4 else link.ip6}"
                      for side, link in self.links.items()]
        self.latchd = Relay(lab, *OPTIONS, *options, *interfaces, mode=mode, host=self.relay,
                            gro=False, build=build)
        self.agents = [self.latchd.start().process]
        self.ng = self.latchd.ng


class Rtpengine(Daemon):
    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        process, self.ng = start_rtpengine(self.relay, *OPTIONS, "--num-threads=1")
        self.agents = [process]

    def talk(self) -> Self:
        super().talk()
        time.sleep(4)  # until then it is learning addresses, which costs it more
        return self.settle()


def raise_descriptor_limit() -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(hard, 20000), max(hard, 20000)))


def _relay_addresses(rig: Rig, side: str) -> list[str]:
    """Two to a side. All four differ in their last two bits, as floor.h wants."""
    network, _, host = rig.links[side].ip.rpartition(".")
    return [f"{network}.{int(host) + offset}" for offset in (0, 1)]


def _plan_calls(rig: Rig, count: int) -> None:
    """Choose relay ports at random, as the daemons do."""
    rig.calls = [new_legs(number) for number in range(count)]
    addresses, ports = (1, PORTS) if 2 * count <= PORTS else (2, MANY_PORTS)
    for index, side in enumerate(SIDES):
        pool = [(ip, PORT_MIN + offset) for ip in _relay_addresses(rig, side)[:addresses]
                for offset in range(0, ports, 2)]
        for legs, port in zip(rig.calls, random.sample(pool, count)):
            legs[index].relay = port


def _fill(rig: Rig, *arguments: object) -> None:
    lines = (" ".join([*map(endpoint, (leg.phone, leg.relay, peer.relay, peer.phone)), peer.side,
                       *rig.macs(peer.side)[::-1]])
             for legs in rig.calls for leg, peer in (legs, legs[::-1]))
    rig.relay.run([TOOLS / "fill", *arguments], stdin="\n".join(lines))


def baseline(lab: Lab, count: int) -> Rig:
    """The generator and the sink alone."""
    rig = Rig(lab, with_relay=False)
    rig.calls = [new_legs(number) for number in range(count)]
    for leg in (leg for legs in rig.calls for leg in legs):
        leg.relay = leg.phone
    return rig.talk()


def floor(lab: Lab, count: int) -> Rig:
    rig = Rig(lab)
    _plan_calls(rig, count)
    _fill(rig, "floor", *SIDES)
    return rig.talk()


def nftables(lab: Lab, count: int) -> Rig:
    rig = Rig(lab)
    _plan_calls(rig, count)
    legs = [pair for legs in rig.calls for pair in (legs, legs[::-1])]
    rig.relay.run("nft -f -", stdin=NFT_RULES.format(
        to=", ".join("%s . %d : %s . %d" % (*leg.relay, *peer.phone) for leg, peer in legs),
        as_=", ".join("%s . %d : %s . %d" % (*leg.phone, *leg.relay) for leg, _ in legs)))
    rig.relay.sysctl("net.ipv4.ip_forward", 1)
    rig.relay.sysctl("net.netfilter.nf_conntrack_checksum", 0)  # a real NIC would have done it
    return rig.talk()


def latchd(lab: Lab, count: int, mode: str = "native", family: int = 4,
           build: Path = BUILD, options: Sequence[str] = ()) -> Rig:
    rig = Latchd(lab, mode, family, build, options).add_calls(count).talk()
    if mode != "off":
        rig.age()
    return rig.with_watch(rig.latchd) if mode == "native" else rig


def rtpengine(lab: Lab, count: int) -> Rig:
    return Rtpengine(lab).add_calls(count).talk()


def converting(lab: Lab, count: int, secure_caller: bool = False, payload: int = PAYLOAD,
               mode: str = "native") -> Rig:
    """RTP to SRTP and back, or SRTP to SRTP under another key."""
    rig = Latchd(lab, mode).add_converted_calls(count, secure_caller, payload).talk()
    if mode == "native" and payload == PAYLOAD:  # a big packet hides the cost of timing it
        rig.age()
    return rig.with_watch(rig.latchd) if mode == "native" else rig


def rtpengine_converting(lab: Lab, count: int, secure_caller: bool = False,
                         payload: int = PAYLOAD) -> Rig:
    return Rtpengine(lab).add_converted_calls(count, secure_caller, payload).talk()


def refused(lab: Lab, count: int, build: Path = BUILD) -> Rig:
    """Latched calls, whose every port a stranger sprays."""
    rig = latchd(lab, count, build=build)
    rig.set_streams([dataclasses.replace(leg, phone=("192.0.2.66", 6666))
                     for legs in rig.calls for leg in legs])
    return rig


def bpftool(*arguments: object) -> Any:
    return json.loads(run(["bpftool", "--json", *arguments]).stdout)


def _port_index(relay: Relay) -> int:
    """The id of the map, which is not pinned, but belongs to the attached program."""
    link = bpftool("link", "show", "pinned", next(relay.pin_dir.glob("link-*")))
    maps: list[int] = bpftool("prog", "show", "id", link["prog_id"])["map_ids"]
    return next(each for each in maps if bpftool("map", "show", "id", each)["name"] == "ports")


def filled(lab: Lab, count: int) -> Rig:
    """latchd's program with its table written directly, for more calls than there are sockets."""
    rig = Watched(lab)
    _plan_calls(rig, count)
    rig.relay.ip(*(f"address add {_relay_addresses(rig, side)[1]}/24 dev {side}" for side in SIDES))
    relay = Relay(lab, f"--port-min={PORT_MIN}", f"--port-max={PORT_MIN + MANY_PORTS - 1}",
                  *(f"--interface={ip}" for side in SIDES for ip in _relay_addresses(rig, side)),
                  "--max-sessions=65536",  # or the limit on descriptors would size the table
                  mode="native", host=rig.relay, gro=False)
    relay.start().freeze()
    _fill(rig, "latchd", relay.pin_dir / TABLE_PIN, _port_index(relay), PORT_MIN, MANY_PORTS)
    return rig.talk().age().with_watch(relay)


SUBJECTS: dict[str, Callable[[Lab, int], Rig]] = {
    "floor": floor,
    "native": latchd,
    "policed": partial(latchd, options=["--max-kbps=1000000"]),
    "ipv6": partial(latchd, family=6),
    "refused": refused,
    "generic": partial(latchd, mode="generic"),
    "nftables": nftables,
    "socket": partial(latchd, mode="off"),
    "rtpengine": rtpengine,
    "filled": filled,
}
VIDEO = 1200 - 12  # bytes of payload
SRTP_SUBJECTS: dict[str, Callable[[Lab, int], Rig]] = {
    "to-srtp": converting,
    "to-srtp-socket": partial(converting, mode="off"),
    "to-srtp-rtpengine": rtpengine_converting,
    "srtp": partial(converting, secure_caller=True),
    "srtp-rtpengine": partial(rtpengine_converting, secure_caller=True),
    "srtp-video": partial(converting, secure_caller=True, payload=VIDEO),
    "srtp-video-rtpengine": partial(rtpengine_converting, secure_caller=True, payload=VIDEO),
}
SUBJECTS |= SRTP_SUBJECTS
if RELEASE:
    SUBJECTS |= {"release": partial(latchd, build=Path(RELEASE)),
                 "release-ipv6": partial(latchd, family=6, build=Path(RELEASE)),
                 "release-refused": partial(refused, build=Path(RELEASE))}
