"""Legs that a controller makes, joins and removes one at a time."""

import base64
import json
import re

import pytest

from lab import ROOT, Phone, endpoint, wait_until
from lab.cluster import Pair
from lab.srtp import DEFAULT_SUITE, Key, SecurePhone
from test_api import Client, aim, party


def add(api, call_id, leg, phone, **keys):
    interface = "core" if phone.ip.startswith("198.") else "pub"
    aim(phone, api("leg", call_id=call_id, leg=leg, interface=interface, **party(phone), **keys))
    return phone


def add_two_streams(lab, api):
    """Makes the legs a and b of the call c. Returns their phones for audio, and those for video."""
    audio, video = ([Phone(lab.bob), Phone(lab.carol)] for _ in range(2))
    for index, name in enumerate("ab"):
        media = [{"rtp": endpoint(phones[index].rtp.address)} for phones in (audio, video)]
        result = api("leg", call_id="c", leg=name, interface="core", media=media)
        aim(audio[index], result)
        aim(video[index], {"media": result["media"][1:]})
    return audio, video


def talk(one, other, count=5):
    """The first may be behind a NAT, so it speaks first."""
    other.hears(one.send(count))
    one.hears(other.send(count))


def is_unheard(speaker, listener):
    packets = speaker.send(3)
    return not set(packets) & {packet.data for packet in listener.rtp.drain()}


def legs(api, call_id):
    return {leg["tag"]: leg for leg in api("query", call_id=call_id)["parties"]}


def test_the_documented_jobs_of_a_b2bua(lab, relay):
    manual = (ROOT / "docs/api.md").read_text()
    phones = {("c1", "alice"): Phone(lab.alice, port=5004),
              ("c1", "bob"): Phone(lab.bob, port=5004),
              ("c2", "bob"): Phone(lab.bob, port=5006),
              ("c2", "carol"): Phone(lab.carol, port=5004)}
    alice, bob, bobs_other_line, carol = phones.values()

    def run(title):
        api, results = Client(relay), []
        section = manual.split(f"### {title}\n")[1].split("\n#")[0]
        for request in map(json.loads, re.findall(r"^    > (.*)", section, re.M)):
            results.append(api(**request))
            if request["command"] == "leg":
                aim(phones[request["call_id"], request["leg"]], results[-1])
        return results

    run("Set-up")
    run("Early-media gating")
    assert is_unheard(alice, bob)
    alice.hears(bob.send(5))
    run("Answer")
    talk(alice, bob)
    run("Hold")
    assert is_unheard(alice, bob) and is_unheard(bob, alice)
    run("Consultation")
    talk(bobs_other_line, carol)
    *_, first, second = run("Attended transfer")
    talk(alice, carol)
    assert (first["leg"]["packets"], first["leg"]["sent_packets"]) == (13, 5)
    assert second["leg"]["bytes"] == second["leg"]["sent_bytes"] == 5 * len(carol.sent[0])

    relay.restart()
    listing, call = run("Resync")
    assert [one["call_id"] for one in listing["calls"]] == ["c1", "c2"]
    assert [(leg["data"], leg["to"], leg["to_call_id"]) for leg in call["parties"]] == \
        [("dialog 17", "carol", "c2")]
    assert call["flows"][0]["advertised"] == endpoint(alice.rtp.remote)
    talk(alice, carol)


def test_a_join_across_calls_stays_in_xdp_and_outlives_the_agent(lab, relay, xdp_mode):
    first, second = relay.call(), relay.call(Phone(lab.neighbour), Phone(lab.carol))
    first.check_audio()
    second.check_audio()
    alice, bob, carol = first.caller, first.callee, second.callee
    api = Client(relay)
    with alice.talking(0.002):
        api("join", call_id=first.id, leg=first.tag(alice), to_call_id=second.id,
            to=second.tag(carol))
        later = alice.sequence + 2
        carol.receive(20)
    assert all(packet.rtp.sequence < later for packet in bob.rtp.drain())
    assert is_unheard(bob, alice)

    first.offer()  # This is a session refresh, which must not take Alice back.
    first.answer()
    talk(alice, carol)
    assert relay.flow(alice.rtp.remote)["socket_packets"] == 0
    with alice.talking(0.02) as packets:
        relay.restart()
    carol.hears(packets)

    api = Client(relay)
    flow = relay.flow(alice.rtp.remote)
    assert "no_destination" not in flow["drops"] and flow["packets"] == len(alice.sent)
    api("delete", call_id=second.id)
    assert is_unheard(alice, carol) and legs(api, first.id)[first.tag(alice)]["to"] is None
    api("join", call_id=first.id, leg=first.tag(alice), to=first.tag(bob))
    talk(alice, bob)


def test_a_standby_takes_over_the_legs_and_their_join(lab):
    active, standby = Pair(lab).nodes
    active.move_address(True)
    api = Client(active)
    wait_until(lambda: api("status")["ready"], "the address to be noticed")
    alice = add(api, "one", "alice", Phone(lab.alice), max_kbps=500)
    bob = add(api, "two", "bob", Phone(lab.bob), dscp=10)
    api("join", call_id="one", leg="alice", to_call_id="two", to="bob")
    talk(alice, bob)
    api("leg", call_id="one", leg="alice", data="kept")
    api("leg", call_id="two", leg="bob", mode="sendonly")
    api = Client(standby)
    wait_until(lambda: standby.standby_calls() == 2, "the standby to have both calls")
    wait_until(lambda: legs(api, "one")["alice"]["data"], "it to have the data")
    wait_until(lambda: legs(api, "two")["bob"]["mode"] == "sendonly", "it to have the mode")
    active.move_address(False)
    standby.move_address(True)
    wait_until(lambda: api("status")["calls"] == 2, "the standby to take over")
    assert {packet.tos for packet in bob.hears(alice.send(5))} == {40}
    assert is_unheard(bob, alice)
    leg = legs(api, "one")["alice"]
    assert (leg["data"], leg["max_kbps"]) == ("kept", 500)
    assert (leg["packets"], leg["sent_packets"]) == (10, 5)


def test_figures_stay_with_their_leg(lab, relay):
    call = relay.call()
    alice, bob, api = call.caller, call.callee, Client(relay)
    bob.hears(alice.send(4))
    for _ in range(20):
        alice.hears(bob.send(4))
        bob.sequence += 1

    eve = Phone(lab.carol)
    keys = dict(call_id=call.id, to_tag=call.tag(alice), from_tag="eve")
    alice.aim(relay.ng("offer", **keys, sdp=eve.sdp())["sdp"])
    eve.aim(relay.ng("answer", **keys, sdp=alice.sdp())["sdp"])
    alice.hears(eve.send(10))
    eve.hears(alice.send(3))
    for _ in range(2):
        figures = {tag: (leg["packets"], leg["lost"], leg["sent_packets"])
                   for tag, leg in legs(api, call.id).items()}
        assert figures == {call.tag(alice): (7, 0, 90), call.tag(bob): (80, 19, 4),
                           "eve": (10, 0, 3)}
        flow = relay.flow(eve.rtp.remote)
        assert flow["packets"] == flow["fast_packets"] + flow["socket_packets"] == 10
        assert flow["lost"] == 0
        relay.restart()
        api = Client(relay)


def test_totals_keep_a_stream_that_is_removed(lab, relay):
    api = Client(relay)
    audio, video = add_two_streams(lab, api)
    api("join", call_id="c", leg="a", to="b")
    talk(*audio, count=2)
    talk(*video, count=30)
    size = 32 * len(audio[0].sent[0])

    free = api("status")["ports"]["free"]
    result = api("leg", call_id="c", leg="a", media=[{"rtp": endpoint(audio[0].rtp.address)}, None])
    assert result["media"][1]["rtp"] is None and api("status")["ports"]["free"] == free + 2
    assert relay.ng("query", call_id="c")["totals"]["RTP"]["bytes"] == 2 * size
    removed = api("delete", call_id="c", leg="a")
    assert removed["deleted"] and removed["leg"]["bytes"] == removed["leg"]["sent_bytes"] == size
    assert api("delete", call_id="c", leg="a") == {**removed, "deleted": False}
    assert api("delete", call_id="c")["call"]["bytes"] == 2 * size


def test_a_native_offer_keeps_the_tos_that_ng_set(relay):
    call, api = relay.call(TOS=184), Client(relay)
    names = {"call_id": call.id, "from": call.tag(call.caller), "to": call.tag(call.callee)}
    api("offer", **names, sdp=call.caller.sdp())
    api("answer", **names, sdp=call.callee.sdp())
    assert {packet.tos for packet in call.callee.hears(call.caller.send(3))} == {184}


def test_a_leg_with_keys_of_its_own(lab, relay):
    api, ours = Client(relay), Key()
    alice = SecurePhone(lab.alice)
    keys = {name: key.inline().removeprefix("inline:")
            for name, key in (("party_key", alice.key), ("relay_key", ours))}
    add(api, "c", "alice", alice, srtp={"suite": DEFAULT_SUITE, **keys})
    bob = add(api, "c", "bob", Phone(lab.bob))
    api("join", call_id="c", leg="alice", to="bob")
    sent = alice.send(1)[0]
    assert alice.key.protect(bob.receive(1)[0].data, alice.sequence) == sent
    alice.hears([ours.protect(packet, bob.sequence) for packet in bob.send(1)])
    shown = json.dumps(api("query", call_id="c")) + relay.log
    assert not any(key in shown for key in keys.values())

    plain = add(api, "c", "alice", Phone(lab.alice), srtp=False, relatch=True)
    talk(plain, bob)


def test_a_leg_without_media_is_not_open_to_the_first_sender(lab, relay):
    api, stranger = Client(relay), Phone(lab.stranger)
    bob = add(api, "c", "bob", Phone(lab.bob))
    aim(stranger, api("leg", call_id="c", leg="a", interface="pub"))
    api("join", call_id="c", leg="a", to="bob")
    assert is_unheard(stranger, bob)
    api("leg", call_id="c", leg="a", signalled_from=stranger.ip)
    bob.hears(stranger.send(3))
    assert is_unheard(bob, stranger)


@pytest.mark.parametrize("mode", ["off"])
def test_wrong_requests_change_nothing(lab, relay, mode):
    api, key = Client(relay), base64.b64encode(bytes(30)).decode()
    add(api, "c", "a", Phone(lab.bob))
    api("leg", call_id="c", leg="tcp", media=[{"rtp": "203.0.113.4:9", "transport": "tcp"}])
    before = legs(api, "c")
    for keys in (dict(mode="both"), dict(dscp=64), dict(max_kbps=-1), dict(silent_s=0),
                 dict(latch="no"), dict(allow=["pub"]), dict(interface="none"), dict(family=5),
                 dict(srtp=True),
                 dict(srtp=dict(suite=DEFAULT_SUITE, relay_key=key, party_key=key)),
                 dict(srtp=dict(suite="F8", relay_key=key)), dict(media=[]),
                 dict(family=4, media=[{"rtp": "[2001:db8:100::33]:5004"}], signalled_from="::2")):
        assert api.error("leg", call_id="c", leg="a", data="changed", **keys) == "bad_request", keys
    assert api.error("leg", call_id="c", leg="a", data="x" * 4097) == "too_large"
    for keys, code in ((dict(to="a"), "bad_request"), (dict(to="tcp"), "bad_request"),
                       (dict(to="b"), "unknown_party"), (dict(to_call_id="d"), "bad_request"),
                       (dict(to="a", to_call_id="d"), "unknown_call")):
        assert api.error("join", call_id="c", leg="a", **keys) == code, keys
    assert legs(api, "c") == before


def test_latchctl_makes_joins_and_removes_legs(lab, relay):
    alice, bob = Phone(lab.alice), Phone(lab.bob)
    aim(alice, relay.ctl("leg", "one", "alice", "--interface=pub", "--latch=restricted",
                         "--media", endpoint(alice.rtp.address), "--signalled-from=192.0.2.1",
                         "--allow=192.0.2.0/24,203.0.113.4/32", "--dscp=46", "--max-kbps=200",
                         "--silent-s=9", "--data=mine"))
    aim(bob, relay.ctl("leg", "two", "bob", "--interface=core",
                       "--media", endpoint(bob.rtp.address)))
    joined = relay.latchctl("join", "one", "alice", "bob", "--to-call-id=two")
    assert "joined alice to bob" in joined.stdout
    talk(alice, bob)
    assert endpoint(bob.rtp.remote) in relay.latchctl("leg", "two", "bob", "--mode=inactive").stdout
    assert is_unheard(alice, bob)
    assert "parted alice" in relay.latchctl("join", "one", "alice").stdout
    assert "took 8 packets" in relay.latchctl("delete", "one", "alice").stdout
    assert [call["call_id"] for call in relay.ctl("calls")] == ["two"]
