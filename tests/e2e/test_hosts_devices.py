"""Each kind of device has the best mode that is safe for it."""

import contextlib
import itertools
import json
import os
import select
import threading

import pytest

from lab import Phone, wait_until
from lab.srtp import SecurePhone
from paths import (check_kernel_carries, crosses_in_xdp, expect_fast_path, expect_socket_path,
                   modes, reasons)

STACKS = {
    "bridge": ["link add media type bridge", "link set core master media"],
    "macvlan": ["link add media link core type macvlan"],
    "bond": ["link add media type bond mode balance-tlb", "link set core down",
             "link set core master media"],
    "vlan": ["link add media link core type vlan id 7"],
}
TUNNELS = {
    "vxlan": "vxlan id 7 remote {far} dstport 4789 udpcsum",
    "bridged": "vxlan id 7 remote {far} dstport 4789 udpcsum",
    "wireguard": "wireguard",
    "gre": "gre remote {far}",
    "sit": "sit mode any remote {far}",
}


def configure_wireguard(host, far, first):
    own, other = [letter * 42 + "A=" for letter in ("QR" if first else "RQ")]
    peer = host.run("wg pubkey", stdin=other).stdout.strip()
    host.run(f"wg set overlay listen-port 51820 private-key /dev/fd/0 peer {peer} "
             f"endpoint {far}:51820 allowed-ips 0.0.0.0/0,::/0", stdin=own)


def received(host, device):
    """Whether RTP-sized packets have come in by the device."""
    stats = json.loads(host.run(f"ip -json -s link show dev {device}").stdout)[0]["stats64"]["rx"]
    return stats["bytes"] > 100 * stats["packets"] > 0


def stack(host, kind):
    """Move a host's IPv4 address from `core` to a device `media` on top of it."""
    if host.run(["ip", *STACKS[kind][0].split()], check=False).returncode:
        pytest.skip(f"the kernel has no {kind} devices")
    host.ip(*STACKS[kind][1:], "address flush dev core", "link set media up",
            f"address add {host.links['core'].ip}/24 dev media")


@contextlib.contextmanager
def tun_between(*hosts):
    """A device `tun0` on each of two hosts, with a thread for a wire."""
    def carry():
        while not stop.is_set():
            for end in select.select(ends, [], [], 0.05)[0]:
                with contextlib.suppress(OSError):  # the other end is not up yet
                    os.write(ends[1 - ends.index(end)], os.read(end, 65535))

    ends, stop = [host.add_tun("tun0") for host in hosts], threading.Event()
    wire = threading.Thread(target=carry)
    wire.start()
    try:
        yield
    finally:
        stop.set()
        wire.join()
        for host in hosts:
            host.ip("link delete tun0")


@pytest.fixture
def start_ipv4(start_relay):
    return lambda core="198.51.100.2", **options: start_relay(
        "--interface=pub/203.0.113.9", f"--interface=core/{core}", **options)


@pytest.mark.vm
@pytest.mark.parametrize("kind", STACKS)
def test_a_stacked_device_takes_a_filter(lab, start_ipv4, kind):
    stack(lab.relay, kind)
    if kind == "vlan":
        stack(lab.bob, kind)
    lab.finish_checksums(lab.bob, lab.nat)
    relay = start_ipv4(mode="auto", gro=True)
    assert modes(lab.relay, ["pub", "core", "media"]) == ["tc", "off", "tc"]
    assert f"media is a {kind} " in reasons(relay)
    call = relay.call()
    call.check_audio()
    expect_fast_path(relay, call)
    if kind != "vlan":  # in and out by the same device
        expect_fast_path(relay, relay.call(Phone(lab.bob), Phone(lab.carol)))


def test_each_device_gives_its_own_reason_for_its_mode(lab, start_ipv4):
    stack(lab.relay, "bridge")
    pub, core = reasons(start_ipv4(mode="auto", gro=False)).splitlines()
    assert pub.startswith("pub is a veth") and core == "media is a bridge device"


def test_native_mode_is_refused_on_a_bridge(lab, make_relay):
    stack(lab.relay, "bridge")
    message = make_relay("--interface=198.51.100.2", mode="native").fail_to_start()
    assert "media is a bridge device; use --xdp-mode=auto" in message


def test_an_address_moves_to_a_bridge_in_mid_call(lab, start_ipv4):
    relay = start_ipv4(mode="auto", gro=True)
    call = relay.call()
    expect_fast_path(relay, call)
    stack(lab.relay, "bridge")
    lab.bob.ip("neigh flush all")
    expect_fast_path(relay, call)
    assert modes(lab.relay, ["pub", "core", "media"]) == ["tc", "off", "tc"]


def test_a_tun_device_on_the_way_out(lab, start_ipv4, xdp_mode):
    relay = start_ipv4()
    call = relay.call()
    call.check_audio()
    with tun_between(lab.relay, lab.bob):
        lab.relay.ip("route add 198.51.100.33 dev tun0")
        if xdp_mode == "tc":
            wait_until(lambda: crosses_in_xdp(relay, call.caller, call.callee) and
                       received(lab.bob, "tun0"), "media to take the tunnel in the kernel")
        else:
            expect_socket_path(relay, call.caller, call.callee)
            assert "tun0 is not a plain Ethernet" in relay.latchctl("--json", "flows").stdout
    expect_fast_path(relay, call)


def check_tunnel(lab, start_relay, device):
    """Plain and converted calls cross it in the kernel, in each family."""
    for host, number in (lab.relay, 1), (lab.bob, 2):
        host.ip(f"address add 10.8.0.{number}/24 dev {device}",
                f"address add fd00:8::{number}/64 dev {device} nodad")
    lab.finish_checksums(lab.relay, lab.nat)
    relay = start_relay("--interface=pub/203.0.113.9", "--interface=core/10.8.0.1",
                        "--interface=core/fd00:8::1", mode="auto", gro=True)
    assert modes(lab.relay, [device]) == ["tc"]
    for phone, ip in itertools.product([Phone, SecurePhone], ["10.8.0.2", "fd00:8::2"]):
        alice, bob = phone(lab.alice), Phone(lab.bob, ip=ip)
        call = relay.new_call(alice, bob)
        call.offer(direction=["pub", "core"], transport_protocol="RTP/AVP",
                   address_family=f"IP{bob.family}")
        call.answer()
        check_kernel_carries(relay, call)

    # What came out of the tunnel must also pass the checks of a socket on this host.
    call = relay.new_call(Phone(lab.bob, ip="10.8.0.2"), Phone(lab.relay, ip="10.8.0.1"))
    call.offer(direction=["core", "core"])
    call.answer()
    call.check_audio()
    wait_until(lambda: crosses_in_xdp(relay, call.caller, call.callee), "the fast path")


def test_a_tun_device_as_the_media_interface(lab, start_relay):
    with tun_between(lab.relay, lab.bob):
        check_tunnel(lab, start_relay, "tun0")


@pytest.mark.vm
@pytest.mark.parametrize("kind", TUNNELS)
def test_a_tunnel_as_the_media_interface(lab, start_relay, kind):
    for host, far in (lab.relay, "198.51.100.33"), (lab.bob, "198.51.100.2"):
        made = host.run("ip link add overlay up type " + TUNNELS[kind].format(far=far), check=False)
        if made.returncode:
            pytest.skip(f"the kernel has no {kind} devices")
        if kind == "wireguard":
            configure_wireguard(host, far, first=host is lab.relay)
        if kind == "bridged":
            host.ip("link add above up type bridge", "link set overlay master above")
    check_tunnel(lab, start_relay, "above" if kind == "bridged" else "overlay")


def test_xdp_alone_leaves_a_tunnel_to_the_socket_path(lab, start_ipv4):
    with tun_between(lab.relay, lab.bob):
        lab.relay.ip("address add 10.8.0.1/24 dev tun0")
        lab.bob.ip("address add 10.8.0.2/24 dev tun0")
        relay = start_ipv4("10.8.0.1", mode="generic")
        assert modes(lab.relay, ["pub", "tun0"]) == ["generic", "off"]
        assert "tun0 is not a plain Ethernet device" in reasons(relay)
        relay.call(callee=Phone(lab.bob, ip="10.8.0.2")).check_audio()


def test_a_service_address_on_the_loopback_device(lab, start_ipv4):
    lab.relay.ip("address add 10.8.0.1/32 dev lo")
    relay = start_ipv4("10.8.0.1")
    call = relay.call()
    call.check_audio()
    assert modes(lab.relay, ["core"]) == ["off"] and "the address is on lo" in reasons(relay)
    lab.relay.ip("route add default via 198.51.100.33")
    expect_fast_path(relay, call)
    assert modes(lab.relay, ["core"]) == ["tc"]


@pytest.mark.vm
def test_generic_xdp_keeps_off_a_device_that_vlans_run_over(lab, start_relay):
    relay = start_relay(mode="generic")
    call = relay.call()
    call.check_audio()
    if lab.relay.run(["ip", *STACKS["vlan"][0].split()], check=False).returncode:
        pytest.skip("the kernel has no vlan devices")
    expect_socket_path(relay, call.callee, call.caller)
    assert "VLANs run over core" in reasons(relay)
    lab.relay.ip("link del media")
    expect_fast_path(relay, call)


@pytest.mark.vm
def test_a_trunk_and_its_vlan_are_realms_apart_in_the_kernel(lab, start_relay):
    for host in lab.relay, lab.carol:
        if host.run("ip link add media link core up type vlan id 7", check=False).returncode:
            pytest.skip("the kernel has no vlan devices")
    lab.carol.ip("address flush dev core", "address add 198.51.100.34/24 dev media")
    lab.relay.ip("address add 198.51.100.2/24 dev media")
    relay = start_relay("--interface=plain/198.51.100.2%core",
                        "--interface=tagged/198.51.100.2%media", mode="auto")
    assert modes(lab.relay, ["core", "media"]) == ["tc", "tc"]
    call = relay.call(Phone(lab.bob), Phone(lab.carol), direction=["plain", "tagged"])
    check_kernel_carries(relay, call)


def test_a_device_that_cannot_finish_checksums(lab, start_ipv4, xdp_mode):
    lab.relay.run("ethtool -K core tx off")
    lab.finish_checksums(lab.bob)
    start_ipv4().call().check_audio()
