"""Real Chromium and real softphones, through the Kamailio script of docs/browsers.md."""

import pytest

from lab import sdp, wait_until
from lab.baresip import Baresip, expect_tone
from lab.webphone import Webphone, documented_proxy


def hear_each_other(browser, phone):
    browser.expect_tone(phone.tone)
    expect_tone(phone.played, browser.tone)
    assert not browser.call("figures")["problems"]


def test_a_browser_calls_a_plain_phone_and_is_called(lab, start_relay):
    alice = Webphone(lab.alice, lab.relay.address(), tone=400)
    relay = start_relay("--delete-delay=0")
    proxy = documented_proxy(lab.relay)
    bob = Baresip(lab.bob, proxy.address, tone=1000)
    alice.register()

    answer = sdp.read(alice.call("dial", bob.uri))[0]
    hear_each_other(alice, bob)
    assert alice.call("figures")["suite"] == "SRTP_AES128_CM_HMAC_SHA1_80"
    before = relay.flow(answer.rtp)["latched"]
    assert before.startswith(f"{lab.nat.address()}:")
    relay.kill()
    hear_each_other(alice, bob)
    relay.start()

    alice.call("invite", True)
    wait_until(lambda: relay.flow(answer.rtp)["latched"] != before, "the ICE restart", 30, 0.2)
    hear_each_other(alice, bob)
    alice.call("hangUp")
    wait_until(lambda: not relay.ctl("flows"), "the call to end")

    bob.command("dial", alice.uri)
    hear_each_other(alice, bob)
    for command in "hold", "resume":
        answers = relay.metric("latchd_control_requests_total", command="answer")
        bob.command(command)
        wait_until(lambda: relay.metric("latchd_control_requests_total", command="answer")
                   > answers, command)
    alice.expect_tone(bob.tone)
    expect_tone(bob.received, alice.tone)
    bob.command("hangup")
    wait_until(lambda: alice.call("figures")["state"] == "closed", "the browser to hang up")

    # Her audio, video and data channel share one port, and his streams have one each.
    carol = Baresip(lab.carol, proxy.address, tone=1500, video=True)
    audio, video, data = sdp.read(alice.call("dial", carol.uri, True))
    assert video.rtp == audio.rtp and data.rtp[1] == 0
    hear_each_other(alice, carol)
    wait_until(lambda: alice.call("figures")["frames"] > 3, "his video", 30, 0.2)
    carol.process.wait_for("video: receiving with resolution 160 x 120", 30)
    wait_until(lambda: alice.call("figures")["reported"], "his RTCP", 30, 0.2)
    assert relay.metric("latchd_dtls_handshakes_total") == 2, "none since the first but these"


@pytest.mark.parametrize("encryption", ["srtp-mand", "dtls_srtp"])
def test_a_secure_phone_calls_a_plain_one(lab, relay, encryption):
    proxy = documented_proxy(lab.relay)
    alice = Baresip(lab.alice, proxy.address, 400, encryption)
    bob = Baresip(lab.bob, proxy.address, 1000)
    alice.command("dial", bob.uri)
    expect_tone(alice.played, bob.tone)
    expect_tone(bob.played, alice.tone)
    expect_tone(bob.received, alice.tone)
    with pytest.raises(AssertionError, match="of the audio"):
        expect_tone(alice.received, bob.tone)
