"""The flow table is replaced, or loses its pins, under live calls.

LATCHD_RELEASE may name the build directory of an earlier release. The upgrade is then tried from
that release's own agent and program too, and so is the way back.
"""

import os
import shutil
import signal
from pathlib import Path

import pytest

from lab import BUILD, Phone, wait_until

RELEASE = os.environ.get("LATCHD_RELEASE")
IPV4 = ["--interface=pub/203.0.113.9", "--interface=core/198.51.100.2"]


def pins(relay):
    return sorted(path.name for path in relay.pin_dir.glob("*"))


@pytest.mark.parametrize("first", ["today"] + ["release"] * bool(RELEASE))
def test_a_new_table_loses_no_packet_and_no_count(lab, make_relay, xdp_mode, first):
    relay = make_relay(*IPV4)
    if first == "release":  # It has no filters, and its `auto` gives generic XDP here.
        relay.build, relay.mode = Path(RELEASE), "auto" if xdp_mode == "tc" else xdp_mode
    call = relay.start().call()
    alice, bob = call.caller, call.callee
    call.check_audio()
    alice.next_packet()  # which the network loses
    call.check_audio()
    Phone(lab.stranger).send(2, to=alice.rtp.remote)
    before = pins(relay)

    with alice.talking(0.002) as from_alice, bob.talking(0.002) as from_bob:
        relay.stop(signal.SIGTERM)
        relay.build = BUILD
        if first == "today":
            relay.arguments = ["--interface=pub/2001:db8:113::9", *IPV4]
        relay.start()
        wait_until(lambda goal=len(from_alice) + 20: len(from_alice) > goal, "more packets")
    alice.hears(from_bob)
    bob.hears(from_alice)

    assert "4 flows move to a new table" in relay.process.log and pins(relay) != before
    for phone, lost, refused in (alice, 1, 2), (bob, 0, 0):
        flow = relay.flow(phone.rtp.remote)
        assert flow["packets"] == flow["fast_packets"] == len(phone.sent)
        assert flow["bytes"] == flow["packets"] * len(phone.sent[0])
        assert (flow["lost"], flow["refused"]) == (lost, refused)

    if first == "release":
        relay.stop(signal.SIGTERM)
        relay.build = Path(RELEASE)
        assert "has version 2, and this latchd reads version 1" in relay.fail_to_start()
        call.check_audio()
        relay.build = BUILD
        relay.start()
        call.check_audio()


def test_deleted_pins_are_made_again(relay):
    call = relay.call()
    assert "made again" not in relay.log
    before = pins(relay)
    for name in before:
        (relay.pin_dir / name).unlink()
    wait_until(lambda: pins(relay) == before, "the pins")

    relay.freeze()  # so that it cannot pin while they are being deleted
    shutil.rmtree(relay.pin_dir)
    relay.process.send_signal(signal.SIGTERM)
    relay.stop(signal.SIGCONT)
    assert "going on in XDP" in relay.log and pins(relay) == before
    call.check_audio()
    relay.start()
    assert relay.flow(call.caller.rtp.remote)["packets"] == len(call.caller.sent)


def test_pins_that_cannot_be_made_again_are_not_claimed(relay):
    relay.call()
    relay.pin_dir.rename(moved := relay.pin_dir.with_name("moved"))
    relay.pin_dir.symlink_to("/proc")
    shutil.rmtree(moved)
    relay.stop(signal.SIGTERM)
    relay.pin_dir.unlink()
    assert "the pins are gone" in relay.log and "going on in XDP" not in relay.log
