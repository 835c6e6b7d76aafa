"""--latch=authenticated. The neighbour shares Alice's public address, and sees her packets."""

import signal
import sys
import time

import pytest

from lab import Phone, Port, wait_until
from lab.srtp import Key, SecurePhone

SILENCE = 0.15
SUITES = ["AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32", "AES_256_CM_HMAC_SHA1_80",
          "AES_256_CM_HMAC_SHA1_32", "AEAD_AES_128_GCM", "AEAD_AES_256_GCM"]
FLOOD = """
import os, socket, sys, time
sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(int(sys.argv[3]))]
end = time.monotonic() + 60
while time.monotonic() < end:
    for sock in sockets * 8:
        sock.sendto(b"\\x80\\x08" + os.urandom(180), (sys.argv[1], int(sys.argv[2])))
    time.sleep(0.01)
"""

both_paths = pytest.mark.parametrize("mode", ["generic", "off"])


@pytest.fixture
def relay(start_relay):
    return start_relay("--latch=authenticated")


def secure_call(relay, suite=SUITES[0], mki=b"", lines=()):
    alice = SecurePhone(relay.lab.alice, Key(suite, mki))
    call = relay.new_call(alice, SecurePhone(relay.lab.bob, Key(suite)))
    call.offer(sdp=alice.sdp(*lines))
    call.answer(sdp=call.callee.sdp(*lines))
    return call


def key_failures(relay):
    return sum(value for name, value in relay.metrics().items() if '"key_failed"' in name)


def refuses(relay, packets, to):
    """The neighbour sends these in a pause. Each must fail the key check, and move nothing."""
    before, latched = key_failures(relay), relay.flow(to)["latched"]
    time.sleep(SILENCE)
    port = Port(relay.lab.neighbour)
    for packet in packets:
        port.send(packet, to)
    wait_until(lambda: key_failures(relay) == before + len(packets), "the key checks to fail")
    assert relay.flow(to)["latched"] == latched


def rebind(lab):
    lab.reboot_nat()
    time.sleep(SILENCE)


def fast_forward(phone, listener, index):
    """Leap ahead to an index, in steps that pass for loss."""
    while phone.sequence < index:
        phone.sequence = min(phone.sequence + 2500, index) - 1
        listener.hears(phone.send())


@both_paths
def test_a_neighbour_who_sends_first_hears_nothing_and_injects_nothing(lab, relay, mode):
    call = secure_call(relay)
    alice, bob, neighbour = call.caller, call.callee, SecurePhone(lab.neighbour)
    neighbour.send(5, to=alice.rtp.remote)
    neighbour.rtp.send(b"", alice.rtp.remote)
    wait_until(lambda: key_failures(relay) == 5, "the key checks to fail")
    bob.send(5)
    assert not neighbour.rtp.drain() and not bob.rtp.drain(0)
    call.check_audio()
    if mode != "off":
        relay.freeze()
    call.check_audio()


def test_each_suite_proves_srtp_and_srtcp_with_and_without_an_mki(relay):
    for suite in SUITES:
        for mki in b"", b"\0\0\1\2":
            call = secure_call(relay, suite, mki)
            alice = call.caller
            forged = bytearray(alice.next_packet())
            forged[20] ^= 1
            alice.rtp.send(forged)
            sent = alice.send()
            assert call.callee.rtp.receive().data == sent[0], suite
            call.callee.rtcp.expect(alice.rtcp.send(alice.report()))
    assert key_failures(relay) == 2 * len(SUITES)


def test_any_key_of_the_agreed_line_proves_and_no_other(lab, relay):
    first, second, unchosen = Key(mki=b"\1"), Key(mki=b"\2"), Key()
    call = relay.new_call(SecurePhone(lab.alice, unchosen), SecurePhone(lab.bob))
    call.offer(sdp=call.caller.sdp(unchosen.line(1), f"{first.line(2)};{second.inline()}"))
    call.answer(sdp=call.callee.sdp(call.callee.key.line(2)))
    refuses(relay, [call.caller.next_packet()], call.caller.rtp.remote)
    call.caller.key = second
    call.check_audio()


def test_a_party_with_no_key_or_one_that_cannot_be_checked_latches_by_address(lab, relay):
    relay.call().check_audio()
    assert "cannot prove" not in relay.log
    call = secure_call(relay, "F8_128_HMAC_SHA1_80")
    Phone(lab.stranger).send(to=call.caller.rtp.remote)
    assert not call.callee.rtp.drain()
    call.check_audio()
    assert "cannot prove its F8_128_HMAC_SHA1_80 key" in relay.log
    assert call.caller.key.inline()[7:] not in relay.log


def test_the_last_of_many_offered_keys_is_checked_too(lab, relay):
    call = relay.new_call(SecurePhone(lab.alice), SecurePhone(lab.bob))
    others = [Key().line(tag) for tag in range(1, 12)]
    call.offer(sdp=call.caller.sdp(*others, call.caller.key.line(12)))
    call.answer(sdp=call.callee.sdp(call.callee.key.line(12)))
    Phone(lab.neighbour).send(3, to=call.caller.rtp.remote)
    assert not call.callee.rtp.drain()
    call.check_audio()


@pytest.mark.parametrize("line", [Key().line(2), "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:*"],
                         ids=["other tag", "bad key"])
def test_keys_that_make_no_sense_do_not_weaken_the_policy_in_silence(lab, relay, line):
    call = relay.new_call(SecurePhone(lab.alice), SecurePhone(lab.bob))
    call.offer()
    call.answer(sdp=call.callee.sdp(line))
    call.check_audio()
    assert "cannot prove" in relay.log


@both_paths
@pytest.mark.parametrize("restart", [False, True])
def test_replays_fail_after_a_wrap_but_a_rebind_succeeds(lab, relay, mode, restart):
    call = secure_call(relay)
    alice, bob = call.caller, call.callee
    call.check_audio()
    old, first = list(alice.sent), alice.sequence - 4
    fast_forward(alice, bob, 65536 + first - 10)  # the old numbers are now just ahead
    if restart:
        if mode == "off":
            call.offer(), call.answer()  # with no pinned table, the record is all there is
        relay.restart()
    refuses(relay, old, alice.rtp.remote)
    rebind(lab)
    call.check_audio()


@both_paths
def test_replays_fail_when_an_exchange_has_opened_the_flow(lab, relay, mode):
    call = secure_call(relay)
    alice, bob = call.caller, call.callee
    for _ in range(4):
        alice.ssrc += 1
        bob.hears(alice.send(2))
    call.offer(), call.answer()
    refuses(relay, alice.sent, alice.rtp.remote)
    rebind(lab)
    call.check_audio()


@pytest.mark.parametrize("same_stream", [False, True])
def test_a_party_moves_with_a_new_key_and_a_rollover_count_of_zero(lab, relay, same_stream):
    call = secure_call(relay)
    old = call.caller
    fast_forward(old, call.callee, 3 * 65536 + 100)
    call.callee.rtcp.expect(old.rtcp.send(old.report()))
    new = call.caller = SecurePhone(lab.alice)
    if same_stream:
        new.ssrc, new.sequence = old.ssrc, old.sequence % 65536
    call.offer(), call.answer()
    refuses(relay, [old.next_packet()], new.rtp.remote)
    call.check_audio()
    call.callee.rtcp.expect(new.rtcp.send(new.report()))
    rebind(lab)
    call.check_audio()


def test_a_stream_that_wraps_before_its_first_packet_arrives_latches(lab, relay):
    call = secure_call(relay)
    call.caller.sequence = 65536 + 3
    call.check_audio()
    rebind(lab)
    call.check_audio()


@both_paths
@pytest.mark.parametrize("muxed", [False, True])
def test_srtcp_replays_fail(lab, relay, mode, muxed):
    call = secure_call(relay, lines=["a=rtcp-mux"] * muxed)
    call.check_audio()
    alice = call.caller
    hers, his = (phone.rtp if muxed else phone.rtcp for phone in (alice, call.callee))
    reports = [his.expect(hers.send(alice.report())).data for _ in range(30)]
    if mode != "off":
        relay.restart()
    refuses(relay, reports[:2] + reports[-2:], hers.remote)
    rebind(lab)
    his.expect(hers.send(alice.report()))


def tries_to_latch(relay, phone):
    """Sends one packet at a time, and returns how many it took."""
    def judged():
        flow = relay.flow(phone.rtp.remote)
        return (flow["latched"] or flow["drops"].get("key_rate") == len(phone.sent)) and flow

    wait_until(lambda: phone.send() and wait_until(judged)["latched"], "a latch")
    return len(phone.sent)


def is_heard_unless_the_socket_overflows(relay, call):
    """Without XDP, a flood fills the party's socket if the machine holds the agent up."""
    before = relay.metric("latchd_dropped_packets_total", reason="queue_full")
    try:
        call.check_audio()
    except AssertionError:
        assert relay.metric("latchd_dropped_packets_total", reason="queue_full") > before
        return False
    return True


@both_paths
def test_a_flood_of_key_checks_starves_neither_the_party_nor_control(lab, relay, mode):
    call = secure_call(relay)
    ports = 1 if mode == "off" else 8  # without XDP, the agent must read all that is sent
    floods = [host.start([sys.executable, "-c", FLOOD, *call.caller.rtp.remote, ports])
              for host in (lab.neighbour, lab.stranger)]
    wait_until(lambda: any(value > 500 for name, value in relay.metrics().items()
                           if '"key_rate"' in name), "the flood to be rationed")
    others = [secure_call(relay) for _ in range(5)]
    phones = [call.callee] + [phone for other in others for phone in (other.caller, other.callee)]
    tries = [tries_to_latch(relay, phone) for phone in phones]
    # One new source in 250 shares a bucket with this flood, until the window ends.
    assert tries.count(1) >= len(tries) - 2, tries
    with call.caller.talking():  # last, as her latch spares the flood its checks
        assert call.callee.rtp.receive().rtp.ssrc == call.caller.ssrc
    for each in others:
        each.check_audio()
    wait_until(lambda: is_heard_unless_the_socket_overflows(relay, call), "her audio", timeout=30)
    assert all(flood.poll() is None for flood in floods)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["kill", "term"])
def test_a_new_party_with_a_new_key_may_first_speak_to_the_next_agent(lab, start_relay, how):
    relay = start_relay("--latch=authenticated", mode="off")
    call = secure_call(relay)
    call.check_audio()
    call.callee.rtcp.send(call.callee.report())
    call.callee.rtcp.expect(call.caller.rtcp.send(call.caller.report()))
    call.caller = alice = SecurePhone(lab.alice)
    call.offer(), call.answer()
    relay.restart(how)
    time.sleep(SILENCE)
    call.check_audio()
    report = alice.rtcp.send(alice.report())
    call.callee.rtcp.expect(report)

    relay.restart(signal.SIGTERM)
    call.offer(), call.answer()  # so that only the key check is in the way
    refuses(relay, alice.sent, alice.rtp.remote)
    refuses(relay, [report], alice.rtcp.remote)
