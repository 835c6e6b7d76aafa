"""The ng protocol on the wire: its framing, its errors, its options and its reports."""

import json
import random
import time

from lab import Ng, Phone, bdecode, bencode, rtp, sdp, wait_until
from signalling import bound_ports, exists, refusal, unheard


def offer_message(phone, call_id="c", **keys):
    return {"command": "offer", "call-id": call_id, "from-tag": "a", "sdp": phone.sdp(), **keys}


def test_malformed_requests_get_rtpengines_errors(lab, relay):
    call = relay.call()
    offer = offer_message(call.caller)
    cases = {
        b"": "Invalid data (no payload)",
        b"le": "Invalid NG data format",
        b"d7:command": "Could not decode bencode dictionary",
        b"d1:a" + b"l" * 30000 + b"e" * 30001: "The request nests deeper than 32 levels",
        b'{"command"': "Failed to parse JSON document",
        b'{"a":' + b"[" * 60000: "Failed to parse JSON document",
        b"de": 'Dictionary contains no key "command"',
        b"d7:command5:dancee": "Unrecognized command",
        b"d7:command5:querye": "No call-id in message",
        b"d7:command5:query7:call-id1:xe": "Unknown call-id",
        bencode(offer | {"sdp": []}): "No SDP body in message",
        bencode(offer | {"call-id": ""}): "No call-id in message",
        bencode(offer | {"from-tag": {}}): "No from-tag in message",
        bencode(offer | {"command": "answer"}): "No to-tag in message",
        bencode(offer | {"command": "answer", "to-tag": "b"}): "Unknown call-id",
    }
    for body, reason in cases.items():
        reply = relay.ng.exchange(b"1 " + body)[2:]
        decode = json.loads if body[:1] == b"{" else bdecode
        assert decode(reply) == {"result": "error", "error-reason": reason}
    assert refusal(call.offer, sdp="hello").startswith("Failed to parse SDP: ")

    for no_cookie in b"", b"d7:command4:pinge", b" d7:command4:pinge":
        relay.ng.socket.send(no_cookie)
    relay.ng.socket.send(b"2 d7:command4:pinge")
    assert relay.ng.socket.recv(100) == b"2 d6:result4:ponge"
    call.check_audio()


def test_damaged_requests_are_all_answered_and_leak_nothing(lab, start_relay):
    relay = start_relay("--delete-delay=0")
    call = relay.call(call_id="a-call-that-no-damaged-request-names")
    offer = offer_message(call.caller, flags=["codec-strip-PCMA", "ICE=force"], TOS=8, label="x")
    seeds = [bencode(offer | {"command": command, "to-tag": "b"})
             for command in ("offer", "answer", "query", "block media", "delete")]
    chance = random.Random(1)
    for number in range(1500):
        body = bytearray(chance.choice(seeds))
        for _ in range(chance.randrange(3)):
            body[chance.randrange(1, len(body))] = chance.choice(b"019:deil \n\0\xff")
        assert "result" in bdecode(relay.ng.exchange(b"%d %s" % (number, body)).partition(b" ")[2])
    for call_id in set(relay.ng("list", limit=1000)["calls"]) - {call.id}:
        relay.ng("delete", call_id=call_id)
    assert len(bound_ports(relay)) == 4
    call.check_audio()


def test_a_call_in_json(relay):
    class JsonNg(Ng):
        def request(self, message):
            cookie = b"%d " % time.monotonic_ns()
            return json.loads(self.exchange(cookie + json.dumps(message).encode())[len(cookie):])

    call = relay.new_call(call_id='caf\u00e9 "1"')
    call.ng = JsonNg(relay.host)
    call.offer()
    call.answer()
    call.check_audio()
    # A reply tells the second in which it was made.
    wait_until(lambda: call.query() == relay.ng("query", call_id=call.id), "the same in bencode")


def test_only_a_true_retransmission_gets_the_cached_reply(lab, start_relay):
    start_relay("--listen-ng=0.0.0.0:2223")
    # Each is connected, and so takes replies only from the address that it asked.
    one, other = Ng(lab.bob, ("203.0.113.9", 2223)), Ng(lab.carol, ("198.51.100.2", 2223))
    phone = Phone(lab.alice)
    first, second = (b"7 " + bencode(offer_message(phone, call_id)) for call_id in "xy")
    reply = one.exchange(first)
    assert one.exchange(second) != reply
    assert one("list")["calls"] == ["x", "y"]

    one("delete", call_id="x", delete_delay=0)
    assert Ng(lab.bob, ("203.0.113.9", 2223)).exchange(first) == reply
    assert one("list")["calls"] == ["y"]
    other.exchange(first)
    assert one("list")["calls"] == ["y", "x"]


def test_a_control_port_that_cannot_be_had_is_explained(lab, make_relay):
    taken = lab.relay.udp("127.0.0.1", 2300)
    assert "stop the relay" in make_relay("--listen-ng=2300").fail_to_start()
    taken.close()
    relay = make_relay("--listen-ng=[::1]:2300").start()
    relay.call().check_audio()


def test_what_cannot_be_done_is_named_and_the_unknown_is_logged_once(relay):
    call = relay.new_call()
    for keys, name in ((dict(codec={"transcode": ["opus"]}), "transcoding"),
                       (dict(flags=["record-call"]), "recording")):
        assert name in refusal(call.offer, **keys)
    assert not exists(call)

    for _ in range(2):
        call.offer(flags=["sparkle\x1b"], tint="red", transport_protocol="RTP/AVP")
    call.answer()
    assert (relay.log.count("sparkle\\x1b"), relay.log.count("tint")) == (1, 1)
    assert "playback" in refusal(relay.ng, "play media", call_id=call.id)
    assert "recording" in refusal(relay.ng, "start recording", call_id=call.id)
    call.check_audio()
    call.delete(flags=["record-call", "codec-transcode-opus"])
    assert not exists(call)
    assert "didn't match" in refusal(call.delete, flags=["fatal"])


def test_options_that_edit_the_sdp(lab, relay):
    phone = Phone(lab.alice)
    text = phone.sdp("a=rtpmap:9 G722/8000", media="audio {port} RTP/AVP 0 8 9")

    def offered(**keys):
        return relay.new_call(phone).offer(**(dict(sdp=text) | keys))

    assert f"o=- 1 1 IN IP4 {phone.ip}" in offered()
    assert phone.ip not in offered(replace=["origin", "session-connection"])
    assert sdp.read(offered(media_address="192.0.2.1"))[0].rtp[0] == "192.0.2.1"
    assert sdp.read(offered(address_family="IP6"))[0].rtp[0] == "2001:db8:100::2"
    assert sdp.read(offered(direction=["pub", "nowhere"]))[0].rtp[0] == "203.0.113.9"
    assert "'nowhere'" in relay.log
    assert "RTP/AVP 0 8\r\n" in offered(flags=["codec-strip-G722"])
    assert "RTP/AVP 8\r\n" in offered(codec={"strip": ["all"], "except": ["PCMA"]})
    with_rtcp = text + "a=rtcp:7001\r\n"
    assert "a=rtcp:" in offered(sdp=with_rtcp)
    assert "a=rtcp:" not in offered(sdp=with_rtcp, flags=["no-rtcp-attribute"])

    with_ice = offered(ICE="force")
    assert "a=ice-lite" in with_ice and "a=candidate" in with_ice
    assert "a=ice-" not in offered(sdp=with_ice, ICE="remove")
    marked = offered(flags=["loop-protect"])
    assert offered(sdp=marked, flags=["loop-protect"]) == marked

    call = relay.new_call(phone)
    versions = [call.offer(sdp=description, replace=["SDP-version"]).split()[3]
                for description in (text, text, text + "a=sendonly\r\n")]
    assert versions == ["1", "1", "2"]


def test_options_that_aim_the_media(lab, start_relay):
    relay = start_relay("--sip-source")

    def answered(text=None, **keys):
        call = relay.new_call()
        call.offer()
        call.answer(sdp=(text or call.callee.sdp()).format(port=call.callee.rtp.address[1]), **keys)
        return call

    elsewhere = sdp.build(lab.carol.address(), "{port}")
    for flags in ["trust-address", "SIP-source-address"], []:
        call = answered(elsewhere, flags=flags)
        call.callee.hears(call.caller.send(2))
    for flags in ["SIP-source-address", "trust-address"], ["trust-address"]:
        call = answered(elsewhere, flags=flags)
        assert unheard(call.caller, call.callee)

    call = answered(flags=["NAT-wait"])
    assert unheard(call.caller, call.callee)
    call.caller.hears(call.callee.send(2))
    call.check_audio()

    call = answered(flags=["asymmetric"])
    call.callee.hears(call.caller.send(2))
    call.caller.hears(Phone(lab.bob).send(2, to=call.callee.rtp.remote))
    call.callee.hears(call.caller.send(2))


def test_tos_and_policy_are_set_for_one_call(lab, start_relay):
    relay = start_relay("--tos=32")
    call = relay.new_call()
    for tos, expected in (184, 184), (-1, 184), (None, 32):
        call.offer(TOS=tos)
        call.answer()
        assert call.callee.hears(call.caller.send())[0].tos == expected

    elsewhere = dict(received_from=["IP4", lab.stranger.address()])
    for keys, heard in (dict(latch="open"), True), (dict(flags=["latch-open"]), True), ({}, False):
        call = relay.new_call()
        call.offer(**elsewhere, **keys)
        call.answer()
        assert unheard(call.caller, call.callee) != heard
    assert "restricted, open or" in refusal(call.offer, latch="ajar")


def test_query_has_what_proxies_read(lab, relay):
    call = relay.new_call()
    alice, bob = call.caller, call.callee
    call.offer(label="left", via_branch="b1")
    call.answer(label="right")
    call.check_audio(20)
    alice.sequence += 5
    public = bob.hears(alice.send(20))
    bob.rtcp.expect(report := alice.rtcp.send(alice.report()))
    Phone(lab.stranger).send(3, to=alice.rtp.remote)
    wait_until(lambda: call.query()["totals"]["RTP"]["errors"] == 3, "the refusals")

    reply = call.query()
    size = len(public[0].data)
    assert reply["totals"] == {"RTP": {"packets": 60, "bytes": 60 * size, "errors": 3},
                               "RTCP": {"packets": 1, "bytes": len(report), "errors": 0}}
    assert abs(reply["created"] - time.time()) < 60
    assert (reply["tags"]["alice"]["label"], reply["tags"]["bob"]["via-branch"]) == ("left", "b1")
    media, = reply["tags"]["alice"]["medias"]
    flow = media["streams"][0]
    assert (media["index"], media["type"], media["protocol"]) == (1, "audio", "RTP/AVP")
    assert (flow["local address"], flow["local port"]) == alice.rtp.remote
    assert flow["endpoint"]["address"] == alice.public_ip
    assert flow["advertised endpoint"] == {
        "family": "IPv4", "address": alice.ip, "port": alice.rtp.address[1]}
    assert (flow["SSRC"], flow["stats"]["packets"]) == (alice.ssrc, 40)
    assert {"RTP", "confirmed"} <= set(flow["flags"])

    lossy, clean = (reply["SSRC"][str(phone.ssrc)] for phone in (alice, bob))
    assert (lossy["cumulative loss"], clean["cumulative loss"]) == (5, 0)
    assert 10 <= lossy["lowest MOS"]["MOS"] < clean["average MOS"]["MOS"] <= 45
    assert lossy["average MOS"]["packet loss"] == 11
    assert call.query(from_tag="nobody")["tags"] == {}
    assert call.delete()["totals"] == reply["totals"]


def test_list_and_statistics(lab, relay):
    call = relay.call(call_id="first")
    call.check_audio()
    for number in range(80):
        relay.ng.request(offer_message(call.caller, f"{number:01000}"))
    assert len(relay.ng("list")["calls"]) == 32
    assert relay.ng("list", limit=1)["calls"] == ["first"]
    reply = relay.ng("list", limit="100")
    assert 60 < len(reply["calls"]) < 81 and reply["warning"]

    call.delete()
    figures = relay.ng("statistics")["statistics"]
    assert figures["currentstatistics"]["sessionsown"] == 80
    assert figures["totalstatistics"]["regularterminatedsessions"] == 1
    assert figures["totalstatistics"]["relayedbytes"] == 10 * (12 + len(rtp.FRAME))
    assert figures["controlstatistics"]["totaloffercount"] == 81
    assert figures["controlstatistics"]["proxies"][0]["answercount"] == 1
