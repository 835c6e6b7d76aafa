"""Calls through real drivers, on the emulated cards of `make test-vm`."""

import json

import pytest

from lab import arrival
from lab.cards import IN_VM, add_card, use_cards
from paths import expect_fast_path, frozen, modes

pytestmark = [pytest.mark.vm, pytest.mark.skipif(not IN_VM, reason="there are no cards to spare")]


def test_virtio_net_carries_calls_in_native_mode(lab, start_relay):
    use_cards(lab, lab.relay)
    relay = start_relay(mode="auto")
    assert modes(lab.relay) == ["native", "native"]
    for family in 4, 6:
        call = relay.call(family=family)
        call.check_audio()
        expect_fast_path(relay, call)
        with frozen(relay):
            call.check_audio()
    relay.restart()
    call.check_audio()


@pytest.mark.parametrize("driver", ["e1000", "vmxnet3"])
def test_a_driver_without_xdp_still_has_a_fast_path(lab, start_relay, driver):
    use_cards(lab, lab.relay, "pub", driver=driver)
    relay = start_relay(mode="auto")
    call = relay.call()
    call.check_audio()
    expect_fast_path(relay, call)


@pytest.mark.parametrize("phones_ask", [False, pytest.param(True, marks=pytest.mark.xfail(
    strict=True, reason="generic XDP cannot clear the time"))])
def test_a_vlan_on_a_bond_over_fq_loses_nothing(lab, start_relay, monkeypatch, phones_ask):
    """fq drops a packet that still bears the time of its arrival, as a far time of departure.

    Every packet bears one while any socket of the machine asks for it, as tcpdump's does.
    """
    if not phones_ask:
        monkeypatch.setattr(arrival, "ask", lambda sock: None)
        monkeypatch.setattr(arrival, "read", lambda control: 0)
    ip = lab.relay.links["core"].ip
    lab.relay.ip("link delete core", "link add bond0 type bond mode active-backup miimon 100")
    for member in "eth0", "eth1":
        add_card(lab, lab.relay, "core", member)
        lab.relay.ip(f"link set {member} down", f"link set {member} master bond0")
        lab.relay.run(f"tc qdisc replace dev {member} root fq")
    lab.relay.ip("link set bond0 up", "link add media link bond0 up type vlan id 7",
                 f"address add {ip}/24 dev media")
    lab.bob.ip("address flush dev core", "link add media link core up type vlan id 7",
               f"address add {lab.bob.address()}/24 dev media")

    relay = start_relay("--interface=pub/203.0.113.9", f"--interface=core/{ip}", mode="auto")
    call = relay.call()
    call.check_audio()
    call.callee.hears(call.caller.send(payload=bytes(2000)))  # in fragments, by the socket
    for member in "eth0", "eth1":
        lab.relay.ip(f"link set bond0 type bond active_slave {member}")
        expect_fast_path(relay, call)
        with frozen(relay):
            call.check_audio(50)
        [fq] = json.loads(lab.relay.run(f"tc -json -s qdisc show dev {member}").stdout)
        assert (fq["kind"], fq["drops"]) == ("fq", 0) and fq["packets"] >= 50
