"""Two real softphones, one behind the NAT, through stock Kamailio."""

import pytest

from lab import wait_until
from lab.baresip import Baresip, expect_tone
from lab.kamailio import Kamailio


@pytest.mark.parametrize("mode", ["native"])
def test_call_hold_resume_and_hang_up(lab, start_relay, mode):
    relay = start_relay("--delete-delay=0")
    proxy = Kamailio(lab.relay)
    alice, bob = Baresip(lab.alice, proxy.address, 400), Baresip(lab.bob, proxy.address, 1000)

    alice.command("dial", bob.uri)
    expect_tone(alice.played, bob.tone)
    expect_tone(bob.played, alice.tone)

    def answered_invites():
        return relay.metric("latchd_control_requests_total", command="answer")

    for holder in alice, bob:
        for command in "hold", "resume":
            before = answered_invites()
            holder.command(command)
            wait_until(lambda: answered_invites() > before, command)
        expect_tone(alice.received, bob.tone)
        expect_tone(bob.received, alice.tone)

    latched = {flow["latched"].split(":")[0] for flow in relay.ctl("flows") if flow["latched"]}
    assert latched == {lab.nat.address(), lab.bob.address()}
    bob.command("hangup")
    alice.process.wait_for("terminated")
    wait_until(lambda: relay.ctl("flows") == [], "the call to end")
