"""What DTLS handshakes cost, and how long a burst of them holds ng up."""

import argparse
import contextlib
import itertools
import select
import statistics
import time
from typing import Callable

from lab import Call, Lab, Ng, Phone, Process, Relay, wait_until
from lab.dtls import DtlsPhone, Handshake, Identity
from lab.rtpengine import start_rtpengine

from .limits import Probe
from .page import publish
from .report import table
from .rig import cpu_time
from .subjects import raise_descriptor_limit

BURST = 200
ROUNDS = 5
BUDGET_WINDOW = 0.14  # seconds; these phones repeat nothing, so no flight may be rationed away
_ports = itertools.count(10000, 2)

# Sends a flight of every handshake, and returns when each has its answer.
Exchange = Callable[[Callable[[], None], Callable[[], bool]], None]


def shake_hands(lab: Lab, ng: Ng, agent: Process, exchange: Exchange) -> float:
    """Set up a burst of calls. Return the agent's CPU time for one of their handshakes."""
    identity, bob = Identity(), Phone(lab.bob)
    handshakes = []
    for _ in range(BURST):
        phone = DtlsPhone(lab.stranger, "active", identity=identity, port=next(_ports))
        call = Call(ng, phone, bob)
        call.offer(transport_protocol="RTP/AVP", rtcp_mux=["demux"])
        call.answer()
        handshakes.append(Handshake(identity, phone.rtp, client=True))
    answers = select.poll()
    for handshake in handshakes:
        answers.register(handshake.port.socket, select.POLLIN)

    def send() -> None:
        for handshake, flight in flights.items():
            if flight:
                handshake.port.send(flight)

    before = cpu_time(agent)
    flights = {handshake: handshake.flight() for handshake in handshakes}
    while flights:
        time.sleep(BUDGET_WINDOW)
        exchange(send, lambda: len(answers.poll(0)) == len(flights))
        for handshake in list(flights):
            flights[handshake] = b"".join(handshake.flight(packet.data)
                                          for packet in handshake.port.drain(0))
            if handshake.done:
                del flights[handshake]
                answers.unregister(handshake.port.socket)
    return (cpu_time(agent) - before) / BURST


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench.handshakes", description=__doc__)
    parser.add_argument("--print", action="store_true", help="leave the page as it is")
    options = parser.parse_args()
    raise_descriptor_limit()

    def plainly(send: Callable[[], None], is_done: Callable[[], bool]) -> None:
        send()
        wait_until(is_done, "the next flight of each handshake")

    costs: dict[str, list[float]] = {"latchd": [], "rtpengine": []}
    waits: list[int] = []
    with Lab() as lab, contextlib.closing(Relay(lab)) as relay:
        probe = Probe(relay.start())
        peer, peer_ng = start_rtpengine(lab.relay, "--port-min=50000", "--port-max=59999",
                                        "--log-level=3", port=2224)
        for _ in range(ROUNDS):
            costs["latchd"].append(shake_hands(lab, relay.ng, relay.process, plainly))
            costs["rtpengine"].append(shake_hands(lab, peer_ng, peer, plainly))
        shake_hands(lab, relay.ng, relay.process,
                    lambda send, is_done: waits.append(probe.during(send, is_done)))

    text = table(["", "handshakes a second, on one core"],
                 [[name, f"{1e9 / statistics.median(each):,.0f}"] for name, each in costs.items()])
    text += f"\n\nA burst of {BURST} handshakes held ng up for {max(waits) / 1e6:.1f} ms at most."
    print(text)
    if not options.print:
        publish("handshakes", text)


if __name__ == "__main__":
    main()
