"""The orders in which Kamailio's and OpenSIPS's modules send their requests, each with media."""

import pytest

from lab import Call, Phone, sdp
from rtpproxy_client import LISTEN, Proxy
from signalling import bound_ports, branch, exists, section, unheard


def moved(call, phone):
    """The party takes a new port, and keeps sending to the same place."""
    new = Phone(phone.host)
    new.rtp.remote, new.rtcp.remote = phone.rtp.remote, phone.rtcp.remote
    setattr(call, "caller" if phone is call.caller else "callee", new)
    return new


def check_after_move(call):
    """The rtpproxy protocol cannot tell a move from a NAT, so the callee has to speak first."""
    call.caller.hears(call.callee.send(3))
    call.check_audio()


def test_opensips_engage_answers_a_late_offer_with_a_second_u(lab, start_relay):
    proxy = Proxy(start_relay(LISTEN))
    call = Call(proxy.relay.ng, Phone(lab.alice), Phone(lab.bob), "c")
    for _ in "first INVITE", "re-INVITE":
        proxy.update("UEIc8", call.callee, call.caller, "bob;1 alice;1")
        proxy.update("UIEc8", call.caller, call.callee, "alice;1 bob;1")
        call.caller.send(3)
        check_after_move(call)
        moved(call, call.caller)
        moved(call, call.callee)


def test_rtpproxy_orders_of_kamailio_and_rtp_relay(lab, start_relay):
    proxy = Proxy(start_relay(LISTEN))
    call = Call(proxy.relay.ng, Phone(lab.alice), Phone(lab.bob), "c")
    # A late offer, with the tags swapped so that the offerer's comes first.
    proxy.update("UEIc8", call.callee, call.caller, "bob;1 alice;1")
    proxy.update("LIEc8", call.caller, call.callee, "bob;1 alice;1")
    call.check_audio()
    # An offer in a PRACK or an UPDATE.
    proxy.update("UIEc8", call.caller, call.callee, "alice;1 bob;1")
    proxy.update("LEIc8", moved(call, call.callee), call.caller, "alice;1 bob;1")
    check_after_move(call)
    # Bob's re-INVITE is rejected, and Alice's is not.
    proxy.update("UEIc8", Phone(lab.bob), call.caller, "bob;1 alice;1")
    call.check_audio()
    proxy.update("UIEc8", moved(call, call.caller), call.callee, "alice;1 bob;1")
    proxy.update("LEIc8", call.callee, call.caller, "alice;1 bob;1")
    call.check_audio()


@pytest.mark.parametrize("proxy", ["kamailio 5", "kamailio 6", "opensips"])
def test_an_offer_in_a_prack(lab, relay, proxy):
    def kind(name):
        return dict(sip_message_type=f"sip_{name}") if proxy == "kamailio 6" else {}

    call = relay.new_call()
    call.offer(**kind("request"))
    call.answer(**kind("reply"))
    call.check_audio()
    for _ in range(2):
        call.answer(call.caller, **kind("request"))
        # Kamailio finds no SDP flag on a PRACK's transaction, so it takes the 200's for an offer.
        (call.answer if proxy == "opensips" else call.offer)(moved(call, call.callee),
                                                             **kind("reply"))
        call.check_audio()
    call.answer(**kind("reply"))
    for phone in call.callee, call.caller:
        call.offer(phone, sdp=Phone(phone.host).sdp("a=inactive"), **kind("request"))
        call.check_audio()


def test_late_offers_and_early_updates(lab, relay):
    call = relay.new_call()
    # The offer is in a reliable 183, and the answer in a PRACK that is sent twice.
    call.offer(call.callee, to_tag="alice")
    call.answer(call.caller)
    call.answer(call.caller)
    call.check_audio()
    # The 200 repeats the offer, and its ACK has no SDP.
    call.offer(call.callee)
    call.check_audio()

    call = relay.call()
    for phone in "callee", "caller":
        call.offer(moved(call, getattr(call, phone)))
        call.answer(call.peer(getattr(call, phone)))
        call.answer()
        call.check_audio()
        call.offer(sdp=Phone(lab.alice).sdp())
        call.check_audio()


def test_a_delete_for_a_rejected_re_offer_drops_just_that(lab, relay):
    call = relay.new_call()
    call.offer(via_branch="z9.1")
    call.answer(via_branch="z9.1")
    ports = bound_ports(relay)
    for phone, tags in (call.caller, {}), (call.callee, dict(to_tag="alice")):
        via = f"z9.{call.tag(phone)}"
        other = Phone(phone.host)
        call.offer(phone, via_branch=via, sdp=other.sdp(*section(other)))
        assert len(bound_ports(relay)) > len(ports)
        for _ in "reply route", "failure route":
            assert "warning" not in call.delete(from_tag=call.tag(phone), via_branch=via, **tags)
        assert bound_ports(relay) == ports
        call.check_audio()
    call.delete(from_tag="alice", via_branch="z9.bye")
    assert not exists(call)


def test_rtp_relay_names_the_first_branch_whichever_fails(lab, relay):
    def fork():
        call = relay.new_call()
        call.offer(via_branch="br0")
        other = branch(call, Phone(lab.carol))
        other.offer(via_branch="br1")
        return call, other

    call, _ = fork()
    call.delete(via_branch="br0")
    assert not exists(call) and not bound_ports(relay)

    for winner in 0, 1:
        call = fork()[winner]
        call.delete(via_branch="br0", delete_delay=None)
        call.answer(via_branch=f"br{winner}")
        call.check_audio()
    call.delete(via_branch="br0")
    call.check_audio()


def test_a_to_tag_in_the_scripts_string_names_a_branch(lab, relay):
    call = relay.call()
    winner = branch(call, Phone(lab.carol))
    winner.answer()
    call.delete(from_tag="alice", to_tag="carol", rtpp_flags="to-tag=bob")
    winner.check_audio()
    assert unheard(call.callee, call.caller)
    call.delete(from_tag="alice", to_tag="bob", rtpp_flags="replace-origin")
    assert not exists(call)


@pytest.mark.parametrize("late", [False, True])
def test_a_spiral_through_the_core_comes_out_on_the_public_side(lab, relay, late):
    def twice(command, phone, **keys):
        first = getattr(call, command)(phone, direction=["pub", "core"], **keys)
        second = getattr(call, command)(phone, direction=["core", "pub"], sdp=first,
                                        received_from=["IP4", lab.bob.link.ip], **keys)
        assert sdp.read(second)[0].rtp[0] == "203.0.113.9"

    for reinvites in 0, 1:
        call = Call(relay.ng, Phone(lab.alice), Phone(lab.stranger))
        twice("offer", call.caller, **(dict(to_tag="stranger") if late else {}))
        twice("answer", call.callee)
        call.check_audio()
        for _ in range(reinvites):
            twice("offer", moved(call, call.callee))
            twice("answer", call.caller)
            call.check_audio()
        call.delete(from_tag="alice", to_tag="stranger")
        assert not exists(call)
