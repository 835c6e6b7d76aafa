"""Media that has reached the host counts for whatever the agent does next, however late it runs."""

import time

from lab import Phone, wait_until
from lab.ng import bdecode, bencode
from paths import queued
from signalling import exists


def ask_while_behind(relay, speak, **message):
    """The agent wakes to a ping, media and a request, and reads both requests first."""
    relay.freeze()
    relay.ng.socket.send(b"first " + bencode({"command": "ping"}))
    spoken = speak()
    relay.ng.socket.send(b"second " + bencode({key.replace("_", "-"): value
                                               for key, value in message.items()}))
    relay.thaw()
    assert relay.ng.socket.recv(65535).startswith(b"first ")
    return spoken, bdecode(relay.ng.socket.recv(65535).removeprefix(b"second "))


def speaker(relay, phone, count):
    def speak():
        packets = phone.send(count)
        wait_until(lambda: queued(relay) == 2, "the ping and the media to be queued")
        return packets
    return speak


def test_a_delete_loses_none_of_the_last_packets(lab, start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    call.check_audio()
    capture = relay.host.start(relay.ctl_command("capture", call.id, "-w", lab.dir / "c.pcap"))
    capture.wait_for("capturing")
    last, reply = ask_while_behind(relay, speaker(relay, call.caller, 150), command="delete",
                                   call_id=call.id, delete_delay=0)
    assert reply["totals"]["RTP"]["packets"] == 160
    call.callee.hears(last)
    assert capture.wait(10) == 0 and "150 packets captured" in capture.log


def test_a_block_does_not_reach_back(start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    call.check_audio()
    before, reply = ask_while_behind(relay, speaker(relay, call.caller, 3), command="block media",
                                     call_id=call.id)
    assert reply["result"] == "ok"
    call.callee.hears(before)


def test_a_query_counts_what_is_waiting(start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    _, reply = ask_while_behind(relay, speaker(relay, call.caller, 3), command="query",
                                call_id=call.id)
    assert reply["totals"]["RTP"]["packets"] == 3


def test_media_that_outran_the_answer_is_not_refused(start_relay):
    relay = start_relay(mode="off")
    call = relay.new_call(Phone(relay.lab.carol))
    call.offer()
    early, _ = ask_while_behind(relay, speaker(relay, call.callee, 3), command="answer",
                                call_id=call.id, from_tag="carol", to_tag="bob",
                                sdp=call.callee.sdp())
    call.caller.hears(early)


def test_an_agent_that_stalled_does_not_take_waiting_media_for_silence(start_relay):
    """More sockets wait than one turn of the socket path serves, and every timer is due."""
    relay = start_relay("--timeout=3", mode="off")
    calls = [relay.call() for _ in range(12)]
    relay.freeze()
    due = time.monotonic() + 3.1
    for call in calls:
        call.caller.send(32)
    wait_until(lambda: time.monotonic() > due)
    relay.thaw()
    assert all(exists(call) for call in reversed(calls))
