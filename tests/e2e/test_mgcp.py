"""MGCP: with Osmocom's client, beside osmo-mgw, and by hand."""

import re
import subprocess

import pytest

from lab import BUILD, ROOT, Phone, sdp, wait_until
from lab.cluster import CORE_ADDRESS, Pair
from lab.mgcp import ANY_ENDPOINT, CallAgent, Connection, command, read, start_osmo_mgw

PAGE = ROOT / "docs/mgcp.md"
AMR = "audio {port} RTP/AVP 112"


@pytest.fixture
def relay(start_relay):
    return start_relay("--listen-mgcp=2427", mode="off")


@pytest.fixture
def agent(relay):
    return CallAgent(relay.host)


@pytest.fixture
def phones(lab):
    """Alice is behind the NAT, and her SDP has her private address."""
    return Phone(lab.alice), Phone(lab.add_host("dave", pub=44))


def converse(alice, dave):
    dave.hears(alice.send(3))
    alice.hears(dave.send(3))


def bridge(agent, alice, dave):
    first = Connection(agent, sdp=alice.sdp())
    second = Connection(agent, first.endpoint, dave.sdp())
    alice.aim(first.sdp)
    dave.aim(second.sdp)
    converse(alice, dave)
    return first, second


def formats(description):
    return re.search(r"RTP/AVP (.*)\r", description)[1]


def test_osmocoms_client_places_a_call_through_the_nat(start_relay, phones, xdp_mode):
    relay = start_relay("--listen-mgcp=2427")
    alice, dave = phones
    with relay.host.enter():
        client = subprocess.Popen([BUILD / "tests/e2e/osmo_agent"], text=True,
                                  stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def ask(*words):
        print(*words, file=client.stdin, flush=True)
        endpoint, ip, port = client.stdout.readline().split()
        return endpoint, (ip, int(port))

    with client:
        try:
            endpoint, alice.rtp.remote = ask("crcx 0")
            assert ask("mdcx 0", *alice.rtp.address)[1] == alice.rtp.remote
            dave.rtp.remote = ask("crcx 1", *dave.rtp.address)[1]
            assert relay.ng("list")["calls"] == [endpoint]
            converse(alice, dave)
            relay.freeze()
            converse(alice, dave)
            relay.restart()
            client.stdin.close()
            wait_until(lambda: relay.ng("list")["calls"] == [])
        finally:
            client.kill()
    assert "mgcp: refused" not in relay.log


def compared_replies(agent, alice, dave):
    """Yields the name of each case, and its reply."""
    reply = agent("CRCX", ANY_ENDPOINT, C="2a", L="p:20, a:PCMA, nt:IN", M="recvonly")
    yield "reserve", reply
    name, first = reply.parameters["Z"], reply.parameters["I"]
    yield "sendrecv too soon", agent("MDCX", name, C="2a", I=first, M="sendrecv")
    g711 = {phone: phone.sdp(media="audio {port} RTP/AVP 8") for phone in (alice, dave)}
    yield "modify", (reply := agent("MDCX", name, g711[alice], C="2a", I=first, M="sendrecv"))
    alice.aim(reply.sdp)
    yield "CRCX with another call's id", agent("CRCX", name, C="2b", M="recvonly")
    yield "second", (reply := agent("CRCX", name, g711[dave], C="2a", M="sendrecv"))
    dave.aim(reply.sdp)
    dave.hears(alice.send(4))
    alice.hears(dave.send(2))
    yield "third", agent("CRCX", name, C="2a", M="recvonly")
    yield "no call id", agent("CRCX", ANY_ENDPOINT, M="recvonly")
    yield "no mode", agent("CRCX", ANY_ENDPOINT, C="2a")
    yield "wrong call id", agent("MDCX", name, C="2b", I=first)
    yield "wrong connection", agent("MDCX", name, C="2a", I="1")
    yield "wrong mode", agent("MDCX", name, C="2a", I=first, M="data")
    yield "MDCX with a wildcard", agent("MDCX", ANY_ENDPOINT, C="2a", I=first)
    yield "unknown endpoint", agent("AUEP", "aaln/1@mgw")
    yield "wrong version", read(agent.exchange(command("AUEP", name).replace(b"1.0", b"0.1")))
    yield "audit", agent("AUEP", name)
    yield "`M: inactive`", agent("MDCX", name, C="2a", I=first, M="inactive")
    yield "delete", agent("DLCX", name, C="2a", I=first)
    yield "delete again", agent("DLCX", name, C="2a", I=first)
    yield "clear", agent("DLCX", name)
    yield "DLCX of an idle endpoint", agent("DLCX", name)
    yield "MDCX on an idle endpoint", agent("MDCX", name, C="2a", I=first)
    yield "clear all", agent("DLCX", ANY_ENDPOINT)
    yield "AUEP of `null@mgw`", agent("AUEP", "null@mgw")
    yield "A domain other than `mgw`", agent("AUEP", "rtpbridge/1@other")
    yield "`$` for any endpoint", agent("CRCX", "rtpbridge/$@mgw", C="2a", M="recvonly")


def test_replies_are_osmo_mgws_except_as_documented(lab, agent):
    """Nobody is behind the NAT here, since osmo-mgw does not latch."""
    host = lab.add_host("dave", pub=44)
    theirs = CallAgent(lab.relay, start_osmo_mgw(lab.relay, 2428))
    ours, theirs = (dict(compared_replies(each, Phone(host), Phone(host)))
                    for each in (agent, theirs))
    differences = {name: (str(ours[name].code), str(theirs[name].code))
                   for name in ours if ours[name].code != theirs[name].code}
    assert differences == {name: (a, b) for name, a, b in re.findall(
        r"^\| (.*) \| (\d+) \| (\d+) \|$", PAGE.read_text(), re.MULTILINE)}

    for name in ours.keys() - differences.keys():
        assert ours[name].parameters.keys() == theirs[name].parameters.keys(), name
        assert bool(ours[name].sdp) == bool(theirs[name].sdp), name
        assert not ours[name].sdp or formats(ours[name].sdp) == formats(theirs[name].sdp), name
    figures = [each["delete"].parameters["P"].partition(", JI=")[0] for each in (ours, theirs)]
    assert figures == ["PS=2, OS=344, PR=4, OR=688, PL=0"] * 2


def test_modes_and_who_may_latch(lab, relay, agent, phones):
    alice, dave = phones
    first = Connection(agent, sdp=alice.sdp(), L="t:b8")
    second = Connection(agent, first.endpoint, dave.sdp())
    alice.aim(first.sdp)
    dave.aim(second.sdp)
    stranger = Phone(lab.add_host("eve", pub=45))
    stranger.send(1, to=dave.rtp.remote)
    converse(alice, dave)
    stranger.send(1, to=alice.rtp.remote)
    assert alice.hears(dave.send(1))[0].tos == 0xb8
    assert [relay.flow(phone.rtp.remote)["refused"] for phone in phones] == [1, 1]

    for mode, heard in (("recvonly", ([], ["alice"])), ("sendonly", (["dave"], [])),
                        ("inactive", ([], [])), ("loopback", (["alice"], [])),
                        ("sendrecv", (["dave"], ["alice"]))):
        assert first("MDCX", M=mode).code == 200
        speakers = {alice.send()[0]: "alice", dave.send()[0]: "dave"}
        first("MDCX")  # no request overtakes media
        assert tuple([speakers[packet.data] for packet in phone.rtp.drain(0.05)]
                     for phone in phones) == heard, mode


def test_what_needs_a_payload_changed_is_refused(agent, phones):
    alice, dave = phones
    aligned = "a=rtpmap:112 AMR/8000/1", "a=fmtp:112 octet-align=1"
    first = Connection(agent, sdp=alice.sdp(*aligned, media=AMR))

    def second(description, **parameters):
        return agent("CRCX", first.endpoint, description, C="2a", M="sendrecv", **parameters)

    for description in (dave.sdp(), dave.sdp(aligned[0], media=AMR),
                        dave.sdp(*aligned, media=AMR).replace("112", "98"),
                        dave.sdp("a=rtpmap:112 VND.3GPP.IUFP/16000", media=AMR)):
        assert second(description).code == 534
    fitting = dave.sdp("a=rtpmap:112 amr", aligned[1], media="audio {port} RTP/AVP 8 112")
    assert second(fitting.replace("AVP", "SAVP")).code == 505
    assert second("v=0\r\nm=audio x\r\n").code == 509
    for code, parameter in ((511, {"X_Osmux": "*"}), (513, {"S": "D/5"}), (512, {"R": "D/5"}),
                            (532, {"L": "gc:6"}), (539, {"Z2": "rtpbridge/2@mgw"})):
        assert second(fitting, **parameter).code == code
    assert agent("RQNT", first.endpoint).code == 504
    assert agent("AUEP", first.endpoint, F="I").parameters == {"I": first.id}

    # The second party is told only what the first can take. A codec changes with the gate shut.
    other = Connection(agent, first.endpoint, fitting)
    assert formats(other.sdp) == "112"
    gsm = {phone: phone.sdp(media="audio {port} RTP/AVP 3") for phone in phones}
    assert first("MDCX", gsm[alice]).code == 534
    assert first("MDCX", gsm[alice], M="inactive").code == 200
    assert first("MDCX", M="sendrecv").code == 534
    assert other("MDCX", gsm[dave]).code == first("MDCX", M="sendrecv").code == 200


def test_repeats_piggybacks_and_wildcards(relay, agent):
    create = command("CRCX", ANY_ENDPOINT, C="1", M="recvonly")
    reply = agent.exchange(create)
    name = read(reply).parameters["Z"]
    audit = command("auep", "*@MGW").replace(b"\r\n", b"\n")
    again, listing = agent.exchange(b"000 7\r\n.\r\n" + create + b".\r\n" + audit).split(b".\r\n")
    assert again == reply and listing.endswith(b" OK\r\nZ: %s\r\n" % name.encode())

    kept = Connection(agent, "rtpbridge/A@other", M="recvonly", X_Osmo_IGN="C")
    Connection(agent, kept.endpoint, M="recvonly", C="3")
    another = Connection(agent, M="recvonly")
    call = relay.call(call_id="rtpbridge/2@mgw")
    assert agent("DLCX", call.id).code == 502
    assert agent("DLCX", ANY_ENDPOINT, C="1").code == 200
    left = ["rtpbridge/a@other", another.endpoint, call.id]
    wait_until(lambda: relay.ng("list")["calls"] == left)

    # An endpoint is idle as soon as the reply says so, though its call is freed later.
    replies = agent.exchange(command("DLCX", ANY_ENDPOINT) + b".\r\n"
                             + command("CRCX", another.endpoint, C="4", M="recvonly"))
    cleared, made = map(read, replies.split(b".\r\n"))
    assert cleared.code == made.code == 200
    assert agent("AUEP", another.endpoint, F="I").parameters == {"I": made.parameters["I"]}
    assert relay.ng("list")["calls"] == ["rtpbridge/a@other", call.id, another.endpoint]

    relay.latchctl("drain")
    assert agent("CRCX", ANY_ENDPOINT, C="1", M="recvonly").code == 403
    assert kept("MDCX", M="inactive").code == 200
    assert relay.metric("latchd_control_requests_total", protocol="mgcp", command="CRCX") == 6


def test_connections_survive_a_restart(relay, agent, phones):
    alice, dave = phones
    first, second = bridge(agent, alice, dave)
    relay.restart()
    converse(alice, dave)
    assert agent("AUEP", first.endpoint, F="I").parameters["I"] == f"{first.id}, {second.id}"
    assert first("MDCX", C="2b").code == 516
    assert first("MDCX", alice.sdp(media="audio {port} RTP/AVP 0")).code == 534
    assert sdp.read(first("MDCX").sdp) == sdp.read(first.sdp)

    # A handover: Dave's connection goes, and another takes its place.
    assert second("DLCX").code == 250
    moved = Phone(dave.host)
    moved.aim(Connection(agent, first.endpoint, moved.sdp()).sdp)
    converse(alice, moved)


def test_connections_survive_a_failover(lab, phones):
    alice, dave = phones
    pair = Pair(lab, f"--listen-mgcp={CORE_ADDRESS}:2427")
    active, standby = pair.nodes
    active.set_address(True)
    first, second = bridge(CallAgent(pair.redis.host, (CORE_ADDRESS, 2427)), alice, dave)
    wait_until(lambda: pair.redis.latches() == 2 and standby.standby_calls() == 1)
    active.kill()
    active.move_address(False)
    standby.set_address(True)
    converse(alice, dave)
    assert first("MDCX", M="loopback").code == 200
    alice.hears(alice.send())
    assert first("DLCX").code == second("DLCX").code == 250
    assert pair.ng("list")["calls"] == []


def test_a_connection_waits_for_its_party(lab, relay, agent):
    """Osmocom may name the formats first, in an SDP with port 0. This party then is on IPv6."""
    dave = Phone(lab.add_host("dave", pub=44))
    early = sdp.build("0.0.0.0", 0, media="audio {port} RTP/AVP 3")
    connection = Connection(agent, sdp=early, M="loopback")
    assert formats(connection.sdp) == "3"
    dave.aim(connection.sdp)
    dave.send()
    assert connection("MDCX", M="sendrecv").code == 527
    flow = relay.flow(dave.rtp.remote)
    assert (flow["packets"], flow["refused"]) == (0, 1)

    dave = Phone(dave.host, family=6)
    dave.aim(connection("MDCX", dave.sdp()).sdp)
    dave.hears(dave.send(3))
    assert connection("DLCX").parameters["P"].startswith("PS=3, OS=516, PR=3, OR=516, PL=0, ")
