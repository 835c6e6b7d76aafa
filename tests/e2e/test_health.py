"""/healthz is 503 whenever an offer that names one of the interfaces would be refused."""

import pytest

from lab import NgError, wait_until


def test_an_address_that_is_gone_is_named(lab, start_relay):
    relay = start_relay(mode="off")
    lab.relay.ip("address del 198.51.100.2/24 dev core")
    wait_until(lambda: relay.http("/healthz")[0] == 503, "latchd to notice")
    assert "198.51.100.2 is not on this host" in relay.http("/healthz")[1]


def test_one_address_of_a_pool_is_enough(lab, start_relay):
    relay = start_relay("--interface=pub/203.0.113.9", "--interface=pub/198.51.100.2")
    lab.relay.ip("address del 198.51.100.2/24 dev core")
    wait_until(lambda: "not on this host" in relay.latchctl("status").stdout, "latchd to notice")
    assert relay.http("/healthz")[0] == 200


def test_a_family_whose_ports_are_used_up_is_named(start_relay):
    relay = start_relay("--interface=203.0.113.9", "--interface=2001:db8:113::9",
                        "--port-min=30000", "--port-max=30003", mode="off")
    call = relay.call(family=6, direction=None)
    with pytest.raises(NgError):
        relay.call(family=6, direction=None)
    status, text = relay.http("/healthz")
    assert status == 503 and "no port of 2001:db8:113::9 is free" in text
    call.delete()
    assert relay.http("/healthz")[0] == 200
