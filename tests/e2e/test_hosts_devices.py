"""Each kind of device uses XDP where it safely can, and the socket path where not."""

import contextlib
import os
import select
import threading

import pytest

from lab import Phone
from paths import expect_fast_path, expect_socket_path, modes, reasons

STACKS = {
    "bridge": ["link add media type bridge", "link set core master media"],
    "macvlan": ["link add media link core type macvlan"],
    "bond": ["link add media type bond mode active-backup", "link set core down",
             "link set core master media"],
    "vlan": ["link add media link core type vlan id 7"],
}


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
def test_a_stacked_device_takes_generic_xdp(lab, start_ipv4, kind):
    stack(lab.relay, kind)
    if kind == "vlan":
        stack(lab.bob, kind)
    lab.finish_checksums(lab.bob, lab.nat)
    relay = start_ipv4(mode="auto", gro=True)
    assert modes(lab.relay, ["pub", "core", "media"]) == ["generic", "off", "generic"]
    assert f"media is a {kind} device" in reasons(relay)
    call = relay.call()
    call.check_audio()
    expect_fast_path(relay, call)
    if kind != "vlan":  # in and out by the same device
        expect_fast_path(relay, relay.call(Phone(lab.bob), Phone(lab.carol)))


def test_each_device_gives_its_own_reason_for_generic_mode(lab, start_ipv4):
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
    assert modes(lab.relay, ["pub", "core", "media"]) == ["generic", "off", "generic"]


def test_a_tun_device_on_the_way_out(lab, start_ipv4, xdp_mode):
    relay = start_ipv4()
    call = relay.call()
    call.check_audio()
    with tun_between(lab.relay, lab.bob):
        lab.relay.ip("route add 198.51.100.33 dev tun0")
        expect_socket_path(relay, call.caller, call.callee)
        assert "tun0 is not a plain Ethernet device" in relay.latchctl("--json", "flows").stdout
    expect_fast_path(relay, call)


def test_a_tun_device_as_the_media_interface(lab, start_ipv4):
    with tun_between(lab.relay, lab.bob):
        lab.relay.ip("address add 10.8.0.1/24 dev tun0")
        lab.bob.ip("address add 10.8.0.2/24 dev tun0")
        relay = start_ipv4("10.8.0.1")
        assert modes(lab.relay, ["pub", "tun0"]) == ["generic", "off"]
        relay.call(callee=Phone(lab.bob, ip="10.8.0.2")).check_audio()


def test_a_vxlan_device_as_the_media_interface(lab, start_ipv4):
    for host, number, remote in (lab.relay, 1, "198.51.100.33"), (lab.bob, 2, "198.51.100.2"):
        host.ip(f"link add overlay up type vxlan id 7 remote {remote} dstport 4789",
                f"address add 10.8.0.{number}/24 dev overlay")
    relay = start_ipv4("10.8.0.1")
    relay.call(callee=Phone(lab.bob, ip="10.8.0.2")).check_audio()
    assert "overlay is not a plain Ethernet device" in reasons(relay)


def test_a_service_address_on_the_loopback_device(lab, start_ipv4):
    lab.relay.ip("address add 10.8.0.1/32 dev lo")
    relay = start_ipv4("10.8.0.1")
    call = relay.call()
    call.check_audio()
    assert modes(lab.relay, ["core", "lo"]) == ["off", "off"]
    lab.relay.ip("route add default via 198.51.100.33")
    expect_fast_path(relay, call)
    assert modes(lab.relay, ["core", "lo"]) == ["generic", "off"]


@pytest.mark.vm
def test_generic_xdp_keeps_off_a_device_that_vlans_run_over(lab, relay):
    call = relay.call()
    call.check_audio()
    if lab.relay.run(["ip", *STACKS["vlan"][0].split()], check=False).returncode:
        pytest.skip("the kernel has no vlan devices")
    expect_socket_path(relay, call.callee, call.caller)
    assert "VLANs run over core" in reasons(relay)
    lab.relay.ip("link del media")
    expect_fast_path(relay, call)


def test_a_device_that_cannot_finish_checksums(lab, start_ipv4):
    lab.relay.run("ethtool -K core tx off")
    lab.finish_checksums(lab.bob)
    start_ipv4().call().check_audio()
