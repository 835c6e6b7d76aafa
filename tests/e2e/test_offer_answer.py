"""Offers and answers between two parties, each proved with media."""

import pytest

from lab import Call, Phone, sdp
from signalling import (bound_ports, check_rtcp, refusal, relay_addresses, second_stream, section,
                        unheard)

T38 = "image {port} udptl t38"
CRYPTO = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "ABCDEFGHIJ" * 4


def reinvite(call, phone, *lines, answer=()):
    peer = call.peer(phone)
    call.offer(phone, sdp=phone.sdp(*lines))
    call.answer(peer, sdp=peer.sdp(*answer))


def test_a_reinvite_from_either_side_keeps_the_relays_ports(lab, relay):
    call = relay.call()
    call.check_audio()
    ports = call.caller.rtp.remote, call.callee.rtp.remote
    for side in "caller", "callee":
        for moves in False, True:
            if moves:
                setattr(call, side, Phone(getattr(call, side).host))
            reinvite(call, getattr(call, side))
            assert (call.caller.rtp.remote, call.callee.rtp.remote) == ports
            call.check_audio()
    assert len(bound_ports(relay)) == 4


@pytest.mark.parametrize("holder", ["caller", "callee"])
def test_hold_and_resume(relay, holder):
    call = relay.call()
    call.check_audio()
    phone = getattr(call, holder)
    peer = call.peer(phone)

    reinvite(call, phone, "a=sendonly", answer=["a=recvonly"])
    assert "a=sendonly" in call.offered and "a=recvonly" in call.answered
    peer.hears(phone.send(3))
    reinvite(call, phone, "a=inactive", answer=["a=inactive"])
    reinvite(call, phone)
    call.check_audio()

    aim = peer.rtp.remote, peer.rtcp.remote
    call.offer(phone, sdp=phone.sdp().replace(f"c=IN IP4 {phone.ip}", "c=IN IP4 0.0.0.0"))
    assert sdp.read(call.offered)[0].rtp == ("0.0.0.0", aim[0][1])
    call.answer(peer)
    peer.rtp.remote, peer.rtcp.remote = aim
    peer.hears(phone.send(3))
    reinvite(call, phone)
    assert peer.rtp.remote == aim[0]
    call.check_audio()


def test_nothing_is_sent_to_a_zero_address(lab, relay):
    local = Phone(lab.relay, ip="0.0.0.0")  # what is sent to 0.0.0.0 arrives on the sender's host
    call = relay.new_call()
    call.offer()
    call.answer(sdp=sdp.build("0.0.0.0", local.rtp.address[1]), replace=["zero-address"])
    assert unheard(call.caller, local)


def test_a_rejected_reinvite_never_stops_media(lab, relay):
    call = relay.call()
    call.check_audio()
    for phone in call.caller, call.callee:
        call.offer(phone, sdp=Phone(phone.host).sdp(*section(Phone(phone.host))))
        call.check_audio()
    reinvite(call, call.caller)
    call.check_audio()


def test_a_late_offer(relay):
    """The offer is in the callee's 200 and the answer in the ACK, so both tags are known."""
    call = relay.new_call()
    call.offer(call.callee, to_tag="alice", sip_code=200)
    call.answer(call.caller)
    call.check_audio()
    assert "warning" not in call.delete(from_tag="alice", to_tag="bob")
    assert not bound_ports(relay)


def test_the_same_answer_thrice(lab, relay):
    call = relay.new_call()
    call.offer()
    first = call.answer(sip_code=183)
    call.check_audio()
    neighbour = Phone(lab.neighbour)
    neighbour.aim(first)
    for code in 200, 200:
        assert call.answer(sip_code=code) == first
        call.caller.rtp.drain(0.15)  # long enough a silence to allow a takeover
        assert unheard(neighbour, call.callee)
        call.caller.hears(call.callee.send(2))


def test_streams_are_added_and_removed(lab, relay):
    call = relay.call()
    call.check_audio()
    cameras = Phone(lab.alice), Phone(lab.bob)
    for _ in range(2):
        reinvite(call, call.caller, *section(cameras[0]), answer=section(cameras[1]))
        video = second_stream(call, *cameras)
        video.check_audio()
        call.check_audio()
        assert len(bound_ports(relay)) == 8

        reinvite(call, call.callee, "m=video 0 RTP/AVP 96", answer=["m=video 0 RTP/AVP 96"])
        assert unheard(*cameras)
        call.check_audio()
        assert len(bound_ports(relay)) == 4


def test_a_declined_stream_takes_no_ports(relay):
    def described(phone):  # with no c= that the video could inherit
        head, rest = phone.sdp().split(f"c=IN IP4 {phone.ip}\r\n")
        return (f"{head}{rest}c=IN IP4 {phone.ip}\r\n"
                "m=video 0 RTP/AVP\r\na=rtcp:junk\r\na=rtpmap:\r\na=crypto:?\r\n")

    call = relay.new_call()
    call.offer(sdp=described(call.caller))
    call.answer(sdp=described(call.callee))
    assert [sdp.read(text)[1].rtp[1] for text in (call.offered, call.answered)] == [0, 0]
    assert len(bound_ports(relay)) == 4
    call.check_audio()


# A case is the script's option, whether each party wants mux, and whether each then has it.
MUX_CASES = [
    (None, (True, True), (True, True)),
    (None, (True, False), (False, False)),
    ("offer", (False, True), (False, True)),
    ("require", (False, True), (False, True)),
    ("demux", (True, True), (True, False)),
    ("accept", (True, False), (True, False)),
    ("reject", (True, True), (False, False)),
]


def test_rtcp_arrives_where_each_party_expects_it(relay):
    for option, wants, gets in MUX_CASES:
        print("case:", option, wants)
        call = relay.new_call()
        call.offer(sdp=call.caller.sdp(*["a=rtcp-mux"] * wants[0]), rtcp_mux=option and [option])
        accepts = wants[1] and "a=rtcp-mux\r\n" in call.offered
        call.answer(sdp=call.callee.sdp(*["a=rtcp-mux"] * accepts))
        assert ("a=rtcp-mux\r\n" in call.answered, accepts) == gets
        call.check_audio()
        muxed = [phone for phone, has in zip((call.caller, call.callee), gets) if has]
        check_rtcp(call.caller, call.callee, muxed)


def test_an_rtcp_attribute_names_another_port_and_host(lab, relay):
    call = relay.new_call()
    monitor = Phone(lab.carol, port=7000)
    call.offer()
    call.answer(sdp=call.callee.sdp(f"a=rtcp:7000 IN IP4 {monitor.ip}"))
    assert monitor.ip not in call.answered
    monitor.rtp.expect(call.caller.rtcp.send(call.caller.report()))
    call.caller.rtcp.expect(monitor.rtp.send(monitor.report(), call.callee.rtcp.remote))


def test_a_bundle_is_accepted_or_declined(lab, relay):
    def bundled(phone, camera):
        text = phone.sdp("a=mid:a", "a=rtcp-mux",
                         *section(camera, "video", "a=mid:v", "a=rtcp-mux"))
        return text.replace("t=0 0\r\n", "t=0 0\r\na=group:BUNDLE a v\r\n")

    call = relay.new_call()
    call.offer(sdp=bundled(call.caller, Phone(lab.alice)))
    call.answer(sdp=bundled(call.callee, call.callee), sip_code=200)
    assert "a=group:BUNDLE a v" in call.offered and "a=group:BUNDLE a v" in call.answered
    assert len(set(relay_addresses(call.answered))) == 1
    call.check_audio()
    call.callee.hears(call.caller.send(3, payload_type=96))
    assert len(bound_ports(relay)) == 4

    call = relay.new_call()
    cameras = Phone(lab.alice), Phone(lab.bob)
    call.offer(sdp=bundled(call.caller, cameras[0]))
    call.answer(sdp=call.callee.sdp(*section(cameras[1])))
    call.check_audio()
    second_stream(call, *cameras).check_audio()


def test_audio_becomes_fax_and_goes_back(lab, relay):
    call = relay.call()
    call.check_audio()
    for phones in (call.caller, call.callee), (Phone(lab.alice), Phone(lab.bob)):
        fax = Call(call.ng, *phones, call.id)
        fax.answered = call.answered
        fax.offer(fax.callee, sdp=fax.callee.sdp("a=T38FaxVersion:0", media=T38))
        fax.answer(fax.caller, sdp=fax.caller.sdp(media=T38))
        assert "udptl t38" in fax.offered and "a=rtcp" not in fax.offered
        for sender, receiver in (fax.caller, fax.callee), (fax.callee, fax.caller):
            for udptl in b"\x00\x00\x01\x02\x00\x00", b"\x80\xc8\x01\x06\x00\x00":
                receiver.rtp.expect(sender.rtp.send(udptl))
        reinvite(call, call.caller)
        call.check_audio()


def test_srtp_and_its_keys_pass_untouched(relay):
    call = relay.new_call()
    for signal, phone in (call.offer, call.caller), (call.answer, call.callee):
        text = signal(sdp=phone.sdp(CRYPTO, media="audio {port} RTP/SAVP 8"),
                      transport_protocol="RTP/SAVP")
        assert [line for line in text.splitlines() if "crypto" in line] == [CRYPTO]
    call.callee.hears(call.caller.send(3, payload=bytes(range(170))))
    call.check_audio()
    assert CRYPTO[-40:] not in relay.log + str(call.query())


def test_untidy_sdp_works_like_clean(relay):
    untidy = [
        lambda text, ip: text.replace("\r\n", "\n"),
        lambda text, ip: text.rstrip(),
        lambda text, ip: text.replace("\r\n", "\r\n\r\n"),
        lambda text, ip: text + f"c=IN IP4 {ip}\r\nc=IN IP4 {ip}\r\n",
        lambda text, ip: text.replace(f"c=IN IP4 {ip}", "c=IN IP4 phone.invalid"),
    ]
    for spoil in untidy:
        call = relay.new_call()
        for signal, phone in (call.offer, call.caller), (call.answer, call.callee):
            text = signal(sdp=spoil(phone.sdp(), phone.ip))
            assert f"c=IN IP4 {phone.ip}" not in text and "c=IN IP4 phone" not in text
        call.check_audio()


def test_a_refused_request_leaves_the_call_as_it_was(lab, start_relay):
    relay = start_relay("--port-min=30000", "--port-max=30003")
    call = relay.call()
    call.check_audio()
    before = bound_ports(relay)
    moved = Phone(lab.carol)
    videos = section(moved) * 2
    assert refusal(call.offer, call.callee, sdp=moved.sdp(*videos)) == "Ran out of ports"
    assert "line" in refusal(call.offer, call.callee, sdp=moved.sdp("m=video x RTP/AVP 96"))
    assert "no policy" in refusal(call.answer, sdp=moved.sdp(), flags=["latch=ajar"])
    assert "outgrows" in refusal(call.answer, sdp=moved.sdp("a=x:" + "x" * 65100))
    assert refusal(call.answer, sdp=moved.sdp(), from_tag="x", to_tag="y")
    assert bound_ports(relay) == before
    call.check_audio()
    assert not moved.rtp.drain(0)


def test_a_rejected_move_to_ipv6_leaves_the_ports(lab, relay):
    call = relay.call()
    port = call.caller.rtp.remote
    call.offer(sdp=Phone(lab.alice, 6).sdp())
    call.offer(call.callee)
    call.answer(call.caller)
    assert call.caller.rtp.remote == port
    call.check_audio()
    assert len(bound_ports(relay)) == 4


def test_a_stream_that_the_offer_removes_is_freed_with_no_to_tag(lab, relay):
    call = relay.new_call()
    call.offer(sdp=call.caller.sdp(*section(Phone(lab.alice))))
    call.answer(sdp=call.callee.sdp(*section(Phone(lab.bob))))
    call.offer(to_tag=None, sdp=call.caller.sdp("m=video 0 RTP/AVP 96"))
    call.answer(sdp=call.callee.sdp("m=video 0 RTP/AVP 96"))
    assert len(bound_ports(relay)) == 4
