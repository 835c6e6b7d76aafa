"""Copies of a call's media: recordings, and subscriptions for SIPREC."""

import json
import stat

import pytest

from lab import Phone, sdp, wait_until
from lab.host import run
from lab.ng import NgError
from lab.srtp import SecurePhone


@pytest.fixture
def spool(lab):
    return lab.dir / "spool"


def metadata(spool, state):
    """Waits for the one recording to be in this state, and returns its metadata."""
    def look():
        found = [json.loads(path.read_text()) for path in spool.glob("metadata/*.json")]
        return len(found) == 1 and found[0]["state"] == state and found[0]
    return wait_until(look, f"a recording that is {state}")


def recorded_rtp(spool, about):
    """What tshark, with no options, reads as RTP."""
    lines = run(["tshark", "-r", spool / about["pcap"], "-Y", "rtp", "-T", "fields",
                 "-e", "udp.payload"]).stdout.split()
    return [bytes.fromhex(line) for line in lines]


def test_a_call_is_recorded_from_its_path_and_through_a_restart(start_relay, spool, mode):
    relay = start_relay(f"--recording-dir={spool}")
    call = relay.call(call_id="../../x y\x1b@host", flags=["record-call"], metadata="case 17")
    call.check_audio()
    Phone(relay.lab.stranger).send(3, to=call.caller.rtp.remote)
    relay.restart(15)
    call.check_audio()
    paths = {flow["path"] for flow in relay.ctl("flows") if flow["packets"]}
    assert paths == {"socket" if mode == "off" else "fast"}
    call.delete()

    about = metadata(spool, "ended")
    assert (about["call_id"], about["metadata"]) == ("../../x y\\x1b@host", "case 17")
    assert about["pcap"].startswith("pcaps/_._.._x_y_@host-")
    assert not (spool / about["pcap"]).stat().st_mode & stat.S_IRWXO
    assert sorted(recorded_rtp(spool, about)) == sorted(call.caller.sent + call.callee.sent)
    assert relay.metric("latchd_copies_lost_total") == 0


def test_srtp_that_ends_here_is_recorded_in_the_clear(lab, start_relay, spool):
    relay = start_relay(f"--recording-dir={spool}")
    call = relay.new_call(SecurePhone(lab.alice))
    call.offer(transport_protocol="RTP/AVP")
    call.answer()
    call.caller.send(2)
    call.callee.receive(2)

    relay.ng("start recording", call_id=call.id)
    call.caller.send(10)
    heard = [packet.data for packet in call.callee.receive(10)]
    spoken = []
    for _ in range(5):
        spoken += call.callee.send(1)
        call.caller.receive(1)
    relay.ng("stop recording", call_id=call.id)
    call.caller.send(2)
    call.callee.receive(2)
    assert relay.flow(call.caller.rtp.remote)["fast_packets"] >= 10
    assert sorted(recorded_rtp(spool, metadata(spool, "ended"))) == sorted(heard + spoken)


def test_a_full_disk_ends_the_recording_and_not_the_call(lab, start_relay, spool):
    spool.mkdir()
    run(["mount", "-t", "tmpfs", "-o", "size=32k", "tmpfs", spool])
    lab.cleanup.callback(run, ["umount", "-l", spool])
    relay = start_relay(f"--recording-dir={spool}", mode="off")
    call = relay.call(record_call="yes")

    def has_ended():
        call.check_audio(50)
        return "its recording has ended" in relay.log
    wait_until(has_ended, "the disk to fill")
    call.check_audio()
    assert relay.metric("latchd_copies_lost_total") > 0
    assert "No space left" in relay.log


def test_ended_means_that_the_files_are_whole_and_final(start_relay, spool):
    relay = start_relay(f"--recording-dir={spool}", mode="off")
    call = relay.call(flags=["record-call"])
    call.delete(delete_delay=30)
    first = metadata(spool, "ended")
    next(spool.glob("metadata/*.json")).unlink()

    call = relay.call(call_id=call.id)
    second = metadata(spool, "recording")
    assert second["pcap"] != first["pcap"]

    wait_until((spool / second["pcap"]).exists, "the second file")
    (spool / "pcaps").rename(spool / "gone")
    call.check_audio()
    call.delete()
    metadata(spool, "failed")


def test_rtpproxys_r_records_and_nothing_does_without_a_directory(lab, start_relay, spool):
    relay = start_relay("--listen-rtpproxy=udp:127.0.0.1:22222", mode="off")
    sock = lab.relay.udp("127.0.0.1")
    sock.settimeout(5)

    def ask(command):
        sock.sendto(command.encode(), ("127.0.0.1", 22222))
        return sock.recv(200).split()[1].decode()

    call = relay.call(call_id="c")
    assert ask("1 R c a") == "E65"
    with pytest.raises(NgError, match="--recording-dir"):
        relay.call(flags=["record-call"])

    relay.arguments.append(f"--recording-dir={spool}")
    relay.restart()
    assert (ask("2 R unknown a"), ask("3 R c a b")) == ("E50", "0")
    call.check_audio()
    assert ask("4 N c a") == "0"
    assert len(recorded_rtp(spool, metadata(spool, "ended"))) == 10


def test_a_subscriber_gets_each_partys_media_on_a_stream_of_its_own(lab, relay, mode):
    call = relay.new_call()
    opus = ("a=rtpmap:111 opus/48000/2", "a=fmtp:111 useinbandfec=1")
    call.offer(sdp=call.caller.sdp(*opus, media="audio {port} RTP/AVP 111 8"))
    call.answer(sdp=call.callee.sdp(*opus, media="audio {port} RTP/AVP 111 8"))
    call.check_audio()

    reply = relay.ng("subscribe request", call_id=call.id, flags=["all", "SIPREC"],
                     to_interface="core")
    tags = [call.tag(call.caller), call.tag(call.callee)]
    assert reply["from-tags"] == tags == [one["tag"] for one in reply["tag-medias"]]
    assert all(reply["sdp"].count(line) == 2 for line in (*opus, "RTP/AVP 111 8", "a=sendonly"))
    ears = [Phone(lab.carol), Phone(lab.carol)]
    answer = ears[0].sdp("a=recvonly") + f"m=audio {ears[1].rtp.address[1]} RTP/AVP 8\r\n"
    names = dict(call_id=call.id, to_tag=reply["to-tag"])
    relay.ng("subscribe answer", **names, sdp=answer)

    shown = call.query()["tags"]
    recorder = shown[reply["to-tag"]]
    assert recorder["subscriptions"] == [{"tag": tag, "type": "pub/sub"} for tag in tags]
    assert not recorder["subscribers"] and "in dialogue with" not in recorder
    assert shown[tags[0]]["subscribers"] == [{"tag": tags[1], "type": "offer/answer"},
                                             {"tag": reply["to-tag"], "type": "pub/sub"}]
    # A recorder never sends, so nobody else may take its place by sending first.
    Phone(lab.stranger).send(3, to=sdp.read(reply["sdp"])[0].rtp)
    for _ in range(2):
        for index, (party, ear) in enumerate(zip((call.caller, call.callee), ears)):
            packets = party.send(5)
            call.peer(party).hears(packets)
            assert {packet.source for packet in ear.hears(packets)} == \
                {sdp.read(reply["sdp"])[index].rtp}
        relay.restart()
    ears[0].aim(reply["sdp"])
    injected = ears[0].send(3)
    report = call.caller.rtcp.send(call.caller.report())
    ears[0].rtcp.expect(report)
    assert not {packet.data for packet in call.callee.rtp.drain()} & set(injected)

    relay.ng("subscribe answer", **names, sdp=answer.replace("a=recvonly", "a=inactive"))
    call.check_audio()
    ears[1].hears(call.callee.sent[-5:])
    assert not ears[0].rtp.drain()

    relay.ng("unsubscribe", **names)
    call.check_audio()
    assert not ears[0].rtp.drain() + ears[1].rtp.drain(0)

    # A subscriber does not keep a call up.
    relay.ng("subscribe request", call_id=call.id, from_tag=tags[0])
    call.delete(delete_delay=0)
    assert relay.ctl("status")["calls"] == 0


def test_a_subscription_that_would_be_of_no_use_is_refused(lab, start_relay):
    relay = start_relay(mode="off")
    plain, keyed = relay.call(), relay.call(SecurePhone(lab.alice), SecurePhone(lab.bob))
    for command, keys, words in (
            ("subscribe request", dict(call_id=keyed.id), "recrypt"),
            ("subscribe request", dict(call_id=plain.id, from_tag="nobody"), "no such party"),
            ("subscribe request", dict(call_id=plain.id, flags=["RTP/SAVP"]), "only as RTP/AVP"),
            ("subscribe request", dict(call_id="none"), "Unknown call-id"),
            ("unsubscribe", dict(call_id=plain.id, to_tag=plain.tag(plain.callee)), "no subscr")):
        with pytest.raises(NgError, match=words):
            relay.ng(command, **keys)
    plain.check_audio()


def test_a_subscribers_tag_is_no_partys(start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    tag = relay.ng("subscribe request", call_id=call.id, flags=["all"])["to-tag"]
    names = dict(call_id=call.id, from_tag=call.tag(call.caller), to_tag=tag)
    with pytest.raises(NgError, match="subscriber's"):
        relay.ng("offer", **names, sdp=call.caller.sdp())
    relay.ng("delete", **names, delete_delay=0)
    call.check_audio()
    with pytest.raises(NgError, match="no subscriber"):
        relay.ng("unsubscribe", **names)
