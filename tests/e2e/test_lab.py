"""The other tests mean something only if the lab is as hard on the relay as it claims."""

import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from lab import ROOT, Phone, wait_until


@pytest.mark.parametrize("family", [4, 6])
def test_nat_hides_alice_and_admits_only_replies(lab, family):
    alice, server, other = (Phone(host, family) for host in (lab.alice, lab.relay, lab.stranger))
    mappings = set()
    for _ in range(3):
        lab.reboot_nat()
        mapping = server.rtp.expect(alice.rtp.send(b"hello", server.rtp.address)).source
        mappings.add(mapping)
    assert {ip for ip, _ in mappings} == {lab.nat.address(family)}
    assert len(mappings) > 1

    other.rtp.send(b"from another host", mapping)
    server.rtcp.send(b"from another port", mapping)
    server.rtp.send(b"reply", mapping, ttl=9, tos=184)
    assert [(p.data, p.ttl, p.tos) for p in [alice.rtp.receive(), *alice.rtp.drain()]] == \
        [(b"reply", 8, 184)]


def test_relay_host_is_no_router(lab):
    bob = Phone(lab.bob)
    Phone(lab.alice).send(to=bob.rtp.address)
    assert bob.rtp.drain() == []


def test_receiver_verifies_checksums(lab):
    lab.finish_checksums(lab.bob)
    bob = Phone(lab.bob)
    raw = lab.relay.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
    for checksum, data in (0xbad, b"wrong"), (0, b"none!"):
        raw.sendto(struct.pack("!4H", 9, bob.rtp.address[1], 13, checksum) + data, (bob.ip, 0))
    assert bob.rtp.receive().data == b"none!"


def test_lab_goes_when_its_owner_is_killed():
    script = ("from lab import Lab; lab = Lab(); "
              "print(lab.dir, lab.bob.start('sleep 60').pid, flush=True); input()")
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT / "tools", text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        directory, pid = map(Path, owner.stdout.readline().split())
        assert list(Path("/run/netns").glob(f"{directory.name}-*"))
        owner.kill()
    wait_until(lambda: not directory.exists())
    assert not list(Path("/run/netns").glob(f"{directory.name}-*"))
    assert not Path("/proc", pid, "ns/net").exists()
