"""Packets that are not the plain case still arrive, as they were sent."""

import itertools
import socket
import subprocess
import sys

from lab import Phone, wait_until
from paths import expect_fast_path, frozen

SO_NO_CHECK = 11
FAMILY_PAIRS = [(4, 4), (4, 6), (6, 4), (6, 6)]
PADDING = b"\x00\x00\x01\x04\x00\x00\x00\x00"
HEADER_OPTIONS = {
    4: [(socket.IPPROTO_IP, socket.IP_OPTIONS, b"\x01\x01\x01\x00")],
    6: [(socket.IPPROTO_IPV6, socket.IPV6_DSTOPTS, PADDING),
        (socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, PADDING)],
}

FLOOD = """
import socket, sys, time
sock = socket.socket(fileno=int(sys.argv[1]))
sock.settimeout(10)  # it comes non-blocking, and Python must wait when its buffer is full
to, end = (sys.argv[2], int(sys.argv[3])), time.monotonic() + 20
print("flooding", flush=True)
sock.setsockopt(socket.SOL_UDP, 103, 172)  # UDP_SEGMENT: far more than the agent can forward
while time.monotonic() < end:
    sock.sendto(bytes.fromhex(sys.argv[4]) * 64, to)
"""


def direct_calls(lab, relay, pairs):
    """These calls cross no NAT, since one would reassemble packets and mend checksums."""
    lab.finish_checksums(lab.stranger, lab.bob)
    calls = [relay.call(Phone(lab.stranger, near), Phone(lab.bob, far)) for near, far in pairs]
    for call in calls:
        call.check_audio()
    return calls


def test_families_are_translated_in_xdp(lab, start_relay, xdp_mode):
    relay = start_relay()
    calls = direct_calls(lab, relay, [(4, 6), (6, 4)])
    for call in calls:
        expect_fast_path(relay, call)
    with frozen(relay):
        for offloads in "on", "off":  # unfinished checksums, and finished ones
            for host in lab.stranger, lab.bob:
                host.run(f"ethtool -K {host.link.device} tx {offloads}")
            for call, size in itertools.product(calls, [0, 1, 159, 1200]):
                call.callee.hears(call.caller.send(payload=b"\xa7" * size))
                call.caller.hears(call.callee.send(payload=b"\xa7" * size))


def test_a_zero_checksum_becomes_a_real_one_in_ipv6(lab, start_relay, mode):
    relay = start_relay()
    call, = direct_calls(lab, relay, [(4, 6)])
    call.caller.rtp.socket.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 1)
    call.check_audio()  # Bob's kernel would drop a zero
    if mode != "off":
        expect_fast_path(relay, call)


def test_big_packets_and_options_and_extension_headers(lab, start_relay, mode):
    for call in direct_calls(lab, start_relay(), FAMILY_PAIRS):
        # The sizes lie around the most that fits in IPv6 and in IPv4, or need fragments.
        for size in 1440, 1441, 1460, 1461, 4000, 20000:
            call.callee.hears(call.caller.send(payload=b"\xa7" * size))
        for level, option, value in HEADER_OPTIONS[call.caller.family]:
            call.caller.rtp.socket.setsockopt(level, option, value)
            call.check_audio()


def test_the_ttl_is_carried_over_less_one(lab, start_relay, mode):
    for call in direct_calls(lab, start_relay(), FAMILY_PAIRS):
        for ttl in 255, 1, 17, 2:
            call.caller.rtp.send(call.caller.next_packet(), ttl=ttl)
        assert sorted(packet.ttl for packet in call.callee.receive(3)) == [1, 16, 254]


def test_a_resolver_inside_the_port_range_keeps_its_traffic(lab, start_relay, xdp_mode):
    early = lab.relay.udp("198.51.100.2", 30002)
    relay = start_relay("--port-min=30000", "--port-max=30011")
    late = lab.relay.udp("0.0.0.0", 30005)
    calls = [relay.call() for _ in range(4)]
    server = lab.bob.udp()
    for resolver in early, late:
        server.sendto(b"an answer", ("198.51.100.2", resolver.getsockname()[1]))
        assert resolver.recv(100) == b"an answer"
    for call in calls:
        call.check_audio()


def test_a_flood_on_the_socket_path_does_not_hold_up_control_replies(lab, start_relay):
    relay = start_relay(mode="off")
    call, = direct_calls(lab, relay, [(4, 4)])
    fd = call.caller.rtp.socket.fileno()
    flood = lab.stranger.start([sys.executable, "-c", FLOOD, fd, *call.caller.rtp.remote,
                                call.caller.next_packet().hex()], pass_fds=[fd],
                               stderr=subprocess.STDOUT)
    flood.wait_for("flooding")
    wait_until(lambda: relay.flow(call.caller.rtp.remote)["packets"] > 2000, "the flood")
    for _ in range(21):
        relay.ng("ping")
    assert flood.poll() is None  # A loop that emptied the socket first would answer only after it.
    flood.stop()
