"""What the relay's own sockets may reach, and what they do to a host and to a party's figures."""

import ctypes
import os
import select
import socket

import pytest

from lab import sdp, wait_until
from paths import frozen, queued

SO_TIMESTAMPNS, PIDFD_GETFD = 35, 438


@pytest.mark.parametrize("allowed", [False, True])
def test_a_private_address_that_a_public_party_names_is_not_reached(lab, start_relay, allowed):
    """Two servers of the operator's are beside Bob, and Alice names them as her own address."""
    servers = "10.9.0.5", "169.254.7.7"
    relay = start_relay(*(f"--latch-allow={ip}/32" for ip in servers if allowed))
    for ip in servers:
        lab.bob.run(f"ip address add {ip}/32 dev lo")
        lab.relay.run(f"ip route add {ip} via 198.51.100.33")
        udp, tcp = lab.bob.udp(ip, 5060), lab.bob.socket()
        tcp.bind((ip, 5060))
        tcp.listen()

        call = relay.new_call()
        call.offer(sdp=sdp.build(ip, 5060, (), sdp.G711))
        call.answer()
        call.callee.send(3)
        stream = relay.new_call()
        stream.offer(sdp=sdp.build(ip, 5060, ["a=setup:passive"], "application {port} TCP/BFCP *"))
        stream.answer(sdp=sdp.build("198.51.100.33", 9, ["a=setup:active"],
                                    "application {port} TCP/BFCP *"))
        if allowed:
            wait_until(lambda: len(select.select([udp, tcp], [], [], 0)[0]) == 2, "both to arrive")
            continue
        wait_until(lambda: relay.flow(call.callee.rtp.remote)["withheld"] == 3, "media to be held")
        wait_until(lambda: relay.ctl("status")["drops"].get("forbidden") == servers.index(ip) + 1,
                   "the connection to be refused")
        assert not select.select([udp, tcp], [], [], 0)[0]
        assert f"--latch-allow={ip}/32" in relay.latchctl("why", call.id, check=False).stdout
        call.check_audio()


def asks_for_arrival_times(relay, address):
    """Reads the option from a copy of the agent's own socket."""
    line = relay.host.run(f"ss -Huanp sport = {address[1]}").stdout
    agent = os.pidfd_open(relay.process.pid)
    copy = ctypes.CDLL(None).syscall(PIDFD_GETFD, agent, int(line.split("fd=")[1].split(")")[0]), 0)
    os.close(agent)
    with socket.socket(fileno=copy) as sock:
        return bool(sock.getsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS))


@pytest.mark.parametrize("mode", ["tc", "generic", "off"])
def test_arrival_times_are_asked_for_except_under_generic_xdp(relay, mode):
    """The fq qdisc would drop every packet that generic XDP redirects with one."""
    call = relay.call()
    call.check_audio(1)
    port = call.caller.rtp.remote
    call.callee.rtp.expect(call.caller.rtp.send(call.caller.next_packet() + bytes(2000)))
    assert asks_for_arrival_times(relay, port) == (mode != "generic")
    relay.restart()
    assert asks_for_arrival_times(relay, port) == (mode != "generic")


def test_what_a_late_agent_drops_is_not_the_partys_loss(start_relay):
    relay = start_relay(mode="off")
    call = relay.call()
    alice, port = call.caller, call.caller.rtp.remote
    call.check_audio(1)
    before = relay.flow(port)["packets"]
    with frozen(relay):
        alice.send(600)
    wait_until(lambda: not queued(relay), "the socket to be read")
    dropped = 600 - (relay.flow(port)["packets"] - before)
    assert relay.metric("latchd_dropped_packets_total", reason="queue_full") == dropped > 0

    alice.send(5)
    alice.sequence += 2
    alice.send(5)
    wait_until(lambda: relay.flow(port)["packets"] == before + 610 - dropped, "the rest to arrive")
    assert relay.flow(port)["lost"] == 2
    assert relay.ctl("status")["drops"]["queue_full"] == dropped
    why = " ".join(relay.latchctl("why", call.id, check=False).stdout.split())
    assert f"This host dropped {dropped} packets" in why
