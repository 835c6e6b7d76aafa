"""Many calls with media, through a pair whose active node loses its links."""

import resource
import socket
import struct
import time
from dataclasses import dataclass

from . import arrival, rtp, sdp
from .cluster import CORE_ADDRESS, Node, Pair
from .host import SO_RCVBUFFORCE, Host
from .network import Lab
from .wait import wait_until

ETH_P_ARP = 0x0806
ROUND = 0.02  # seconds, at the least
ROUNDS_AFTER_MOVE = 20


def _receive(sock: socket.socket) -> list[tuple[bytes, float]]:
    """All that is queued, each with the kernel's time of arrival."""
    found: list[tuple[bytes, float]] = []
    while True:
        try:
            data, control, _, _ = sock.recvmsg(64, 64)
        except BlockingIOError:
            return found
        found.append((data, arrival.read(control)))


def _with_arrival_times(sock: socket.socket) -> socket.socket:
    arrival.ask(sock)
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 20)
    sock.setblocking(False)
    return sock


class Party:
    def __init__(self, host: Host, port: int) -> None:
        self.host = host
        self.address = host.address(), port
        self.socket = _with_arrival_times(host.udp(*self.address))
        self.sent: list[float] = []  # by sequence number

    def keys(self) -> dict[str, object]:
        return dict(sdp=sdp.build(*self.address, [], sdp.G711),
                    received_from=["IP4", self.host.public_address()])

    def aim(self, description: str) -> None:
        self.remote = sdp.read(description)[0].rtp

    def heard(self) -> dict[int, float]:
        """When each sequence number arrived, since the last time that this was asked."""
        return {struct.unpack_from("!H", data, 2)[0]: at for data, at in _receive(self.socket)}


@dataclass
class Gap:
    """Times are in seconds. All but the first and last are of the worst direction of any call."""

    noticed: float  # from the cut until the address moved
    last_lost: float  # from then until the last packet that was lost was sent
    first_heard: float  # and until a packet arrived
    held: float  # the time that this packet took on its way
    round: float  # between two packets of a party


class Crowd:
    """Calls from Alice, behind the NAT, to Bob. They are latched, and the standby knows it."""

    def __init__(self, lab: Lab, pair: Pair, count: int) -> None:
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        self.lab, self.pair = lab, pair
        self.calls = {f"crowd-{number}": (Party(lab.alice, 10000 + 2 * number),
                                          Party(lab.bob, 10000 + 2 * number))
                      for number in range(count)}
        self.parties = [party for both in self.calls.values() for party in both]
        for call_id in self.calls:
            self.exchange(call_id)

        def all_are_latched() -> bool:
            self.speak()
            return pair.redis.latches() == 2 * count
        wait_until(all_are_latched, "the latches to reach Redis", timeout=60, interval=0.2)

    def exchange(self, call_id: str) -> None:
        alice, bob = self.calls[call_id]
        ng = self.pair.ng
        bob.aim(ng("offer", call_id=call_id, from_tag="alice", direction=["pub", "core"],
                   **alice.keys())["sdp"])
        alice.aim(ng("answer", call_id=call_id, from_tag="alice", to_tag="bob",
                     **bob.keys())["sdp"])

    def speak(self) -> None:
        """One packet from each party."""
        sequence = len(self.parties[0].sent)
        packet = rtp.packet(7362, sequence, sequence * len(rtp.FRAME))
        due = time.monotonic() + ROUND
        for party in self.parties:
            party.sent.append(time.time())
            party.socket.sendto(packet, party.remote)
        time.sleep(max(due - time.monotonic(), 0))

    def fail_over(self, active: Node, standby: Node) -> Gap:
        wait_until(lambda: standby.standby_calls() == len(self.calls), "the standby to follow", 60)
        arp = _with_arrival_times(
            self.lab.bob.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_ARP)))
        claim = (bytes.fromhex(standby.host.links["core"].mac.replace(":", ""))
                 + socket.inet_aton(CORE_ADDRESS))

        def when_claimed() -> float | None:
            self.speak()
            return next((at for data, at in _receive(arp) if data[8:18] == claim), None)

        cut = time.time()
        active.set_links("down")
        moved = wait_until(when_claimed, "the address to move", timeout=20, interval=0)
        for _ in range(ROUNDS_AFTER_MOVE):
            self.speak()
        # A packet that waits for the agent is late, and not lost.
        wait_until(lambda: set(standby.host.run("ss -Huan").stdout.split()[1::5]) == {"0"},
                   "the standby's sockets to be read", timeout=60)
        time.sleep(0.1)
        return self._gap(cut, moved)

    def _gap(self, cut: float, moved: float) -> Gap:
        last_lost = first_heard = held = 0.0
        for both in self.calls.values():
            for speaker, listener in both, both[::-1]:
                heard = listener.heard()
                lost = [at for sequence, at in enumerate(speaker.sent) if sequence not in heard]
                last_lost = max(last_lost, max(lost, default=0) - moved)
                arrived, sent = min(((at, speaker.sent[sequence]) for sequence, at in heard.items()
                                     if at > moved), default=(float("inf"), 0))
                first_heard, held = max(first_heard, arrived - moved), max(held, arrived - sent)
        since = [at for at in self.parties[0].sent if at > cut]
        return Gap(moved - cut, last_lost, first_heard, held,
                   (since[-1] - since[0]) / (len(since) - 1))
