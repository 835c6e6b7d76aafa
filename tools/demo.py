#!/usr/bin/python3
"""Relay a real SIP call through a NAT, and tell what happens."""

import argparse
import itertools
import signal
import sys
import textwrap
import time
from contextlib import closing

from lab import MODES, Address, Lab, Phone, Relay, endpoint, sdp, wait_until
from lab.kamailio import RTPPROXY_SOCKET, Kamailio
from lab.sipp import MEDIA_PORT, RECORDING, EchoCall, recorded_packets

MAP = """\
  Alice (SIPp)          NAT                  latchd and Kamailio            Bob (SIPp)
  192.168.1.10 ---- 203.0.113.4 ---+--- 203.0.113.9 | 198.51.100.2 ---- 198.51.100.33
                         stranger, 203.0.113.66"""
INDENT = "   "
STRANGER_PACKETS = 25
_steps = itertools.count(1)


def heading(text: str) -> None:
    print(f"\n\033[1m{text}\033[0m" if sys.stdout.isatty() else f"\n{text}", flush=True)


def step(text: str) -> None:
    heading(f"{next(_steps)}. {text}")


def say(text: str) -> None:
    print(textwrap.indent(text.rstrip(), INDENT), flush=True)


def show_rewrite(name: str, before: str, after: str) -> None:
    def addresses(description: str) -> list[str]:
        return [line for line in description.splitlines() if line.startswith(("c=", "m="))]

    for label, old, new in zip((name, ""), addresses(before), addresses(after)):
        say(f"{label:<15}{old:<25} ->  {new}")


def set_up(lab: Lab, call: EchoCall) -> tuple[Address, Address]:
    """Returns the relay ports that Alice and Bob were told to send to."""
    offer, answer = call.description(lab.bob, "INVITE"), call.description(lab.alice, "200")
    step("Alice calls Bob. Kamailio has latchd put the relay's address into the SDP.")
    show_rewrite("Alice's offer", call.description(lab.relay, "INVITE"), offer)
    show_rewrite("Bob's answer", call.description(lab.relay, "200"), answer)
    return sdp.read(answer)[0].rtp, sdp.read(offer)[0].rtp


def play(lab: Lab, call: EchoCall, count: int) -> None:
    """Wait until the recording is back, or nothing more comes."""
    returned, last_change = 0, time.monotonic()
    while returned < count and time.monotonic() < last_change + 5:
        time.sleep(0.1)
        if (now := len(call.media(lab.alice))) > returned:
            returned, last_change = now, time.monotonic()
        if sys.stdout.isatty():
            print(f"{INDENT}{returned} of {count} packets are back", end="\r", flush=True)
    if sys.stdout.isatty():
        print("\033[K", end="")


def tell(lab: Lab, relay: Relay, call: EchoCall) -> bool:
    """Returns whether the story ended well."""
    stranger = Phone(lab.stranger)
    alice_port, bob_port = set_up(lab, call)

    step(f"A stranger guesses Alice's port, and sends {STRANGER_PACKETS} RTP packets to it first.")
    forged = stranger.send(STRANGER_PACKETS, to=alice_port)

    step(f"Alice plays {RECORDING.name}, and Bob echoes it. Their first packets make the latches.")
    wait_until(lambda: call.media(lab.alice), "the first echo", timeout=20)
    say(f"Alice wrote {endpoint((lab.alice.address(), MEDIA_PORT))}, but is really at "
        f"{relay.flow(alice_port)['latched']}. Bob is at {relay.flow(bob_port)['latched']}.")
    recording = recorded_packets()
    play(lab, call, len(recording))
    say("$ latchctl flows\n" + relay.latchctl("flows").stdout)

    returned = len({seen.data for seen in call.media(lab.alice)} & set(recording))
    injected = sum(seen.data in forged for seen in call.media(lab.bob))
    overheard = len(stranger.rtp.drain())
    total = relay.metric("latchd_forwarded_packets_total")
    in_kernel = relay.metric("latchd_forwarded_packets_total", path="fast")
    call.hang_up()

    step("Alice hangs up.")
    say(f"Alice     {len(recording)} packets sent, {returned} returned intact\n"
        f"latchd    {total:.0f} forwarded, {in_kernel:.0f} of them in the kernel\n"
        f"stranger  {len(forged)} sent, {injected} reached Bob, {overheard} overheard")
    return returned == len(recording) and not injected and not overheard


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--xdp-mode", choices=MODES, default="native")
    parser.add_argument("--protocol", choices=("ng", "rtpproxy"), default="ng",
                        help="what Kamailio speaks to latchd")
    options = parser.parse_args()
    ng = options.protocol == "ng"
    arguments = [] if ng else [f"--listen-rtpproxy={RTPPROXY_SOCKET}"]

    with Lab() as lab, closing(Relay(lab, *arguments, mode=options.xdp_mode)) as relay:
        lab.finish_checksums(lab.nat, lab.bob)
        relay.start()
        proxy = Kamailio(lab.relay, ng)
        heading(f"latchd --xdp-mode={relay.mode}, behind stock Kamailio {' '.join(proxy.defines)}")
        print(MAP)
        return 0 if tell(lab, relay, EchoCall(lab, proxy.address)) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("\nInterrupted. The lab is removed.", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
    except (OSError, RuntimeError) as error:
        sys.exit(f"demo: {error}")
