"""How calls end, how many there may be, and when their media is held back."""

import time

import pytest

from lab import Phone, wait_until
from signalling import bound_ports, exists, refusal, section, unheard

SESSION_LIMIT = "Parallel session limit reached"


def wait_for_end(call):
    wait_until(lambda: not exists(call), f"{call.id} to end", interval=0.05)
    return time.monotonic()


def totals(relay):
    return relay.ng("statistics")["statistics"]["totalstatistics"]


def held_call(relay, *lines, zero_address=False):
    call = relay.call()
    text = call.caller.sdp(*lines)
    call.offer(sdp=text.replace(call.caller.ip, "0.0.0.0") if zero_address else text)
    call.answer(sdp=call.callee.sdp(*[line.replace("send", "recv") for line in lines]))
    return call


def test_each_timeout_ends_its_own_kind_of_call(start_relay):
    relay = start_relay("--timeout=2", "--offer-timeout=3", "--silent-timeout=4")
    began = time.monotonic()
    quiet, unanswered = relay.call(), relay.new_call()
    unanswered.offer()
    held = [held_call(relay, "a=inactive"), held_call(relay, "a=sendonly"),
            held_call(relay, zero_address=True)]
    assert wait_for_end(quiet) - began > 1.9
    assert wait_for_end(unanswered) - began > 2.9
    assert min(wait_for_end(call) for call in held) - began > 3.9
    figures = totals(relay)
    assert [figures[kind + "timeoutsessions"] for kind in ("", "offer", "silent")] == [1, 1, 3]
    assert not bound_ports(relay)


def test_one_sender_or_rtcp_alone_keeps_a_call_until_the_final_timeout(start_relay):
    relay = start_relay("--timeout=2", "--silent-timeout=2", "--final-timeout=5")
    began = time.monotonic()
    one_way, held = relay.call(), held_call(relay, "a=inactive")

    def send_until_gone():
        one_way.caller.send()
        held.callee.rtcp.send(held.callee.report())
        return not exists(one_way) and not exists(held)

    wait_until(send_until_gone, "the final timeout", interval=0.1)
    assert time.monotonic() - began > 4.9
    assert totals(relay)["finaltimeoutsessions"] == 2


def test_a_deleted_call_relays_until_its_delay_is_over(start_relay):
    relay = start_relay("--delete-delay=2")
    call, kept = relay.call(), relay.call()
    call.check_audio()
    kept.delete(delete_delay=60)
    began = time.monotonic()
    for _ in range(2):  # the BYE, and its reply
        assert call.delete(delete_delay=None, from_tag="bob")["totals"]["RTP"]["packets"] == 10
    kept.check_audio()
    assert wait_for_end(call) - began > 1.9
    assert unheard(call.caller, call.callee)
    assert exists(kept)
    kept.delete()
    assert not bound_ports(relay)


def test_max_sessions_makes_proxies_fail_over(start_relay):
    relay = start_relay("--max-sessions=1")
    call = relay.call()
    assert refusal(relay.new_call().offer) == SESSION_LIMIT
    assert relay.ng.request({
        "command": "offer", "call-id": "c", "from-tag": "a", "sdp": call.caller.sdp(),
        "supports": ["load limit"]}) == {"result": "load limit", "message": SESSION_LIMIT}
    assert totals(relay)["rejectedsessions"] == 2

    call.offer(call.callee)
    call.answer(call.caller)
    call.check_audio()
    call.delete(delete_delay=None)
    relay.call().check_audio()


def test_offers_that_fail_halfway_give_every_port_back(lab, start_relay):
    relay = start_relay("--port-min=30000", "--port-max=30003")
    phone = Phone(lab.alice)
    for _ in range(3):
        call = relay.new_call(phone)
        assert refusal(call.offer, sdp=phone.sdp(*section(phone) * 2)) == "Ran out of ports"
        assert not exists(call) and not bound_ports(relay)
    for call in relay.call(), relay.call():
        call.check_audio()


def test_a_freed_port_is_reused_last_and_inherits_nothing(lab, start_relay):
    relay = start_relay("--port-min=30000", "--port-max=30007")
    old = relay.call()
    old.check_audio()
    with old.caller.talking(), old.callee.talking():
        old.delete()
        calls = [relay.call(Phone(lab.stranger), Phone(lab.carol)) for _ in range(4)]
        assert calls[-1].caller.rtp.remote == old.caller.rtp.remote
        assert calls[-1].callee.rtp.remote == old.callee.rtp.remote
        assert not calls[-1].caller.rtp.drain() + calls[-1].callee.rtp.drain(0)
        calls[-1].check_audio()


def test_block_and_unblock(relay):
    call = relay.new_call()
    call.offer(label="left")
    call.answer(label="right")
    call.check_audio()
    alice, bob = call.caller, call.callee

    for party in dict(from_tag="alice"), dict(label="left"), dict(address=alice.ip):
        relay.ng("block media", call_id=call.id, **party)
        assert unheard(alice, bob)
        alice.hears(bob.send(2))
        relay.ng("unblock media", call_id=call.id, **party)
        call.check_audio()

    relay.ng("block media", call_id=call.id, from_tag="bob")
    relay.ng("block media", call_id=call.id)
    call.offer()
    call.answer()
    assert unheard(alice, bob) and unheard(bob, alice)
    relay.ng("unblock media", call_id=call.id)
    bob.hears(alice.send(2))
    assert unheard(bob, alice)
    relay.ng("unblock media", call_id=call.id, flags=["all"])
    call.check_audio()
    assert refusal(relay.ng, "block media", call_id=call.id, label="middle")


@pytest.mark.parametrize("early_media", ["none", "backward"])
def test_early_media_is_gated_until_a_final_answer(start_relay, early_media):
    relay = start_relay(f"--early-media={early_media}")
    openers = (lambda call: call.answer(sip_code=200),
               lambda call: relay.ng("unblock media", call_id=call.id),
               lambda call: call.answer(), lambda call: call.answer())
    for number, open_gate in enumerate(openers):
        call = relay.new_call()
        call.offer()
        call.answer(sip_code="183")
        assert unheard(call.caller, call.callee)
        if early_media == "none":
            assert unheard(call.callee, call.caller)
        else:
            call.caller.hears(call.callee.send(2))
        open_gate(call)
        call.caller.hears(call.callee.send(2))  # first: her latch was learned behind the gate
        call.check_audio()
        assert relay.log.count("SIP-code=$rs") == (number >= 2)

    call.offer()
    call.answer(sip_code=183)  # a re-INVITE's provisional answer closes no gate
    call.check_audio()


def test_a_block_lets_no_dtmf_through_the_gate(start_relay):
    relay = start_relay("--early-media=none")
    call = relay.new_call()
    call.offer()
    call.answer(sip_code=183)
    relay.ng("block media", call_id=call.id)
    call.caller.send(payload_type=101)
    assert call.callee.rtp.drain() == []
    call.answer(sip_code=200)
    call.callee.hears(call.caller.send(payload_type=101))


def test_the_sockets_of_a_large_call_are_closed_and_its_ports_serve_again(start_relay):
    relay = start_relay("--interface=198.51.100.2", "--port-min=30000", "--port-max=30767",
                        mode="off")
    head = "v=0\r\no=- 1 1 IN IP4 203.0.113.4\r\ns=-\r\nc=IN IP4 203.0.113.4\r\nt=0 0\r\n"
    idle = len(relay.descriptors())
    for _ in range(2):
        for call_id in "abc":
            relay.ng("offer", call_id=call_id, from_tag="a",
                     sdp=head + "m=audio 5004 RTP/AVP 0\r\n" * 64)
        assert len(relay.descriptors()) == idle + 768
        for call_id in "abc":
            relay.ng("delete", call_id=call_id, delete_delay=0)
    wait_until(lambda: len(relay.descriptors()) == idle, "every socket to be closed")
