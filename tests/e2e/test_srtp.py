"""Calls whose SRTP ends at the relay: what the parties hear, through restarts and a takeover."""

import base64
import re
import signal
import struct

import pytest

from lab import Call, Phone, rtp, wait_until
from lab.cluster import Pair
from lab.records import read_records
from lab.srtp import DEFAULT_SUITE, Key, SecurePhone

TAG = 10


class Converted(Call):
    """Alice, behind her NAT, speaks SRTP. Bob is plain."""

    def __init__(self, lab, ng, suite=DEFAULT_SUITE):
        super().__init__(ng, SecurePhone(lab.alice, Key(suite)), Phone(lab.bob))
        self.alice, self.bob = self.caller, self.callee
        self.exchange()

    def exchange(self):
        assert "crypto" not in self.offer(transport_protocol="RTP/AVP")
        suite, master = re.search(r"a=crypto:1 (\S+) inline:([\w+/=]+)", self.answer()).groups()
        self.relay_key = Key(suite, master=base64.b64decode(master))

    def as_bob_hears(self, packets):
        return [packet[:12] + rtp.FRAME for packet in packets]

    def as_alice_hears(self, packets):
        return [self.relay_key.protect(packet, rtp.header(packet).sequence) for packet in packets]

    def check_audio(self, count=5):
        self.bob.hears(self.as_bob_hears(self.alice.send(count)))
        self.alice.hears(self.as_alice_hears(self.bob.send(count)))

    def check_renumbered_audio(self, count=5):
        """Return the sequence numbers under which Alice hears Bob."""
        sent = self.bob.send(count)
        # The agent sends the first, and those that follow in XDP may overtake it.
        heard = sorted(self.alice.receive(count), key=lambda packet: packet.rtp.sequence)
        numbers = [packet.rtp.sequence for packet in heard]
        renumbered = [packet[:2] + struct.pack("!H", number) + packet[4:]
                      for packet, number in zip(sent, numbers)]
        assert [packet.data for packet in heard] == self.as_alice_hears(renumbered)
        return numbers

    def check_rtcp(self):
        """Return the SRTCP index under which Alice hears Bob's report."""
        report = Phone.report(self.alice, b"alice@secure")
        self.alice.reports += 1
        self.alice.rtcp.send(self.alice.key.protect_rtcp(report, self.alice.reports))
        self.bob.rtcp.expect(report)
        report = self.bob.rtcp.send(self.bob.report())
        heard = self.alice.rtcp.receive().data
        trailer = heard[-4:] if "GCM" in self.relay_key.suite else heard[-4 - TAG:-TAG]
        index = int.from_bytes(trailer, "big") & 0x7fffffff
        assert heard == self.relay_key.protect_rtcp(report, index)
        return index

    def secrets(self):
        return [key.inline().removeprefix("inline:") for key in (self.alice.key, self.relay_key)]


def test_a_converted_call_is_heard_shown_and_guarded(lab, relay, mode):
    call = Converted(lab, relay.ng)
    alice, bob = call.alice, call.bob
    call.check_audio(1)
    call.check_audio()
    call.check_rtcp()
    forged = SecurePhone(lab.neighbour)
    forged.ssrc, forged.sequence = alice.ssrc, alice.sequence
    forged.send(to=alice.rtp.remote)
    alice.rtp.send(alice.sent[-1])
    alice.rtp.send(Phone.next_packet(alice))
    bob.rtp.send(b"no RTP, and so no way to protect it")
    assert bob.rtp.drain() == [] and alice.rtp.drain(0) == []

    secure, plain = relay.flow(alice.rtp.remote), relay.flow(bob.rtp.remote)
    assert (secure["protection"], secure["srtp_suite"]) == ("sdes", DEFAULT_SUITE)
    assert (plain["protection"], plain["srtp_suite"]) == ("none", None)
    assert secure["rank"] == "proven" and secure["refused"] == 3
    assert secure["drops"]["replayed"] == 1 and plain["drops"] == {"not_rtp": 1}
    for flow in secure, plain:
        assert flow["path"] == ("socket" if mode == "off" else "fast")
        assert flow["fast_packets"] == (0 if mode == "off" else 5)
    assert relay.flow(alice.rtcp.remote)["cname"] == "alice@secure"

    # Alice brings a new key, and goes on with the old one until the answer reaches her.
    old, new = alice.key, Key()
    alice.key = new
    call.exchange()
    for alice.key in old, new, new:
        call.check_audio(2)

    shown = "".join(relay.latchctl(*command).stdout for command in (
        ["flows"], ["show", call.id], ["why", call.id], ["--json", "show", call.id]))
    assert "sdes" in shown
    assert not any(secret in shown + relay.log + str(call.query()) for secret in call.secrets())


def test_a_frame_with_no_room_at_its_tail_still_gets_its_tag(lab, relay, xdp_mode):
    """A veth leaves less than a tag's room after about one length in ten."""
    call = Converted(lab, relay.ng)
    call.check_audio(1)
    for first in range(0, 1400, 50):
        sent = [call.bob.send(payload=bytes(size))[0] for size in range(first, first + 50)]
        call.alice.hears(call.as_alice_hears(sent))
    # Generic XDP may not move the head of a packet whose checksum is left to the device.
    fast = relay.flow(call.bob.rtp.remote)["fast_packets"]
    assert fast >= (1000 if xdp_mode == "generic" else 1400)


@pytest.mark.parametrize("suite, option", [("AEAD_AES_256_GCM", "--srtp-path=fast"),
                                           (DEFAULT_SUITE, "--srtp-path=socket")])
def test_the_socket_path_says_why_and_outlives_the_agent(lab, start_relay, suite, option):
    relay = start_relay(option)
    call = Converted(lab, relay.ng, suite)
    call.check_audio()
    index = call.check_rtcp()
    relay.restart()
    call.alice.rtp.send(call.alice.sent[-1])
    call.check_audio()
    call.bob.rtp.send(call.bob.sent[0][:12] + b"other words under an old number")
    assert all(packet.rtp.sequence > call.bob.sequence for packet in call.alice.rtp.drain())
    assert call.check_rtcp() > index
    flow = relay.flow(call.alice.rtp.remote)
    assert (flow["path"], flow["fast_packets"], flow["drops"]) == ("socket", 0, {"replayed": 1})
    assert ("--srtp-path" if "socket" in option else "AES_CM_128") in flow["path_why"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["kill", "upgrade"])
def test_a_restart_loses_no_packet_of_a_converted_call(lab, relay, xdp_mode, how):
    call = Converted(lab, relay.ng)
    alice, bob = call.alice, call.bob
    call.check_audio()
    index = call.check_rtcp()
    heard = []
    with alice.talking(0.01) as from_alice, bob.talking(0.01) as from_bob:
        for _ in range(2):
            relay.stop(how)
            heard += bob.rtp.drain(0) + bob.receive(5)
            relay.start()
            heard += bob.rtp.drain(0) + bob.receive(5)
    alice.hears(call.as_alice_hears(from_bob))
    bob.hears(list(set(call.as_bob_hears(from_alice)) - {packet.data for packet in heard}))
    for phone in alice, bob:
        assert relay.flow(phone.rtp.remote)["packets"] == len(phone.sent)
    assert call.check_rtcp() > index
    assert len(list(relay.pin_dir.glob("programs-*"))) == 1


def test_a_standby_takes_a_converted_call_over_and_repeats_no_index(lab):
    pair = Pair(lab)
    first, second = pair.nodes
    first.set_address(True)
    call = Converted(lab, pair.ng)
    alice, bob = call.alice, call.bob
    call.check_audio()
    call.check_rtcp()
    # Alice's count rolls over twice, and the record must follow it.
    for _ in range(5):
        alice.sequence += 30000
        call.check_audio(1)
    wait_until(lambda: any(b"7:highesti%de" % alice.sequence in record
                           for record in read_records(second.run_dir)),
               "the standby's record to catch up")
    call.check_audio(20)
    index, highest = call.check_rtcp(), bob.sequence

    first.kill()
    first.move_address(False)
    second.set_address(True)
    bob.sequence -= 10
    assert min(call.check_renumbered_audio()) > highest
    bob.hears(call.as_bob_hears(alice.send(5)))
    assert call.check_rtcp() > index
    call.check_renumbered_audio()
    assert second.flow(bob.rtp.remote)["fast_packets"] >= 5
