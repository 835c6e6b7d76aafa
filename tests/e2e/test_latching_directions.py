"""Phones behind a NAT that an SDP tells not to send, or to wait for the other end."""

import re

from lab import Phone, wait_until


def directions(description):
    return re.findall(r"^a=(sendrecv|sendonly|recvonly|inactive)\b", description, re.M)


def roles(description):
    return re.findall(r"^a=direction:(\w+)", description, re.M)


def page(call, **keys):
    """A paging server calls a phone that sends only if it is told that it may."""
    server, phone = call.caller, call.callee
    told = directions(call.offer(sdp=server.sdp("a=sendonly"), **keys))
    seen = directions(call.answer(sdp=phone.sdp("a=sendrecv" if told == ["sendrecv"]
                                                else "a=recvonly")))
    assert seen == ["recvonly"]
    return told


def assert_heard_and_withheld(relay, speaker, listener):
    listener.send(3)
    wait_until(lambda: relay.flow(listener.rtp.remote)["drops"] == {"gated": 3}, "the gate")
    listener.hears(speaker.send(5))
    assert speaker.rtp.drain() == []


def test_a_paged_phone_is_told_to_send_and_its_media_is_withheld(lab, relay, mode):
    silent = relay.new_call(Phone(lab.bob), Phone(lab.alice))
    assert page(silent) == ["sendonly"]
    assert "--force-sendrecv" in relay.latchctl("why", silent.id).stdout

    call = relay.new_call(Phone(lab.bob), Phone(lab.alice))
    server, phone = call.caller, call.callee
    assert page(call, flags=["force-sendrecv"]) == ["sendrecv"]
    assert_heard_and_withheld(relay, server, phone)
    assert "is withheld" in " ".join(relay.latchctl("why", call.id).stdout.split())

    assert page(call) == ["sendonly"]  # it has latched
    call.offer()
    call.answer()
    call.check_audio()


def test_the_option_forces_answers_too_and_the_gate_outlasts_a_restart(start_relay):
    relay = start_relay("--force-sendrecv")
    call = relay.new_call()
    phone, server = call.caller, call.callee
    announcement = server.sdp().replace("t=0 0\r\n", "t=0 0\r\na=sendonly\r\n")
    call.offer()
    first = call.answer(sdp=announcement)
    assert directions(first) == ["sendrecv"]
    assert_heard_and_withheld(relay, server, phone)

    relay.restart()
    assert call.answer(sdp=announcement) == first
    phone.send(3)
    assert server.rtp.drain() == []

    listener = relay.new_call()
    listener.offer(sdp=listener.caller.sdp("a=recvonly"))
    assert directions(listener.answer(sdp=listener.callee.sdp("a=sendonly"))) == ["sendonly"]


def test_in_comedia_the_relay_is_passive_toward_both_phones(lab, relay):
    call = relay.new_call(Phone(lab.alice), Phone(lab.neighbour))
    alice, callee = call.caller, call.callee
    assert roles(call.offer(sdp=alice.sdp("a=direction:active"))) == ["passive"]
    assert roles(call.answer(sdp=callee.sdp("a=direction:active"))) == ["passive"]
    callee.send()
    call.check_audio()

    in_session = alice.sdp().replace("t=0 0\r\n", "t=0 0\r\na=direction:both\r\n")
    assert roles(call.offer(sdp=in_session)) == roles(call.answer()) == ["passive"]
    call.offer(sdp=alice.sdp("a=direction:passive"))
    assert roles(call.answer()) == ["active"]
    assert roles(call.offer()) == roles(call.answer()) == []
