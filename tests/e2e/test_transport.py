"""What all control sockets share: turns, one bound on memory, and a log that cannot stall them."""

import contextlib
import os
import signal
import socket
import subprocess

from lab import wait_until

from test_api import Client, offer


def test_ng_is_answered_between_the_turns_of_pipelining_clients(start_relay):
    relay = start_relay(mode="off")
    clients = [Client(relay) for _ in range(127)]
    for client in clients:
        client("status")
    relay.freeze()
    for number, client in enumerate(clients):
        client.send(*(offer(f"{number}-{i}", command="offer") for i in range(3)))
    relay.ng.socket.send(b"1 d7:command4:list5:limiti999ee")
    relay.thaw()
    # The reply lists the calls that were made ahead of it.
    assert relay.ng.socket.recv(65535).count(b"-") < len(clients)
    assert [client.read().get("error") for client in clients for _ in range(3)] == [None] * 381


def test_stalled_readers_share_one_allowance(start_relay):
    relay = start_relay(mode="off")
    api, *readers = (Client(relay) for _ in range(128))
    for reader in readers:
        reader("subscribe")
    count, wide = 12, [{"rtp": f"203.0.113.4:{5000 + 2 * i}"} for i in range(20)]
    for i in range(count):  # an `ended` has over 100 kB, and all twelve fit one reader's backlog
        name = f"{i}".ljust(1000, "x")
        api("offer", **offer(name, media=wide))
        api("answer", **offer(name, media=wide, to="b"))
        api("delete", call_id=name)

    assert api("status")["clients"]["subscribed"] == len(readers)
    readers[0].socket.shutdown(socket.SHUT_WR)
    *ended, lost = (readers[0].read() for _ in iter(lambda: readers[0].lines.peek(1), b""))
    assert lost["event"] == "lost" and len(ended) + lost["count"] == count


def test_past_the_bound_on_memory_the_largest_holder_is_closed(start_relay):
    relay = start_relay(mode="off")
    api, *hoarders = (Client(relay) for _ in range(128))
    api("offer", **offer("c".ljust(1000, "x"), media=[{"rtp": "203.0.113.4:5000"}] * 64))
    for hoarder in hoarders:
        with contextlib.suppress(BrokenPipeError):
            hoarder.send(dict(command="query", call_id="c".ljust(1000, "x")))
            hoarder.socket.sendall(b" " * 500_000)

    wait_until(lambda: "closed the one with most" in relay.log)
    assert 64 < api("status")["clients"]["connected"] < 128


def test_a_deleted_socket_is_made_again(lab, start_relay):
    path = lab.dir / "rtpproxy.sock"
    relay = start_relay(f"--listen-rtpproxy=unix:{path}", mode="off")
    api = Client(relay)
    api("status")
    path.unlink()
    (relay.run_dir / "api.sock").unlink()
    wait_until(lambda: relay.log.count("has been made again") == 2)
    assert relay.ctl("status")["clients"]["connected"] == 2
    relay.stop()
    assert not path.exists()


def test_a_full_standard_error_stalls_nothing(make_relay):
    relay = make_relay("--log-level=7", mode="off")
    reader, writer = os.pipe()
    with relay.host.enter(), open(reader, "rb"), open(writer, "wb"):
        agent = subprocess.Popen(relay.command, stderr=writer)
        try:
            wait_until(relay.ng.answers, timeout=60)
            for _ in range(200):
                relay.ng("ping", call_id="x" * 1000)
            assert 100 < relay.metric("latchd_log_lines_dropped_total") <= 200
            agent.send_signal(signal.SIGTERM)
            assert agent.wait(10) == 0
        finally:
            agent.kill()
            agent.wait()
