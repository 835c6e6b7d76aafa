"""Calls through real drivers, on the emulated cards of `make test-vm`."""

import pytest

from lab.cards import use_cards
from paths import expect_fast_path, frozen, modes

pytestmark = pytest.mark.vm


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
