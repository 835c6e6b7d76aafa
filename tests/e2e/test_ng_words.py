"""ng's keys and flags are carried out, or the reply says that they were not."""

import re

from lab import Call, Phone, sdp
from signalling import refusal, second_stream, section, unheard

CODECS = "audio {port} RTP/AVP 9 8 0 101"
EVENTS = "a=rtpmap:101 telephone-event/8000"
KEY = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "A" * 40
PRINT = "a=fingerprint:sha-256 " + ":".join(["AB"] * 32)
ICE = ("a=ice-ufrag:user", "a=ice-pwd:" + "p" * 22,
       "a=candidate:7 1 UDP 2130706431 192.168.1.10 4000 typ host",
       "a=candidate:8 1 UDP 16777215 192.0.2.8 4000 typ relay raddr 0.0.0.0 rport 0")


def described(phone, *lines, media=sdp.G711):
    return sdp.build(*phone.rtp.address, lines, media)


def offered(relay, description, **keys):
    """The reply to a first offer."""
    call = relay.new_call()
    return relay.ng("offer", call_id=call.id, from_tag="a", sdp=description, **keys)


def sections(description):
    """Each m= line, with its port as just 0 or 1."""
    return [re.sub(r" [1-9]\d* ", " 1 ", line, count=1) if " 0 " not in line[:16] else line
            for line in description.splitlines() if line.startswith("m=")]


def test_a_warning_is_in_the_reply_the_counters_and_why(lab, start_relay):
    relay = start_relay()
    call = relay.call()
    tags = dict(call_id=call.id, from_tag="alice", to_tag="bob")
    assert "warning" not in relay.ng("offer", sdp=call.caller.sdp(), flags=["inject DTMF"], **tags)
    reply = relay.ng("offer", sdp=call.caller.sdp(), flags=["pierce NAT", "sparkle\x1b"], **tags)
    assert "pierce NAT: " in reply["warning"] and "sparkle\\x1b: " in reply["warning"]
    reply = relay.ng("answer", sdp=call.callee.sdp(), template="x", **tags)
    assert "template=x" in reply["warning"]
    assert relay.ctl("status")["warned_requests"] == 2
    relay.kill()
    relay.start()
    why = " ".join(relay.latchctl("why", call.id).stdout.split())
    assert "pierce NAT" in why and "template=x" in why
    call.check_audio()

    secure = described(call.caller, KEY, PRINT, media="audio {port} RTP/SAVP 8")
    for words in "DTLS=off SDES-off", "SDES-unencrypted_srtp", "DTLS-fingerprint=sha-1", "ICE=odd":
        assert words[:3] in offered(relay, secure, rtpp_flags=words)["warning"].upper()
    assert "direction=x" in offered(relay, secure, direction=["x", "pub"])["warning"]


def test_each_refusal_is_counted_and_found_by_its_call_id(lab, relay):
    for number in range(11):
        refusal(relay.new_call(call_id=f"refused-{number}.").offer, flags=["block-DTMF"])
    assert relay.ctl("status")["refused_requests"] == 11
    assert all(f"refused-{number}." in relay.log for number in range(11))
    assert "blocking DTMF" in relay.latchctl("why", "refused-3.", check=False).stderr


def test_codecs_are_chosen_where_none_need_be_transcoded(lab, relay):
    description = described(Phone(lab.alice), EVENTS, media=CODECS)
    for words, formats, warned in (
            ("codec-transcode-PCMA", "9 8 0 101", False),
            ("codec-mask-G722", "8 0 101", False),
            ("codec-mask-all transcode=PCMA transcode=telephone-event", "8 101", False),
            ("codec-mask-all transcode=PCMA transcode=opus", "8", True),
            ("codec-strip-all", "9 8 0 101", True),
            ("single-codec T.38=decode", "9 8 0 101", False)):
        reply = offered(relay, description, rtpp_flags=words)
        assert sections(reply["sdp"]) == [f"m=audio 1 RTP/AVP {formats}"], words
        assert ("warning" in reply) == warned, words
    for words in "transcode=opus", "T.38=force":
        assert "transcoding" in refusal(offered, relay, description, rtpp_flags=words)

    call = relay.new_call()
    call.offer(ptime=30, ptime_reverse=40, sdp=call.caller.sdp("a=ptime:20"))
    call.answer(sdp=described(call.callee, EVENTS, media=CODECS),
                rtpp_flags="single-codec codec-strip-G722 transcode=opus")
    assert sections(call.answered) == ["m=audio 1 RTP/AVP 8 101"]
    assert re.findall(r"ptime:\d+", call.offered + call.answered) == ["ptime:30", "ptime:40"]
    call.check_audio()


def test_attributes_are_edited_by_words_and_templates(lab, start_relay):
    path = lab.dir / "latchd.conf"
    path.write_text("[rtpengine]\ntemplates = mine\nssrc-reporting = full\nkernel-slots = 8\n"
                    "kernel-num-threads = 2\nrecord-both = true\nhttp-idle-timeout = 5\n"
                    "codec-chain-interval = 1\n[mine]\nBare = strip-extmap full-rtcp-attribute\n"
                    "offer = sdp-attr-add-global-x:a..b--c\n")
    relay = start_relay(f"--config-file={path}")
    description = described(Phone(lab.alice), "a=extmap:1 urn:a", "a=extmap:2 urn:b", "a=sendrecv",
                            "a=fmtp:101 0-15", "a=fmtp:8 x")

    def lines(**keys):
        reply = offered(relay, description, **keys)
        assert "warning" not in reply and "t=0 0\r\na=x:a b=c\r\nm=" in reply["sdp"]
        return sdp.read(reply["sdp"])[0].lines[3:]

    assert lines(extmap={"strip": ["urn:a"]}, sdp_attr={
        "audio": {"remove": ["FMTP:101"], "add": ["y"], "substitute": [["sendrecv", "inactive"]]},
        "video": {"remove": ["fmtp"], "add": ["z"]},
    }) == ["a=extmap:2 urn:b", "a=inactive", "a=fmtp:8 x", "a=y"]
    *kept, rtcp = lines(template="Bare")
    assert kept == ["a=sendrecv", "a=fmtp:101 0-15", "a=fmtp:8 x"]
    assert re.fullmatch(r"a=rtcp:\d+ IN IP4 203.0.113.9", rtcp)


def test_a_removed_stream_stays_hidden_from_one_party(lab, start_relay):
    relay = start_relay()
    call = relay.new_call()
    video, text, bobs_text = Phone(lab.alice), Phone(lab.alice), Phone(lab.bob)
    alices = call.caller.sdp("a=mid:a", *section(video, "video", "a=mid:v"), *section(text, "text"))
    alices = alices.replace("t=0 0\r\n", "t=0 0\r\na=group:LS v a\r\n")
    bobs = call.callee.sdp(*section(bobs_text, "text"))
    two = ["m=audio 1 RTP/AVP 8 101", "m=text 1 RTP/AVP 96"]
    three = [two[0], "m=video 0 RTP/AVP 0", two[1]]

    def check(to_bob, to_alice):
        assert (sections(to_bob), sections(to_alice)) == (two, three)
        assert sdp.read(to_alice)[1].attribute("mid") == "v" and "a=group:LS a\r\n" in to_bob
        bobs_text.aim(to_bob, 1)
        text.aim(to_alice, 2)
        call.check_audio()
        Call(call.ng, text, bobs_text).check_audio()

    check(call.offer(sdp=alices, sdp_media_remove=["video"]), call.answer(sdp=bobs))
    relay.kill()
    relay.start()
    check(call.offer(sdp=alices), call.answer(sdp=bobs))
    to_alice = call.offer(call.callee, sdp=bobs)
    declined = re.sub(r"m=video \d+", "m=video 0", alices).replace("LS v a", "LS a")
    check(call.answer(call.caller, sdp=declined), to_alice)

    # A last stream can be shown after all, and then only be declined.
    call, bobs_video = relay.new_call(), Phone(lab.bob)
    alices, bobs = call.caller.sdp(*section(video)), call.callee.sdp(*section(bobs_video))
    assert len(sections(call.offer(sdp=alices, rtpp_flags="sdp-media-remove=[video]"))) == 1
    call.answer()
    call.offer(sdp=alices)
    call.answer(sdp=bobs)
    second_stream(call, video, bobs_video).check_audio()
    assert sections(call.offer(sdp=alices, sdp_media_remove="video"))[1] == "m=video 0 RTP/AVP 96"


def test_optional_srtp_in_both_forms(lab, relay):
    def twins(phone, plain, secure):
        port = phone.rtp.address[1]
        return described(phone, f"m=audio {port * secure} RTP/SAVP 8", KEY,
                         media=f"audio {port * plain} RTP/AVP 8")

    call = relay.new_call()
    call.offer(sdp=twins(call.caller, 1, 1), rtpp_flags="OSRTP-accept RTP/AVP")
    assert sections(call.offered) == ["m=audio 1 RTP/AVP 8"]
    answer = call.ng("answer", call_id=call.id, from_tag="alice", to_tag="bob",
                     sdp=described(call.callee, media="audio {port} RTP/AVP 8"))["sdp"]
    assert sections(answer) == ["m=audio 0 RTP/AVP 0", "m=audio 1 RTP/SAVP 8"]
    assert "crypto" in answer

    for secure in 1, 0:
        call = relay.new_call()
        plain = described(call.caller, media="audio {port} RTP/AVP 8")
        call.offer(sdp=plain, rtpp_flags="OSRTP-offer-legacy RTP/SAVP DTLS=off")
        assert sections(call.offered) == ["m=audio 1 RTP/AVP 8", "m=audio 1 RTP/SAVP 8"]
        assert [not media.attribute("crypto") for media in sdp.read(call.offered)] == [True, False]
        for _ in range(2):
            answer = call.answer(sdp=twins(call.callee, 1 - secure, secure))
            assert sections(answer) == ["m=audio 1 RTP/AVP 8"] and "crypto" not in answer
            if secure:
                sent = call.caller.send(1)[0]
                assert len(call.callee.rtp.receive().data) == len(sent) + 10
            else:
                call.check_audio()
            call.offer(sdp=plain)
            assert sections(call.offered) == [f"m=audio {1 - secure} RTP/AVP 8",
                                              f"m=audio {secure} RTP/SAVP 8"]
            call.callee.aim(call.offered, secure)

    call = relay.new_call()
    assert "crypto" not in call.offer(sdp=call.caller.sdp(KEY), rtpp_flags="SDES-off")
    assert "a=crypto:1 " in call.answer(rtpp_flags="OSRTP-accept")
    reply = offered(relay, call.caller.sdp(), rtpp_flags="DTLS DTLS-fingerprint=SHA-512")
    assert len(sdp.read(reply["sdp"])[0].attribute("fingerprint")) == len("sha-512") + 3 * 64


def test_the_ice_modes(lab, relay):
    def candidates(description):
        return re.findall(r"a=candidate:(\w+) 1 .* typ (\w+)", description)

    call = relay.new_call()
    call.offer(sdp=call.caller.sdp(*ICE), ICE="optional")
    call.answer(sdp=call.callee.sdp(*ICE))
    for description in call.offered, call.answered:
        assert candidates(description) == [("7", "host"), ("8", "relay"), ("latchd", "host")]
        assert re.findall("ufrag:.*|ice-lite", description) == ["ufrag:user\r"]
    check = bytes.fromhex("000100002112a442") + bytes(12)
    call.callee.rtp.expect(call.caller.rtp.send(check))
    call.check_audio()
    assert len(candidates(call.offer(call.callee, sdp=call.callee.sdp(*ICE)))) == 3

    description = call.caller.sdp(*ICE)
    relayed = offered(relay, description, ICE="force-relay")["sdp"]
    assert candidates(relayed) == [("7", "host"), ("latchd", "relay")]
    assert sdp.read(relayed)[0].rtp == call.caller.rtp.address
    assert "ice-lite" in offered(relay, call.caller.sdp(), ICE="optional")["sdp"]
    reply = offered(relay, description, rtpp_flags="ICE=force-relay SRTP trickle-ICE")
    assert "ICE" in reply["warning"] and candidates(reply["sdp"]) == [("1", "host")]
    assert "a=ice-options:trickle" in reply["sdp"]

    call = relay.new_call()
    assert "ice" not in call.offer(sdp=call.caller.sdp(*ICE), ICE="remove", flags=["reject-ICE"])
    assert "ice" not in call.answer()
    assert "ice" not in call.offer(sdp=call.caller.sdp(*ICE))
    assert "ice" in call.offer(sdp=call.caller.sdp(*ICE), flags=["reset"])


def test_echo_drop_and_connect(lab, relay):
    call = relay.call()
    call.check_audio()
    for words, echoed in (("media-echo=fw", call.callee), ("media-echo=backwards", call.caller),
                          ("drop-traffic=start", None)):
        call.offer(rtpp_flags=words)
        call.answer()
        assert unheard(call.caller, call.callee) and unheard(call.callee, call.caller)
        if echoed:
            echoed.hears(echoed.send(3))
    call.offer(drop_traffic="stop")
    call.answer()
    call.check_audio()

    other = relay.new_call(Phone(lab.alice), Phone(lab.carol))
    other.offer(direction=None, outbound_peer=lab.carol.link.ip, to_label="far")
    other.answer()
    assert other.query()["tags"]["carol"]["label"] == "far"
    other.check_audio()
    keys = dict(call_id=call.id, from_tag="alice", to_call_id=other.id, to_tag="carol")
    assert "third party" in refusal(relay.ng, "connect", flags=["directional"], **keys)
    relay.ng("connect", **keys)
    Call(relay.ng, call.caller, other.callee).check_audio()
    assert unheard(call.callee, call.caller)
