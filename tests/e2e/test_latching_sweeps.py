"""Sweeps of the port range, and phones that send before their answer, through a real NAT."""

import time

from lab import Phone, wait_until
from test_latching import assert_shut_out, intruder, unattended

PORTS = range(30000, 30040)
RANGE = f"--port-min={PORTS[0]}", f"--port-max={PORTS[-1]}"


def sweep(phone, target, each=1):
    for port in PORTS:
        phone.send(each, to=(target.rtp.remote[0], port))
    phone.rtp.remote = target.rtp.remote


def speaks_until_heard(speaker, listener):
    """A party may have to stream for 120 ms. A slow machine breaks its run, and it begins again."""
    def heard():
        sent = speaker.send(interval=0.02)
        return sent[0] in [packet.data for packet in listener.rtp.drain(0)]
    wait_until(heard, "the party to be heard")


def test_a_sweep_cannot_keep_a_party_out_of_an_unguarded_or_open_call(lab, start_relay, mode):
    relay = start_relay(*RANGE)
    for keys in dict(received_from=None), dict(received_from=["IP4", "203.0.113.200"],
                                               flags=["latch-open"]):
        call = relay.new_call()
        call.offer(**keys)
        call.answer()
        alice, bob, stranger = call.caller, call.callee, Phone(lab.stranger)
        with unattended(relay):
            sweep(stranger, alice)
            stranger.hears(bob.send())
            bob.hears(stranger.send(10))
            call.check_audio()
            assert_shut_out(stranger, alice, bob)
        call.delete()


def test_a_sweep_from_the_partys_own_address_does_not_lock_it_out(lab, start_relay, mode):
    """The neighbour's NAT gives each try the party's address and a new port, as a forger would."""
    relay = start_relay(*RANGE)
    call = relay.call()
    alice, bob, neighbour = call.caller, call.callee, Phone(lab.neighbour)
    with unattended(relay):
        sweep(neighbour, alice, each=3)
        neighbour.hears(bob.send())
        speaks_until_heard(alice, bob)
        call.check_audio()
        sweep(neighbour, alice, each=3)
        assert_shut_out(neighbour, alice, bob)


def test_a_callee_who_primes_before_her_answer_and_then_listens_hears(lab, relay, mode):
    bob, alice = Phone(lab.bob), Phone(lab.alice)

    def primed():
        again = relay.new_call(bob, alice)
        again.offer()
        began = time.monotonic()
        alice.send(3)
        intruder(lab.stranger, alice).send(3)
        time.sleep(0.03)
        again.answer()
        return time.monotonic() - began < 1.5  # or else this machine let the primers grow stale

    wait_until(primed, "an answer that follows its primers")
    alice.hears(bob.send(5))
    assert bob.rtp.drain() == []
    assert relay.flow(alice.rtp.remote)["latched"].startswith(alice.public_ip + ":")
