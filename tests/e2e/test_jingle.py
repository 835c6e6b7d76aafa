"""Jingle through real Prosody: Romeo is behind the NAT, and Juliet in the core."""

import asyncio

import pytest
from slixmpp.exceptions import IqError

from lab import Phone, wait_until
from lab.xmpp import Client, Prosody, content

ICE_UDP = "urn:xmpp:jingle:transports:ice-udp:1"
RTP_INFO = "urn:xmpp:jingle:apps:rtp:info:1"
VOICE = content("voice", [("192.168.1.10", 4000)])


@pytest.fixture
def prosody(lab, relay):
    server = Prosody(lab.relay, relay.run_dir / "api.sock")
    yield server
    server.close()
    assert "stack traceback" not in server.process.log


@pytest.fixture
def romeo(lab, prosody):
    return Client(prosody, lab.alice, lab.relay.links["pub"].ip)


@pytest.fixture
def juliet(lab, prosody):
    return Client(prosody, lab.bob, lab.relay.links["core"].ip)


def voice(phone, name="voice"):
    return content(name, [phone.rtp.address, phone.rtcp.address])


def test_a_call_crosses_in_xdp_and_ends_with_its_session(lab, relay, prosody, romeo, juliet):
    his, hers, stranger = Phone(lab.alice), Phone(lab.bob), Phone(lab.stranger)
    offered = romeo.send("session-initiate", juliet, "a7", voice(his))
    hers.rtp.remote, hers.rtcp.remote = offered["voice"]
    accepted = juliet.send("session-accept", romeo, "a7", voice(hers))
    his.rtp.remote, his.rtcp.remote = accepted["voice"]
    assert (his.rtp.remote[0], hers.rtp.remote[0]) == ("203.0.113.9", "198.51.100.2")

    stranger.send(3, to=his.rtp.remote)
    hers.hears(his.send(3))
    his.hears(hers.send(3))
    hers.rtcp.expect(his.rtcp.send(his.report()))
    assert relay.flow(his.rtp.remote)["packets"] == 3
    relay.freeze()
    hers.hears(his.send(5))
    his.hears(hers.send(5))
    relay.thaw()
    assert not stranger.rtp.drain()

    # The same sid from somebody else is another session.
    Client(prosody, lab.stranger, "203.0.113.9").send("session-terminate", juliet, "a7")
    hers.hears(his.send(1))
    assert len(relay.ctl("calls")) == 1
    juliet.send("session-terminate", romeo, "a7")
    wait_until(lambda: not relay.ctl("calls"), "the call to end")


def test_contents_are_matched_by_name_and_other_transports_pass(lab, relay, romeo, juliet):
    ice = content("ice", [("192.168.1.10", 9000)], ICE_UDP)
    assert romeo.send("session-initiate", juliet, "only", ice) == {"ice": [("192.168.1.10", 9000)]}
    assert not relay.ctl("calls")

    his = {name: Phone(lab.alice) for name in ("one", "declined", "two")}
    hers = {name: Phone(lab.bob) for name in ("two", "one")}
    offered = romeo.send("session-initiate", juliet, "s", ice, *map(voice, his.values(), his))
    accepted = juliet.send("session-accept", romeo, "s", *map(voice, hers.values(), hers))
    assert offered["ice"] == [("192.168.1.10", 9000)]
    for name in hers:
        hers[name].hears(his[name].send(2, to=accepted[name][0]))
        his[name].hears(hers[name].send(2, to=offered[name][0]))

    romeo.disconnect()
    wait_until(lambda: not relay.ctl("calls"), "the call to end with its client")


def connect(romeo, juliet, his, hers, offer=None):
    hers.rtp.remote = romeo.send("session-initiate", juliet, "s", offer or voice(his))["voice"][0]
    his.rtp.remote = juliet.send("session-accept", romeo, "s", voice(hers))["voice"][0]


def test_hold_is_passed_on_and_keeps_the_latches(lab, relay, romeo, juliet):
    his, hers = Phone(lab.alice), Phone(lab.bob)
    connect(romeo, juliet, his, hers)
    hers.hears(his.send(3))
    for sender, receiver, info, state in (
            (juliet, romeo, "hold", "held"), (romeo, juliet, "hold", "held"),
            (juliet, romeo, "unhold", "held"), (romeo, juliet, "mute", "held"),
            (romeo, juliet, "active", "answered")):
        sender.send("session-info", receiver, "s", f'<{info} xmlns="{RTP_INFO}"/>')
        assert [call["state"] for call in relay.ctl("calls")] == [state]
    his.hears(hers.send(3))
    hers.hears(his.send(3))


def test_a_hold_that_crosses_the_end_of_its_session_leaves_no_call(relay, prosody, romeo, juliet):
    for number in range(30):
        sid = f"s{number}"
        romeo.send("session-initiate", juliet, sid, VOICE)
        juliet.send("session-accept", romeo, sid, content("voice", [("198.51.100.33", 4000)]))
        hold = romeo.begin("session-info", juliet, sid, f'<hold xmlns="{RTP_INFO}"/>')
        prosody.run(asyncio.sleep(number % 15 * 0.0003))
        prosody.run(asyncio.gather(hold, juliet.begin("session-terminate", romeo, sid)))
        romeo.received(), juliet.received()
    wait_until(lambda: not relay.ctl("calls"), "every call to end")


def test_a_stream_has_its_type_and_clock_rates_and_may_mux(lab, relay, romeo, juliet):
    his, hers = Phone(lab.alice), Phone(lab.bob)
    connect(romeo, juliet, his, hers, content("voice", [his.rtp.address] * 2, media="video"))
    hers.hears(his.send(5, payload_type=111))
    his.hears(hers.send(5, payload_type=112))
    known, unknown = relay.flow(his.rtp.remote), relay.flow(hers.rtp.remote)
    assert (known["type"], known["jitter_measured"]) == ("video", True)
    assert not unknown["jitter_measured"]
    assert "jitter not measured" in relay.latchctl("show", known["call_id"]).stdout


@pytest.mark.parametrize("connection, media", [(6, 4), (6, 6), (4, 6)])
def test_a_client_may_use_another_family_than_its_peer_or_its_media(lab, prosody, juliet,
                                                                    connection, media):
    romeo = Client(prosody, lab.alice, lab.relay.address(connection))
    his, hers = Phone(lab.alice, media), Phone(lab.bob)
    connect(romeo, juliet, his, hers)
    hers.hears(his.send(3))
    his.hears(hers.send(3))


def test_a_stuck_or_absent_relay_gives_errors_and_stalls_nobody(relay, prosody, romeo, juliet):
    def condition(sid, offer=VOICE):
        with pytest.raises(IqError) as raised:
            romeo.send("session-initiate", juliet, sid, offer)
        return raised.value.condition

    assert condition("bad", content("voice", [("romeo.example", 4000)])) == "bad-request"
    assert condition("zero", content("voice", [("192.168.1.10", 0)])) == "bad-request"

    relay.freeze()
    stuck = romeo.begin("session-initiate", juliet, "stuck", VOICE)
    for _ in range(3):
        juliet.ping()
    assert not stuck.done()
    with pytest.raises(IqError, match="service-unavailable"):
        prosody.run(stuck)
    relay.thaw()
    wait_until(lambda: not relay.ctl("calls"), "the late offer to be undone")

    relay.stop()
    assert condition("down") == "service-unavailable"
    relay.start()
    assert romeo.send("session-initiate", juliet, "up", VOICE)["voice"][0][0] == "198.51.100.2"
    assert condition("up") == "unexpected-request"
