"""A real SIP call: SIPp plays a recording from Alice to a SIPp at Bob's, which echoes it."""

import struct
from pathlib import Path

from .host import Address, Host, Process, endpoint
from .network import Lab
from .sip import Message, UserAgent
from .tap import Datagram, Tap
from .wait import wait_until

SCENARIOS = Path(__file__).with_name("scenarios")
RECORDING = Path("/usr/share/sip-tester/g711a.pcap")
SIP_PORT, MEDIA_PORT = 5060, 6000


def recorded_packets() -> list[bytes]:
    """The recording's RTP packets."""
    data, at, packets = RECORDING.read_bytes(), 24, []
    while at < len(data):
        length, = struct.unpack_from("<I", data, at + 8)
        packets.append(data[at + 16:at + 16 + length][42:])  # after Ethernet, IPv4 and UDP
        at += 16 + length
    return packets


def _start(host: Host, scenario: str, *arguments: object) -> Process:
    return host.start(["sipp", "-sf", SCENARIOS / scenario, "-i", host.address(), "-p", SIP_PORT,
                       "-mp", MEDIA_PORT, "-m", 1, "-nostdin", *arguments], cwd=host.dir)


class EchoCall:
    def __init__(self, lab: Lab, proxy: Address, call_id: str = "demo") -> None:
        self.id = call_id
        self._lab = lab
        self._taps = {host: Tap(host) for host in (lab.alice, lab.relay, lab.bob)}
        self._callee = _start(lab.bob, "callee.xml", "-rtp_echo")
        UserAgent(lab.bob, proxy).register((lab.bob.address(), SIP_PORT))
        wait_until(lambda: lab.bob.listens(SIP_PORT), "Bob's SIPp")
        self._caller = _start(lab.alice, "caller.xml", "-s", "bob", "-cid_str", call_id,
                              endpoint(proxy))

    def description(self, host: Host, kind: str) -> str:
        """Wait for the SDP in the "INVITE" or the "200" that reaches a host."""
        def find() -> str:
            messages = (Message.parse(seen.data) for seen in self._taps[host].datagrams(SIP_PORT))
            return next((found.body for found in messages if found.body and found.kind == kind), "")
        return wait_until(find, f"the {kind} to reach {host.name}", timeout=20)

    def media(self, host: Host) -> list[Datagram]:
        """The RTP that has reached Alice or Bob."""
        return self._taps[host].datagrams(MEDIA_PORT)

    def hang_up(self) -> None:
        cue = UserAgent(self._lab.alice, (self._lab.alice.address(), SIP_PORT))
        cue.dialog.call_id = self.id
        cue.request("INFO")
        for process in self._caller, self._callee:
            if process.wait(20):
                raise RuntimeError(f"SIPp reports a failed call:\n{process.log}")
