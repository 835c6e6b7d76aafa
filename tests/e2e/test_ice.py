"""latchd as an ICE-lite agent: against scripted checks, and between two real browsers."""

import signal

import pytest

from lab import Phone, Port, endpoint, sdp, wait_until
from lab.browser import Browser
from lab.ice import CONTROLLED, IcePhone, outcome
from scheduling import ahead_of

both_paths = pytest.mark.parametrize("mode", ["generic", "off"])


def ice_call(relay, family=4):
    """Alice does ICE, and Bob answers without it."""
    return relay.call(IcePhone(relay.lab.alice, family), Phone(relay.lab.bob, family))


def latched(relay, phone):
    return relay.flow(phone.rtp.remote)["latched"]


@both_paths
@pytest.mark.parametrize("family", [4, 6])
def test_only_a_valid_check_latches(lab, relay, mode, family):
    call = ice_call(relay, family)
    alice, bob, neighbour = call.caller, call.callee, Phone(lab.neighbour, family)
    assert "a=ice-lite" in call.answered and alice.ip not in call.offered.split("m=")[1]

    neighbour.send(3, to=alice.rtp.remote)
    neighbour.rtp.send(alice.next_check(nominate=True, password="x" * 24), alice.rtp.remote)
    alice.send(3)
    assert alice.ask(alice.next_check(role=CONTROLLED)) == 487
    assert latched(relay, alice) is None
    assert not bob.rtp.drain() and not neighbour.rtp.drain(0)

    mapped = alice.check()
    assert mapped[0] == alice.public_ip and latched(relay, alice) == endpoint(mapped)
    alice.check(port=alice.rtcp)
    assert not bob.rtp.drain(), "checks end at the relay"
    if mode != "off":
        relay.freeze()
    call.check_audio()
    bob.rtcp.expect(alice.rtcp.send(alice.report()))


@both_paths
def test_a_nomination_moves_the_latch_and_a_replay_of_one_does_not(lab, relay, mode):
    alice = ice_call(relay).caller
    thief, elsewhere = Port(lab.neighbour), Port(lab.stranger)
    nomination = alice.next_check(nominate=True)
    first = alice.ask(nomination)
    assert alice.ask(nomination) == first, "a retransmission is answered too"

    alice.ask(nomination, thief)
    alice.check(port=elsewhere)
    assert latched(relay, alice) == endpoint(first)
    thief.remote = alice.rtcp.remote
    alice.ask(nomination, thief)
    assert relay.flow(alice.rtcp.remote)["latched"] is None

    assert alice.check(nominate=True, port=elsewhere) == elsewhere.address
    assert latched(relay, alice) == endpoint(elsewhere.address)


def test_media_may_follow_the_answer_to_a_check_at_once(lab, relay):
    call = ice_call(relay)
    alice = call.caller
    with ahead_of(relay.process):
        for _ in range(3):
            alice.check(nominate=True)
            call.check_audio()
            remote, alice.rtp = alice.rtp.remote, Port(lab.alice)
            alice.rtp.remote = remote


@both_paths
def test_a_new_agent_answers_checks_and_distrusts_old_ones(lab, relay, mode):
    call = ice_call(relay)
    alice = call.caller
    nomination = alice.next_check(nominate=True)
    mapped = alice.ask(nomination)
    call.offer(), call.answer()
    relay.restart()
    alice.check()
    alice.ask(nomination, Port(lab.neighbour))
    assert latched(relay, alice) == endpoint(mapped)
    call.check_audio()


@both_paths
@pytest.mark.parametrize("moves", [True, False], ids=["moves", "stays"])
def test_a_new_agent_finishes_an_ice_restart(lab, relay, mode, moves):
    call = ice_call(relay)
    alice = call.caller
    alice.check(nominate=True)
    alice.restart()
    call.offer(), call.answer()
    relay.restart()
    call.check_audio()
    if moves:
        remote, alice.rtp = alice.rtp.remote, Port(lab.alice)
        alice.rtp.remote = remote
    nomination = alice.next_check(nominate=True)
    mapped = alice.ask(nomination)
    call.check_audio()

    relay.restart(signal.SIGTERM)
    alice.ask(nomination, Port(lab.neighbour))
    assert latched(relay, alice) == endpoint(mapped)


def test_an_ice_restart_keeps_media_until_the_new_nomination(lab, relay):
    call = ice_call(relay)
    alice = call.caller
    alice.check(nominate=True)
    stale, password = alice.next_check(nominate=True), alice.far_password
    alice.restart()
    call.offer(), call.answer()
    assert alice.far_password != password
    call.check_audio()

    moved = Port(lab.alice)
    moved.remote = alice.rtp.remote
    moved.send(stale)
    assert outcome(moved.receive().data, password), "the old path still needs consent"
    call.check_audio()
    alice.rtp = moved
    alice.check(nominate=True)
    moved.send(stale)
    assert not moved.drain()
    call.check_audio()


def test_checks_before_the_answer_latch_for_the_branch_that_answers(lab, relay):
    call = relay.new_call(Phone(lab.alice), IcePhone(lab.bob))
    bob, carol = call.callee, IcePhone(lab.carol)
    carol.aim(call.offer(ICE="force"))
    carol.check(nominate=True)
    bob.check(nominate=True)
    carol.check(nominate=True)
    call.answer()
    assert latched(relay, bob) == endpoint(bob.rtp.address)
    carol.check(nominate=True)
    call.check_audio()
    assert not carol.rtp.drain()


def test_two_browsers_exchange_audio_and_restart_ice(lab, relay):
    alice, bob = Browser(lab.alice, tone=440), Browser(lab.bob, tone=1000)

    def negotiate(restart):
        def signal(command, browser, description, **keys):
            return relay.ng(command, call_id="webrtc", from_tag="alice", sdp=description,
                            received_from=["IP4", browser.host.public_address()], **keys)["sdp"]

        offer = signal("offer", alice, alice.call("offer", restart), direction=["pub", "core"],
                       to_tag="bob" if restart else None)
        answer = signal("answer", bob, bob.call("answer", offer), to_tag="bob")
        alice.call("accept", answer)
        return sdp.read(answer)[0], sdp.read(offer)[0]

    def hear_each_other():
        alice.expect_tone(bob.tone)
        bob.expect_tone(alice.tone)

    hers, his = negotiate(restart=False)
    hear_each_other()
    assert alice.call("figures")["remote"] == "203.0.113.9"
    assert bob.call("figures")["remote"] == "198.51.100.2"
    before = relay.flow(hers.rtp)["latched"]
    assert before.startswith("203.0.113.4:")
    relay.freeze()
    hear_each_other()
    relay.thaw()

    again, _ = negotiate(restart=True)
    assert again.attribute("ice-ufrag") != hers.attribute("ice-ufrag")
    wait_until(lambda: relay.flow(hers.rtp)["latched"] != before, "the new nomination", 30, 0.2)
    hear_each_other()
