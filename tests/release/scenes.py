"""A call of each kind, as the release is left with it. test_release_calls.py carries them on."""

from typing import Any

from lab import Call, Phone, endpoint, parse_endpoint, sdp, wait_until
from lab.ice import IcePhone
from lab.srtp import Key, SecurePhone

from .stage import NOTIFY, HiddenPhone, Stage

BFCP = "application {port} TCP/BFCP *"


def establish(call: Call, **keys: Any) -> Call:
    call.offer(**keys)
    call.answer(**keys)
    call.check_audio()
    return call


def video(port: int) -> list[str]:
    return [f"m=video {port} RTP/AVP 96", "a=rtpmap:96 H264/90000"]


def plain(stage: Stage) -> None:
    """With labels, a TOS, RTCP, three lost packets, and a stranger who was refused."""
    call = stage.new_call("plain")
    call.offer(label="customer", TOS=184)
    call.answer(label="gateway")
    call.check_audio()
    stage.stranger.send(4, to=call.caller.rtp.remote)
    call.caller.sequence += 3
    call.check_audio(20)
    for one, other in (call.caller, call.callee), (call.callee, call.caller):
        other.rtcp.expect(one.rtcp.send(one.report()))


def ipv6(stage: Stage) -> None:
    establish(stage.new_call("ipv6", caller=Phone(stage.home, 6)))


def silent(stage: Stage) -> None:
    call = stage.new_call("silent")
    call.offer()
    call.answer()


def unanswered(stage: Stage) -> None:
    stage.new_call("unanswered").offer()


def unusual(stage: Stage) -> None:
    """Offers that bring the rarer keys into a record. The second leaves its first stream out."""
    call = stage.new_call("unusual")
    key = Key().line() + " UNENCRYPTED_SRTP UNENCRYPTED_SRTCP UNAUTHENTICATED_SRTP"
    text = call.caller.sdp(
        "a=mid:0", "a=rtcp-mux", "a=rtcp-mux-only", key, *video(0), "a=mid:1", "a=bundle-only",
        *video(0), "m=" + BFCP.format(port=9), "a=setup:active", "a=connection:existing",
        media="audio {port} RTP/SAVP 8")
    session = "a=ice-lite", "a=ice-ufrag:lite", "a=ice-pwd:" + "p" * 22, "a=group:BUNDLE 0 1"
    call.offer(sdp=text.replace("m=audio", "\r\n".join([*session, "m=audio"])))
    call = stage.new_call("second-stream")
    stage.rtpproxy(f"UIE second-stream {call.caller.ip} {call.caller.rtp.address[1]} home;2")


def ringing(stage: Stage) -> None:
    call = stage.new_call("ringing")
    call.offer()
    call.answer(SIP_code=183)
    call.check_audio()


def forked(stage: Stage) -> None:
    """Bob and then Carol have sent early media, on ports of their own and on shared ones."""
    for call_id, branches in ("branches", ("z9.0", "z9.1")), ("shared-fork", (None, None)):
        stage.phones[f"{call_id} carol"] = Phone(stage.lab.carol)
        calls = stage.new_call(call_id), stage.call(call_id, "carol")
        for call, branch in zip(calls, branches):
            call.offer(via_branch=branch)
        for call, branch in zip(calls, branches):
            call.answer(via_branch=branch, SIP_code=183)
            call.check_audio()


def held(stage: Stage) -> None:
    call = establish(stage.new_call("held"))
    call.offer(sdp=sdp.build("0.0.0.0", call.caller.rtp.address[1], ["a=sendonly"]))
    call.answer(sdp=call.callee.sdp("a=recvonly"))


def reoffered(stage: Stage) -> None:
    """Bob has offered a new port, and has had no answer."""
    establish(stage.new_call("reoffered"))
    stage.phones["reoffered moved"] = moved = Phone(stage.lab.bob)
    stage.call("reoffered", "moved").offer(moved, to_tag="home", direction=None)


def flagged(stage: Stage) -> None:
    """With the ng flags that a call remembers, and a branch that was deleted."""
    stage.phones["flagged carol"] = Phone(stage.lab.carol)
    call = stage.new_call("flagged")
    keys: dict[str, Any] = dict(replace=["origin-full", "SDP-version", "session-name"],
                                rtcp_mux=["accept"])
    call.offer(flags=["NAT-wait", "media-handover", "SIP-source-address"], **keys)
    stage.call("flagged", "carol").answer(SIP_code=183)
    call.answer(flags=["asymmetric"], SIP_code=200, **keys)
    call.delete(from_tag="home", to_tag="carol")
    call.check_audio()


def changing(stage: Stage) -> None:
    """An ICE restart, and a move from UDP to TCP, that have had no answer."""
    phones = IcePhone(stage.home), IcePhone(stage.lab.bob)
    call = stage.new_call("ice-restart", *phones)
    call.offer()
    call.answer()
    for phone in phones:
        phone.check(nominate=True)
    phones[0].restart()
    call.offer()
    call = establish(stage.new_call("to-tcp"))
    call.offer(sdp=call.caller.sdp("a=setup:active", "a=connection:new", media=BFCP))


def keyed(stage: Stage) -> None:
    """The caller's sequence number has wrapped, which only the relay's state can tell."""
    suite = "AES_256_CM_HMAC_SHA1_80"
    call = stage.new_call("keyed", SecurePhone(stage.home, Key(suite, mki=b"\0\7")),
                          SecurePhone(stage.lab.bob, Key(suite)))
    call.caller.sequence = 65530
    establish(call, latch="authenticated").check_audio()
    call.callee.rtcp.expect(call.caller.rtcp.send(call.caller.report()))


def ice(stage: Stage) -> None:
    phones = IcePhone(stage.home), IcePhone(stage.lab.bob)
    call = stage.new_call("ice", *phones)
    call.offer(sdp=call.caller.sdp("a=rtcp-mux"))
    call.answer(sdp=call.callee.sdp("a=rtcp-mux"))
    for phone in phones:
        phone.check(nominate=True)
    call.check_audio()


def bundled(stage: Stage) -> None:
    def describe(phone: Phone) -> str:
        text = phone.sdp("a=mid:0", "a=rtcp-mux", *video(phone.rtp.address[1]), "a=mid:1",
                         "a=rtcp-mux")
        return text.replace("m=audio", "a=group:BUNDLE 0 1\r\nm=audio")

    call = stage.new_call("bundled", caller=Phone(stage.home))
    call.offer(sdp=describe(call.caller))
    call.answer(sdp=describe(call.callee), SIP_code=200)
    call.check_audio()


def two_streams(stage: Stage) -> None:
    call = stage.new_call("two-streams")
    stage.phones["two-streams camera"] = camera = HiddenPhone(stage.home)
    stage.phones["two-streams screen"] = screen = Phone(stage.lab.bob)
    screen.aim(call.offer(sdp=call.caller.sdp(*video(4000))), 1)
    camera.aim(call.answer(sdp=call.callee.sdp(*video(screen.rtp.address[1]))), 1)
    call.check_audio()
    stage.call("two-streams", "screen", "camera").check_audio(3)


def tcp(stage: Stage) -> None:
    """Nobody has connected, since no connection would outlive the agent."""
    call = stage.new_call("tcp")
    call.offer(sdp=call.caller.sdp("a=setup:active", media=BFCP))
    call.answer(sdp=call.callee.sdp("a=setup:active", media=BFCP))


def blocked(stage: Stage) -> None:
    for call_id, tag in ("blocked", None), ("blocked-party", "home"):
        call = establish(stage.new_call(call_id))
        call.ng("block media", call_id=call_id, from_tag=tag)
        call.caller.send(2)
        wait_until(lambda: int(stage.relay.flow(call.caller.rtp.remote)["withheld"]) == 2)


def deleted(stage: Stage) -> None:
    establish(stage.new_call("deleted")).delete(delete_delay=600)


def by_rtpproxy(stage: Stage) -> None:
    call = stage.new_call("rtpproxy")
    for command, phone, tags in (("UIEc8,101", call.caller, f"home;1 bob;1 {NOTIFY} notice"),
                                 ("LEIc8", call.callee, "home;1 bob;1")):
        port, ip = stage.rtpproxy(
            f"{command} rtpproxy {phone.ip} {phone.rtp.address[1]} {tags}").split()
        call.peer(phone).rtp.remote = ip, int(port)
    call.check_audio()


def by_api(stage: Stage) -> None:
    call = stage.new_call("api", caller=Phone(stage.home))
    for command, phone, more in (("offer", call.caller, ["--in=pub", "--out=core"]),
                                 ("answer", call.callee, ["--to=bob"])):
        result = stage.relay.ctl(command, "api", "--from=home", f"--signalled-from={phone.ip}",
                                 f"--address={endpoint(phone.rtp.address)}", *more)
        call.peer(phone).rtp.remote = parse_endpoint(result["media"][0]["rtp"])
    call.check_audio()


BEFORE_THE_STOP = (plain, ipv6, silent, unanswered, unusual, ringing, forked, held, reoffered,
                   flagged, changing, keyed, ice, bundled, two_streams, tcp, blocked, deleted,
                   by_rtpproxy, by_api)


def with_no_agent(stage: Stage) -> None:
    """XDP goes on alone, so the table gains counts and latches that no record has."""
    stage.stranger.send(2, to=stage.call("plain").caller.rtp.remote)
    for call_id in "plain", "ipv6", "silent":
        stage.call(call_id).check_audio(7)
