"""Digits, and a leg that falls silent and resumes."""

import struct
import time

import pytest

from lab import Phone, rtp
from lab.srtp import SecurePhone
from test_api import Client

EVENTS = "a=rtpmap:101 telephone-event/8000"
END = 0x80


class Subscriber(Client):
    def __init__(self, relay):
        super().__init__(relay)
        self.socket.settimeout(10)
        self("subscribe")

    def next(self, *kinds):
        while (event := self.read())["event"] not in kinds:
            pass
        return event

    def digit(self):
        event = self.next("dtmf")
        return event["tag"], event["digit"], event["duration_ms"]


def press(phone, key, ticks=800, ends=3):
    """Sends the packets of one key press, and returns the last."""
    start = phone.timestamp = phone.timestamp + 2 * ticks
    for flags, duration in [(0, ticks // 4), (0, ticks // 2)] + [(END, ticks)] * ends:
        phone.timestamp = start - len(rtp.FRAME)
        event = struct.pack("!BBH", "0123456789*#ABCD".index(key), flags | 10, duration)
        packet = phone.rtp.send(phone.next_packet(payload=event, payload_type=101))
    return packet


def signal(relay, caller, callee, lines=(EVENTS,), types="8 101", **keys):
    def describe(phone):
        profile = "RTP/SAVP" if isinstance(phone, SecurePhone) else "RTP/AVP"
        return phone.sdp(*lines, media=f"audio {{port}} {profile} {types}")

    call = relay.new_call(caller, callee)
    call.offer(sdp=describe(caller), **keys)
    call.answer(sdp=describe(callee))
    return call


def test_each_digit_is_told_once_and_kept_nowhere(lab, start_relay, mode):
    relay = start_relay("--log-level=7")
    events, alice, bob = Subscriber(relay), Phone(lab.alice), Phone(lab.bob)
    call = signal(relay, alice, bob)
    call.check_audio(10)
    for key, ends in zip("4#4D", (3, 1, 0, 0)):
        bob.rtp.expect(press(alice, key, ends=ends))
    tag = call.tag(alice)
    assert [events.digit() for _ in range(4)] == \
        [(tag, "4", 100), (tag, "#", 100), (tag, "4", 50), (tag, "D", 50)]
    assert relay.flow(alice.rtp.remote)["socket_packets"] == 0 or mode == "off"

    relay.restart()
    events = Subscriber(relay)
    Client(relay)("leg", call_id=call.id, leg=call.tag(bob), mode="inactive")
    press(bob, "*")
    assert events.digit() == (call.tag(bob), "*", 100)
    call.delete()
    assert events.next("dtmf", "ended")["event"] == "ended"
    kept = relay.log + relay.latchctl("--json", "show", "--ended", call.id).stdout
    assert "dtmf" not in kept and "digit" not in kept


def test_a_digit_keeps_the_time_of_its_own_clock(lab, relay):
    events, alice = Subscriber(relay), Phone(lab.alice)
    lines = EVENTS.replace("8000", "48000"), "a=rtpmap:111 opus/48000/2"
    signal(relay, alice, Phone(lab.bob), lines, "8 111 101")
    press(alice, "1", ticks=4800)
    assert events.digit()[1:] == ("1", 100)


@pytest.mark.parametrize("mode", ["native", "off"])
def test_digits_are_read_only_where_srtp_ends(lab, relay, mode):
    events = Subscriber(relay)
    private = signal(relay, SecurePhone(lab.neighbour), SecurePhone(lab.carol))
    private.callee.rtp.expect(press(private.caller, "9"))

    alice, bob = SecurePhone(lab.alice), Phone(lab.bob)
    call = signal(relay, alice, bob, transport_protocol="RTP/AVP")
    for phone, other in (alice, bob), (bob, alice):
        phone.send(1)
        heard = other.receive(1)  # The agent takes an SSRC's first packet, and XDP only then.
        press(phone, "7")
        assert events.digit() == (call.tag(phone), "7", 100)
        size = sum(len(packet.data) for packet in heard + other.receive(5))
        assert relay.flow(other.rtp.remote)["sent_bytes"] == size
    Client(relay)("leg", call_id=call.id, leg=call.tag(alice), mode="sendonly")
    press(alice, "0")
    assert events.digit() == (call.tag(alice), "0", 100)
    assert relay.flow(bob.rtp.remote)["fast_packets"] == (0 if mode == "off" else 5)


def test_a_leg_is_silent_at_its_own_time_and_resumes(relay):
    events, call = Subscriber(relay), relay.call()
    Client(relay)("leg", call_id=call.id, leg=call.tag(call.caller), silent_s=1)
    began = time.monotonic()
    call.check_audio()
    # The callee stopped at the same moment, and has the usual five seconds.
    assert events.next("silent", "resumed")["tag"] == call.tag(call.caller)
    assert time.monotonic() - began > 0.99
    call.caller.send(1)
    told = [events.next("silent", "resumed") for _ in range(2)]
    assert [(event["event"], event["tag"]) for event in told] == \
        [("resumed", call.tag(call.caller)), ("silent", call.tag(call.caller))]
