"""Where media may go: to parties on this host and round to the relay itself, but no further."""

import select
import socket

import pytest

from lab import NgError, Phone, Port, endpoint, sdp, wait_until
from lab.tap import Tap
from paths import expect_fast_path


def expect_withheld(relay, call):
    """Alice speaks, and each packet is counted as going nowhere."""
    sent = call.caller.send(5)
    wait_until(lambda: relay.flow(call.caller.rtp.remote)["withheld"] == 5,
               f"media to be withheld in {call.id}")
    return sent


def aim_at(relay, address, **keys):
    """A call in which the answer asks for Alice's media to be sent to `address`."""
    call = relay.new_call(family=6 if ":" in address[0] else 4, call_id=endpoint(address))
    call.offer()
    call.answer(sdp=sdp.build(*address, (), sdp.G711), **keys)
    return call


def expect_once(call):
    call.check_audio()
    for speaker, listener in (call.caller, call.callee), (call.callee, call.caller):
        sent = speaker.send(5)
        heard = listener.receive(5) + listener.rtp.drain(0.05)
        assert sorted(packet.data for packet in heard) == sorted(sent)


def test_both_parties_behind_one_nat(lab, start_relay, xdp_mode):
    relay = start_relay()
    call = relay.call(callee=Phone(lab.neighbour))
    call.callee.send()  # nothing gets in through the NAT before this
    wait_until(lambda: relay.flow(call.callee.rtp.remote)["latched"], "the neighbour to latch")
    expect_once(call)
    expect_fast_path(relay, call)


def test_a_call_passes_the_relay_twice(lab, start_relay, mode):
    relay = start_relay("--interface=pub/203.0.113.9", "--interface=core/198.51.100.2",
                        "--interface=mapped/198.51.100.2!192.0.2.77")
    proxy = ["IP4", "198.51.100.34"]
    for inner, advertised in ("core", "198.51.100.2"), ("mapped", "192.0.2.77"):
        alice, bob = Phone(lab.alice), Phone(lab.bob)
        first, second = relay.new_call(alice, bob), relay.new_call(alice, bob)
        between = first.offer(direction=["pub", inner])
        assert advertised in between
        second.offer(sdp=between, direction=[inner, "core"], received_from=proxy)
        first.answer(sdp=second.answer(), received_from=proxy)
        expect_once(first)


def test_two_names_for_one_address_share_its_ports(lab, start_relay):
    relay = start_relay("--interface=a/198.51.100.2", "--interface=b/198.51.100.2!192.0.2.77",
                        "--port-min=30000", "--port-max=30015")
    calls = [relay.call(Phone(lab.bob), Phone(lab.carol), direction=["a", "b"]) for _ in range(4)]
    phones = [phone for call in calls for phone in (call.caller, call.callee)]
    assert sorted(phone.rtp.remote[1] for phone in phones) == list(range(30000, 30016, 2))
    for call in calls:
        assert call.callee.rtp.remote[0] == "192.0.2.77"
        call.callee.rtp.remote = "198.51.100.2", call.callee.rtp.remote[1]  # as a NAT would
        call.check_audio()


def test_a_pbx_on_the_relays_host(lab, start_relay, mode):
    relay = start_relay()
    for ip in "198.51.100.2", "127.0.0.1", "2001:db8:100::2", "::1":
        call = relay.new_call(callee=Phone(lab.relay, ip=ip))
        call.offer(direction=["pub", "core"])
        call.answer()
        expect_once(call)


def test_a_caller_cannot_reach_a_local_service(lab, relay):
    lab.relay.ip("address add 10.8.0.1/32 dev core", "route add local 10.7.0.0/24 dev lo")
    service = lab.relay.udp("::", 5353)  # of both families
    for ip in ("127.0.0.1", "127.0.0.53", "198.51.100.2", "10.8.0.1", "10.7.0.5", "::1",
               "2001:db8:100::2", "::ffff:127.0.0.1"):
        expect_withheld(relay, aim_at(relay, (ip, 5353)))
    assert not select.select([service], [], [], 0)[0]


def test_an_address_that_becomes_local_in_mid_call_is_closed_to_media(lab, relay):
    service = Port(lab.relay, "0.0.0.0", 5353)
    call = aim_at(relay, ("198.51.100.99", 5353))
    lab.relay.ip("address add 198.51.100.99/32 dev core")
    wait_until(lambda: call.caller.send() and relay.ctl("status")["drops"].get("forbidden"),
               "media to be withheld")
    service.drain(0)
    call.caller.send(5)
    assert not service.drain()

    lab.relay.ip("address del 198.51.100.99/32 dev core")
    lab.bob.ip("address add 198.51.100.99/24 dev core")
    party = Port(lab.bob, "198.51.100.99", 5353)
    wait_until(lambda: call.caller.send() and party.drain(0.02), "media to follow the address")


def test_latch_allow_opens_a_local_address(lab, start_relay):
    service = Port(lab.relay, "198.51.100.2", 5353)
    call = aim_at(start_relay("--latch-allow=198.51.100.2/32"), service.address)
    service.expect(call.caller.send()[0])


def test_media_never_reaches_a_control_port(lab, start_relay):
    relay = start_relay("--listen-ng=198.51.100.2:2223", "--listen-rtpproxy=udp:127.0.0.1:22222",
                        "--latch-allow=0.0.0.0/0")
    tap = Tap(lab.relay)
    for address in ("198.51.100.2", 2223), ("127.0.0.1", 22222):
        sent = expect_withheld(relay, aim_at(relay, address, received_from=["IP4", "127.0.0.1"]))
        assert not {datagram.data for datagram in tap.datagrams(address[1])} & set(sent)


def test_media_never_goes_to_a_broadcast_or_multicast_address(lab, relay):
    everyone = lab.bob.udp("::", 5353)
    expect_withheld(relay, aim_at(relay, ("198.51.100.255", 5353)))
    for ip in "255.255.255.255", "224.0.0.1", "ff02::1":
        with pytest.raises(NgError, match="multicast and broadcast"):
            aim_at(relay, (ip, 5353))
    assert not select.select([everyone], [], [], 0)[0]


def test_a_caller_cannot_reach_a_local_service_over_tcp(lab, relay):
    def describe(ip, port, setup):
        return sdp.build(ip, port, [f"a=setup:{setup}"], "application {port} TCP/BFCP *")

    service = lab.relay.socket()
    service.bind(("0.0.0.0", 5353))
    service.listen()
    service.settimeout(0.3)
    call = relay.new_call()
    call.offer(sdp=describe("192.168.1.10", 9, "active"))
    call.answer(sdp=describe("198.51.100.2", 5353, "passive"))
    lab.alice.socket().connect(call.caller.rtp.remote)
    with pytest.raises(socket.timeout):
        service.accept()


@pytest.mark.parametrize("relays", [1, 2])
def test_media_cannot_circle(lab, start_relay, relays):
    """Each call sends what it gets to the other's relay port, and the first hears Bob just once."""
    def describe(address):
        return sdp.build(*address, (), sdp.G711)

    near = start_relay("--latch=open")
    far = near if relays == 1 else \
        start_relay("--latch=open", mode="off", host=lab.add_host("relay2", pub=10, core=3))
    calls = [relay.call(Phone(lab.bob), Phone(lab.carol), flags=["asymmetric"])
             for relay in (near, far)]
    entrances = [call.caller.rtp.remote for call in calls]
    exits = [call.callee.rtp.remote for call in calls]
    for call, source, target in zip(calls, reversed(exits), reversed(entrances)):
        call.offer(sdp=describe(source), flags=["asymmetric"])
        call.answer(sdp=describe(target), flags=["asymmetric"])
    calls[0].caller.rtp.send(calls[0].caller.next_packet(), ttl=7)
    wait_until(lambda: near.ctl("status")["drops"].get("ttl_expired"), "the packet to die")
    assert [relay.flow(port)["packets"] for relay, port in zip((near, far), entrances)] == [4, 3]
