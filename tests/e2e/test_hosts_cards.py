"""Calls through real drivers, on the emulated cards of `make test-vm`."""

import json
import signal

import pytest

from lab import Phone, wait_until
from lab.cards import IN_VM, add_card, use_cards
from paths import crosses, expect_fast_path, filters_on, frozen, modes, reasons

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


def test_a_restart_under_auto_spares_a_card_the_reset(lab, start_relay):
    use_cards(lab, lab.relay)
    relay = start_relay(mode="generic")
    call = relay.call()
    relay.mode = "auto"
    for _ in range(2):
        relay.restart()
        lab.relay.run("tc qdisc del dev core clsact")  # This has the choice made again.
        wait_until(lambda: filters_on(lab.relay, "core"), "the filter to be put back")
        expect_fast_path(relay, call)
        assert modes(lab.relay) == ["tc", "tc"] and "a change could reset it" in reasons(relay)


@pytest.mark.parametrize("driver", ["e1000", "vmxnet3"])
def test_a_driver_without_xdp_still_has_a_fast_path(lab, start_relay, driver):
    use_cards(lab, lab.relay, "pub", driver=driver)
    relay = start_relay(mode="auto")
    assert modes(lab.relay) == ["tc", "tc"]
    call = relay.call()
    call.check_audio()
    expect_fast_path(relay, call)


def make_bond(lab):
    lab.relay.ip("link delete core", "link add bond0 type bond mode active-backup miimon 100")
    for member in "eth0", "eth1":
        add_card(lab, lab.relay, "core", member)
        lab.relay.ip(f"link set {member} down", f"link set {member} master bond0")
    lab.relay.ip("link set bond0 up")


def test_a_bond_of_cards_with_xdp_runs_it_natively(lab, start_relay):
    use_cards(lab, lab.relay, "pub")
    make_bond(lab)
    lab.relay.ip("address add 198.51.100.2/24 dev bond0")
    relay = start_relay("--interface=pub/203.0.113.9", "--interface=core/198.51.100.2", mode="auto")
    assert modes(lab.relay, ["pub", "bond0"]) == ["native", "native"]
    relay.mode = "native"  # No filter is behind the program now, to make up for it.
    relay.restart()
    calls = relay.call(), relay.call(Phone(lab.bob), Phone(lab.carol))
    for member in "eth1", "eth0":
        lab.relay.ip(f"link set bond0 type bond active_slave {member}")
        for call in calls:
            expect_fast_path(relay, call)


def test_an_mtu_that_rises_under_a_native_program_is_told_and_unload_is_honest(lab, start_relay):
    """virtio-net lets the MTU rise, and then refuses every change of program, even to none."""
    use_cards(lab, lab.relay)
    relay = start_relay(mode="auto")
    call = relay.call()
    expect_fast_path(relay, call)
    lab.relay.ip("link set core mtu 9000")
    cure = "`ip link set dev core mtu 1500`"
    wait_until(lambda: cure in reasons(relay) and cure in relay.log, "latchd to tell of it")
    expect_fast_path(relay, call)
    for stopped in False, True:
        if stopped:
            relay.stop(signal.SIGTERM)
        refused = relay.latchctl("unload", check=False)
        assert refused.returncode and cure in refused.stderr
    relay.start()
    expect_fast_path(relay, call)

    relay.stop(signal.SIGTERM)
    lab.relay.ip("link set core mtu 1500")
    relay.latchctl("unload")
    assert modes(lab.relay) == ["off", "off"] and not crosses(call.callee, call.caller)
    lab.relay.ip("link set core mtu 9000")
    relay.start()
    assert modes(lab.relay) == ["tc", "tc"] and "MTU of 9000" in reasons(relay)
    expect_fast_path(relay, relay.call())


def test_a_vlan_on_a_bond_over_fq_loses_nothing(lab, start_relay):
    """fq drops a packet that still bears the time of its arrival, as a far time of departure.

    Every packet bears one while any socket of the machine asks for it, as the phones' do.
    """
    ip = lab.relay.links["core"].ip
    make_bond(lab)
    for member in "eth0", "eth1":
        lab.relay.run(f"tc qdisc replace dev {member} root fq")
    lab.relay.ip("link add media link bond0 up type vlan id 7",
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
