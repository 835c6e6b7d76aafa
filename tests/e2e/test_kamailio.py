"""What a real Kamailio script sends and reads. The edits are those that the docs show."""

import re

import pytest

from lab import Call, Phone, rtp, wait_until
from lab.kamailio import RTPPROXY_SOCKET, Kamailio
from lab.sip import UserAgent

FAILURE_ROUTE = "failure_route[MANAGE_FAILURE] {\n\t"
GUARD = {FAILURE_ROUTE + "route(NATMANAGE);": FAILURE_ROUTE + "if (!has_totag()) route(NATMANAGE);"}


def with_flags(flags):
    """Adds flags to both of the stock script's rtpengine_manage() calls."""
    return {f'rtpengine_manage("{first}': f'rtpengine_manage("{flags} {first}'
            for first in ("SIP-source-address", "replace-origin")}


REPLY_ROUTE = 'if(status=~"[12][0-9][0-9]") {\n\t\troute(NATMANAGE);\n\t}'
GATE = with_flags("SIP-code=$rs")
STRICT_GATE = with_flags("SIP-code=183") | {
    REPLY_ROUTE: REPLY_ROUTE + 'if (is_method("INVITE") && status=~"2[0-9][0-9]") unblock_media();'}


class SipCall:
    """Alice calls Bob through Kamailio. It starts out ringing."""

    def __init__(self, lab, relay, late=False, **options):
        self.proxy = Kamailio(lab.relay, **options)
        self.alice, self.bob = (UserAgent(h, self.proxy.address) for h in (lab.alice, lab.bob))
        self.media = Call(relay.ng, Phone(lab.alice), Phone(lab.bob))
        self.phones = {self.alice: self.media.caller, self.bob: self.media.callee}
        self.bob.register()
        self.alice.invite("bob", "" if late else self.media.caller.sdp())
        self.invite = self.bob.expect("INVITE")
        if not late:
            self.media.callee.aim(self.invite.body)

    def answer(self, status="200 OK", sdp=True):
        self.bob.reply(self.invite, status, self.media.callee.sdp() if sdp else "")
        reply = self.alice.expect(status[:3])
        if sdp:
            self.media.caller.aim(reply.body)

    def exchange(self, sender, method, status="200 OK", body=""):
        """One transaction within the dialog."""
        receiver = self.bob if sender is self.alice else self.alice
        sender.request(method, body)
        accepted = body and status == "200 OK"
        receiver.reply(receiver.expect(method), status,
                       self.phones[receiver].sdp() if accepted else "")
        sender.expect(status[:3])

    def who_hears(self):
        """Alice speaks, then Bob. Returns whether each hears the other."""
        alice, bob = self.media.caller, self.media.callee
        alice.send(3)
        bob_hears = bool(bob.rtp.drain(0.3))
        bob.send(3)
        return bool(alice.rtp.drain(0.3)), bob_hears


@pytest.mark.parametrize("ng", [True, False], ids=["ng", "rtpproxy"])
@pytest.mark.parametrize("sender", ["alice", "bob"])
def test_guard_keeps_a_call_whose_reinvite_is_rejected(lab, start_relay, sender, ng):
    relay = start_relay("--delete-delay=0", f"--listen-rtpproxy={RTPPROXY_SOCKET}")
    call = SipCall(lab, relay, ng=ng, edits=GUARD)
    call.answer()
    call.media.check_audio()

    elsewhere = Phone(lab.hosts[sender])
    call.exchange(getattr(call, sender), "INVITE", "488 Not Acceptable Here", elsewhere.sdp())
    call.media.check_audio()
    assert elsewhere.rtp.drain() == []

    call.exchange(getattr(call, sender), "BYE")
    wait_until(lambda: relay.ctl("flows") == [], "the BYE to free the ports")


def test_stock_script_deletes_a_call_whose_reinvite_is_rejected(lab, start_relay):
    relay = start_relay("--delete-delay=0")
    call = SipCall(lab, relay)
    call.answer()
    call.exchange(call.alice, "INVITE", "488 Not Acceptable Here", call.media.caller.sdp())
    wait_until(lambda: relay.ctl("flows") == [], "the proxy's delete")


def test_stock_script_leaves_no_gap_while_a_reinvite_is_retried(lab, relay):
    call = SipCall(lab, relay)
    call.answer()
    call.exchange(call.alice, "INVITE", "491 Request Pending", call.media.caller.sdp())
    wait_until(lambda: relay.ctl("calls") == [], "the proxy's delete")
    call.media.check_audio()
    call.exchange(call.alice, "INVITE", body=call.media.caller.sdp())
    assert len(relay.ctl("calls")) == 1
    call.media.check_audio()


def test_guard_still_frees_a_call_that_is_declined(lab, start_relay):
    relay = start_relay("--delete-delay=0")
    call = SipCall(lab, relay, edits=GUARD)
    assert relay.ctl("flows")
    call.answer("486 Busy Here", sdp=False)
    wait_until(lambda: relay.ctl("flows") == [], "the proxy's delete")


@pytest.mark.parametrize("policy, early", [("none", (False, False)), ("backward", (True, False))])
def test_early_media_is_gated_until_the_200(lab, start_relay, policy, early):
    call = SipCall(lab, start_relay(f"--early-media={policy}"), edits=GATE)
    call.answer("183 Session Progress")
    assert call.who_hears() == early
    call.answer()
    call.media.check_audio()


def test_strict_gate_ignores_an_early_update_and_needs_no_sdp_in_the_200(lab, start_relay):
    call = SipCall(lab, start_relay("--early-media=none"), edits=STRICT_GATE)
    call.answer("183 Session Progress")
    call.exchange(call.bob, "UPDATE", body=call.media.callee.sdp())
    assert call.who_hears() == (False, False)
    call.answer(sdp=False)
    call.media.check_audio()
    call.exchange(call.alice, "UPDATE", body=call.media.caller.sdp())
    call.media.check_audio()


def test_strict_gate_opens_for_an_offer_in_the_200(lab, start_relay):
    call = SipCall(lab, start_relay("--early-media=none"), late=True, edits=STRICT_GATE)
    call.alice.ack_body = call.media.caller.sdp()
    call.answer()
    call.media.callee.aim(call.bob.expect("ACK").body)
    call.media.check_audio()


@pytest.mark.parametrize("ng", [True, False], ids=["ng", "rtpproxy"])
def test_the_200_may_bring_what_a_rejected_update_offered(lab, start_relay, ng):
    call = SipCall(lab, start_relay(f"--listen-rtpproxy={RTPPROXY_SOCKET}"), ng=ng)
    call.answer("183 Session Progress")
    call.media.callee = Phone(lab.bob)
    call.media.callee.aim(call.invite.body)
    call.exchange(call.bob, "UPDATE", "405 Method Not Allowed", call.media.callee.sdp())
    call.answer()
    call.media.check_audio()


FIGURES = ["average", "average_packetloss", "average_jitter", "average_roundtrip", "min", "max",
           "average_A", "average_packetloss_A", "average_B", "average_packetloss_B"]
SOCKET_LINE = 'modparam("rtpengine", "rtpengine_sock", "udp:127.0.0.1:2223")'
REPORTING = with_flags("label=$var(label)") | {
    SOCKET_LINE: "\n".join([SOCKET_LINE] + [
        f'modparam("rtpengine", "mos_{name}_pv", "$avp({name})")'
        for name in [*FIGURES, "A_label", "B_label"]]),
    "route[NATMANAGE] {": 'route[NATMANAGE] {\n$var(label) = "alice";'
                          'if (is_reply()) $var(label) = "bob";',
    "route[RELAY] {": """route[RELAY] {
        if (is_method("INFO|BYE")) {
            $avp(A_label) = "alice";
            $avp(B_label) = "bob";
            xlog("L_NOTICE", "totals: $rtpestat\\n");
            if (is_method("BYE")) rtpengine_delete(); else rtpengine_query();
            xlog("L_NOTICE", "figures: %s\\n");
        }""" % " ".join(f"{name}=$avp({name})" for name in FIGURES),
}


@pytest.mark.parametrize("method", ["INFO", "BYE"], ids=["query", "delete"])
def test_script_reads_totals_and_quality(lab, relay, method):
    call = SipCall(lab, relay, edits=REPORTING)
    call.answer()
    alice, bob = call.media.caller, call.media.callee
    spoken = []
    for _ in range(20):  # one in five of Alice's packets is lost before the relay
        spoken += alice.send(4, interval=0.02)
        alice.next_packet()
    bob.hears(spoken + alice.send())
    alice.hears(bob.send(40, interval=0.02))
    reports = []
    for reporter, source, lost in (alice, bob, 0), (bob, alice, 20):
        block = rtp.report_block(source.ssrc, lost * 256 // 100, lost, source.sequence)
        reports.append(reporter.rtcp.send(rtp.sender_report(reporter.ssrc, block)))
        source.rtcp.expect(reports[-1])

    call.exchange(call.alice, method)
    assert (f"totals: RTP: {121 * 172} bytes, 121 packets, 0 errors; "
            f"RTCP: {sum(map(len, reports))} bytes, 2 packets, 0 errors") in call.proxy.log
    line = re.search("figures: (.*)", call.proxy.log)[1]
    assert "<null>" not in line
    figures = {name: float(value) for name, value in (pair.split("=") for pair in line.split())}
    assert 1 <= figures["min"] <= figures["average"] <= figures["max"] <= 4.5
    assert figures["average_packetloss_A"] == pytest.approx(20, abs=1)
    assert figures["average_packetloss_B"] == 0
    assert figures["average_A"] < figures["average_B"] - 0.5
