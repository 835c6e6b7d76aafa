"""TCP media (RFC 4145). Alice is behind the NAT, and so can only connect outward."""

import os
import random
import resource
import signal
import socket
import struct
import threading
import time
from pathlib import Path

import pytest

from lab import endpoint, sdp, wait_until


class Session:
    """A call from Alice to Bob with one BFCP stream."""

    def __init__(self, relay, family=4, call_id="tcp"):
        self.relay, self.lab, self.family, self.id = relay, relay.lab, family, call_id
        self.told = {}  # what each host was last told, by its name

    def signal(self, command, host, setup, connection="new", address=None, **keys):
        lines = f"a=setup:{setup}", f"a=connection:{connection}"
        text = sdp.build(*address or (host.address(self.family), 9), lines,
                         "application {port} TCP/BFCP *")
        keys.setdefault("received_from", [f"IP{self.family}", host.public_address(self.family)])
        reply = self.relay.ng(command, call_id=self.id, from_tag="alice", sdp=text, **keys)
        self.told["bob" if command == "offer" else "alice"] = sdp.read(reply["sdp"])[0]

    def offer(self, setup="active", **keys):
        self.signal("offer", self.lab.alice, setup, direction=["pub", "core"],
                    to_tag="bob" if "alice" in self.told else None, **keys)
        return self

    def answer(self, setup="active", **keys):
        self.signal("answer", self.lab.bob, setup, to_tag="bob", **keys)
        return self

    def connect(self, name, host=None):
        sock = (host or self.lab.hosts[name]).socket(
            socket.AF_INET if self.family == 4 else socket.AF_INET6)
        sock.connect(self.told[name].rtp)
        return sock

    def connect_both(self):
        return self.connect("alice"), self.connect("bob")

    def flow(self, name):
        return self.relay.flow(self.told[name].rtp)


@pytest.fixture
def session(relay):
    return Session(relay).offer().answer()


def read_all(sock):
    return b"".join(iter(lambda: sock.recv(1 << 16), b""))


def converse(one, other):
    for speaker, listener in (one, other), (other, one):
        speaker.sendall(b"hello")
        assert listener.recv(5) == b"hello"


def is_closed(sock):
    try:
        return sock.recv(1) == b""
    except ConnectionResetError:
        return True


def is_quiet(sock):
    sock.settimeout(0.2)
    try:
        sock.recv(1, socket.MSG_PEEK)
    except TimeoutError:
        return True
    finally:
        sock.settimeout(10)
    return False


def listen(host, ip):
    listener = host.socket()
    listener.bind((ip, 0))
    listener.listen()
    return listener


def cpu_seconds(relay):
    fields = Path(f"/proc/{relay.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


@pytest.mark.parametrize("mode, family", [("generic", 4), ("off", 6)])
def test_early_data_and_a_half_close_arrive(relay, mode, family):
    before = len(relay.descriptors())
    session = Session(relay, family).offer().answer()
    assert {media.attribute("setup") for media in session.told.values()} <= {"passive", "actpass"}
    alice = session.connect("alice")
    alice.sendall(b"early")
    alice.shutdown(socket.SHUT_WR)
    wait_until(lambda: session.flow("alice")["latched"], "Alice to latch")
    bob = session.connect("bob")
    assert read_all(bob) == b"early"
    assert session.flow("bob")["latched"] == endpoint(bob.getsockname())
    bob.sendall(b"and late")
    bob.close()
    assert read_all(alice) == b"and late"
    assert (session.flow("alice")["bytes"], session.flow("bob")["bytes"]) == (5, 8)

    converse(*session.connect_both())
    totals = relay.ctl("status")["forwarded"]
    relay.ng("delete", call_id="tcp", delete_delay=0)
    assert relay.ctl("status")["forwarded"] == totals and totals["tcp"]["bytes"] > 13
    wait_until(lambda: len(relay.descriptors()) == before, "every descriptor to be closed")


def test_a_slow_reader_holds_the_writer_back_and_misses_nothing(relay, session):
    alice, bob = session.connect_both()
    alice.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
    data, sent = random.Random(1).randbytes(16 << 20), 0
    alice.settimeout(0.5)
    with pytest.raises(TimeoutError):
        while sent < len(data):
            sent += alice.send(data[sent:sent + 65536])
    assert sent < 2 << 20
    bob.sendall(b"the other way")
    alice.settimeout(30)
    assert alice.recv(99) == b"the other way"

    writer = threading.Thread(target=lambda: (alice.sendall(data[sent:]), alice.close()))
    writer.start()
    assert read_all(bob) == data
    writer.join()


def test_urgent_data_and_a_reset_lose_no_byte(session):
    alice, bob = session.connect_both()
    converse(alice, bob)
    alice.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    alice.send(b"abc", socket.MSG_OOB)
    alice.send(b"def")
    alice.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    alice.close()
    assert read_all(bob) == b"abcdef"
    converse(*session.connect_both())


def test_strangers_and_neighbours_are_closed_and_counted(lab, relay, session):
    for _ in range(3):
        assert is_closed(session.connect("alice", lab.stranger))
    session.connect("alice").close()  # a false start does not use up the port either
    alice = session.connect("alice")
    wait_until(lambda: session.flow("alice")["latched"], "Alice to latch")
    assert is_quiet(alice)
    bob = session.connect("bob")
    converse(alice, bob)
    for _ in range(11):  # longer than the silence after which UDP may rebind
        assert is_quiet(alice)
    assert is_closed(session.connect("alice", lab.neighbour))
    converse(alice, bob)
    counts = {reason: sum(value for name, value in relay.metrics().items() if f'"{reason}"' in name)
              for reason in ("not_allowed", "latched_elsewhere")}
    assert counts == {"not_allowed": 3, "latched_elsewhere": 1}


def test_connections_that_overtake_the_answer_and_new_and_existing(relay):
    session = Session(relay).offer()
    bob = session.connect("bob")
    assert is_quiet(bob)
    alice = session.answer().connect("alice")
    converse(alice, bob)
    session.answer()
    converse(alice, bob)

    session.offer(connection="existing").answer(connection="existing")
    assert session.told["alice"].attribute("connection") == "existing"
    converse(alice, bob)

    new_bob = session.offer().connect("bob")
    converse(alice, bob)
    session.answer()
    assert is_closed(alice) and is_closed(bob)
    converse(session.connect("alice"), new_bob)


def test_a_passive_party_is_connected_to_even_if_it_listens_late(lab, relay):
    listener = lab.bob.socket()
    listener.bind((lab.bob.address(), 0))
    session = Session(relay).offer().answer("passive", address=listener.getsockname())
    alice = session.connect("alice")
    assert is_quiet(alice)
    listener.listen()
    for _ in range(2):
        bob, source = listener.accept()
        with bob:
            assert source[0] == "198.51.100.2"
            converse(alice, bob)
            alice.close()
            assert is_closed(bob)
        wait_until(lambda: not session.flow("alice")["latched"], "the connection to end")
        alice = session.connect("alice")


@pytest.mark.parametrize("ip", ["127.0.0.1", "198.51.100.2"])
def test_a_party_cannot_have_the_relay_connect_to_its_own_host(lab, relay, ip):
    service = listen(lab.relay, ip)
    Session(relay).offer().answer("passive", address=service.getsockname())
    relay.process.wait_for("not connecting to the passive party")
    service.setblocking(False)
    with pytest.raises(BlockingIOError):
        service.accept()


def test_a_blocked_party_is_held_back_and_loses_nothing(relay, session):
    alice, bob = session.connect_both()
    converse(alice, bob)
    relay.ng("block media", call_id="tcp", from_tag="alice")
    alice.sendall(b"held")
    assert is_quiet(bob)
    relay.ng("unblock media", call_id="tcp", from_tag="alice")
    assert bob.recv(9) == b"held"


def test_out_of_descriptors_connections_wait_and_nothing_spins(relay, session):
    pid, used = relay.process.pid, relay.descriptors()
    lowest_free = min(set(range(len(used) + 1)) - used)
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (lowest_free, limits[1]))
    alice, bob = session.connect_both()
    relay.process.wait_for("a TCP connection must wait")
    before = cpu_seconds(relay)
    assert all(is_quiet(alice) for _ in range(5))
    assert cpu_seconds(relay) - before < 0.1
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    converse(alice, bob)


def test_a_restart_ends_the_connections_and_the_parties_may_make_new_ones(relay, session):
    alice, bob = session.connect_both()
    converse(alice, bob)
    relay.restart()
    assert is_closed(alice) and is_closed(bob)
    converse(*session.connect_both())


@pytest.mark.parametrize("xdp", ["generic", "off"])
def test_a_restart_keeps_the_counts_and_gives_time_to_connect_again(start_relay, xdp):
    relay = start_relay("--timeout=7", mode=xdp)
    session = Session(relay).offer().answer()
    alice, bob = session.connect_both()
    for _ in range(25):
        converse(alice, bob)
        assert is_quiet(bob)
    relay.restart(signal.SIGTERM)
    time.sleep(2.3)  # past both the signalling's timeout and the grace of a restart
    converse(*session.connect_both())
    assert session.flow("alice")["bytes"] == 26 * 5
    assert relay.metric("latchd_forwarded_bytes_total") == 2 * 5


def test_a_port_that_was_taken_during_a_restart_is_bound_when_it_is_free(lab, relay, session):
    relay.kill()
    squatter = lab.relay.socket()
    squatter.bind(session.told["alice"].rtp)
    relay.start()
    squatter.close()
    wait_until(lambda: lab.relay.listens(session.told["alice"].rtp[1], "tcp"), "the port")
    converse(*session.connect_both())


def fill(relay, sock):
    """Write until nothing more fits though the agent has had a turn, and return how much did."""
    sent, before = 0, None
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
    sock.settimeout(0.2)
    while sent != before:
        before = sent
        relay.ng("ping"), relay.ng("ping")  # The second reply follows a whole turn of its loop.
        with pytest.raises(TimeoutError):
            while True:
                sent += sock.send(bytes(65536))
    return sent


def connect_to_a_small_buffer(relay):
    session, bob = Session(relay).offer().answer(), relay.lab.bob.socket()
    bob.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    bob.connect(session.told["bob"].rtp)
    return session.connect("alice"), bob


def test_a_reader_that_has_just_caught_up_is_not_idle(start_relay):
    alice, bob = connect_to_a_small_buffer(start_relay("--timeout=5", "--delete-delay=0"))
    alice.sendall(bytes(20000))
    time.sleep(3)
    assert len(bob.makefile("rb").read(20000)) == 20000
    time.sleep(2.3)
    converse(bob, alice)


def test_a_reader_that_is_slow_is_not_idle(start_relay):
    relay = start_relay("--timeout=3", "--delete-delay=0")
    alice, bob = connect_to_a_small_buffer(relay)
    left = fill(relay, alice)
    alice.shutdown(socket.SHUT_WR)
    for _ in range(45):
        left -= len(bob.recv(1024))
        time.sleep(0.1)
    assert len(read_all(bob)) == left


@pytest.mark.parametrize("cause", ["delete", "crash"])
def test_a_stream_that_is_cut_short_does_not_end_as_if_whole(relay, session, cause):
    alice, bob = session.connect_both()
    fill(relay, alice)
    if cause == "crash":
        relay.kill()
    else:
        relay.ng("delete", call_id="tcp", delete_delay=0)
    with pytest.raises(ConnectionResetError):
        read_all(bob)


def test_traffic_keeps_a_call_up_and_idleness_ends_it(start_relay):
    relay = start_relay("--timeout=2", "--delete-delay=0")
    alice, bob = Session(relay).offer().answer().connect_both()
    for _ in range(18):
        converse(alice, bob)
        assert is_quiet(bob)
    assert is_closed(alice) and is_closed(bob)


def test_lone_and_half_closed_connections_time_out_unless_bytes_wait(relay):
    waiting, blocked, idle, lone = (Session(relay, call_id=name).offer().answer()
                                    for name in ("waiting", "blocked", "idle", "lone"))
    (writer, reader), (muted, listener) = waiting.connect_both(), blocked.connect_both()
    sent = fill(relay, writer)
    relay.ng("block media", call_id="blocked", from_tag="alice")
    muted.sendall(b"held back")
    alice, bob = idle.connect_both()
    for sock in reader, writer, listener, muted, bob:
        sock.shutdown(socket.SHUT_WR)
    assert is_closed(alice)
    alone = lone.connect("alice")
    alone.settimeout(45)
    assert is_closed(alone) and is_closed(bob)
    assert relay.log.count("half-closed") == 1

    relay.ng("unblock media", call_id="blocked", from_tag="alice")
    assert len(read_all(reader)) == sent and read_all(listener) == b"held back"
