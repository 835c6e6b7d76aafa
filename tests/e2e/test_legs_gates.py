"""A leg's gates, limit and counts, with the agent alive, dead, restarted and replaced."""

import time

import pytest

from lab import Phone, wait_until
from lab.cluster import Pair
from test_api import Client
from test_legs import add, add_two_streams, legs, talk

G711_BITS = 200 * 8  # from the IP header
FLOOD = 1000


def joined(lab, api, **keys):
    alice = add(api, "c", "alice", Phone(lab.alice), **keys)
    bob = add(api, "c", "bob", Phone(lab.bob))
    api("join", call_id="c", leg="alice", to="bob")
    return alice, bob


def who_hears(alice, bob):
    """RTCP follows the media, and passes in every mode."""
    said = {"alice": alice.send(3), "bob": bob.send(3)}
    bob.rtcp.expect(alice.rtcp.send(alice.report()))
    alice.rtcp.expect(bob.rtcp.send(bob.report()))
    return {name: [speaker for packet in phone.rtp.drain(0.05)
                   for speaker in said if packet.data in said[speaker]]
            for name, phone in (("alice", alice), ("bob", bob))}


def test_each_mode_gates_and_counts(lab, relay, mode):
    alice, bob = joined(lab, Client(relay), mode="inactive")
    sent = {"alice": 0, "bob": 0}
    for leg_mode, to_alice, to_bob in [
            ("inactive", "", ""), ("sendrecv", "bob", "alice"), ("recvonly", "", "alice"),
            ("loopback", "alice", ""), ("sendonly", "bob", ""), ("inactive", "", "")]:
        Client(relay)("leg", call_id="c", leg="alice", mode=leg_mode)
        expected = {"alice": to_alice.split() * 3, "bob": to_bob.split() * 3}
        assert who_hears(alice, bob) == expected, leg_mode
        rounds = 1
        if mode != "off" and leg_mode in ("recvonly", "loopback"):
            relay.kill()
            assert who_hears(alice, bob) == expected, leg_mode
            relay.start()
            rounds = 2
        for name in sent:
            sent[name] += rounds * len(expected[name])
    assert relay.flow(alice.rtp.remote)["sent_packets"] == sent["alice"]
    assert relay.flow(bob.rtp.remote)["sent_packets"] == sent["bob"]
    assert relay.flow(bob.rtp.remote)["sent_bytes"] == sent["bob"] * len(alice.sent[0])
    assert relay.flow(alice.rtp.remote)["drops"] == {"gated": 9}
    assert "mode is inactive" in " ".join(relay.latchctl("why", "c").stdout.split())


def findings(relay, call_id):
    parties = Client(relay)("why", call_id=call_id)["parties"]
    return {party["tag"]: party["finding"] for party in parties}


def flood(phones, listeners, kbps, relay=None, call_id="c"):
    """Checks that a flood gets no more through than the limit and a second's burst.

    `relay` is left out while the agent is dead.
    """
    began, heard = time.monotonic(), 0
    for _ in range(FLOOD // 100):
        for phone in phones:
            phone.send(100 // len(phones))
        if relay:  # No request overtakes media, so nothing is left in a socket, or overflows it.
            Client(relay)("query", call_id=call_id)
        heard += sum(len(listener.rtp.drain(0)) for listener in listeners)
    heard += sum(len(listener.rtp.drain(0.05)) for listener in listeners)
    assert heard <= kbps * 1000 * (1.01 + time.monotonic() - began) / G711_BITS
    return heard


def test_a_flood_is_policed_and_speech_beside_it_is_not(lab, start_relay, mode):
    relay = start_relay("--max-kbps=96")
    call, beside = relay.call(), relay.call(Phone(lab.neighbour), Phone(lab.carol))
    alice, bob = call.caller, call.callee
    with beside.caller.talking() as speech:
        assert flood([alice], [bob], 96, relay, call.id) >= 60
        alice.hears(bob.send(5))
        assert findings(relay, call.id)[call.tag(alice)] == "policed"
        if mode != "off":
            relay.kill()
            flood([alice], [bob], 96)
            relay.start()
        flood([alice], [bob], 96, relay, call.id)
    beside.callee.hears(speech)
    assert relay.metric("latchd_dropped_packets_total", reason="policed") > 0

    Client(relay)("leg", call_id=call.id, leg=call.tag(alice), max_kbps=100000)
    time.sleep(0.02)  # The bucket was empty, and a tick of the clock refills it enough.
    bob.hears(alice.send(100))


def test_why_notes_a_flood_with_no_limit_and_streams_share_one(lab, relay):
    api = Client(relay)
    audio, video = add_two_streams(lab, api)
    assert findings(relay, "c")["a"] == "no_partner"
    api("join", call_id="c", leg="a", to="b")
    talk(*audio)
    talk(*video)
    assert findings(relay, "c")["a"] == "flowing"
    wait_until(lambda: audio[0].send(500) and findings(relay, "c")["a"] == "flooding",
               "the finding", timeout=20)
    audio[1].rtp.drain()
    api("leg", call_id="c", leg="a", max_kbps=320)
    assert flood([audio[0], video[0]], [audio[1], video[1]], 320, relay) >= 200


@pytest.mark.parametrize("mode", ["native", "off"])
def test_who_may_latch(lab, relay, mode):
    api, stranger = Client(relay), Phone(lab.stranger)
    alice, bob = joined(lab, api, allow=[f"{stranger.ip}/32"])
    stranger.rtp.remote = alice.rtp.remote
    talk(stranger, bob)
    api("leg", call_id="c", leg="alice", relatch=True)
    talk(alice, bob)

    api("leg", call_id="c", leg="bob", latch="off", relatch=True)
    relay.restart()
    other_port = Phone(lab.bob)
    other_port.send(3, to=bob.rtp.remote)
    talk(alice, bob)
    assert relay.flow(bob.rtp.remote)["drops"] == {"not_allowed": 3}
    Client(relay)("leg", call_id="c", leg="alice", relatch=True)
    talk(stranger, bob)


def test_a_standby_keeps_the_gate_the_limit_and_the_counts(lab):
    active, standby = Pair(lab).nodes
    active.move_address(True)
    api = Client(active)
    wait_until(lambda: api("status")["ready"], "the address to be noticed")
    alice, bob = joined(lab, api, max_kbps=80)
    bob.hears(alice.send(7))  # Bob has sent nothing, and still has a count to be kept.
    api("leg", call_id="c", leg="alice", mode="recvonly")
    api = Client(standby)
    wait_until(lambda: standby.standby_calls() and legs(api, "c")["alice"]["mode"] == "recvonly",
               "the standby to have the call")
    active.kill()
    active.move_address(False)
    standby.move_address(True)
    wait_until(lambda: api("status")["calls"] == 1, "the standby to take over")
    assert who_hears(alice, bob) == {"alice": [], "bob": ["alice"] * 3}
    heard = flood([alice], [bob], 80, standby)
    assert standby.flow(bob.rtp.remote)["sent_packets"] == 7 + 3 + heard
