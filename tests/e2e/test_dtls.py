"""DTLS-SRTP ended at the relay, against phones made of pyOpenSSL. Bob always speaks plain RTP."""

import json
import signal

import pytest

from lab import Phone, Port, wait_until
from lab.call import Call
from lab.cluster import Pair
from lab.dtls import DtlsPhone, IceDtlsPhone, Identity
from lab.ice import REQUEST, message

TO_PLAIN = dict(transport_protocol="RTP/AVP", ICE="remove", rtcp_mux=["demux"])
TO_DTLS = dict(transport_protocol="UDP/TLS/RTP/SAVP", SDES=["off"], rtcp_mux=["offer"])


def call_from(ng, alice, bob, **keys):
    call = Call(ng, alice, bob)
    call.offer(**TO_PLAIN)
    call.answer(**keys)
    return call


def established(relay):
    return relay.metric("latchd_dtls_handshakes_total", result="established")


def why(relay, call, phone):
    report = json.loads(relay.latchctl("--json", "why", call.id, check=False).stdout)
    party, = (party for party in report["parties"] if party["tag"] == call.tag(phone))
    return party["finding"], " ".join(party["sentences"])


@pytest.mark.parametrize("mode", ["native", "off"])
def test_a_phone_behind_the_nat_shakes_hands_in_either_role(lab, relay, mode):
    for setup, mux, suite, family in [("actpass", True, "AES_CM_128_HMAC_SHA1_80", 4),
                                      ("active", False, "AEAD_AES_128_GCM", 6),
                                      ("passive", True, "AES_CM_128_HMAC_SHA1_80", 4)]:
        alice = DtlsPhone(lab.alice, setup, mux, Identity(suite), family)
        bob = Phone(lab.bob, family)
        call = call_from(relay.ng, alice, bob)
        assert alice.far_setup == ("active" if setup == "passive" else "passive")
        assert "fingerprint" not in call.offered
        if setup == "passive":
            assert "behind a NAT" in why(relay, call, alice)[1]
            alice.rtp.send(message(REQUEST, bytes(12), {}, "none"))
        alice.shake_hands()

        # As the server, she is done before the relay has read her last flight.
        wait_until(lambda: relay.flow(alice.rtp.remote)["rank"] == "proven", "a latch, by no media")
        alice.check_audio(bob)
        rtcp = alice.rtp if mux else alice.rtcp
        report = alice.report()
        rtcp.send(alice.keys[rtcp][0].protect_rtcp(report, 1))
        bob.rtcp.expect(report)
    assert established(relay) == 4


def test_nothing_passes_until_the_right_certificate_is_shown(lab, relay):
    alice, bob = DtlsPhone(lab.alice), Phone(lab.bob)
    call = call_from(relay.ng, alice, bob)
    neighbour, stranger = DtlsPhone(lab.neighbour), DtlsPhone(lab.stranger)
    for other in neighbour, stranger:
        other.aim(call.answered)
    assert why(relay, call, alice)[0] == "dtls_unfinished"

    stranger.begin()
    hers = alice.begin()
    hers.step(alice.rtp.receive().data)
    theirs = neighbour.begin()

    def is_found_out():
        found = why(relay, call, alice)[0] == "wrong_fingerprint"
        with pytest.raises(TimeoutError):
            theirs.finish(timeout=0.2)
        return found

    wait_until(is_found_out, "the mismatch")
    for phone in neighbour, alice, bob:
        phone.send(3)
    assert not bob.rtp.drain() and not stranger.rtp.drain(0) and not neighbour.rtp.drain(0)
    assert relay.flow(alice.rtp.remote)["latched"] is None

    alice.finish(hers)
    alice.check_audio(bob)
    assert why(relay, call, alice)[0] == "flowing"
    assert "a=fingerprint" in relay.log


@pytest.mark.parametrize("setup", ["active", "passive"])
def test_with_ice_the_handshake_is_on_any_checked_pair(lab, relay, setup):
    alice, bob = IceDtlsPhone(lab.alice, setup), Phone(lab.bob)
    call = call_from(relay.ng, alice, bob)
    unchecked, second = Port(lab.alice), Port(lab.alice)
    unchecked.remote = second.remote = alice.rtp.remote
    alice.begin(unchecked)

    alice.check()
    alice.check(port=second)
    port = second if setup == "active" else alice.rtp
    alice.finish(alice.begin(port))
    wait_until(lambda: established(relay), "the relay to read her last flight")
    assert not unchecked.drain(0)

    alice.keys[second], alice.rtp = alice.keys[port], second
    alice.check(nominate=True)
    alice.check_audio(bob)

    fingerprint = alice.far_fingerprint
    alice.restart()
    call.offer(), call.answer()
    alice.rtp = Port(lab.alice)
    alice.rtp.remote, alice.keys[alice.rtp] = second.remote, alice.keys[second]
    alice.check(nominate=True)
    assert alice.far_fingerprint == fingerprint
    alice.check_audio(bob)
    assert established(relay) == 1


@pytest.mark.parametrize("kind", [DtlsPhone, IceDtlsPhone])
def test_branches_of_a_fork_say_hello_before_they_answer(lab, relay, kind):
    bob, alice, neighbour = Phone(lab.bob), kind(lab.alice, "active"), kind(lab.neighbour, "active")
    call = relay.new_call(bob, alice)
    neighbour.aim(call.offer(**TO_DTLS, ICE="force" if kind is IceDtlsPhone else None))
    assert alice.far_setup == "actpass"

    for phone in alice, neighbour:
        if kind is IceDtlsPhone:
            phone.check(nominate=True)
        handshake = phone.begin()
        call.callee = phone
        call.answer(flags=["provisional"])
        phone.finish(handshake)
        phone.check_audio(bob)

    call.callee = alice
    call.answer()
    if kind is IceDtlsPhone:
        alice.check(nominate=True)
    alice.check_audio(bob)


def test_a_re_offer_keeps_the_keys_unless_the_fingerprint_is_new(lab, relay):
    alice, bob = DtlsPhone(lab.alice), Phone(lab.bob)
    call = call_from(relay.ng, alice, bob)
    alice.shake_hands()
    call.offer(), call.answer()
    alice.check_audio(bob)
    alice.setup = "active"
    call.offer(bob), call.answer(alice)
    alice.check_audio(bob)

    # Her new hello overtakes the answer that has her new fingerprint.
    call.offer(bob)
    alice.identity = Identity()
    handshake = alice.begin()
    call.answer(alice)
    alice.rtp.send(alice.keys[alice.rtp][0].protect(alice.next_packet(), alice.sequence))
    alice.finish(handshake)
    alice.check_audio(bob)


@pytest.mark.parametrize("mode", ["generic", "off"])
def test_keys_and_certificate_outlive_the_agent(lab, relay, mode):
    alice, bob = DtlsPhone(lab.alice), Phone(lab.bob)
    carol = DtlsPhone(lab.carol, "passive")
    call = call_from(relay.ng, alice, bob)
    other = call_from(relay.ng, carol, Phone(lab.bob))
    alice.shake_hands()
    alice.check_audio(bob)
    fingerprint = alice.far_fingerprint

    carol.shake_hands()
    last = DtlsPhone(lab.alice)
    unspoken = call_from(relay.ng, last, Phone(lab.bob))
    last.shake_hands()
    carol.rtp.drain(0)  # If she was slow, the relay has repeated a flight.
    relay.kill()
    if mode != "off":
        alice.check_audio(bob)
    relay.start()
    alice.check_audio(bob)
    last.check_audio(unspoken.callee)
    relay.restart(signal.SIGTERM)
    assert not carol.rtp.drain(), "no second ClientHello"
    carol.check_audio(other.callee)
    call.offer(), call.answer()
    alice.check_audio(bob)

    later = DtlsPhone(lab.alice)
    call_from(relay.ng, later, Phone(lab.bob))
    assert alice.far_fingerprint == later.far_fingerprint == fingerprint


def test_a_standby_has_the_keys_and_the_certificate(lab):
    pair = Pair(lab)
    first, second = pair.nodes
    first.set_address(True)
    alice, waiting, bob = DtlsPhone(lab.alice), DtlsPhone(lab.alice), Phone(lab.bob)
    call = call_from(pair.ng, alice, bob)
    other = call_from(pair.ng, waiting, Phone(lab.bob))
    alice.shake_hands()
    alice.check_audio(bob)
    wait_until(lambda: sum(bool(flow["latched"]) for flow in second.ctl("flows")) == 2,
               "the standby to follow")
    assert pair.redis("GETRANGE", pair.redis.keys()[call.id], 0, 12) == ["latchd-sealed"]

    first.set_address(False)
    second.set_address(True)
    alice.check_audio(bob)
    fingerprint = alice.far_fingerprint
    call.offer(), call.answer()
    assert alice.far_fingerprint == fingerprint
    waiting.shake_hands()
    waiting.check_audio(other.callee)
