"""`latchctl why`: calls whose packets pass, or seem to, and that are silent all the same."""

import pytest

from lab import Phone, endpoint, rtp, wait_until
from lab.srtp import Key, SecurePhone
from test_api import Client
from test_legs import add, talk
from test_rtpproxy import LISTEN, Proxy
from test_why import CRYPTO, ICE, says

OPUS = "a=rtpmap:{} opus/48000/2"


def set_up(relay, offer, answer):
    """Each of the two is an m= line's protocol and formats, and then any other lines."""
    call = relay.new_call()
    for signal, phone, (formats, *lines) in ((call.offer, call.caller, offer),
                                             (call.answer, call.callee, answer)):
        signal(sdp=phone.sdp(*lines, media="audio {port} " + formats))
    return call


def flow_of(relay, phone):
    return relay.flow(phone.rtp.remote)


def has_no_score(relay, call, speaker):
    return flow_of(relay, speaker)["mos"] is None and relay.ctl("show", call.id)["mos"] is None


def test_sdps_that_do_not_agree(relay):
    for offer, answer, finding, phrase in [
        (["RTP/SAVP 8", CRYPTO], ["RTP/AVP 8"], "srtp_mismatch",
         "RTP/SAVP with a=crypto, and the other party's RTP/AVP"),
        (["RTP/AVP 8 13"], ["RTP/AVP 18 13"], "no_common_codec",
         "it lists PCMA/8000, and the other party G729/8000"),
        (["RTP/AVP 96", OPUS.format(96)], ["RTP/AVP 96", "a=rtpmap:96 AMR/8000"],
         "no_common_codec", "opus/48000"),
    ]:
        call = set_up(relay, offer, answer)
        call.check_audio()
        says(relay, call, "alice", finding, phrase)
        assert has_no_score(relay, call, call.caller)


def test_sdps_that_differ_and_yet_agree(relay):
    hopeful = set_up(relay, ["RTP/AVP 0 8", CRYPTO], ["RTP/AVP 8"])
    with hopeful.caller.talking():
        says(relay, hopeful, "alice", "flowing", "PCMA/8000")
    renumbered = set_up(relay, ["RTP/AVP 96", OPUS.format(96)],
                        ["RTP/AVP 111", "a=rtpmap:111 OPUS/48000/2"])
    relay.restart()
    with renumbered.caller.talking(payload_type=111):
        says(relay, renumbered, "alice", "flowing", "Its codec is opus/48000, in plain RTP")


@pytest.mark.parametrize("mode", ["native", "off"])
def test_packets_that_hold_no_sound(start_relay, mode):
    relay = start_relay(mode=mode)
    for fields, finding, phrase in [(dict(payload_type=97), "wrong_payload_type", "type 97"),
                                    (dict(payload=b""), "empty_payload", "no payload")]:
        call = relay.call()
        call.caller.send(5, **fields)
        says(relay, call, "alice", finding, phrase)
        assert has_no_score(relay, call, call.caller)
        with call.caller.talking(), call.callee.talking():
            says(relay, call, "alice", "flowing")
        call.caller.send(2, **fields)  # as keep-alives
        assert relay.ctl("why", call.id)["parties"][0]["finding"] in ("flowing", "stopped")
        with call.caller.talking(0.001, **fields):
            says(relay, call, "alice", finding)


def test_a_quiet_listener_and_a_new_codec_are_no_faults(relay):
    quiet, stopped = relay.call(), relay.call()
    changed = set_up(relay, ["RTP/AVP 8"], ["RTP/AVP 8"])
    for call in quiet, stopped, changed:
        for _ in range(4):  # until the meter only samples
            call.check_audio(50)
    quiet.caller.send(payload_type=13, payload=b"\x40")
    stopped.caller.send()
    for signal, phone in (changed.offer, changed.caller), (changed.answer, changed.callee):
        signal(sdp=phone.sdp(media="audio {port} RTP/AVP 0"))
    changed.callee.hears(changed.caller.send(payload_type=0))
    assert flow_of(relay, changed.caller)["codec"] == "PCMU/8000"
    says(relay, stopped, "alice", "stopped")
    says(relay, quiet, "alice", "flowing", "comfort noise", "PCMA/8000")


@pytest.mark.parametrize("mode, family", [("native", 4), ("off", 4), ("off", 6)])
def test_a_gateway_that_listens_only_on_the_port_in_its_sdp(start_relay, lab, mode, family):
    relay = start_relay(mode=mode)
    call = relay.call(family=family)
    sender = Phone(lab.bob, family)
    sender.rtp.remote = call.callee.rtp.remote
    sender.rtp.socket.connect((sender.ip, 9))  # so that it takes nothing from the relay
    with sender.talking():
        wait_until(lambda: flow_of(relay, sender)["latched"])
        with call.caller.talking():
            says(relay, call, "bob", "unreachable", "port unreachable",
                 endpoint(sender.rtp.address), "use the ng flag asymmetric")
        call.caller.hears(sender.send(20))
    # An error must not cost the packet that follows it.
    assert "send_failed" not in flow_of(relay, call.caller)["drops"]


def test_what_rtcp_says_of_reception(relay):
    call = relay.call()
    alice, bob = call.caller, call.callee
    call.check_audio(30)
    with alice.talking(), bob.talking():
        says(relay, call, "bob", "flowing", "were sent to it; the relay cannot see whether")
        bob.rtcp.send(rtp.receiver_report(bob.ssrc))
        says(relay, call, "bob", "not_receiving", "seems not to receive")
        assert has_no_score(relay, call, alice) and flow_of(relay, bob)["mos"]
        report = rtp.receiver_report(
            bob.ssrc, rtp.report_block(alice.ssrc, highest_sequence=alice.sequence))
        bob.rtcp.send(report)
        says(relay, call, "bob", "flowing", "its RTCP confirms")
        sent = flow_of(relay, bob)["sent_packets"]
        wait_until(lambda: flow_of(relay, bob)["sent_packets"] > sent + 25)
        bob.rtcp.send(report)
        says(relay, call, "bob", "not_receiving")


@pytest.mark.parametrize("mode", ["native", "off"])
def test_this_hosts_firewall(start_relay, mode):
    relay = start_relay(mode=mode)
    relay.host.run("nft -f -", stdin="table inet wall {\n chain in {\n"
                   "type filter hook input priority 0\n udp dport 30000-31999 drop\n}\n}\n")
    call = relay.call(callee=Phone(relay.host, ip="198.51.100.2"))
    call.caller.send(3)
    if mode == "off":
        says(relay, call, "alice", "nothing_arrived", "firewalls, this host's too")
    else:
        says(relay, call, "alice", "host_firewall", "This host's firewall")


def test_a_firewall_that_begins_to_drop_in_mid_call(start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    for _ in range(20):
        call.check_audio(50)
    relay.host.run("nft -f -", stdin="table inet wall {\n chain out {\n"
                   "type filter hook output priority 0\n udp sport 30000-31999 drop\n}\n}\n")
    with call.caller.talking(0.05):
        says(relay, call, "alice", "dropped", "Check this host's firewall")
    assert flow_of(relay, call.caller)["drops"]["send_failed"] < 500
    assert has_no_score(relay, call, call.caller)


def test_rtp_to_the_rtcp_port(relay):
    call = relay.call()
    call.caller.send(3, to=call.caller.rtcp.remote)
    says(relay, call, "alice", "wrong_port",
         f"RTCP port {endpoint(call.caller.rtcp.remote)} (3 packets")


def test_an_answer_of_inactive_is_a_wait(relay):
    call = set_up(relay, ["RTP/AVP 8"], ["RTP/AVP 8", "a=inactive"])
    says(relay, call, "alice", "on_hold", "a=inactive")
    assert relay.ctl("why", call.id)["health"] == "waiting"


def test_advice_is_in_the_words_of_the_protocol(start_relay, lab):
    relay = start_relay(LISTEN)
    call = Proxy(relay).call()
    Phone(lab.stranger).send(to=call.caller.rtp.remote)
    assert "ng flag" not in says(relay, call, "A", "source_refused", "--latch-allow")
    sender = Phone(lab.bob)
    sender.rtp.remote = call.callee.rtp.remote
    with sender.talking():
        says(relay, call, "B", "flowing", "the modifier A", "PCMA/8000", "does not see the SDPs")


def test_wrong_keys_where_srtp_ends_at_the_relay(relay, lab):
    call = relay.new_call(SecurePhone(lab.alice, Key()))
    call.offer(**{"transport-protocol": "RTP/AVP"})
    call.answer()
    call.caller.key = Key()
    call.caller.send(3)
    assert "--latch restricted" not in says(relay, call, "alice", "key_failed", "SRTP by SDES",
                                            "SRTP ends at the relay")


def test_ice_that_never_checks(relay):
    says(relay, set_up(relay, ["RTP/AVP 8", *ICE], ["RTP/AVP 8"]), "alice", "nothing_arrived",
         "not even an ICE check")


def test_a_leg_whose_partner_is_silent_or_gone(relay, lab):
    api = Client(relay)
    bob, carol = add(api, "one", "b", Phone(lab.bob)), add(api, "two", "c", Phone(lab.carol))
    call = relay.new_call()
    call.id = "one"
    api("join", call_id="one", leg="b", to="c", to_call_id="two")
    with bob.talking():
        says(relay, call, "b", "one_way", "Ask why of the call two")
        with carol.talking():
            says(relay, call, "b", "flowing")
    talk(bob, carol)
    api("join", call_id="one", leg="b")
    says(relay, call, "b", "no_partner")
    shown = relay.latchctl("show", "one").stdout
    assert "joined to no other" in shown and "fork" not in shown


def test_what_the_nat_did(relay):
    call = relay.call()
    call.check_audio()
    assert (flow_of(relay, call.caller)["nat"], flow_of(relay, call.callee)["nat"]) in (
        ("port_kept", "none"), ("port_changed", "none"))
    with call.caller.rebound().talking():
        says(relay, call, "alice", "flowing", "Its NAT has rebound")
    shown = " ".join(relay.latchctl("show", call.id).stdout.split())
    for words in "NAT: rebound", "NAT: none", "codec: PCMA/8000", "SRTP: none", "sent: 5 packets":
        assert words in shown


def test_a_one_way_call_is_listed_first_and_keeps_its_finding(relay):
    sound, lossy, one_way = calls = [relay.new_call() for _ in range(3)]
    for call, name in zip(calls, ("x-sound", "x-lossy", "x-one-way")):
        call.id = name
        call.offer()
        call.answer()
    lossy.check_audio()
    lossy.caller.sequence += 2000
    with sound.caller.talking(), sound.callee.talking(), lossy.caller.talking(), \
            lossy.callee.talking(), one_way.caller.talking():
        wait_until(lambda: [call["call_id"] for call in relay.ctl("calls", "--faulty")]
                   == ["x-lossy", "x-one-way"])
        listed = relay.ctl("top")
        assert [call["call_id"] for call in listed] == ["x-one-way", "x-lossy", "x-sound"]
        assert listed[0]["mos"] is None and listed[2]["mos"] > 4
        assert relay.latchctl("why", "x-o").stdout.startswith("call x-one-way\n")
        assert "3 calls start so" in relay.latchctl("why", "x-", check=False).stderr
        sound.delete()
        one_way.delete()
    wait_until(lambda: len(relay.ctl("calls", "--ended")) == 2)
    kept, = relay.ctl("calls", "--ended", "--faulty")
    assert (kept["call_id"], kept["finding"], kept["mos"]) == ("x-one-way", "nothing_arrived", None)
