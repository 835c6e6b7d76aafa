"""The emulated network cards of `make test-vm`, for tests that need a real driver."""

import json
import os
import unittest

from .host import Host, Link, run
from .network import Lab
from .wait import wait_until

IN_VM = "LATCHD_VM" in os.environ
# The driver of each wire, which has a card at both ends.
CARDS = "virtio_net", "virtio_net", "virtio_net", "e1000", "vmxnet3"


def factory_mac(wire: int, end: int) -> str:
    return f"52:54:00:00:{wire:02x}:{end:02x}"


def _free_wire(driver: str) -> tuple[str, str] | None:
    """The devices at the two ends of a wire that no lab has."""
    devices = {device.get("permaddr", device.get("address")): device["ifname"]
               for device in json.loads(run("ip -json link").stdout)}
    for wire, its_driver in enumerate(CARDS):
        near, far = (devices.get(factory_mac(wire, end)) for end in (0, 1))
        if its_driver == driver and near and far:
            return near, far
    return None


def add_card(lab: Lab, host: Host, network: str, device: str, driver: str = "virtio_net") -> Link:
    """Give a host a card that is up, has no address, and is wired to a network."""
    if not IN_VM:
        raise unittest.SkipTest("only the guest of `make test-vm` has cards to spare")
    run(["modprobe", driver])
    link = lab.new_link(network, 0)
    link.device = device
    near, far = wait_until(lambda: _free_wire(driver), f"a free {driver} card")
    run(f"ip link set {near} netns {host.namespace} name {device} address {link.mac} up")
    run(f"ip link set {far} netns {lab.switch.namespace} name {link.port} up")
    lab.switch.ip(f"link set {link.port} master {network}")
    # Reloading the driver's device forgets its MTU, its offloads and its XDP program.
    for owner, name in (host, device), (lab.switch, link.port):
        slot = owner.run(f"ethtool -i {name}").stdout.partition("bus-info: ")[2].split()[0]
        lab.cleanup.callback(_replug, slot)
    wait_until(lambda: "state forwarding" in
               lab.switch.run(f"bridge link show dev {link.port}").stdout, f"{device}'s carrier")
    return link


def _replug(slot: str) -> None:
    driver = os.path.realpath(f"/sys/bus/pci/devices/{slot}/driver")
    for action in "unbind", "bind":
        with open(f"{driver}/{action}", "w") as control:
            control.write(slot)


def use_cards(lab: Lab, host: Host, *networks: str, driver: str = "virtio_net") -> None:
    """Put cards in place of a host's veths, under the same names and addresses."""
    for network in networks or list(host.links):
        link = host.links[network]
        host.ip(f"link delete {link.device}")
        link.port = add_card(lab, host, network, link.device, driver).port
        host.ip(f"link set {link.device} address {link.mac}")
        host.add_addresses(link)
        wait_until(lambda: host.takes_ipv6_for(link.ip6), f"{host.name}'s link to {network}")
