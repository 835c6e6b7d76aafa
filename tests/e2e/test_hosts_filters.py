"""The fast path at the traffic-control hook: among other filters, and for programs on this host."""

import itertools
import json
import signal
import socket
import struct

import pytest

from lab import Phone, Port, wait_until
from lab.srtp import SecurePhone
from paths import (check_kernel_carries, crosses, expect_fast_path, filters_on, modes,
                   reasons)

UDP_SEGMENT = 103
IP_TRANSPARENT = 19


def qdiscs(host):
    return {(each["dev"], each["kind"]) for each in json.loads(host.run("tc -json qdisc").stdout)}


def kinds_of_filter(host, device):
    listed = json.loads(host.run(f"tc -json filter show dev {device} ingress").stdout)
    return [each["kind"] for each in listed]


def local_call(relay, caller, ip, **keys):
    call = relay.new_call(caller, Phone(relay.host, ip=ip))
    call.offer(direction=["pub", "core"], address_family=f"IP{call.callee.family}", **keys)
    call.answer()
    return call


def test_other_filters_keep_their_place_and_their_packets(lab, start_relay):
    """The other filter is a program that drops whatever it is given."""
    lab.relay.run("tc qdisc add dev pub clsact")
    lab.relay.run("tc filter add dev pub ingress priority 1 protocol ip u32 "
                  "match ip protocol 253 0xff flowid 1:1")
    before = qdiscs(lab.relay), kinds_of_filter(lab.relay, "pub")
    relay = start_relay()
    call = relay.call()
    expect_fast_path(relay, call)

    service, client = lab.relay.udp("198.51.100.2", 5353), lab.bob.udp()
    lab.relay.run(["tc", "filter", "add", "dev", "core", "ingress", "priority", 9, "protocol", "ip",
                   "bpf", "bytecode", "1,6 0 0 2", "direct-action"])
    client.sendto(b"for the other filter", service.getsockname())
    expect_fast_path(relay, call)
    lab.relay.run("tc filter del dev core ingress priority 9")
    client.sendto(b"for the service", service.getsockname())
    assert service.recv(100) == b"for the service"

    relay.stop(signal.SIGTERM)
    assert crosses(call.caller, call.callee, wait=5)
    relay.latchctl("unload")
    assert (qdiscs(lab.relay), kinds_of_filter(lab.relay, "pub")) == before
    assert not crosses(call.caller, call.callee)


def test_a_filter_that_is_deleted_is_put_back(lab, start_relay):
    before = qdiscs(lab.relay)
    relay = start_relay()
    call = relay.call()
    for command in "qdisc del dev core clsact", "filter del dev pub ingress":
        lab.relay.run(f"tc {command}")
        expect_fast_path(relay, call)
    assert [len(filters_on(lab.relay, device)) for device in ("pub", "core", "lo")] == [1, 1, 1]
    relay.stop()
    assert qdiscs(lab.relay) == before


def test_unload_from_another_namespace_still_ends_the_calls(lab, relay):
    call = relay.call()
    expect_fast_path(relay, call)
    relay.kill()
    lab.bob.run(relay.ctl_command("unload"))
    assert not crosses(call.caller, call.callee) and not relay.pin_dir.exists()


def test_a_device_that_takes_no_filter_has_generic_xdp(lab, start_relay, make_relay):
    lab.relay.run("tc qdisc add dev core ingress_block 7 clsact")
    assert "core refused a traffic-control filter" in make_relay(mode="tc").fail_to_start()
    assert modes(lab.relay, ["pub", "lo"]) == ["off", "off"]
    relay = start_relay(mode="auto")
    assert modes(lab.relay) == ["tc", "generic"]
    assert "core refused a traffic-control filter" in reasons(relay)
    expect_fast_path(relay, relay.call())


@pytest.mark.parametrize("merged_by", ["sender", "gro"])
def test_merged_packets_arrive_one_by_one(lab, start_relay, merged_by):
    if merged_by == "gro":
        lab.finish_checksums(lab.relay)  # The switch then splits what it is given.
        lab.switch.run(f"ethtool -K {lab.relay.links['core'].port} tx-udp-segmentation off")
        lab.relay.run("ethtool -K core gro on rx-gro-list on")
    relay = start_relay()
    call = relay.call(Phone(lab.bob), Phone(lab.carol))
    expect_fast_path(relay, call)
    before = relay.flow(call.caller.rtp.remote)
    packets = [call.caller.next_packet() for _ in range(5)]  # Together they fit the MTU.
    size = struct.pack("H", len(packets[0]))
    call.caller.rtp.socket.sendmsg(packets, [(socket.SOL_UDP, UDP_SEGMENT, size)], 0,
                                   call.caller.rtp.remote)
    for packet in packets:
        call.callee.rtp.expect(packet)
    assert relay.flow(call.caller.rtp.remote)["packets"] - before["packets"] == 5


@pytest.mark.vm
@pytest.mark.parametrize("chosen", ["tc", "auto"])
def test_a_pbx_on_this_host_stays_in_the_kernel(lab, start_relay, chosen):
    lab.finish_checksums(lab.nat)
    relay = start_relay(mode=chosen, gro=True)
    places = "198.51.100.2", "127.0.0.1", "2001:db8:100::2", "::1"
    for phone, ip in itertools.product([Phone, SecurePhone], places):
        call = local_call(relay, phone(lab.alice), ip, transport_protocol="RTP/AVP")
        check_kernel_carries(relay, call)
        assert {relay.flow(each.rtp.remote)["path"] for each in (call.caller, call.callee)} == \
            {"fast"}
    for ip in places[::2]:
        check_kernel_carries(relay, local_call(relay, Phone(lab.relay, ip=ip), ip))


def test_media_follows_a_pbx_whose_address_leaves_this_host(lab, relay):
    lab.relay.ip("address add 198.51.100.99/32 dev core")
    call = local_call(relay, Phone(lab.alice), "198.51.100.99")
    check_kernel_carries(relay, call)
    lab.relay.ip("address del 198.51.100.99/32 dev core")
    lab.bob.ip("address add 198.51.100.99/24 dev core")
    moved = Port(lab.bob, *call.callee.rtp.address)
    wait_until(lambda: call.caller.send() and moved.drain(0.02), "media to follow the address")


def test_a_pbx_on_this_host_is_not_taken_for_a_stray_from_another_realm(lab, start_relay):
    relay = start_relay("--interface=pub/203.0.113.9", "--interface=core/198.51.100.2%core",
                        "--interface=inner/127.0.0.1")
    call = local_call(relay, Phone(lab.alice), "198.51.100.2")
    call.check_audio()


def test_no_other_host_can_speak_as_a_pbx_on_this_one(lab, start_relay, xdp_mode):
    relay = start_relay()
    call = local_call(relay, Phone(lab.alice), "198.51.100.2")
    call.check_audio()
    lab.bob.ip(f"neighbour replace 198.51.100.2 dev core lladdr {lab.relay.links['core'].mac}")
    forger = lab.bob.socket(socket.AF_INET, socket.SOCK_DGRAM)
    forger.setsockopt(socket.IPPROTO_IP, IP_TRANSPARENT, 1)
    forger.bind(call.callee.rtp.address)
    for _ in range(3):
        forger.sendto(call.callee.next_packet(payload=b"forged" * 20), call.callee.rtp.remote)
    sent = call.callee.send(1)
    assert [packet.data for packet in call.caller.receive(1) + call.caller.rtp.drain()] == sent
