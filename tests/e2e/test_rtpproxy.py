"""The rtpproxy protocol, spoken as Kamailio and OpenSIPS speak it."""

import socket
import stat

import pytest

from lab import Call, Phone, wait_until
from rtpproxy_client import LISTEN, Proxy
from signalling import bound_ports, check_rtcp, unheard


@pytest.fixture
def proxy(start_relay):
    return Proxy(start_relay(LISTEN))


@pytest.mark.parametrize("transport", ["udp", "unix"])
def test_a_call_from_start_to_end(lab, start_relay, transport):
    path = lab.dir / "rtpproxy.sock"
    relay = start_relay(LISTEN, f"--listen-rtpproxy=unix:{path}")
    proxy = Proxy(relay, path if transport == "unix" else None)
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    assert (proxy("V"), proxy("VF 20050322"), proxy("vf 20081102")) == ("20040107", "1", "1")
    assert (proxy("VF 20071116"), proxy("VF 20081224")) == ("0", "0")

    call = proxy.call()
    assert (call.caller.rtp.remote[0], call.callee.rtp.remote[0]) == ("203.0.113.9", "198.51.100.2")
    call.check_audio()
    check_rtcp(call.caller, call.callee)
    call.callee.hears(call.caller.send(2))

    ttl, *counts = proxy("Q c A;1 B").split()
    assert 0 < int(ttl) <= 60 and counts == ["7", "5", "12", "0"]
    assert proxy("Qv c B;1 A;1 npkts_ina nrelayed") == "npkts_ina=5 nrelayed=12"
    assert proxy("I").splitlines() == [
        "sessions created: 1", "active sessions: 1", "active streams: 2",
        "packets received: 14", "packets transmitted: 14"]
    assert (proxy("D c X Y"), proxy("D c B A"), proxy("D c A B")) == ("E50", "0", "E50")
    assert not bound_ports(relay)


def test_a_silent_unix_client_delays_nobody_and_a_restart_finds_its_socket(lab, start_relay):
    path = lab.dir / "rtpproxy.sock"
    relay = start_relay(f"--listen-rtpproxy=unix:{path}")
    proxy = Proxy(relay, path)
    with socket.socket(socket.AF_UNIX) as slow:
        slow.settimeout(5)
        slow.connect(str(path))
        call = proxy.call()
        slow.send(b"V\n")
        assert (slow.recv(100), slow.recv(100)) == (b"20040107\n", b"")
    relay.restart()
    call.check_audio()
    assert proxy("D c A B") == "0"


def test_streams_come_one_at_a_time(lab, proxy):
    phones = [(Phone(lab.alice), Phone(lab.bob)) for _ in range(2)]
    for number, (caller, callee) in zip((1, 3), phones):
        proxy.update("UIE", caller, callee, f"A;{number}")
        # Proxies fail the call on a port of 0, and leave a declined stream's at 0 themselves.
        assert int(proxy("UIE c 203.0.113.4 0 A;2").split()[0]) > 0
    for number, (caller, callee) in zip((1, 3), phones):
        proxy.update("LEI", callee, caller, f"A;{number} B;{number}")
        assert int(proxy("LEI c 198.51.100.33 0 A;2 B;2").split()[0]) > 0
    assert len(bound_ports(proxy.relay)) == 8
    for pair in phones:
        Call(proxy.relay.ng, *pair).check_audio()
    assert proxy("Q c A;2 B") == "E50"
    assert proxy("X") == "0"
    assert not bound_ports(proxy.relay)


def test_reinvites_hold_and_fax(lab, proxy):
    call = proxy.call()
    call.check_audio()
    ports = call.caller.rtp.remote, call.callee.rtp.remote

    def reinvite(ip=None):
        proxy.update("U", call.callee, call.caller, "B;1 A;1", ip=ip)
        proxy.update("L", call.caller, call.callee, "B;1 A;1")
        assert (call.caller.rtp.remote, call.callee.rtp.remote) == ports

    reinvite(ip="0.0.0.0")
    call.caller.hears(call.callee.send(2))
    call.callee = Phone(lab.carol)
    reinvite()
    call.check_audio()

    call.caller, call.callee = Phone(lab.alice), Phone(lab.carol)
    reinvite()
    call.callee.rtp.drain(0.15)  # what is not RTP takes a flow over only from a silent source
    call.callee.rtp.send(b"\x00\x00\x01\x00\x00\x00")  # a proxy's address moves no latch by itself
    for sender, receiver in (call.caller, call.callee), (call.callee, call.caller):
        receiver.rtp.expect(sender.rtp.send(b"\x00\x01\x01\x02\x00\x00"))


def test_the_last_branch_to_answer_has_the_call(lab, proxy):
    call = proxy.call()
    call.check_audio()
    carol = Phone(lab.carol)
    carol.rtp.remote = call.callee.rtp.remote
    proxy.update("L", carol, call.caller, "A;1 C;1")
    assert proxy("D c A B") == "0"
    Call(proxy.relay.ng, call.caller, carol).check_audio()
    assert unheard(call.callee, call.caller)


def test_a_bye_ends_a_call_that_had_forked(lab, proxy):
    call = proxy.call()
    proxy.update("L", Phone(lab.carol), call.caller, "A;1 C;1")
    assert proxy("D c A C") == "0"
    assert not bound_ports(proxy.relay)


def test_parties_may_mux_rtcp_unknown_to_the_relay(proxy):
    call = proxy.call()
    call.check_audio()
    check_rtcp(call.caller, call.callee, muxed=(call.caller, call.callee))


def test_the_address_given_is_the_signalling_address_unless_private(lab, proxy):
    call = proxy.call()
    stranger = Phone(lab.stranger)
    stranger.rtp.remote = call.caller.rtp.remote
    assert unheard(stranger, call.callee)
    call.check_audio()

    alice, bob = Phone(lab.alice), Phone(lab.bob)
    proxy.update("UIE", alice, bob, "A;1", "private", ip=alice.ip)
    proxy.update("LEI", bob, alice, "A;1 B;1", "private")
    Call(proxy.relay.ng, alice, bob).check_audio()

    # A party that moves to a private address is no longer bound to its public one.
    moved = Phone(lab.alice)
    proxy.update("U", moved, call.caller, "B;1 A;1", ip=moved.ip)
    proxy.update("L", call.caller, moved, "B;1 A;1")
    call.caller.hears(moved.send(2))


def test_a_pbx_on_the_relays_host_needs_the_option_that_why_names(lab, start_relay):
    relay = start_relay(LISTEN)
    call = Proxy(relay).call(callee=Phone(lab.relay, ip="198.51.100.2"))
    assert unheard(call.caller, call.callee)
    said = " ".join(relay.latchctl("why", call.id, check=False).stdout.split())
    assert "--latch-allow=198.51.100.2/32" in said and "Its unknown" not in said
    relay.stop()

    relay = start_relay(LISTEN, "--latch-allow=198.51.100.2/32")
    Proxy(relay).call(callee=Phone(lab.relay, ip="198.51.100.2"), call_id="d").check_audio()


def test_sides_by_name_by_family_or_not_at_all(lab, start_relay):
    relay = start_relay(LISTEN, "--interface=external/203.0.113.9",
                        "--interface=internal/198.51.100.2")
    call = Proxy(relay).call(sides="EI")
    assert call.caller.rtp.remote[0] == "203.0.113.9"
    call.check_audio()
    relay.stop()

    relay = start_relay(LISTEN, "--interface=203.0.113.9", "--interface=2001:db8:100::2")
    Proxy(relay).call(callee=Phone(lab.bob, 6)).check_audio()
    Proxy(relay).call(Phone(lab.alice, 6), Phone(lab.bob, 6), "six", sides="6").check_audio()
    relay.stop()

    proxy = Proxy(start_relay(LISTEN, "--interface=203.0.113.9"))
    assert proxy("UIE c 203.0.113.4 4000 A;1") == "E11"
    proxy.call(sides="").check_audio()


def test_an_address_or_a_route_chooses_the_interface(lab, proxy):
    for call_id, offer, answer in (("l", "Ul198.51.100.2c8", "Ll203.0.113.9"),
                                   ("r", f"Ur{lab.bob.link.ip}", "L")):
        caller, callee = Phone(lab.alice), Phone(lab.bob)
        proxy.update(offer, caller, callee, "A;1", call_id)
        proxy.update(answer, callee, caller, "A;1 B;1", call_id)
        assert (caller.rtp.remote[0], callee.rtp.remote[0]) == ("203.0.113.9", "198.51.100.2")
        Call(proxy.relay.ng, caller, callee, call_id).check_audio()

    caller, callee = Phone(lab.bob), Phone(lab.alice)
    proxy.update("Ul203.0.113.9", caller, callee, "B;1")
    proxy.update("Ll198.51.100.2", callee, caller, "B;1 A;1")
    assert caller.rtp.remote[0] == "198.51.100.2"
    Call(proxy.relay.ng, callee, caller, "c").check_audio()


def test_errors(lab, start_relay):
    relay = start_relay(LISTEN, "--max-sessions=2", "--port-min=30000", "--port-max=30001")
    proxy = Proxy(relay)
    call = proxy.call()
    cases = {
        "P1 c prompt session A B": "E60", "R c A B": "E65", "W": "E0",
        "U c": "E1", "VF": "E1", "Xa": "E2", "": "E5",
        "UZ20 c 203.0.113.4 4000 A": "E13", "U c host 4000 A": "E37", "Q d A": "E50",
        "U c 203.0.113.4 4000 A &&": "E3", "U c 203.0.113.4 4000 A;1 B;1 && S tos=42": "E3",
        "Ul192.0.2.77 c 203.0.113.4 4000 A": "E36", "Ul{a} c 203.0.113.4 4000 A": "E35",
        "Q c A B weather": "E62", "L d 203.0.113.4 4000 A;1 B;1": "0",
        "UIE c 203.0.113.4 4000 A;2 B;2": "E71", "UIE d 203.0.113.4 4000 A;1": "E72",
        "U c 203.0.113.4 4000 A;1 tcp:127.0.0.1:9 T1": "E75",
    }
    assert {command: proxy(command) for command in cases} == cases
    assert "does not support playback" in relay.log
    assert "kamcmd rtpproxy.enable" in relay.latchctl("drain").stdout
    assert proxy("U6 d 2001:db8:113::4 4000 A;1") == "E10"
    call.check_audio()


def test_timeout_notices_go_only_to_listed_sockets(lab, start_relay):
    def listener(family, address):
        server = lab.relay.socket(family)
        server.bind(address)
        server.listen()
        server.settimeout(10)
        return server

    path = lab.dir / "notices.sock"
    tcp, unix = listener(socket.AF_INET, ("127.0.0.1", 9001)), listener(socket.AF_UNIX, str(path))
    unlisted = listener(socket.AF_INET, ("127.0.0.1", 9002))
    relay = start_relay(LISTEN, "--timeout=2", "--rtpproxy-notify=tcp:127.0.0.1:9001",
                        f"--rtpproxy-notify=unix:{path}", "--rtpproxy-notify=tcp:127.0.0.1:9003")
    proxy = Proxy(relay)
    assert proxy("VF 20081224") == "1"
    for number, notify in enumerate([
            "tcp:127.0.0.1:9001 deleted", "tcp:127.0.0.1:9002 unlisted", "tcp:127.0.0.1:9003 down",
            "127.0.0.1:9001 T%31", f"unix:{path} T2"]):
        proxy.call(call_id=f"c{number}", notify=notify)
    proxy("D c0 A")
    for server, notice in (tcp, b"T1\n"), (unix, b"T2\n"):
        with server.accept()[0] as connection:
            connection.settimeout(10)
            assert connection.recv(100) == notice
    wait_until(lambda: "9003: timeout notices are lost" in relay.log, "the warning")
    unlisted.setblocking(False)
    with pytest.raises(BlockingIOError):
        unlisted.accept()
