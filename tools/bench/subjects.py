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
from .traffic import PAYLOAD, SIDES, Leg, new_legs, rtcp_of, signal_call, signal_converted_call

PORT_MIN = 10000
PORTS = 50000  # on each address
TABLE_PIN = "flows"
RELEASE = os.environ.get("LATCHD_RELEASE")  # the build directory of an earlier release
OPTIONS = f"--port-min={PORT_MIN}", f"--port-max={PORT_MIN + PORTS - 1}", "--timeout=3600"
# This gives the table that the service has. Here the limit on descriptors would make it smaller.
WHOLE_TABLE = "--max-sessions=65536"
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
FLOWTABLE_RULES = """
table ip relay {
    flowtable fast { hook ingress priority filter; devices = { pub, core }; }
    chain forward {
        type filter hook forward priority filter
        meta l4proto udp flow add @fast
    }
}
"""


class Unavailable(Exception):
    """This machine cannot run the subject."""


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


class Latchd(Daemon):
    def __init__(self, lab: Lab, mode: str = "native", family: int = 4,
                 build: Path = BUILD, options: Sequence[str] = ()) -> None:
        super().__init__(lab)
        self.family = family
        self.watched = mode == "native" and build == BUILD
        interfaces = [f"--interface={side}/{link.ip if family == 4 else link.ip6}"
                      for side, link in self.links.items()]
        self.latchd = Relay(lab, *OPTIONS, WHOLE_TABLE, *options, *interfaces, mode=mode,
                            host=self.relay, gro=False, build=build)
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


def _plan_calls(rig: Rig, count: int, family: int = 4) -> None:
    """Choose relay ports at random, as the daemons do."""
    rig.calls = [new_legs(number, family) for number in range(count)]
    for index, side in enumerate(SIDES):
        addresses = _relay_addresses(rig, side) if family == 4 else [rig.links[side].ip6]
        pool = [(ip, PORT_MIN + offset) for ip in addresses[:1 + (2 * count > PORTS)]
                for offset in range(0, PORTS, 2)]
        for legs, port in zip(rig.calls, random.sample(pool, count)):
            legs[index].relay = port


def _directions(rig: Rig) -> list[tuple[Leg, Leg]]:
    """Each sender and its receiver, for RTP and for RTCP."""
    def for_rtcp(leg: Leg) -> Leg:
        return dataclasses.replace(leg, phone=rtcp_of(leg.phone), relay=rtcp_of(leg.relay))

    return [pair for one, other in rig.calls for legs in ((one, other), (other, one))
            for pair in (legs, (for_rtcp(legs[0]), for_rtcp(legs[1])))]


def _fill(rig: Rig, *arguments: object) -> None:
    lines = (" ".join([*map(endpoint, (leg.phone, leg.relay, peer.relay, peer.phone)), peer.side,
                       *rig.macs(peer.side)[::-1]]) for leg, peer in _directions(rig))
    rig.relay.run([TOOLS / "fill", *arguments], stdin="\n".join(lines))


def baseline(lab: Lab, count: int) -> Rig:
    """The generator and the sink alone."""
    rig = Rig(lab, with_relay=False)
    rig.calls = [new_legs(number) for number in range(count)]
    for leg in (leg for legs in rig.calls for leg in legs):
        leg.relay = leg.phone
    return rig.talk()


def floor(lab: Lab, count: int, hook: str = "xdp", family: int = 4) -> Rig:
    rig = Rig(lab)
    _plan_calls(rig, count, family)
    _fill(rig, f"{hook}{family}", *SIDES)
    return rig.talk()


def nftables(lab: Lab, count: int, flowtable: bool = False) -> Rig:
    rig = Rig(lab)
    _plan_calls(rig, count)
    if flowtable and rig.relay.run("nft -f -", stdin=FLOWTABLE_RULES, check=False).returncode:
        raise Unavailable("this kernel has no flowtables")
    legs = _directions(rig)
    rig.relay.run("nft -f -", stdin=NFT_RULES.format(
        to=", ".join("%s . %d : %s . %d" % (*leg.relay, *peer.phone) for leg, peer in legs),
        as_=", ".join("%s . %d : %s . %d" % (*leg.phone, *leg.relay) for leg, _ in legs)))
    rig.relay.sysctl("net.ipv4.ip_forward", 1)
    rig.relay.sysctl("net.netfilter.nf_conntrack_checksum", 0)  # a real NIC would have done it
    return rig.talk()


def latchd(lab: Lab, count: int, mode: str = "native", family: int = 4,
           build: Path = BUILD, options: Sequence[str] = ()) -> Rig:
    rig = Latchd(lab, mode, family, build, options).add_calls(count).talk()
    return rig if mode == "off" else rig.age()


def rtpengine(lab: Lab, count: int) -> Rig:
    return Rtpengine(lab).add_calls(count).talk()


def converting(lab: Lab, count: int, secure_caller: bool = False, payload: int = PAYLOAD,
               mode: str = "native") -> Rig:
    """RTP to SRTP and back, or SRTP to SRTP under another key."""
    rig = Latchd(lab, mode).add_converted_calls(count, secure_caller, payload).talk()
    # A big packet hides the cost of timing it.
    return rig.age() if mode != "off" and payload == PAYLOAD else rig


def rtpengine_converting(lab: Lab, count: int, secure_caller: bool = False,
                         payload: int = PAYLOAD) -> Rig:
    return Rtpengine(lab).add_converted_calls(count, secure_caller, payload).talk()


def refused(lab: Lab, count: int, build: Path = BUILD) -> Rig:
    """Latched calls, whose every port a stranger sprays."""
    rig = latchd(lab, count, build=build)
    rig.watched = False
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
    rig = Rig(lab)
    rig.watched = True
    _plan_calls(rig, count)
    rig.relay.ip(*(f"address add {_relay_addresses(rig, side)[1]}/24 dev {side}" for side in SIDES))
    relay = Relay(lab, f"--port-min={PORT_MIN}", f"--port-max={PORT_MIN + PORTS - 1}",
                  *(f"--interface={ip}" for side in SIDES for ip in _relay_addresses(rig, side)),
                  WHOLE_TABLE, mode="native", host=rig.relay, gro=False)
    relay.start().kill()
    _fill(rig, "latchd", relay.pin_dir / TABLE_PIN, _port_index(relay), PORT_MIN, PORTS)
    return rig.talk().age()


SUBJECTS: dict[str, Callable[[Lab, int], Rig]] = {
    "floor": floor,
    "native": latchd,
    "policed": partial(latchd, options=["--max-kbps=1000000"]),
    "floor-ipv6": partial(floor, family=6),
    "ipv6": partial(latchd, family=6),
    "floor-tc": partial(floor, hook="tc"),
    "tc": partial(latchd, mode="tc"),
    "refused": refused,
    "generic": partial(latchd, mode="generic"),
    "nftables": nftables,
    "flowtable": partial(nftables, flowtable=True),
    "socket": partial(latchd, mode="off"),
    "rtpengine": rtpengine,
}
PLAIN_SUBJECTS = list(SUBJECTS)
VIDEO = 1200 - 12  # bytes of payload
SRTP_SUBJECTS: dict[str, Callable[[Lab, int], Rig]] = {
    "to-srtp": converting,
    "to-srtp-tc": partial(converting, mode="tc"),
    "to-srtp-socket": partial(converting, mode="off"),
    "to-srtp-rtpengine": rtpengine_converting,
    "srtp": partial(converting, secure_caller=True),
    "srtp-rtpengine": partial(rtpengine_converting, secure_caller=True),
    "srtp-video": partial(converting, secure_caller=True, payload=VIDEO),
    "srtp-video-rtpengine": partial(rtpengine_converting, secure_caller=True, payload=VIDEO),
}
SUBJECTS |= {"filled": filled, **SRTP_SUBJECTS}
if RELEASE:
    SUBJECTS |= {"release": partial(latchd, build=Path(RELEASE)),
                 "release-ipv6": partial(latchd, family=6, build=Path(RELEASE)),
                 "release-refused": partial(refused, build=Path(RELEASE))}
