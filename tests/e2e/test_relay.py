"""The datapath's promises, seen from ordinary sockets on both sides of a real NAT."""

import socket
import struct

import pytest

from lab import Phone, Port, endpoint, wait_until

both_families = pytest.mark.parametrize("family", [4, 6], ids=["IPv4", "IPv6"])


def forwarded(relay, path):
    return relay.metric("latchd_forwarded_packets_total", path=path)


def check_rtcp(call):
    for speaker, listener in (call.caller, call.callee), (call.callee, call.caller):
        assert listener.rtcp.expect(speaker.rtcp.send(speaker.report())).source == \
            listener.rtcp.remote


def warm_up(relay, family, **keys):
    """Resolve both neighbours, as the signalling and the earlier calls of a real relay do."""
    call = relay.call(family=family, **keys)
    call.check_audio()

    def in_fast_path():
        before = forwarded(relay, "socket")
        call.check_audio(1)
        return forwarded(relay, "socket") == before
    wait_until(in_fast_path)


@both_families
def test_rtp_and_rtcp_cross_from_the_first_packet(lab, start_relay, mode, family):
    """No neighbour is resolved yet, and the receivers verify checksums."""
    lab.finish_checksums(lab.nat, lab.bob)
    relay = start_relay("--tos=184")
    call = relay.call(family=family)
    alice, bob = call.caller, call.callee

    # Each way there are two hops: the NAT, and the relay.
    for speaker, listener in (alice, bob), (bob, alice):
        for tos in 0, 34, 185:
            sent = speaker.rtp.send(speaker.next_packet(), ttl=20, tos=tos)
            heard = listener.rtp.receive()
            assert (heard.data, heard.source) == (sent, listener.rtp.remote)
            assert (heard.tos, heard.ttl) == (184 | tos & 3, 18)  # ECN passes
    check_rtcp(call)

    flow = relay.flow(alice.rtp.remote)
    assert flow["latched"].rpartition(":")[0].strip("[]") == alice.public_ip
    assert (flow["call_id"], flow["packets"], flow["bytes"]) == (call.id, 3, 3 * 172)
    assert relay.flow(bob.rtp.remote)["latched"] == endpoint(bob.rtp.address)
    assert forwarded(relay, "fast") + forwarded(relay, "socket") == 8
    assert lab.relay.run("cat /proc/sys/net/ipv4/ip_forward").stdout == "0\n"


@both_families
@pytest.mark.parametrize("direction", [["pub", "core"], None], ids=["two-interfaces", "one"])
def test_parties_latch_with_the_agent_frozen(lab, relay, xdp_mode, family, direction):
    lab.finish_checksums(lab.nat, lab.bob)
    warm_up(relay, family, direction=direction)
    call = relay.call(family=family, direction=direction)
    relay.freeze()
    call.check_audio()
    check_rtcp(call)

    neighbour = Phone(lab.neighbour, family)
    neighbour.send(5, to=call.caller.rtp.remote)
    spoken = call.caller.send()
    assert [packet.data for packet in call.callee.receive(1) + call.callee.rtp.drain()] == spoken
    call.check_audio()
    assert neighbour.rtp.drain() == []


def test_first_call_ever_latches_with_the_agent_frozen(lab, relay, xdp_mode):
    call = relay.call()
    wait_until(lambda: "lladdr" in lab.relay.ip(f"neigh show {call.callee.ip}"), "Bob's address")
    relay.ctl("status")  # by its reply the agent has read that news too
    relay.freeze()
    call.check_audio()


@both_families
def test_media_leaves_by_the_device_that_it_came_in(lab, start_relay, mode, family):
    server = lab.add_host("server", via=lab.relay, pub=50)
    lab.finish_checksums(lab.nat, server)
    relay = start_relay("--interface", lab.relay.address(family))
    call = relay.call(Phone(lab.alice, family), Phone(server, family), direction=None)
    call.check_audio()
    check_rtcp(call)
    if mode != "off":
        relay.freeze()
    call.check_audio()


@both_families
def test_media_goes_through_a_gateway(lab, start_relay, mode, family):
    lab.add_network("far", "192.0.2.", "2001:db8:2::")
    gateway = lab.add_router("gateway", via=lab.relay, core=1, far=1)
    far = lab.add_host("far", via=gateway, far=7)
    lab.relay.ip(*(f"route add default via {gateway.address(each)}" for each in (4, 6)))
    lab.finish_checksums(far)
    relay = start_relay()
    call = relay.call(Phone(lab.alice, family), Phone(far, family), direction=["pub", "core"])
    call.check_audio()
    if mode != "off":
        relay.freeze()
    call.check_audio()


@both_families
@pytest.mark.parametrize("arriving", ["finished", "unfinished"])
def test_checksums_are_right_at_every_length(lab, relay, mode, family, arriving):
    lab.finish_checksums(lab.bob, lab.carol, *[lab.relay] * (arriving == "finished"))
    call = relay.call(Phone(lab.carol, family), Phone(lab.bob, family))
    call.check_audio()
    for size in [*range(70), 159, 160, 161, 511, 512, 513, 1023, 1024, 1439, 1440]:
        payload = bytes((size + 37 * n) % 256 for n in range(size))
        call.callee.hears(call.caller.send(payload=payload))


def test_corrupt_packet_is_not_given_a_right_checksum(lab, relay, mode):
    lab.finish_checksums(lab.bob)
    call = relay.call(Phone(lab.carol), Phone(lab.bob))
    call.check_audio()
    carol = call.caller
    raw = lab.carol.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)

    def send(checksum):
        data = carol.next_packet()
        header = struct.pack("!4H", carol.rtp.address[1], carol.rtp.remote[1], 180, checksum)
        raw.sendto(header + data, (carol.rtp.remote[0], 0))
        return data

    send(checksum=0x0bad)
    unchecked = send(checksum=0)
    assert [packet.data for packet in call.callee.receive(1) + call.callee.rtp.drain()] == \
        [unchecked]


@both_families
def test_other_traffic_reaches_the_host_untouched(lab, start_relay, xdp_mode, family):
    ip = lab.relay.links["core"].ip if family == 4 else lab.relay.links["core"].ip6
    relay = start_relay("--port-min=30000", "--port-max=30099")
    call = relay.call(family=family)
    call.check_audio()
    allocated = call.callee.rtp.remote[1]
    client = Port(lab.bob, lab.bob.address(family))

    unallocated = next(port for port in range(30000, 30100, 2) if port != allocated)
    for port in 5060, unallocated:
        server = Port(lab.relay, ip, port)
        heard = server.expect(client.send(call.callee.next_packet(), (ip, port), ttl=7, tos=32))
        assert (heard.source, heard.ttl, heard.tos) == (client.address, 7, 32)
        client.expect(server.send(b"reply", client.address))

    listener = lab.relay.socket(client.socket.family)
    listener.bind((ip, allocated))
    listener.listen()
    connection = lab.bob.socket(client.socket.family)
    connection.connect((ip, allocated))
    connection.sendall(b"TCP to a relay port's number")
    with listener.accept()[0] as accepted:
        assert accepted.recv(100) == b"TCP to a relay port's number"


@pytest.mark.parametrize("gro", [False, True], ids=["veth-defaults", "GRO"])
def test_auto_mode_loses_no_media(lab, start_relay, gro):
    lab.finish_checksums(lab.nat, lab.bob)
    relay = start_relay(mode="auto", gro=gro)
    call = relay.call()
    call.check_audio(20)
    relay.freeze()
    call.check_audio(20)
