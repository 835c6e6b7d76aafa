"""One offer with several answers, and deletes that mean a branch or the call."""

import pytest

from lab import Call, Phone
from signalling import bound_ports, branch, exists, unheard

NO_MATCH = "Call-ID not found or tags didn't match"


def ring_both(relay, via_branches):
    """Bob and then Carol answer with early media. Returns their branches."""
    one, two = ("b1", "b2") if via_branches else (None, None)
    first = relay.new_call()
    first.offer(via_branch=one)
    second = branch(first, Phone(relay.lab.carol))
    second.offer(via_branch=two)
    first.via, second.via = one, two
    for call in first, second:
        call.answer(via_branch=call.via, sip_code=183)
        call.check_audio()
    assert unheard(first.callee, first.caller)
    return first, second


@pytest.mark.parametrize("via_branches", [False, True])
def test_the_branch_that_answers_has_the_call(relay, via_branches):
    for order in 1, -1:
        winner, loser = ring_both(relay, via_branches)[::order]
        assert winner.caller.rtp.remote == loser.caller.rtp.remote
        winner.answer(via_branch=winner.via, sip_code=200)
        winner.check_audio()
        assert unheard(loser.callee, loser.caller)
        assert unheard(loser.caller, loser.callee)

        loser.delete(from_tag="alice", to_tag=loser.tag(loser.callee), via_branch=loser.via)
        assert len(bound_ports(relay)) == 4
        winner.check_audio()
        assert unheard(loser.callee, loser.caller)

        winner.delete(from_tag=winner.tag(winner.callee), to_tag="alice")
        assert not bound_ports(relay)


def test_a_branch_that_never_answered_is_deleted_alone(lab, relay):
    call = relay.new_call()
    call.offer(via_branch="b1")
    branch(call, Phone(lab.carol)).offer(via_branch="b2")
    call.answer(via_branch="b1")
    assert len(bound_ports(relay)) == 6
    for _ in range(2):  # the CANCEL, and then the 487
        call.delete(from_tag="alice", to_tag="carol", via_branch="b2")
        assert len(bound_ports(relay)) == 4
        call.check_audio()


def test_the_other_branch_is_heard_again_when_one_fails(relay):
    first, second = ring_both(relay, via_branches=True)
    second.delete(from_tag="alice", via_branch="b2")
    first.check_audio()


@pytest.mark.parametrize("via_branches", [False, True])
def test_a_serial_fork_revives_the_call(lab, start_relay, via_branches):
    relay = start_relay("--delete-delay=1")
    one, two = ("b1", "b2") if via_branches else (None, None)
    for delay in 0, None:
        first = relay.new_call()
        first.offer(via_branch=one)
        first.answer(via_branch=one, sip_code=183)
        first.check_audio()
        first.delete(from_tag="alice", via_branch=one, delete_delay=delay)

        second = branch(first, Phone(lab.carol))
        second.offer(via_branch=two)
        second.answer(via_branch=two)
        second.check_audio()
        assert unheard(first.callee, first.caller)
    second.caller.rtp.drain(1.2)  # past the delay of the first branch's delete
    second.check_audio()


@pytest.mark.parametrize("said", [None, ["pub", "core"], ["pub", "pub"]],
                         ids=["no direction", "one offer's", "the other's"])
def test_the_answer_to_a_fork_over_two_interfaces_finds_its_own(lab, relay, said):
    dave = lab.add_host("dave", pub=44)
    for hosts in (lab.bob, dave), (dave, lab.bob):
        for answerer in 0, 1:
            first = relay.new_call(callee=Phone(hosts[0]))
            first.offer()
            second = branch(first, Phone(hosts[1]))
            second.offer()
            call = (first, second)[answerer]
            call.answer(direction=said)
            call.check_audio()


def test_a_serial_fork_with_no_delete_may_turn_to_another_interface(lab, relay):
    first = relay.new_call(callee=Phone(lab.add_host("dave", pub=44)))
    first.offer(direction=None)
    first.answer()
    second = branch(first, Phone(lab.bob))
    second.offer()
    second.answer()
    second.check_audio()


def test_a_fork_to_two_names_of_one_address_goes_by_the_answerers_network(lab, start_relay):
    relay = start_relay("--interface=near/203.0.113.9!10.0.0.9", "--interface=far/203.0.113.9")
    call = relay.new_call(callee=Phone(lab.add_host("dave", pub=44)))
    call.offer(direction=["far", "far"])
    branch(call, Phone(lab.carol)).offer(direction=["far", "near"])
    call.answer()
    call.check_audio()


def test_late_offers_may_fork_over_two_families(lab, relay):
    first = relay.new_call()
    second = Call(relay.ng, first.caller, Phone(lab.carol, family=6), first.id)
    first.offer(first.callee, to_tag="alice")
    second.offer(second.callee, to_tag="alice")
    for call in first, second:
        call.answer(call.caller)
        call.check_audio()


def test_a_branch_gets_its_own_answer_again_after_another_has_muxed(lab, relay):
    first = relay.new_call()
    first.offer(sdp=first.caller.sdp("a=rtcp-mux"))
    second = branch(first, Phone(lab.carol))
    early = first.answer()
    assert "a=rtcp-mux" in second.answer(sdp=second.callee.sdp("a=rtcp-mux"))
    assert first.answer() == early


def test_a_second_pass_under_other_tags_is_a_dialogue_of_its_own(relay):
    call = relay.new_call()
    call.offer(direction=["pub", "pub"])
    b2bua = dict(received_from=["IP4", "127.0.0.1"])
    call.offer(from_tag="out", sdp=call.offered, **b2bua)
    call.answer(from_tag="out")
    call.answer(to_tag="in", sdp=call.answered, **b2bua)
    call.check_audio()
    assert call.callee.rtp.drain() == []
    call.delete(from_tag="out")
    call.delete(from_tag="alice")
    assert not bound_ports(relay)


def test_swapped_or_missing_tags_find_the_parties(relay):
    for tags in ({}, dict(from_tag="alice"), dict(from_tag="bob"),
                 dict(from_tag="bob", to_tag="alice")):
        call = relay.new_call()
        call.offer()
        call.answer(from_tag="bob", to_tag="alice")
        call.check_audio()
        assert call.delete(from_tag="nobody")["warning"] == NO_MATCH
        call.check_audio()
        assert "warning" not in call.delete(**tags)
        assert not exists(call)


def test_a_query_on_many_forks_still_gets_a_reply(lab, relay):
    call = relay.new_call()
    for number in range(150):
        call.offer(via_branch=f"b{number}", to_tag=None, direction=["pub", "core"])
        call.answer(via_branch=f"b{number}", to_tag=f"branch-{number}")
    call.check_audio()
    for reply in call.query(), call.delete():
        assert {"alice", "branch-149"} <= set(reply["tags"])
        assert reply["totals"]["RTP"]["packets"] == 10
        assert "left out" in reply["warning"]
    assert not bound_ports(relay)
