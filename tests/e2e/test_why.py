"""`latchctl why`: each way for a call to have no audio, and what is said of it."""

import base64
import json
import struct
import time

import pytest

from lab import Phone, endpoint, rtp, sdp, wait_until

CRYPTO = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + base64.b64encode(bytes(range(30))).decode()
ICE = "a=ice-ufrag:abcd", "a=ice-pwd:0123456789abcdefghijkl"


def says(relay, call, tag, finding, *phrases):
    """Wait until this is found of a party, in sentences that hold all the phrases."""
    seen = []

    def said():
        report = json.loads(relay.latchctl("--json", "why", call.id, check=False).stdout)
        party, = (party for party in report["parties"] if party["tag"] == tag)
        seen[:] = party["finding"], " ".join(party["sentences"])
        return seen[0] == finding and all(phrase in seen[1] for phrase in phrases)

    try:
        wait_until(said, interval=0.25)
    except TimeoutError:
        pytest.fail(f"wanted {finding} and {phrases}, but got {seen}")
    print(*seen)
    return seen[1]


def test_a_sound_call(relay):
    call = relay.call()
    with call.caller.talking(), call.callee.talking():
        says(relay, call, "alice", "flowing", endpoint(call.caller.rtp.remote),
             f"latched to {call.caller.public_ip}:", "goes to the latch")
        says(relay, call, "bob", "flowing", "the address and port in the SDP")
        assert "latched to" in relay.latchctl("why", call.id).stdout


def test_nothing_arrived(relay):
    call = relay.call()
    says(relay, call, "alice", "nothing_arrived", "Nothing has arrived", "firewalls",
         f"{endpoint(call.caller.rtp.address)}, a private address")


def test_the_relay_advertises_a_private_address(start_relay):
    relay = start_relay("--interface=pub/203.0.113.9!10.0.0.9", "--interface=core/198.51.100.2")
    says(relay, relay.call(), "alice", "nothing_arrived", "--interface 203.0.113.9!PUBLIC")


@pytest.mark.parametrize("family, bits", [(4, 32), (6, 128)])
def test_media_from_another_address_and_the_advice_works(start_relay, lab, family, bits):
    relay = start_relay()
    elsewhere = Phone(lab.stranger, family)
    option = f"--latch-allow {elsewhere.ip}/{bits}"
    call = relay.call(family=family)
    elsewhere.send(3, to=call.caller.rtp.remote)
    says(relay, call, "alice", "source_refused", f"{call.caller.public_ip}, where it signalled",
         f"3 packets were refused, the last from {endpoint(elsewhere.rtp.address)}", option)
    relay.stop()
    call = start_relay(*option.split()).call(family=family)
    call.callee.hears(elsewhere.send(3, to=call.caller.rtp.remote))


def test_refusals_beside_a_party_that_is_heard(relay, lab):
    call = relay.call()
    with call.caller.talking():
        call.callee.receive(1)
        for other, reason in (lab.stranger, "did not name"), (lab.neighbour, "another source"):
            Phone(other).send(to=call.caller.rtp.remote)
            assert "--latch" not in says(relay, call, "alice", "flowing", "refused", reason)


def test_a_party_stops_and_another_source_is_refused(relay, lab):
    call = relay.call()
    call.check_audio()
    says(relay, call, "alice", "stopped", "5 packets arrived", "has stopped")
    time.sleep(0.1)
    Phone(lab.neighbour).send(to=call.caller.rtp.remote)
    says(relay, call, "alice", "source_refused", "a new offer and answer lets it in")
    Phone(lab.stranger).send(to=call.caller.rtp.remote)
    says(relay, call, "alice", "source_refused", "media-handover")


def test_no_answer_yet(relay, lab):
    call = relay.new_call()
    call.offer()
    Phone(lab.carol).send(to=call.callee.rtp.remote)
    says(relay, call, "alice", "no_answer", "Its offer has no answer yet")
    says(relay, call, None, "no_answer", "has not answered yet", "1 packet was refused")
    call.answer()
    call.check_audio()
    call.offer()
    with call.callee.talking():
        says(relay, call, "bob", "flowing", "the answer had not come yet")
    with call.caller.talking():
        says(relay, call, "alice", "flowing", "the last exchange still holds")


@pytest.mark.parametrize("offered, answered, finding", [("recvonly", "sendonly", "address_unknown"),
                                                        ("inactive", "inactive", "on_hold")])
def test_told_not_to_send(relay, offered, answered, finding):
    call = relay.new_call()
    call.offer(sdp=call.caller.sdp(f"a={offered}"))
    call.answer(sdp=call.callee.sdp(f"a={answered}"))
    says(relay, call, "alice", finding, "told not to send", f"a={offered}",
         "address cannot be learned", "keep-alive")


def test_on_hold(relay):
    call = relay.call()
    call.check_audio()
    call.offer(sdp=call.caller.sdp("a=sendonly"))
    call.answer()
    says(relay, call, "bob", "on_hold", "on hold", "the other party's SDP says a=sendonly")
    call.offer(sdp=sdp.build("0.0.0.0", call.caller.rtp.address[1]))
    call.answer()
    says(relay, call, "bob", "on_hold", "0.0.0.0")


def test_gated_and_blocked(start_relay):
    relay = start_relay("--early-media=none")
    call = relay.new_call()
    call.offer()
    call.answer(**{"SIP-code": 183})
    with call.callee.talking():
        says(relay, call, "bob", "gated", "--early-media none", "SIP-code is 2xx")
        call.answer(**{"SIP-code": 200})
        says(relay, call, "bob", "flowing")
        relay.ng("block media", call_id=call.id, from_tag="bob")
        says(relay, call, "bob", "blocked", "`unblock media`")


def test_srtp_key_check_failed(start_relay):
    relay = start_relay("--latch=authenticated")
    call = relay.new_call()
    call.offer(sdp=call.caller.sdp(CRYPTO, media="audio {port} RTP/SAVP 8"))
    call.answer(sdp=call.callee.sdp(CRYPTO, media="audio {port} RTP/SAVP 8"))
    call.caller.send(3)
    said = says(relay, call, "alice", "key_failed", "the key check failed", "SRTP key",
                "--latch restricted")
    assert CRYPTO[-40:] not in said


def test_ice_check_missing_then_failed(relay):
    call = relay.new_call()
    call.offer(sdp=call.caller.sdp(*ICE))
    call.answer()
    call.caller.send()
    says(relay, call, "alice", "source_refused", "No ICE check has come", "ICE=remove")
    user = (sdp.read(call.answered)[0].attribute("ice-ufrag") + ":abcd").encode()
    body = (struct.pack("!HH", 6, len(user)) + user + bytes(-len(user) % 4)
            + struct.pack("!HH20x", 8, 20))
    call.caller.rtp.send(struct.pack("!HHI12x", 1, len(body), 0x2112a442) + body)
    says(relay, call, "alice", "key_failed", "password")


@pytest.mark.parametrize("ip, finding, phrase", [
    ("192.0.2.77", "no_route", "no route from 198.51.100.2 to 192.0.2.77"),
    ("198.51.100.77", "no_neighbour", "leads to 198.51.100.77 does not answer ARP"),
    ("198.51.100.255", "forbidden", "broadcast")])
def test_no_egress_to_the_party(relay, ip, finding, phrase):
    call = relay.new_call()
    call.offer()
    call.answer(sdp=sdp.build(ip, 5004))
    call.caller.send(3)
    says(relay, call, "bob", finding, phrase)


def test_packets_that_go_no_further(relay):
    call = relay.call()
    call.callee.send(2)  # toward Alice's private address
    call.callee.rtp.send(call.callee.next_packet(), ttl=1)
    says(relay, call, "bob", "dropped", "1 packet from it could not be sent on", "time to live",
         "2 packets from it came while the other party could not be reached")


def test_only_rtcp_then_only_a_keep_alive(relay):
    call = relay.call()
    alice = call.caller
    alice.rtcp.send(alice.report(), alice.rtp.remote)
    says(relay, call, "alice", "nothing_arrived", "Only RTCP has arrived")
    alice.rtp.send(bytes(4))
    says(relay, call, "alice", "no_media", "None of that was RTP", "goes to the latch")


def test_the_old_server_keeps_sending_after_a_transfer(relay, lab):
    call = relay.call()
    call.check_audio()
    old, call.callee = call.callee, Phone(lab.carol)
    call.offer(call.callee, from_tag="bob")
    call.answer(call.caller, from_tag="bob")
    old.send()
    said = says(relay, call, "bob", "nothing_arrived", "Signalling moved it",
                f"the last from {endpoint(old.rtp.address)}", "moved the party off this source",
                f"goes to {endpoint(call.callee.rtp.address)}")
    assert "--latch-allow" not in said


def test_how_the_latch_came_to_move(relay, lab):
    call = relay.call()
    call.caller.send()
    call.caller.hears(Phone(lab.bob).send(to=call.callee.rtp.remote))
    with call.callee.talking():
        says(relay, call, "bob", "flowing", "ranks better than the source before it")
    with call.caller.rebound().talking():
        says(relay, call, "alice", "flowing", "continued the stream")


def test_asymmetric(relay, lab):
    for flags, finding, phrase in (([], "flowing", "needs the ng flag asymmetric"),
                                   (["asymmetric"], "flowing", "whatever the latch")):
        call = relay.call(flags=flags)
        sender = Phone(lab.bob)
        sender.rtp.remote = call.callee.rtp.remote
        with sender.talking():
            says(relay, call, "bob", finding, phrase)
    with call.caller.talking():
        says(relay, call, "alice", "address_unknown", "Without the ng flag asymmetric")


def test_a_losing_branch(relay, lab):
    call = relay.call()
    call.callee = Phone(lab.carol)
    call.answer()
    says(relay, call, "bob", "losing_branch", "carol answered later")


def test_poor_quality(relay):
    call = relay.call()
    alice, bob = call.caller, call.callee
    call.check_audio()
    bob.rtcp.send(rtp.receiver_report(bob.ssrc, rtp.report_block(alice.ssrc, fraction_lost=64)))
    with alice.talking():
        says(relay, call, "alice", "poor_quality", "25.0% loss", "to the relay, 0.0%")


def test_the_worst_of_many_streams_is_shown(relay):
    call = relay.new_call()

    def describe(phone):
        quiet = [line for port in range(6000, 6020, 2)
                 for line in (f"m=audio {port} RTP/AVP 8", "a=inactive")]
        return phone.sdp("a=inactive", *quiet, "m=video 7000 RTP/AVP 34")

    call.offer(sdp=describe(call.caller))
    call.answer(sdp=describe(call.callee))
    says(relay, call, "bob", "nothing_arrived", "Its video is expected")


def test_streams_that_carry_no_rtp(relay):
    def call_with(media, offered=(), answered=()):
        call = relay.new_call()
        call.offer(sdp=call.caller.sdp(*offered, media=media))
        call.answer(sdp=call.callee.sdp(*answered, media=media))
        return call

    says(relay, call_with("audio 0 RTP/AVP 8"), "bob", "no_stream", "declined")
    says(relay, call_with("image {port} udptl t38"), "bob", "idle", "Its image is expected")
    says(relay, call_with("image {port} TCP t38", ["a=setup:actpass"], ["a=setup:active"]), "bob",
         "idle", "let TCP through")
    assert relay.metric("latchd_tcp_flows") == 2


def test_a_call_that_has_ended(relay):
    call = relay.call()
    call.check_audio()
    call.delete(delete_delay=30)
    says(relay, call, "alice", "flowing", "has ended (deleted)", "5 packets arrived")
