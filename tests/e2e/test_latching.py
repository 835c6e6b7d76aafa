"""Who may latch, with real sockets and a real NAT. In XDP, the agent is frozen meanwhile."""

import contextlib
import time

from lab import Phone, endpoint, rtp, sdp, wait_until
from paths import frozen

PAUSE = 0.15  # longer than the 120 ms after which a source is silent


def unattended(relay):
    """Where there is a fast path, the rules must hold with no agent at all."""
    return contextlib.nullcontext() if relay.mode == "off" else frozen(relay)


def intruder(host, target):
    phone = Phone(host)
    phone.rtp.remote, phone.rtcp.remote = target.rtp.remote, target.rtcp.remote
    return phone


def assert_shut_out(outsider, speaker, listener):
    """The outsider sends first, to the speaker's port. It neither injects nor overhears."""
    outsider.send(5)
    heard = listener.receive(len(sent := speaker.send(5)))
    assert [packet.data for packet in heard] == sent
    speaker.hears(listener.send(5))
    assert listener.rtp.drain(0.05) == outsider.rtp.drain(0) == []


def test_a_stranger_who_sprays_the_range_first_gets_nothing(lab, start_relay, mode):
    relay = start_relay("--port-min=30000", "--port-max=30039")
    call = relay.call()
    alice, bob, stranger = call.caller, call.callee, Phone(lab.stranger)
    with unattended(relay):
        for port in range(30000, 30040):
            stranger.send(3, to=(alice.rtp.remote[0], port))
        bob.send(5)
        stranger.rtp.remote = alice.rtp.remote
        assert_shut_out(stranger, alice, bob)
    flow = relay.flow(alice.rtp.remote)
    assert flow["latched"].startswith(alice.public_ip + ":") and flow["packets"] == 5


def test_a_stranger_at_the_callees_port_while_it_rings(lab, relay, mode):
    call = relay.new_call()
    call.offer()
    stranger = intruder(lab.carol, call.callee)
    stranger.send(5)
    call.answer()
    with unattended(relay):
        stranger.send(5)
        call.check_audio()
        assert_shut_out(stranger, call.callee, call.caller)


def test_a_neighbour_cannot_take_a_flow_in_a_pause(lab, relay, mode):
    call = relay.call()
    neighbour = intruder(lab.neighbour, call.caller)
    with unattended(relay):
        call.check_audio()
        time.sleep(PAUSE)
        assert_shut_out(neighbour, call.caller, call.callee)


def test_a_nat_reboot_costs_under_200_ms_of_audio(lab, relay, mode):
    call = relay.call()
    alice, bob = call.caller, call.callee
    call.check_audio()
    bob.rtcp.expect(alice.rtcp.send(alice.report()))
    before = relay.flow(alice.rtp.remote)["latched"]
    with unattended(relay):
        bob.hears(alice.send())
        lab.reboot_nat()
        # The packets are paced by sleeping, so a slow machine refuses fewer, never more.
        sent = alice.send(20, interval=0.02)
        heard = bob.hears(sent[9:])
        assert {packet.source for packet in heard} == {bob.rtp.remote}
        alice.hears(bob.send(5))
        bob.rtcp.expect(alice.rtcp.send(alice.report()))
        alice.rtcp.expect(bob.rtcp.send(bob.report()))
    assert relay.flow(alice.rtp.remote)["latched"] not in (before, None)


def test_after_a_transfer_a_listening_server_has_the_flow(lab, relay, mode):
    call = relay.call()
    alice, old, new = call.caller, call.callee, Phone(lab.bob)
    call.check_audio()
    call.offer(old, sdp=new.sdp())
    call.answer(alice)
    with unattended(relay):
        old.send(5)
        new.hears(alice.send(5))
        assert old.rtp.drain(0.05) == alice.rtp.drain(0) == []


def test_a_new_private_address_from_the_same_source_leaves_no_gap(relay, mode):
    call = relay.call()
    alice, bob = call.caller, call.callee
    call.check_audio()
    with alice.talking(0.002) as spoken, bob.talking(0.002) as replied:
        call.offer(sdp=sdp.build("192.168.1.77", 7000))
        call.answer()
        wait_until(lambda: len(spoken) > 30)
    bob.hears(spoken)
    alice.hears(replied)


def test_a_refresh_does_not_admit_a_second_sender(lab, relay, mode):
    call = relay.call()
    alice, bob = call.caller, call.callee
    second = intruder(lab.neighbour, alice)
    call.check_audio()
    for _ in range(10):
        second.send(interval=0.02)
        bob.hears(alice.send())
    call.offer()
    call.answer()
    with unattended(relay):
        time.sleep(PAUSE)
        assert_shut_out(second, alice, bob)


def test_a_party_that_restarts_on_a_new_port_takes_over_after_a_refresh(lab, relay, mode):
    call = relay.call()
    restarted = intruder(lab.alice, call.caller)
    call.check_audio()
    call.offer()
    call.answer()
    with unattended(relay):
        time.sleep(PAUSE)
        call.callee.hears(restarted.send(5))
        restarted.hears(call.callee.send(5))


def test_a_stale_stream_from_the_callees_host_is_displaced(lab, relay, mode):
    call = relay.call()
    alice, bob = call.caller, call.callee
    stale = intruder(lab.bob, bob)
    with unattended(relay):
        stale.hears(stale.send(3) and alice.send(3))
        alice.hears(bob.send(3))
        time.sleep(PAUSE)
        assert_shut_out(stale, bob, alice)


def test_a_keep_alive_is_enough_to_hear_ringback_but_yields_to_rtp(lab, relay, mode):
    call = relay.call()
    alice, bob = call.caller, call.callee
    neighbour = intruder(lab.neighbour, alice)
    with unattended(relay):
        bob.rtp.expect(neighbour.rtp.send(b""))
        neighbour.hears(bob.send(5))
        call.check_audio()
        assert_shut_out(neighbour, alice, bob)


def test_all_that_the_latched_source_sends_passes(relay, mode):
    call = relay.call()
    alice = call.caller
    with unattended(relay):
        call.check_audio()
        call.callee.hears([alice.rtp.send(data) for data in (
            alice.next_packet(payload_type=101, payload=b"\x05\x0a\x00\xa0"),  # DTMF
            alice.next_packet(payload_type=13, payload=b"\x40"),  # comfort noise
            rtp.packet(alice.ssrc ^ 1, 7),
            b"\x10\x00\x00\x01ZRTP" + bytes(40),
            b"\x16\xfe\xfd" + bytes(60),  # DTLS
            bytes(4))])


def test_media_from_another_address_needs_the_option_or_the_flag(lab, start_relay, mode):
    def crosses(relay, **keys):
        call = relay.new_call()
        call.offer(received_from=["IP4", "203.0.113.200"], **keys)
        call.answer(**keys)
        sent = call.caller.send(3)

        def judged():
            flow = relay.flow(call.caller.rtp.remote)
            return flow["packets"] + sum(flow["drops"].values()) == 3 and flow

        latched = wait_until(judged, "the packets to be judged")["latched"]
        heard = len((call.callee.receive(len(sent)) if latched else []) + call.callee.rtp.drain())
        assert (latched is not None) == bool(heard)
        return heard

    relay = start_relay()
    assert crosses(relay) == 0
    assert crosses(relay, flags=["latch-open"]) == 3
    assert crosses(relay) == 0
    for option in "--latch-allow=203.0.113.0/29", "--latch-prefix=24", "--latch=open":
        relay.stop()
        relay = start_relay(option)
        assert crosses(relay) == 3, option


def test_an_asymmetric_party_is_sent_to_where_it_listens(lab, relay, mode):
    call = relay.new_call()
    call.offer()
    call.answer(flags=["asymmetric"])
    sending_port = intruder(lab.bob, call.callee)
    with unattended(relay):
        call.callee.hears(call.caller.send(5))
        call.caller.hears(sending_port.send(5))
        call.callee.hears(call.caller.send(5))
        assert sending_port.rtp.drain(0) == []


def test_rtcp_on_the_rtp_port_never_draws_rtp_to_the_rtcp_socket(relay, mode):
    call = relay.call()
    alice, bob = call.caller, call.callee
    with unattended(relay):
        bob.rtcp.expect(alice.rtcp.send(alice.report(), to=alice.rtp.remote))
        bob.send(5)
        assert alice.rtcp.drain() == []
        call.check_audio()


def test_a_sweep_of_the_range_costs_live_calls_nothing_and_is_logged_once(lab, start_relay, mode):
    relay = start_relay("--port-min=30000", "--port-max=30199")
    began = time.time()
    calls = [relay.call() for _ in range(10)]
    stranger, address = Phone(lab.stranger), calls[0].caller.rtp.remote[0]
    for _ in range(20):
        for port in range(30000, 30200):
            stranger.send(to=(address, port))
        for call in calls:
            call.check_audio(1)
    for call in calls:
        assert relay.flow(call.caller.rtp.remote)["packets"] == 20
        assert relay.flow(call.callee.rtp.remote)["latched"] == endpoint(call.callee.rtp.address)
    assert stranger.rtp.drain(0) == []
    assert relay.metric("latchd_dropped_packets_total", reason="not_allowed") == 20 * 20
    wait_until(lambda: stranger.ip in relay.log, "an alert")
    assert relay.log.count(stranger.ip) <= 1 + (time.time() - began) // 10
